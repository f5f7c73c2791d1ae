"""The Gibbs sampler's density, carried over to the variables of the PyMC graph.

The kernels give the posterior over the law of the states given the pseudo-observations. That law is
normal, and is read off the simulation smoother, which is linear in its noise u.
"""

import numpy as np
from scipy import stats

from bayests.models.glm.kernels import families, likelihood
from tests.contract.proofs import Point, from_prior


def density(bound, rng):
    sampled = bound.model._likelihood(bound.data)
    layout = bound.parameters().layout().followed_by(sampled.latent.shapes)
    (total, coordinates, _), values = from_prior(layout, rng)
    chain, (structure, kind, size, noisy) = sampled.latent.start(values), sampled.data
    chain.u[:] = rng.standard_normal(chain.u.size)
    total += sampled.log_likelihood(values, chain)
    if kind < families.NEGATIVE_BINOMIAL:  # The kernels skip a constant that has no parameter.
        seen = np.flatnonzero(~np.isnan(structure.y))
        total += sum(families.log_constant(kind, structure.y[t, 0], size[t], 1.0) for t in seen)

    history, T, n = likelihood._filtered(values, chain)[0], len(size), structure.m.size

    def states(u):
        theta = np.empty((T, n))
        likelihood._path(history, noisy, u, 1.0, theta, np.empty(T))
        return theta

    def free(u):
        """Give the entries of the states that do not follow from the others."""
        return np.append(states(u)[0], states(u)[1:, noisy])

    mean = free(0 * chain.u)
    loadings = np.array([free(u) for u in np.eye(chain.u.size)]) - mean
    root = np.linalg.qr(loadings, mode="r")
    standard = np.linalg.solve(root.T, free(chain.u) - mean)
    total += stats.norm.logpdf(standard).sum() - np.log(np.abs(np.diag(root))).sum()
    return Point(total, coordinates, {"theta": states(chain.u)})
