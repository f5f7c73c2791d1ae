"""The posterior that the Gibbs sampler draws from, as a density over the graph's variables."""

import numpy as np
from scipy import stats

from bayests.models.vecm import kernels
from bayests.models.vecm.design import ROUNDNESS, SPACE, STACKED, orthonormal
from bayests.models.vecm.sampler import Posterior
from tests.contract.proofs import Point, from_prior


def log_det(S):
    return np.linalg.slogdet(S)[1]


def density(bound, rng):
    """Multiply the kernels' density of the space by the laws of cov and the coefficients."""
    parameters = bound.parameters()
    design, layout = parameters.design, parameters.plain.layout()
    (total, coordinates, _), values = from_prior(layout, rng)
    posterior, cov, (m, r) = Posterior(design), layout.split(values)["cov"], (design.m, design.r)

    # The kernels' basis C is in the canonical coordinates, where a uniform space is not uniform.
    C, H = posterior._uniform(rng), posterior.law.H
    total += posterior.log_constant() + kernels.log_density(C, posterior.law, np.empty((r, r)))
    total -= r / 2 * log_det(H) - m / 2 * log_det(C.T @ H @ C)
    space = posterior.axes @ C
    space *= np.sqrt(ROUNDNESS) / np.linalg.norm(space, axis=0)
    total += ROUNDNESS / 2 * log_det(space.T @ space) - (space**2).sum() / 2

    B = orthonormal(space)
    spread = np.linalg.inv(B.T @ posterior.levels @ B)
    mean = spread @ B.T @ posterior.cross
    scale = posterior.scale - posterior.cross.T @ B @ mean
    total += stats.invwishart.logpdf(cov, posterior.N, scale)
    total -= stats.invwishart.logpdf(cov, posterior.cov.nu, posterior.cov.scale)
    law_of_a = stats.matrix_normal(mean, spread, cov)
    a = law_of_a.rvs(random_state=rng)
    centre = posterior.alone - posterior.carried @ B @ a
    law_of_c = stats.matrix_normal(centre, posterior.spread @ posterior.spread.T, cov)
    c = law_of_c.rvs(random_state=rng)
    total += law_of_a.logpdf(a) + law_of_c.logpdf(c)
    stacked = np.vstack([a, c])
    total += len(stacked) * np.log(design.scales).sum()
    return Point(total, coordinates, {SPACE: space, STACKED: stacked / design.scales})
