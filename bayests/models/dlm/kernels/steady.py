"""The Kalman filter of a long series with constant F, G, V and W, whose states are all diffuse.

Noise on top of a flat prior changes nothing. So the first state may be delta + N(0, P), where P is
the fixed point of the Riccati equation. Given delta, the gain K is then constant, and a step costs
about n operations in place of n^2. The errors are a regression on delta, with the regressors
F L^t, where L = G - K F. This is exact, and not the usual approximation by a steady state.

Where rounding would spoil P or the regression, the answer is NaN, and the ordinary filter serves.
"""

import math

import numpy as np

from bayests._typing import Floats
from bayests.kernels import kalman
from bayests.kernels.compiler import kernel, leaf_kernel
from bayests.kernels.kalman import LOG_2PI, System
from bayests.kernels.linalg import cholesky, gram, lower_inverse
from bayests.kernels.rows import add_scaled, set_scaled
from bayests.models.dlm.kernels.likelihood import DRIVER, Structure, system_of

_RESIDUAL = 1e-12  # of the Riccati equation, relative to P
_LEAST_PIVOT = 1e-6  # of the regression, relative to its diagonal


def suits(structure: Structure, length: int) -> bool:
    """Tell whether this filter applies to the first values, and would be the quicker."""
    n, y = structure.m.size, structure.y[:length]
    driven = (structure.G_terms[:, DRIVER] >= 0).any()
    constant = len(structure.F) == 1 and not (driven or structure.kinds.size)
    long = n > 1 and length >= max(60 * n, 50_000 / n**2)
    return constant and long and structure.diffuse.size == n and not np.isnan(y).any()


@kernel
def _add(A: Floats, factor: float, B: Floats) -> None:
    add_scaled(A, factor, B, A.size)


@kernel
def product(A: Floats, B: Floats) -> Floats:
    """Multiply contiguous matrices, a row at a time."""
    out = np.zeros((A.shape[0], B.shape[1]))
    for i in range(A.shape[0]):
        for k in range(A.shape[1]):
            add_scaled(out[i], A[i, k], B[k], B.shape[1])
    return out


@kernel
def _sandwich(A: Floats, S: Floats) -> Floats:
    """Give A' S A."""
    return product(A.T.copy(), product(S, A))


@kernel
def _solve(M: Floats, A: Floats, B: Floats) -> None:
    """Replace A and B by the inverse of M times them, by Gauss-Jordan elimination."""
    n, spare = len(M), np.empty(len(M))
    for k in range(n):
        best = k
        for i in range(k, n):
            best = i if abs(M[i, k]) > abs(M[best, k]) else best
        scale = 1 / M[best, k]
        for X in (M, A, B):
            set_scaled(spare, scale, X[best], n)
            set_scaled(X[best], 1.0, X[k], n)
            set_scaled(X[k], 1.0, spare, n)
        for i in range(n):
            factor = -M[i, k]
            if i != k:
                for X in (M, A, B):
                    add_scaled(X[i], factor, X[k], n)


@kernel
def _fixed_point(F: Floats, G: Floats, V: float, W: Floats) -> Floats:
    """Solve the Riccati equation by doubling the number of steps (Anderson, 1978)."""
    A, S, P = G.T.copy(), np.zeros(G.shape), W.copy()
    _add(S, 1 / V, gram(F))
    for _ in range(50):
        M, solved_A, solved_S, moved = product(S, P), A.copy(), S.copy(), False
        for i in range(len(M)):
            M[i, i] += 1
        _solve(M, solved_A, solved_S)
        change = product(A.T.copy(), product(P, solved_A))
        _add(P, 1.0, change)
        for i in range(len(M)):
            moved = moved or change[i, i] > 1e-14 * P[i, i]
        if not moved:
            break
        _add(S, 1.0, _sandwich(A.T.copy(), solved_S))
        A = product(A, solved_A)
    return P


@kernel
def _information(F: Floats, L: Floats, T: int) -> tuple[Floats, Floats]:
    """Give the sum of (F L^t)' F L^t for t up to T, and L^T, through the binary digits of T."""
    S, power, first = np.zeros(L.shape), np.eye(len(L)), gram(F)
    for digit in range(int(math.log2(T)), -1, -1):
        _add(S, 1.0, _sandwich(power, S))
        power = product(power, power)
        if T >> digit & 1:
            S, power = _sandwich(L, S), product(power, L)
            _add(S, 1.0, first)
    _add(S, 1.0, gram(product(F, power)))
    return S, power


@leaf_kernel
def _errors(system: System, K: Floats, y: Floats, e: Floats, work: Floats) -> float:
    """Write the errors from the first state ``work[0]``, and give their sum of squares.

    The last predicted state is left in ``work[0]``, and the sum of (F L^t)' e_t in ``work[1]``.
    """
    F, G, rows, columns, n = system.F[0, 0], system.G[0], system.G_at[0], system.G_at[1], K.size
    a, r, spare, squares = work[0], work[1], work[2], 0.0
    for t in range(e.size):
        if t > 0:
            set_scaled(spare, e[t - 1], K, n)
            for entry in range(G.size):
                spare[np.uint64(rows[entry])] += G[entry] * a[np.uint64(columns[entry])]
            set_scaled(a, 1.0, spare, n)
        error = y[t, 0]
        for i in range(n):
            error -= F[i] * a[i]
        e[t], squares = error, squares + error * error
    set_scaled(r, 0.0, F, n)
    for t in range(e.size - 1, -1, -1):
        error = e[t]
        for i in range(n):
            error -= K[i] * r[i]
        set_scaled(spare, error, F, n)
        for entry in range(G.size):
            spare[np.uint64(columns[entry])] += G[entry] * r[np.uint64(rows[entry])]
        set_scaled(r, 1.0, spare, n)
    return squares


@kernel
def filter_to(system: System, y: Floats, T: int, Z: Floats) -> float:
    """Give the log-likelihood of T values, and write [C | m] of the last state given them."""
    F, n, V, W = system.F[0], system.m.size, system.V[0, 0], system.W[0]
    G = np.zeros((n, n))
    for entry in range(system.G.shape[1]):
        G[system.G_at[0, entry], system.G_at[1, entry]] += system.G[0, entry]
    P = _fixed_point(F, G, V, W)
    covariance = product(F, P)
    Q = V + product(covariance, F.reshape((n, 1)))[0, 0]
    gain, C, kept = np.zeros((n, 1)), P.copy(), np.eye(n)
    _add(gain, 1 / Q, covariance.reshape((n, 1)))
    _add(C, -1.0, product(gain, covariance))
    _add(kept, -1.0, product(gain, F))
    again = _sandwich(G.T.copy(), C)
    for i in range(n):
        for j in range(n):
            if not abs(again[i, j] + W[i, j] - P[i, j]) <= _RESIDUAL * math.sqrt(P[i, i] * P[j, j]):
                return math.nan

    S, power = _information(F, product(G, kept), T - 1)
    root, least, total = cholesky(S), 1.0, (T - n) * (LOG_2PI + math.log(Q))
    for i in range(n):
        if not root[i, i] ** 2 > _LEAST_PIVOT * S[i, i]:
            return math.nan
        least, total = min(least, root[i, i] ** 2 / S[i, i]), total + 2 * math.log(root[i, i])
    whiten, K = lower_inverse(root), product(G, gain).reshape(n)
    e, work, first = np.empty(T), np.empty((3, n)), np.zeros(n)
    for _ in range(4):  # While delta explains nearly all, the difference would lose its digits.
        set_scaled(work[0], 1.0, first, n)
        squares = _errors(system, K, y, e, work)
        scores = product(whiten, work[1].reshape((n, 1)))
        explained, delta = gram(scores)[0, 0], product(whiten.T.copy(), scores)
        if explained <= 1e7 * least * Q:
            loadings = product(kept, power)
            _add(C, Q, gram(product(whiten, loadings.T.copy())))
            shift = product(loadings, delta)
            for i in range(n):
                set_scaled(Z[i], 1.0, C[i], n)
                Z[i, n] = work[0, i] + gain[i, 0] * e[T - 1] + shift[i, 0]
            return -0.5 * (total + (squares - explained) / Q)
        add_scaled(first, 1.0, delta, n)
    return math.nan


@kernel
def log_likelihood(values: Floats, structure: Structure) -> float:
    """Evaluate the log-likelihood, with the states integrated out."""
    system, y, n = system_of(values, structure), structure.y, structure.m.size
    total = filter_to(system, y, len(y), np.empty((n, n + 1)))
    return total if math.isfinite(total) else kalman.log_likelihood(system, y)


@kernel
def states_after(draws: Floats, structure: Structure, T: int) -> Floats:
    """Give [C | m] (draw, n, n + 1) after T values, or NaN where the ordinary filter is needed."""
    n = structure.m.size
    out = np.full((len(draws), n, n + 1), math.nan)
    for s in range(len(draws)):
        filter_to(system_of(draws[s], structure), structure.y, T, out[s])
    return out
