"""The posterior of a VAR, as a regression of n series on k free regressors.

    U = X D' + E,   each row of E ~ N(0, cov),   cov ~ InverseWishart(nu, scale)

D (n, k) is the coefficients less their prior mean, and U is what that mean leaves of the series.
The data enter through M = [X U]' [X U]. The prior of D is normal, with the precision

    independent:  P_j in equation j
    conjugate:    cov^-1 (x) P_0

    P_j = diag(sd_j)^-2 + sum_r x_r x_r' / (s_j h_r)^2

over the dummy observations x_r. The hyperparameters h are the tightness, which multiplies the sd
of the lags, and the looseness of each kind of dummy.
"""

import math
from typing import NamedTuple

import numpy as np

from bayests._typing import Floats, Ints
from bayests.kernels.compiler import kernel, leaf_kernel
from bayests.kernels.linalg import inverse
from bayests.kernels.triangular import add, dot, factor, forward

TIGHTNESS, SUM_OF_COEFFICIENTS, INITIAL_OBSERVATION = range(3)


class VARPrior(NamedTuple):
    """The prior. A conjugate one has one row of ``sd``, and s = 1."""

    conjugate: bool
    sd: Floats  # (n or 1, k), at a tightness of 1
    tight: int  # how many leading regressors the tightness applies to
    dummies: Floats  # (r, k)
    kinds: Ints  # (r,): the hyperparameter of each dummy
    s: Floats  # (n or 1,)
    nu: float  # infinite if cov is fixed
    scale: Floats  # (n, n): of the inverse Wishart, or else cov itself


class VARData(NamedTuple):
    """The data. The first p rows are given. A full row of regressors is lag 1, ..., lag p, w."""

    Y: Floats  # (row, n), with any finite value in the missing cells
    W: Floats  # (row, m)
    lags: int
    mean: Floats  # (n, n p + m): the prior mean, or the fixed value, of every coefficient
    free: Ints  # (k,): the regressors whose coefficients are not fixed
    cells: Ints  # (cell, 2): the row and the series of each missing value, in time order
    touched: Ints  # the rows of the regression that hold a missing value
    shifts: Floats  # (row, n p or 0): added to the lags, across a holiday


@leaf_kernel
def fill_row(table: VARData, Y: Floats, t: int, x: Floats, z: Floats) -> None:
    """Write row t of [X U] to z, with room x for a full row of regressors."""
    (n, full), k = table.mean.shape, table.free.size
    for i in range(full):
        lag = i // n + 1
        x[i] = Y[t - lag, i % n] if lag <= table.lags else table.W[t, i - n * table.lags]
    for i in range(table.shifts.shape[1]):
        x[i] += table.shifts[t, i]
    for i in range(k):
        z[i] = x[table.free[i]]
    for j in range(n):
        z[k + j] = Y[t, j] - dot(table.mean[j], x, full)


@kernel
def add_rows(table: VARData, Y: Floats, rows: Ints, M: Floats) -> None:
    """Add some rows of the regression to M."""
    x, z = np.empty(table.mean.shape[1]), np.empty(len(M))
    for t in rows:
        fill_row(table, Y, t, x, z)
        for i in range(len(M)):
            add(z[i], z, M[i], len(M))


@kernel
def add_prior(prior: VARPrior, h: Floats, j: int, Q: Floats, at: int) -> float:
    """Add P_j to the block of Q that starts at (at, at), and give log |P_j| / 2."""
    r, k = prior.dummies.shape
    variance, half = np.empty(k), 0.0
    for i in range(k):
        variance[i] = (prior.sd[j, i] * (h[TIGHTNESS] if i < prior.tight else 1.0)) ** 2
        Q[at + i, at + i] += 1 / variance[i]
        half -= 0.5 * math.log(variance[i])
    small = np.zeros((r, r))  # The determinant lemma needs only a factor of this size.
    for a in range(r):
        small[a, a] = (prior.s[j] * h[prior.kinds[a]]) ** 2
        weight, x = 1 / small[a, a], prior.dummies[a]
        half += 0.5 * math.log(weight)
        for i in range(k):
            if x[i] != 0:
                add(weight * x[i], x, Q[at + i, at:], k)
                for b in range(a + 1):
                    small[a, b] += x[i] * variance[i] * prior.dummies[b, i]
    return half + factor(small)


@kernel
def collapse(
    prior: VARPrior, M: Floats, rows: int, h: Floats, cov: Floats, given_cov: bool
) -> tuple[float, Floats, Floats, Floats]:
    """Integrate D out; and cov too, unless it is given, as it must be if the prior is independent.

    Returns the log likelihood of h up to a constant, and the posterior L, c and S:

        independent:  L' vec(D) ~ N(c[0], I), with the equations end to end
        conjugate:    D L ~ N(c, cov (x) I),  cov ~ InverseWishart(nu + rows, S)
    """
    n, k = cov.shape[0], prior.sd.shape[1]
    precision, S = inverse(cov), prior.scale.copy()
    if not prior.conjugate:
        L, c, total = np.empty((n * k, n * k)), np.zeros((1, n * k)), 0.0
        for j in range(n):
            for i in range(n):
                add(precision[j, i], M[k + i], c[0, j * k :], k)
                for a in range(k):
                    for b in range(k):
                        L[j * k + a, i * k + b] = precision[j, i] * M[a, b]
            total += add_prior(prior, h, j, L, j * k)
        total -= factor(L)
        forward(L, c[0])
        return total + 0.5 * dot(c[0], c[0], n * k), L, c, S

    L, c = np.zeros((k, k)), np.zeros((n, k))
    for a in range(k):
        add(1.0, M[a], L[a], k)
    total = n * add_prior(prior, h, 0, L, 0)
    total -= n * factor(L)
    for j in range(n):
        add(1.0, M[k + j], c[j], k)
        forward(L, c[j])
    for j in range(n):
        for i in range(n):
            left = M[k + j, k + i] - dot(c[j], c[i], k)
            S[j, i] += left
            if given_cov:
                total -= 0.5 * precision[j, i] * left
    if not given_cov:
        total -= (prior.nu + rows) * factor(S.copy())
    return total, L, c, S


@kernel
def prior_scatter(prior: VARPrior, h: Floats, D: Floats, S: Floats) -> None:
    """Add D P_0 D' to the lower triangle of S, if the prior is conjugate."""
    if prior.conjugate:
        n, k = D.shape
        P, weighted = np.zeros((k, k)), np.empty(k)
        add_prior(prior, h, 0, P, 0)
        for j in range(n):
            for a in range(k):
                weighted[a] = dot(P[a], D[j], k)
            for i in range(j + 1):
                S[j, i] += dot(weighted, D[i], k)
