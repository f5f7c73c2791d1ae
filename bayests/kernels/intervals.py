"""A normal value that is known only to lie in an interval, and nodes for other laws."""

import math

import numpy as np

from bayests._typing import Floats, Rng
from bayests.kernels.compiler import kernel, leaf_kernel

MOST_NODES = 16
NODES, WEIGHTS = np.zeros((2, MOST_NODES + 1, MOST_NODES))
"""Row n has the n Gauss-Legendre nodes on (0, 1), and their weights, which add up to 1."""
for _n in range(1, MOST_NODES + 1):
    _x, _w = np.polynomial.legendre.leggauss(_n)
    NODES[_n, :_n], WEIGHTS[_n, :_n] = (_x + 1) / 2, _w / 2

_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
_ROOT_HALF = math.sqrt(0.5)


@leaf_kernel
def _log_tail(z: float) -> float:
    """Give log P(Z > z) for a z above 20, by its asymptotic series."""
    r = 1 / (z * z)
    series = 1 - r * (1 - 3 * r * (1 - 5 * r * (1 - 7 * r)))
    return math.log(series / z) - 0.5 * z * z - _LOG_ROOT_2PI


@leaf_kernel
def log_mean_density(lower: float, upper: float) -> float:
    """Give the log of the standard normal density, averaged over an interval or at a point."""
    centre, half = 0.5 * abs(lower + upper), 0.5 * (upper - lower)
    if half * (1 + centre) < 3e-3:
        return (centre * centre - 1) * half * half / 6 - 0.5 * centre * centre - _LOG_ROOT_2PI
    near, far = centre - half, centre + half
    if near > 20:
        nearer = _log_tail(near)
        return nearer + math.log(-math.expm1(_log_tail(far) - nearer) / (2 * half))
    return math.log((math.erfc(near * _ROOT_HALF) - math.erfc(far * _ROOT_HALF)) / (4 * half))


@kernel
def log_terms(lower: Floats, upper: Floats) -> Floats:
    """Give `log_mean_density` of each interval."""
    terms = np.empty(lower.size)
    for i in range(lower.size):
        terms[i] = log_mean_density(lower[i], upper[i])
    return terms


@kernel
def pullback(lower: Floats, upper: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Differentiate ``weights @ log_terms`` by each end."""
    by_lower, by_upper = np.empty(lower.size), np.empty(lower.size)
    for i in range(lower.size):
        a, b = lower[i], upper[i]
        level = log_mean_density(a, b) + _LOG_ROOT_2PI
        by_lower[i] = -weights[i] * math.expm1(-0.5 * a * a - level) / (b - a)
        by_upper[i] = weights[i] * math.expm1(-0.5 * b * b - level) / (b - a)
    return by_lower, by_upper


@kernel
def draw_between(lower: float, upper: float, rng: Rng) -> float:
    """Draw a standard normal value within an interval, by rejection."""
    sign = 1.0 if lower + upper > 0 else -1.0
    near, width = min(sign * lower, sign * upper), upper - lower
    if not math.isfinite(near + width):
        return math.nan
    while True:
        if near < 0 and width > 2.5:
            z, loss = rng.standard_normal(), 0.0
        elif near * width > 1 or width > 2.5:  # An exponential follows the tail.
            rate = 0.5 * (near + math.sqrt(near * near + 4))
            z = near + rng.standard_exponential() / rate
            loss = 0.5 * (z - rate) ** 2
        else:
            z = near + width * rng.random()
            loss = 0.5 * (z * z - max(near, 0.0) ** 2)
        if near <= z <= near + width and rng.standard_exponential() > loss:
            return sign * z
