"""The missing values of a VAR, given its parameters and every observed value.

With cov = R R', the shocks e_t = R^-1 (y_t - sum_l A_l y_{t-l} - C w_t) are standard normal, and
linear in the missing cells. So the cells are jointly normal. Taken in time order, their precision
is banded, since cells more than p rows apart share no shock.
"""

import math

import numpy as np

from bayests._typing import Floats, Ints
from bayests.kernels.compiler import kernel
from bayests.kernels.linalg import cholesky, lower_inverse
from bayests.kernels.triangular import dot


@kernel
def expect(A: Floats, C: Floats, Y: Floats, t: int, w: Floats, out: Floats) -> None:
    """Write the mean of row t of Y, given the rows before it and the exogenous values w."""
    p, n = A.shape[0], Y.shape[1]
    for j in range(n):
        total = 0.0
        for i in range(w.size):
            total += C[j, i] * w[i]
        for lag in range(p):
            for i in range(n):
                total += A[lag, j, i] * Y[t - 1 - lag, i]
        out[j] = total


@kernel
def settle(
    A: Floats, C: Floats, cov: Floats, Y: Floats, W: Floats, cells: Ints, stop: int
) -> tuple[Floats, Floats]:
    """Give the law of the changes to the ``cells`` (cell, 2) of Y, given its rows before ``stop``.

    The law is L' change ~ N(c, I). Row a of the first result ends with L[a, a]; the second is c.
    """
    p, n, m = A.shape[0], Y.shape[1], cells.shape[0]
    white = lower_inverse(cholesky(cov))
    effect = np.zeros((n, (p + 1) * n))  # of each series on the shocks of its row and the p after
    for i in range(n):
        for j in range(n):
            effect[i, j] = white[j, i]
            for lag in range(p):
                for k in range(j + 1):
                    effect[i, (lag + 1) * n + j] -= white[j, k] * A[lag, k, i]

    first, width = np.zeros(m, np.int64), 0
    for a in range(1, m):
        first[a] = first[a - 1]
        while cells[first[a], 0] < cells[a, 0] - p:
            first[a] += 1
        width = max(width, a - first[a])

    band, c = np.zeros((m, width + 1)), np.zeros(m)
    origin, done = cells[0, 0], 0
    shocks, mean = np.zeros((stop - origin) * n), np.empty(n)
    for a in range(m):
        t, own = cells[a, 0], effect[cells[a, 1]]
        end = min(t + p + 1, stop)
        for s in range(max(t, done), end):
            expect(A, C, Y, s, W[s], mean)
            for j in range(n):
                for k in range(j + 1):
                    shocks[(s - origin) * n + j] += white[j, k] * (Y[s, k] - mean[k])
        done = end
        c[a] = -dot(own, shocks[(t - origin) * n :], (end - t) * n)
        row = band[a, width - a + first[a] :]
        for b in range(first[a], a + 1):
            gap, before = t - cells[b, 0], b - first[a]
            total = dot(own, effect[cells[b, 1], gap * n :], (min(end, t + p + 1 - gap) - t) * n)
            total -= dot(row, band[b, width - before :], before)
            row[before] = total / band[b, width] if b < a else math.sqrt(total)
        c[a] = (c[a] - dot(row, c[first[a] :], a - first[a])) / band[a, width]
    return band, c


@kernel
def move(band: Floats, c: Floats, cells: Ints, Y: Floats) -> None:
    """Add L'^-1 c to the cells of Y, using c up. The last rows of L serve the last cells alone."""
    width = band.shape[1] - 1
    for a in range(c.size - 1, -1, -1):
        change = c[a] / band[a, width]
        Y[cells[a, 0], cells[a, 1]] += change
        for b in range(max(a - width, 0), a):
            c[b] -= band[a, width - a + b] * change
