"""The kernels' density of a DLM with hidden scales, over the variables of its PyMC graph."""

import numpy as np
from scipy import stats

from bayests.kernels import kalman
from bayests.models.errors.graph import variables_of
from tests.contract.proofs import Point, from_prior


def scales_from_prior(noises, draws, length, rng):
    """Draw the paths (path, time). Gives the graph's variables too, and their log density."""
    paths = np.concatenate([noise.simulate(draws, length, rng) for noise in noises], axis=1)
    found = {k: x[0] for k, x in variables_of(noises, draws, paths).items() if k[-1] != "h"}
    total = 0.0
    for noise in noises:
        if noise.student:
            half = noise.nu(draws)[0] / 2
            total += stats.gamma.logpdf(found[f"{noise.prefix}weight"], half, scale=1 / half).sum()
        if noise.stochastic:
            total += stats.norm.logpdf(found[f"{noise.prefix}eta"]).sum()
    return paths[0], found, total


def density(bound, rng):
    model, data, parameters = bound.model, bound.data, bound.parameters()
    (total, coordinates, _), values = from_prior(parameters.layout(), rng)
    draws = parameters.named(values[None])
    paths, latent, prior = scales_from_prior(model._noises, draws, len(data.y), rng)
    system = model._system_at(data)(np.append(values, paths))
    total += prior + kalman.log_likelihood(system, model._structure(data).y)
    return Point(total, coordinates, latent)
