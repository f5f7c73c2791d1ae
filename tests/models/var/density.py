"""The posterior that the kernels draw from, as a density over the variables of the PyMC graph."""

import copy

import numpy as np
from scipy import stats

from bayests.models.var.design import STACKED
from bayests.models.var.kernels.posterior import collapse
from bayests.models.var.kernels.scales import RowScales, regression_rows, weighted_products
from tests.contract.proofs import Point, from_prior
from tests.models.dlm.density import scales_from_prior


def density(bound, rng, M=None):
    """Multiply the likelihood with the coefficients integrated out by their law given the rest."""
    parameters = bound.parameters()
    design, layout = parameters.design, parameters.plain.layout()
    (total, coordinates, _), values = from_prior(layout, rng)
    given = design.prior._hyperparameters | {k: x[0] for k, x in layout.split(values[None]).items()}
    h = np.array([given[name] for name in design.prior._hyperparameters], float)
    M = design.products() if M is None else M
    cov, mean = given["cov"], design.table.mean[:, design.table.free]
    n, k = mean.shape

    collapsed, L, c, _ = collapse(design.kernel_prior, M, design.rows, h, cov, True)
    total += collapsed - design.rows / 2 * np.linalg.slogdet(2 * np.pi * cov)[1]
    L, noise = np.tril(L), rng.standard_normal((n, k))
    if design.prior.conjugate:
        root = np.linalg.cholesky(cov)
        D = np.linalg.solve(L.T, (c + root @ noise).T).T
        total += n * np.log(np.diag(L)).sum() - k * np.log(np.diag(root)).sum()
    else:
        D = np.linalg.solve(L.T, c[0] + noise.ravel()).reshape(n, k)
        total += np.log(np.diag(L)).sum() - np.trace(np.linalg.solve(cov, M[k:, k:])) / 2
    return Point(total + stats.norm.logpdf(noise).sum(), coordinates, {STACKED: mean + D})


def scaled_density(bound, rng):
    """Weigh the rows by drawn scales, as the chain does, and take the plain model's density."""
    model, parameters = bound.model, bound.parameters()
    design, state = parameters.design, copy.deepcopy(rng)
    draws = parameters.plain.named(from_prior(parameters.plain.layout(), state)[1][None])
    paths, latent, prior = scales_from_prior(model._noises, draws, design.rows, state)
    Z, none = regression_rows(design.table), np.empty((0, 0))
    M = weighted_products(
        RowScales(Z, True, True, none, np.empty(0), paths, none, np.empty((0, 0, 0)))
    )
    total, coordinates, stacked = density(bound, rng, M)
    return Point(
        total + prior - len(design.scales) / 2 * paths.sum(), coordinates, stacked | latent
    )
