"""The stationary covariance C = G C G' + W, and its gradient."""

import math

import numpy as np

from bayests._typing import Floats
from bayests.kernels.compiler import kernel
from bayests.kernels.rows import add_scaled


@kernel
def _sparse_product(A: Floats, B: Floats) -> Floats:
    out = np.zeros(B.shape)
    for i in range(A.shape[0]):
        for k in range(A.shape[1]):
            if A[i, k] != 0:
                add_scaled(out[i], A[i, k], B[k], B.shape[1])
    return out


@kernel
def _transposed(A: Floats) -> Floats:
    out = np.empty(A.shape)
    for i in range(A.shape[0]):
        for j in range(A.shape[0]):
            out[i, j] = A[j, i]
    return out


@kernel
def _doubled(G: Floats, C: Floats) -> Floats:
    """Turn W into C, doubling the number of steps summed each time. An unstable G gives NaN."""
    n = G.shape[0]
    for _ in range(64):
        more, largest = _sparse_product(G, _transposed(_sparse_product(G, C))), 0.0
        G = _sparse_product(G, G)
        for i in range(n):
            for j in range(n):
                C[i, j] += more[j, i]
                largest = max(largest, abs(G[i, j]))
        if largest < 1e-9:
            return C
    return np.full((n, n), math.nan)


@kernel
def covariance(G: Floats, W: Floats) -> Floats:
    """Solve for C."""
    return _doubled(G.copy(), W.copy())


@kernel
def pullback(G: Floats, W: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Differentiate the weighted sum of C by G and by W, through X = G' X G + weights."""
    G, C = G.copy(), covariance(G, W)
    X = _doubled(_transposed(G), weights.copy())
    by_G, moved = np.zeros(G.shape), _sparse_product(G, C)
    for i in range(G.shape[0]):
        for k in range(G.shape[0]):
            add_scaled(by_G[i], X[i, k] + X[k, i], moved[k], G.shape[0])
    return by_G, X
