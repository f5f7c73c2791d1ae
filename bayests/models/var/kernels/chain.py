"""Whole chains on the posterior of `var.kernels.posterior`.

An iteration moves the hyperparameters by Metropolis-Hastings with the coefficients integrated out,
and then draws the coefficients, the covariance, and any missing values or scales of the rows.
"""

import math
from typing import NamedTuple

import numpy as np

from bayests._typing import Floats, Ints, Rng
from bayests.kernels.compiler import kernel
from bayests.kernels.coordinates import Space, constrain_free
from bayests.kernels.linalg import cholesky, draw_inverse_wishart, inverse
from bayests.kernels.metropolis import DONE, STOP
from bayests.kernels.priors import accepts
from bayests.kernels.triangular import add, backward, dot, factor, forward
from bayests.models.var.kernels.missing import move, settle
from bayests.models.var.kernels.posterior import (
    VARData,
    VARPrior,
    add_prior,
    add_rows,
    collapse,
    prior_scatter,
)
from bayests.models.var.kernels.scales import RowScales, draw_scales, keep_scales, weighted_products

EXACT, TOGETHER, BY_EQUATION = range(3)
_STEPS = 3  # of Metropolis-Hastings an iteration, for each hyperparameter


class Scheme(NamedTuple):
    """How the coefficients are drawn: with cov, given cov, or given cov and the other equations."""

    method: int
    tune: int
    thin: int
    passes: int  # over the equations, an iteration
    bases: Floats  # (n or 0, k, k): E_j with E_j P_j E_j' = I, if neither P_j nor X ever changes
    roots: Floats  # (n or 0, k): the diagonal of E_j X'X E_j', which is all of it


class VARTrace(NamedTuple):
    """Room for one chain's draws."""

    D: Floats  # (draw, n, k)
    cov: Floats  # (draw, n, n)
    h: Floats  # (draw, 3)
    accepted: Floats  # (draw,), zeroed: the share of the steps


@kernel
def draw_together(L: Floats, c: Floats, cov: Floats, conjugate: bool, rng: Rng) -> Floats:
    """Draw D from what `collapse` gave."""
    draw, n = c.copy(), cov.shape[0]
    root = cholesky(cov) if conjugate else np.ones((1, 1))
    for j in range(c.shape[0]):
        for a in range(c.shape[1]):
            noise = rng.standard_normal()
            for i in range(j, c.shape[0]):
                draw[i, a] += root[i, j] * noise
        backward(L, draw[j])
    return draw.reshape(n, c.size // n)


@kernel
def _unexplained(M: Floats, d: Floats, j: int, out: Floats) -> None:
    """Write X' (u_j - X d)."""
    k = d.size
    for a in range(k):
        out[a] = M[k + j, a] - dot(M[a], d, k)


@kernel
def draw_by_equation(
    prior: VARPrior,
    scheme: Scheme,
    M: Floats,
    h: Floats,
    cov: Floats,
    D: Floats,
    G: Floats,
    rng: Rng,
) -> None:
    """Draw each row of D from its full conditional, keeping G = E' X up to date.

    Equation j hears from the residuals of every other equation, not only from those before it.
    That is the correction of Carriero, Chan, Clark and Marcellino (2022).
    """
    (n, k), precision = D.shape, inverse(cov)
    for j in range(n):
        own, b = precision[j, j], np.zeros(k)
        for i in range(n):
            add(precision[j, i], M[k + j] if i == j else G[i], b, k)
        if scheme.bases.size:
            d = np.zeros(k)
            for a in range(k):
                weight, basis = 1 + own * scheme.roots[j, a], scheme.bases[j, a]
                along = (dot(basis, b, k) + math.sqrt(weight) * rng.standard_normal()) / weight
                add(along, basis, d, k)
        else:
            L, d = np.zeros((k, k)), b
            for a in range(k):
                add(own, M[a], L[a], a + 1)
            add_prior(prior, h, j, L, 0)
            factor(L)
            forward(L, d)
            for a in range(k):
                d[a] += rng.standard_normal()
            backward(L, d)
        for a in range(k):
            D[j, a] = d[a]
        _unexplained(M, d, j, G[j])


@kernel
def draw_cov(
    prior: VARPrior, M: Floats, rows: int, h: Floats, D: Floats, G: Floats, rng: Rng
) -> Floats:
    """Draw cov given D. Under a conjugate prior, D itself counts as k more rows."""
    n, k = D.shape
    S = prior.scale.copy()
    for j in range(n):
        for i in range(j + 1):
            S[j, i] += M[k + j, k + i] - dot(D[j], M[k + i], k) - dot(G[j], D[i], k)
    prior_scatter(prior, h, D, S)
    return draw_inverse_wishart(prior.nu + rows + (k if prior.conjugate else 0), S, rng)


@kernel
def draw_missing(table: VARData, D: Floats, cov: Floats, Y: Floats, rng: Rng) -> None:
    """Draw all the missing cells of Y at once."""
    (n, k), p, B = D.shape, table.lags, table.mean.copy()
    m, shifted = table.W.shape[1], table.shifts.shape[1]
    A, C, W = np.empty((p, n, n)), np.empty((n, m + shifted)), table.W
    if shifted:  # The shifts are more columns of W, with the coefficients of the lags.
        W = np.empty((Y.shape[0], m + shifted))
        for t in range(Y.shape[0]):
            for a in range(m + shifted):
                W[t, a] = table.W[t, a] if a < m else table.shifts[t, a - m]
    for j in range(n):
        for a in range(k):
            B[j, table.free[a]] += D[j, a]
        for a in range(n * p):
            A[a // n, j, a % n] = B[j, a]
        for a in range(m + shifted):
            C[j, a] = B[j, n * p + a if a < m else a - m]
    band, c = settle(A, C, cov, Y, W, table.cells, Y.shape[0])
    for a in range(c.size):
        c[a] += rng.standard_normal()
    move(band, c, table.cells, Y)


@kernel
def run_chain(
    prior: VARPrior,
    table: VARData,
    steady: Floats,
    space: Space,
    scheme: Scheme,
    z: Floats,
    h: Floats,
    cov: Floats,
    D: Floats,
    trace: VARTrace,
    scales: RowScales | None,
    rng: Rng,
    pulse: Ints,
) -> None:
    """Fill ``trace``, from z, cov and D. ``steady`` is M without the rows that gaps touch."""
    (n, k), rows = D.shape, table.Y.shape[0] - table.lags
    Y, M, G = table.Y.copy(), steady, np.empty((n, k))
    gaps, given_cov = table.cells.size > 0, scheme.method != EXACT
    log_prior, widths, trial = constrain_free(z, space, h), np.ones(z.size), h.copy()
    now = (0.0, M, M, M)
    for iteration in range(-scheme.tune, trace.h.shape[0] * scheme.thin):
        if pulse[STOP]:
            return
        draw, fresh = iteration // scheme.thin, gaps or iteration == -scheme.tune
        if gaps:
            draw_missing(table, D, cov, Y, rng)
            M = steady.copy()
            add_rows(table, Y, table.touched, M)
        if scales is not None:
            M, fresh = weighted_products(scales), True

        if scheme.method == BY_EQUATION:
            for j in range(n if fresh else 0):
                _unexplained(M, D[j], j, G[j])
            for _ in range(scheme.passes):
                draw_by_equation(prior, scheme, M, h, cov, D, G, rng)
        else:
            if fresh or given_cov:
                now = collapse(prior, M, rows, h, cov, given_cov)
            for step in range(_STEPS * z.size):
                i, before = step % z.size, z[step % z.size]
                z[i] += widths[i] * rng.standard_normal()
                new_prior = constrain_free(z, space, trial)
                new = collapse(prior, M, rows, trial, cov, given_cov)
                accepted = accepts(new_prior + new[0] - log_prior - now[0], rng)
                if accepted:
                    log_prior, now, h, trial = new_prior, new, trial, h
                else:
                    z[i] = before
                if iteration < 0:  # toward the best rate in one dimension
                    widths[i] *= math.exp((accepted - 0.44) / (iteration + scheme.tune + 2) ** 0.6)
                else:
                    trace.accepted[draw] += accepted / (_STEPS * z.size * scheme.thin)
            if not given_cov:
                cov = draw_inverse_wishart(prior.nu + rows, now[3], rng)
            D = draw_together(now[1], now[2], cov, prior.conjugate, rng)
            for j in range(n if given_cov else 0):
                _unexplained(M, D[j], j, G[j])
        if given_cov and prior.nu < math.inf:
            cov = draw_cov(prior, M, rows, h, D, G, rng)
        if scales is not None:
            draw_scales(prior, h, D, cov, scales, rng)
            keep_scales(scales, max(draw, 0))

        if iteration >= 0:
            for j in range(n):
                for a in range(k):
                    trace.D[draw, j, a] = D[j, a]
                for i in range(n):
                    trace.cov[draw, j, i] = cov[j, i]
            for i in range(h.size):
                trace.h[draw, i] = h[i]
        pulse[DONE] += 1
