"""A VAR whose row t has the covariance lambda_t exp(h_t) cov. See `kernels.scales`.

Given those scales it is the plain regression, with each row divided by the root of its own.
"""

import math
from typing import NamedTuple

import numpy as np

from bayests._typing import Floats, Rng
from bayests.kernels import scales as moves
from bayests.kernels.compiler import kernel
from bayests.kernels.linalg import cholesky, inverse, lower_inverse
from bayests.kernels.priors import accepts
from bayests.kernels.rows import set_scaled
from bayests.kernels.triangular import add, dot
from bayests.models.var.kernels.posterior import VARData, VARPrior, fill_row, prior_scatter

_SWEEPS = 10  # of the volatility in an iteration, since it mixes the slowest


class RowScales(NamedTuple):
    """Where one chain's scales stand, and room for its draws."""

    Z: Floats  # (row, k + n): [X U]
    student: bool
    stochastic: bool
    priors: Floats  # (parameter, 8): of nu, and then of phi and sigma, as far as there are any
    values: Floats  # (parameter,)
    paths: Floats  # (path, row): log lambda, and then h
    kept_values: Floats  # (draw, parameter)
    kept_paths: Floats  # (draw, path, row)


@kernel
def regression_rows(table: VARData) -> Floats:
    """Give [X U]."""
    n, full = table.mean.shape
    Z, x = np.empty((len(table.Y) - table.lags, table.free.size + n)), np.empty(full)
    for t in range(len(Z)):
        fill_row(table, table.Y, t + table.lags, x, Z[t])
    return Z


@kernel
def weighted_products(scales: RowScales) -> Floats:
    """Give M."""
    size = scales.Z.shape[1]
    M = np.zeros((size, size))
    for t in range(len(scales.Z)):
        z, log_scale = scales.Z[t], 0.0
        for path in range(len(scales.paths)):
            log_scale += scales.paths[path, t]
        weight = math.exp(-log_scale)
        for i in range(size):
            add(weight * z[i], z, M[i], i + 1)
    for i in range(size):
        for j in range(i):
            M[j, i] = M[i, j]
    return M


@kernel
def draw_scales(
    prior: VARPrior, h: Floats, D: Floats, cov: Floats, scales: RowScales, rng: Rng
) -> None:
    """Move the paths and their parameters. A level may pass between h and cov."""
    (n, k), T, white = D.shape, len(scales.Z), lower_inverse(cholesky(cov))
    squares, q, counts, e = np.zeros(T), np.empty(T), np.full(T, float(n)), np.empty(n)
    for t in range(T):
        for j in range(n):
            e[j] = scales.Z[t, k + j] - dot(D[j], scales.Z[t], k)
            squares[t] += dot(white[j], e, j + 1) ** 2
    log_weights, volatility, law = scales.paths[0], scales.paths[-1], scales.values[-2:]
    if scales.student:
        for t in range(T):
            q[t] = squares[t] * (math.exp(-volatility[t]) if scales.stochastic else 1.0)
        nu = scales.values[0]
        scales.values[0] = moves.draw_weights(q, counts, nu, scales.priors[0], log_weights, rng)
        for t in range(T):
            squares[t] *= math.exp(-log_weights[t])
    if not scales.stochastic:
        return
    for _ in range(_SWEEPS):
        moves.draw_volatility(squares, counts, law, scales.priors[-2:], volatility, rng)
    if prior.nu < math.inf:
        S, precision, pull = prior.scale.copy(), inverse(cov), 0.0
        prior_scatter(prior, h, D, S)
        for j in range(n):
            pull += 2 * dot(S[j], precision[j], j) + S[j, j] * precision[j, j]
        level, size = (
            moves.draw_level(volatility, law[0], law[1], rng),
            prior.nu + k * prior.conjugate,
        )
        if accepts(-0.5 * (n * size * level + pull * math.expm1(-level)), rng):
            for j in range(n):
                set_scaled(cov[j], math.exp(level), cov[j], n)
            for t in range(T):
                volatility[t] -= level


@kernel
def keep_scales(scales: RowScales, draw: int) -> None:
    """Record where the chain stands."""
    set_scaled(scales.kept_values[draw], 1.0, scales.values, scales.values.size)
    for path in range(len(scales.paths)):
        set_scaled(scales.kept_paths[draw, path], 1.0, scales.paths[path], len(scales.Z))
