"""Cholesky factors of up to some hundreds of rows, in place and along rows, so that they use SIMD.

LAPACK would start threads of its own under each chain, and its sums would depend on their number.
"""

import math

from bayests._typing import Floats
from bayests.kernels.compiler import vectorised_kernel


@vectorised_kernel
def dot(a: Floats, b: Floats, n: int) -> float:
    """Multiply the first n entries of two vectors."""
    total = 0.0
    for i in range(n):
        total += a[i] * b[i]
    return total


@vectorised_kernel
def add(scale: float, a: Floats, b: Floats, n: int) -> None:
    """Add a multiple of the first n entries of a to b."""
    for i in range(n):
        b[i] += scale * a[i]


@vectorised_kernel
def factor(Q: Floats) -> float:
    """Replace the lower triangle of Q by L, with L L' = Q. Give log |L|, or NaN if that fails."""
    log_determinant = 0.0
    for i in range(Q.shape[0]):
        for j in range(i + 1):
            total = 0.0
            for k in range(j):
                total += Q[i, k] * Q[j, k]
            Q[i, j] = (Q[i, j] - total) / Q[j, j] if j < i else math.sqrt(Q[i, i] - total)
        log_determinant += math.log(Q[i, i])
    return log_determinant


@vectorised_kernel
def forward(L: Floats, b: Floats) -> None:
    """Replace b by L^-1 b."""
    for i in range(b.size):
        total = 0.0
        for k in range(i):
            total += L[i, k] * b[k]
        b[i] = (b[i] - total) / L[i, i]


@vectorised_kernel
def backward(L: Floats, b: Floats) -> None:
    """Replace b by L'^-1 b."""
    for i in range(b.size - 1, -1, -1):
        x = b[i] = b[i] / L[i, i]
        for k in range(i):
            b[k] -= x * L[i, k]
