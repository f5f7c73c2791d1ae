"""Parameters with a joint constraint, composed from parts that have independent priors.

STATIONARY: the coefficients of an AR(n), from its n partial autocorrelations. With 1 in A,
those of an invertible MA(n), whose terms carry a plus sign.

INVERSE_WISHART: a covariance matrix (L A A' L')^-1, from the n squared diagonal entries of
Bartlett's factor A and then its lower entries, row by row. In the prior table, each entry of the
matrix has the degrees of freedom in A, the scale matrix's entry in B, and that of L in C.

ANCHORED: the intercept (1 - sum of slopes) level + deviation of an autoregression, from the
deviation. Its row has the level in A, the position of the slopes in B, and their number in C.
"""

import math

import numpy as np

from bayests._typing import Floats
from bayests.kernels.compiler import kernel
from bayests.kernels.linalg import cholesky, gram, inverse, lower_inverse, product
from bayests.kernels.priors import FAMILY, STATIONARY, A, B, C

ANCHORED = -3  # a family that is not sampled itself, like those in `kernels.priors`


@kernel
def _anchor(priors: Floats, values: Floats, whole: int) -> float:
    """Give the intercept under which the autoregression settles at its level."""
    share = 1.0
    for j in range(int(priors[whole, C])):
        share -= values[int(priors[whole, B]) + j]
    return share * priors[whole, A]


@kernel
def square(column: Floats, start: int, n: int) -> Floats:
    """Copy an (n, n) matrix out of a vector."""
    matrix = np.empty((n, n))
    for i in range(n):
        for j in range(n):
            matrix[i, j] = column[start + i * n + j]
    return matrix


@kernel
def compose(priors: Floats, values: Floats, whole: int, parts: int, n: int) -> None:
    """Fill in the parameter that starts at ``values[whole]``, from those at ``values[parts]``."""
    if priors[whole, FAMILY] == ANCHORED:
        values[whole] = values[parts] + _anchor(priors, values, whole)
        return
    if priors[whole, FAMILY] == STATIONARY:
        for k in range(n):  # Durbin and Levinson
            values[whole + k] = values[parts + k]
            r = (1 - 2 * priors[whole, A]) * values[parts + k]
            for j in range((k + 1) // 2):
                a, b = values[whole + j], values[whole + k - 1 - j]
                values[whole + j], values[whole + k - 1 - j] = a - r * b, b - r * a
        return
    factor = np.zeros((n, n))
    for i in range(n):
        factor[i, i] = math.sqrt(values[parts + i])
        for j in range(i):
            factor[i, j] = values[parts + n + i * (i - 1) // 2 + j]
    matrix = gram(lower_inverse(product(square(priors[:, C].copy(), whole, n), factor)))
    for i in range(n * n):
        values[whole + i] = matrix[i // n, i % n]


@kernel
def decompose(priors: Floats, values: Floats, whole: int, parts: int, n: int) -> None:
    """Invert `compose`."""
    if priors[whole, FAMILY] == ANCHORED:
        values[parts] = values[whole] - _anchor(priors, values, whole)
        return
    if priors[whole, FAMILY] == STATIONARY:
        for k in range(n):
            values[parts + k] = values[whole + k]
        for k in range(n - 1, 0, -1):
            r = (1 - 2 * priors[whole, A]) * values[parts + k]
            for j in range((k + 1) // 2):
                a, b = values[parts + j], values[parts + k - 1 - j]
                values[parts + j] = (a + r * b) / (1 - r * r)
                values[parts + k - 1 - j] = (b + r * a) / (1 - r * r)
        return
    root = cholesky(inverse(square(values, whole, n)))
    factor = product(lower_inverse(square(priors[:, C].copy(), whole, n)), root)
    for i in range(n):
        values[parts + i] = factor[i, i] ** 2
        for j in range(i):
            values[parts + n + i * (i - 1) // 2 + j] = factor[i, j]
