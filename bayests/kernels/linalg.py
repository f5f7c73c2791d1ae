"""Small dense matrices in plain loops, which beat LAPACK at these sizes and compile quickly."""

import math

import numpy as np

from bayests._typing import Floats, Rng
from bayests.kernels.compiler import kernel


@kernel
def cholesky(S: Floats) -> Floats:
    """Give a lower triangular L with L L' = S. A singular S gets columns of zeros."""
    n = S.shape[0]
    L = np.zeros((n, n))
    for j in range(n):
        pivot = S[j, j]
        for k in range(j):
            pivot -= L[j, k] ** 2
        if pivot <= 1e-14 * S[j, j]:
            continue
        L[j, j] = math.sqrt(pivot)
        for i in range(j + 1, n):
            total = S[i, j]
            for k in range(j):
                total -= L[i, k] * L[j, k]
            L[i, j] = total / L[j, j]
    return L


@kernel
def lower_inverse(L: Floats) -> Floats:
    """Invert a lower triangular matrix."""
    n = L.shape[0]
    inverse = np.zeros((n, n))
    for j in range(n):
        for i in range(j, n):
            total = 1.0 if i == j else 0.0
            for k in range(j, i):
                total -= L[i, k] * inverse[k, j]
            inverse[i, j] = total / L[i, i]
    return inverse


@kernel
def product(A: Floats, B: Floats) -> Floats:
    """Multiply two matrices."""
    out = np.zeros((A.shape[0], B.shape[1]))
    for i in range(A.shape[0]):
        for k in range(A.shape[1]):
            for j in range(B.shape[1]):
                out[i, j] += A[i, k] * B[k, j]
    return out


@kernel
def gram(A: Floats) -> Floats:
    """Give A' A."""
    out = np.zeros((A.shape[1], A.shape[1]))
    for k in range(A.shape[0]):
        for i in range(A.shape[1]):
            for j in range(A.shape[1]):
                out[i, j] += A[k, i] * A[k, j]
    return out


@kernel
def inverse(S: Floats) -> Floats:
    """Invert a positive definite matrix."""
    return gram(lower_inverse(cholesky(S)))


@kernel
def draw_inverse_wishart(nu: float, scale: Floats, rng: Rng) -> Floats:
    """Draw from the inverse Wishart, through Bartlett's factor of its inverse."""
    n = scale.shape[0]
    factor = np.zeros((n, n))
    for i in range(n):
        factor[i, i] = math.sqrt(2 * rng.standard_gamma((nu - i) / 2))
        for j in range(i):
            factor[i, j] = rng.standard_normal()
    return gram(lower_inverse(product(cholesky(inverse(scale)), factor)))
