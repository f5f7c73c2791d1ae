"""The Gibbs sampler's density, carried over to the variables of the PyMC graph."""

import numpy as np
from scipy import stats

from bayests.models.sv import sampler
from bayests.models.sv.kernels import likelihood
from tests.contract.proofs import Point, from_prior


def density(bound, rng):
    (total, coordinates, _), values = from_prior(bound.parameters().layout(), rng)
    series = bound.model._series(bound.data)
    state, n = sampler.new_state(series), len(series.y)
    state.noise[:], state.v[:] = rng.normal(0, 0.5, (2, n))
    place = rng.random(len(series.rounded))
    state.within[:] = series.bounds[:, 0] + place * np.diff(series.bounds)[:, 0]
    total -= 0.5 * np.log(bound.quotes()[0].steps[bound.modelled_rows()]).sum()
    total += likelihood.log_likelihood(values, (series, state))

    # The kernels hold the path x as its white noise, and the graph holds it as its steps.
    frame, (mu, phi, sigma) = state.frames[0], values[:3]
    x, first = frame[likelihood.PATH], np.sqrt(1 - phi**2)
    latent = {"eta": np.append(first * x[0], x[1:] - phi * x[:-1]) / sigma}
    latent |= {"rounding": place} if place.size else {}
    total += n * np.log(sigma) - np.log(first) - np.log(frame[likelihood.WHOLE + 2]).sum()
    if series.student and series.leverage:
        # The kernels hold a gamma g as v at every time. The graph has a weight where y is seen.
        nu, seen = values[3], series.seen > 0
        d = (nu + 1) / 2 - 1 / 3
        cube_root = 1 + state.v / np.sqrt(9 * d)
        g, e = d * cube_root**3, frame[likelihood.RESIDUAL] * np.exp(-(mu + x) / 2)
        weight_per_g = 2 / (nu - 2 + e[seen] ** 2)
        latent["weight"] = weight_per_g * g[seen]
        total -= np.log(np.sqrt(d) * cube_root**2).sum() + np.log(weight_per_g).sum()
        total -= stats.gamma.logpdf(g[~seen], (nu + 1) / 2).sum()
    return Point(total, coordinates, latent)
