"""Parameters with a joint constraint, composed from parts that have independent priors.

STATIONARY: the coefficients of an AR(n), from its n partial autocorrelations. With 1 in A,
those of an invertible MA(n), whose terms carry a plus sign.

INVERSE_WISHART: a covariance matrix (L A A' L')^-1, from the n squared diagonal entries of
Bartlett's factor A and then its lower entries, row by row. In the prior table, each entry of the
matrix has the degrees of freedom in A, the scale matrix's entry in B, and that of L in C.

ANCHORED: the intercept (1 - sum of slopes) level + deviation of an autoregression, from the
deviation. Its row has the level in A, the position of the slopes in B, and their number in C.

DIRICHLET: a transition matrix, from n - 1 shares for each row, each of what the earlier ones leave.
Each entry has its weight in A.

CORRELATION: the n entries below the diagonal of a correlation matrix, from the partial correlation
of each pair given the series before both (Lewandowski, Kurowicka and Joe, 2009).

WHOLE: a whole number from A to B, as the floor of a uniform part.
"""

import math

import numpy as np

from bayests._typing import Floats
from bayests.kernels.compiler import kernel
from bayests.kernels.linalg import cholesky, gram, inverse, lower_inverse, product
from bayests.kernels.priors import FAMILY, STATIONARY, A, B, C

ANCHORED, DIRICHLET, CORRELATION, WHOLE = -3, -4, -5, -6  # like those of `kernels.priors`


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
def _correlations(source: Floats, target: Floats, n: int, partial: bool) -> None:
    """Turn n correlations into partial ones, or back, through the Cholesky factor."""
    order = round((1 + math.sqrt(1 + 8 * n)) / 2)
    L, at = np.zeros((order, order)), 0
    for i in range(order):
        left = 1.0
        for j in range(i):
            known = 0.0
            for k in range(j):
                known += L[i, k] * L[j, k]
            L[i, j] = (source[at] - known) / L[j, j] if partial else source[at] * left
            target[at] = L[i, j] / left if partial else known + L[i, j] * L[j, j]
            left *= math.sqrt(1 - (target[at] if partial else source[at]) ** 2)
            at += 1
        L[i, i] = left


@kernel
def through_correlations(partials: Floats, by_whole: Floats, by_part: Floats, n: int) -> None:
    """Add the derivatives by n partial correlations, given those by the correlations."""
    order = round((1 + math.sqrt(1 + 8 * n)) / 2)
    L, by_L, at = np.zeros((order, order)), np.zeros((order, order)), 0
    for i in range(order):
        L[i, i] = 1.0
        for j in range(i):
            L[i, j] = partials[at] * L[i, i]
            L[i, i] *= math.sqrt(1 - partials[at] ** 2)
            for k in range(j + 1):
                by_L[i, k] += by_whole[at] * L[j, k]
                by_L[j, k] += by_whole[at] * L[i, k]
            at += 1
    for i in range(order - 1, 0, -1):
        left, by_left = L[i, i], by_L[i, i]
        for j in range(i - 1, -1, -1):
            at -= 1
            rest = math.sqrt(1 - partials[at] ** 2)
            left /= rest
            by_part[at] += left * (by_L[i, j] - by_left * partials[at] / rest)
            by_left = by_L[i, j] * partials[at] + by_left * rest


@kernel
def compose(priors: Floats, values: Floats, whole: int, parts: int, n: int) -> None:
    """Fill in the parameter that starts at ``values[whole]``, from those at ``values[parts]``."""
    if priors[whole, FAMILY] == WHOLE:
        values[whole] = np.floor(values[parts])
        return
    if priors[whole, FAMILY] == CORRELATION:
        _correlations(values[parts:], values[whole:], n, False)
        return
    if priors[whole, FAMILY] == DIRICHLET:
        for i in range(n):
            left = 1.0
            for j in range(n):
                share = values[parts + i * (n - 1) + j] if j < n - 1 else 1.0
                values[whole + i * n + j] = left * share
                left *= 1 - share
        return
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
    if priors[whole, FAMILY] == WHOLE:
        values[parts] = values[whole] + values[parts] % 1
        return
    if priors[whole, FAMILY] == CORRELATION:
        _correlations(values[whole:], values[parts:], n, True)
        return
    if priors[whole, FAMILY] == DIRICHLET:
        for i in range(n):
            left = values[whole + i * n + n - 1]
            for j in range(n - 2, -1, -1):
                left += values[whole + i * n + j]
                values[parts + i * (n - 1) + j] = values[whole + i * n + j] / left
        return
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
