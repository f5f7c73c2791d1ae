"""What stands for z z' in the recursion of Q on a day when some of z is missing.

It is the expected value given the rest of z, for a normal z with the long-run correlation R. With
K the inverse of R and M the missing series, their covariance is C = (K_MM)^-1, and their mean is
such that (K z)_M = 0. That keeps Q positive definite, and R its long-run mean.
"""

from typing import NamedTuple

import numpy as np

from bayests._typing import Floats, Ints
from bayests.kernels.compiler import inline_kernel, kernel, leaf_kernel
from bayests.kernels.linalg import inverse, product


class Imputed(NamedTuple):
    """The times at which some series is missing."""

    times: Ints
    spread: Floats  # (time, entry): C, packed
    K: Floats


@inline_kernel
def packed(i: int, j: int) -> int:
    """Give the place of an entry of a symmetric matrix."""
    return max(i, j) * (max(i, j) + 1) // 2 + min(i, j)


@leaf_kernel
def _missing(counted: Floats, t: int, out: Ints) -> int:
    m = 0
    for i in range(len(counted)):
        if not counted[i, t]:
            out[m], m = i, m + 1
    return m


@leaf_kernel
def _invert(S: Floats, m: int) -> None:
    """Invert the leading block of a positive definite matrix in place, by Gauss-Jordan."""
    for k in range(m):
        pivot, S[k, k] = 1 / S[k, k], 1.0
        for j in range(m):
            S[k, j] *= pivot
        for i in range(m):
            if i != k:
                factor, S[i, k] = S[i, k], 0.0
                for j in range(m):
                    S[i, j] -= factor * S[k, j]


@kernel
def impute(correlations: Floats, counted: Floats, z: Floats) -> Imputed:
    """Write the mean of each z (series, time) that is not counted, given R below its diagonal."""
    (n, T), size = z.shape, 0
    present, times = np.zeros(T), np.empty(T, np.int64)
    for i in range(n):
        for t in range(T):
            present[t] += counted[i, t]
    for t in range(T):
        if present[t] < n:
            times[size], size = t, size + 1
    R, spread = np.ones((n, n)), np.zeros((size, packed(n, 0)))
    for i in range(n):
        for j in range(i):
            R[i, j] = R[j, i] = correlations[packed(i, j) - i]
    K, C, M, pull = inverse(R) if size else R, np.empty((n, n)), np.empty(n, np.int64), np.empty(n)
    for k in range(size):
        t, m = times[k], _missing(counted, times[k], M)
        for a in range(m):
            pull[a] = 0.0
            for j in range(n):
                pull[a] -= K[M[a], j] * z[j, t] * counted[j, t]
            for b in range(m):
                C[a, b] = K[M[a], M[b]]
        _invert(C, m)
        for a in range(m):
            z[M[a], t] = 0.0
            for b in range(m):
                z[M[a], t] += C[a, b] * pull[b]
                spread[k, packed(M[a], M[b])] = C[a, b]
    return Imputed(times[:size], spread, K)


@kernel
def through_imputation(
    gaps: Imputed, counted: Floats, z: Floats, d_spread: Floats, d_z: Floats, d_R: Floats
) -> None:
    """Hand the derivatives by what was imputed back to the rest of z, and add to those by R."""
    n, K = len(z), gaps.K
    if not gaps.times.size:
        return
    d_K, half, M, u = np.zeros((n, n)), np.empty((n, n)), np.empty(n, np.int64), np.empty(n)
    for k in range(gaps.times.size):
        t, m = gaps.times[k], _missing(counted, gaps.times[k], M)
        for a in range(m):
            u[a] = 0.0
            for b in range(m):
                u[a] += gaps.spread[k, packed(M[a], M[b])] * d_z[M[b], t]
                half[a, b] = 0.0
                for c in range(m):  # An entry off the diagonal stands for two.
                    slope = d_spread[k, packed(M[c], M[b])] * (1.0 if b == c else 0.5)
                    half[a, b] += gaps.spread[k, packed(M[a], M[c])] * slope
        for a in range(m):
            for j in range(n):
                d_K[M[a], j] -= u[a] * z[j, t]
                d_z[j, t] = (d_z[j, t] - u[a] * K[M[a], j]) * counted[j, t]
            for b in range(m):
                for c in range(m):
                    d_K[M[a], M[b]] -= half[a, c] * gaps.spread[k, packed(M[c], M[b])]
    by_R = product(product(K, d_K), K)
    for i in range(n):
        for j in range(i):
            d_R[packed(i, j) - i] -= by_R[i, j] + by_R[j, i]
