"""A shock that is known only to lie in an interval, or is missing.

Its news is the expected value of what a known shock would give:

    power d of 2 or 1:  even = |z|^d,             odd = |z|^d [z < 0]
    power 0 (EGARCH):   even = |z| - sqrt(2 / pi),  odd = z

Integrals use four Gauss-Legendre nodes on each of some panels, which are as short as the density
is steep and end at its kinks. They are good to about eight digits.
"""

import math

from bayests.kernels.compiler import leaf_kernel
from bayests.kernels.elementary import digamma, exp, log, log_rising
from bayests.kernels.intervals import NODES, WEIGHTS
from bayests.models.garch.kernels.shocks import Shock, slopes

MEAN_SIZE = math.sqrt(2 / math.pi)  # of a normal shock

_NODES, _WEIGHTS = tuple(NODES[4, :4]), tuple(WEIGHTS[4, :4])
_DEPTH = 30.0  # Where the log density is this far below its top, an interval is cut short.
_MOST_PANELS = 400


@leaf_kernel
def news(z: float, power: int) -> tuple[float, float]:
    """Give what alpha and gamma multiply."""
    if power == 0:
        return abs(z) - MEAN_SIZE, z
    size = z * z if power == 2 else abs(z)
    return size, size if z < 0 else 0.0


@leaf_kernel
def missing_news(nu: float, power: int) -> tuple[float, float, float]:
    """Give the mean news of a shock without skew, and the slope in nu of the even part."""
    if power == 2:
        return 1.0, 0.5, 0.0
    size, slope = MEAN_SIZE, 0.0
    if nu < math.inf:
        size *= math.exp(log_rising(nu / 2, 0.5)) * math.sqrt(nu * (nu - 2)) / (nu - 1)
        slope = 0.5 * (digamma((nu + 1) / 2) - digamma(nu / 2) + 1 / (nu - 2)) - 1 / (nu - 1)
    return size - (0.0 if power else MEAN_SIZE), 0.5 * size * power, size * slope


@leaf_kernel
def _square(z: float, law: Shock) -> float:
    w = law.b * z + law.a
    return (w / (1 - law.skew if w < 0 else 1 + law.skew)) ** 2


@leaf_kernel
def _fall(square: float, least: float, law: Shock) -> float:
    """Give how far the log density lies below that at the least `_square`."""
    if law.nu > 1e7:
        return 0.5 * (square - least)
    return 0.5 * (law.nu + 1) * log(1 + (square - least) / (law.nu - 2 + least))


@leaf_kernel
def _within_reach(lower: float, upper: float, law: Shock) -> tuple[float, float, float]:
    """Give the part of an interval that matters, and the least `_square` in it."""
    least = _square(min(max(-law.a / law.b, lower), upper), law)
    if max(_square(lower, law), _square(upper, law)) < least + _DEPTH:
        return lower, upper, least
    rise = 2 * _DEPTH
    if law.nu < math.inf:
        rise = (law.nu - 2 + least) * math.expm1(rise / (law.nu + 1))
    reach = math.sqrt(least + rise)
    first, last = (reach * (law.skew - 1) - law.a) / law.b, (reach * (law.skew + 1) - law.a) / law.b
    return max(lower, first), min(upper, last), least


@leaf_kernel
def _panel_end(start: float, upper: float, law: Shock) -> float:
    square, mode = _square(start, law), -law.a / law.b
    curvature = (law.nu + 1) / (law.nu - 2 + square) if law.nu < math.inf else 1.0
    width = (1 - law.skew if start < mode else 1 + law.skew) / law.b
    stop = min(start + width / (math.sqrt(curvature) + curvature * math.sqrt(square) / 2), upper)
    stop = min(stop, mode) if start < mode else stop
    return min(stop, 0.0) if start < 0 else stop


@leaf_kernel
def over_interval(lower: float, upper: float, law: Shock, power: int) -> tuple[float, float, float]:
    """Give the log of the mean density over an interval, and the expected news within it."""
    start, end, least = _within_reach(lower, upper, law)
    mass = even = odd = 0.0
    for _ in range(_MOST_PANELS):
        stop = _panel_end(start, end, law)
        share = (stop - start) / (upper - lower) if upper > lower else 1.0
        for k in range(4):
            z = start + (stop - start) * _NODES[k]
            weight = share * _WEIGHTS[k] * exp(-_fall(_square(z, law), least, law))
            a, b = news(z, power)
            mass, even, odd = mass + weight, even + weight * a, odd + weight * b
        if not stop < end:
            break
        start = stop
    if not mass > 0:  # It is so far out that its ends cannot be told apart.
        even, odd = news(start, power)
        return -math.inf, even, odd
    return law.log_height - _fall(least, 0.0, law) + log(mass), even / mass, odd / mass


@leaf_kernel
def interval_slopes(
    lower: float, upper: float, law: Shock, power: int, by: tuple[float, float, float]
) -> tuple[float, float, float, float, float, float]:
    """Differentiate the sum of the results of `over_interval`, each times its entry of ``by``.

    Returns the slopes in a shift of the interval, in the log of a factor on both its ends, and in
    a, b, nu and skew, with the law's other constants held.
    """
    _, even, odd = over_interval(lower, upper, law, power)
    start, end, least = _within_reach(lower, upper, law)
    mass = shift = scale = d_a = d_b = d_nu = d_skew = 0.0
    for _ in range(_MOST_PANELS):
        stop = _panel_end(start, end, law)
        share = (stop - start) / (upper - lower) if upper > lower else 1.0
        for k in range(4):
            z = start + (stop - start) * _NODES[k]
            weight = share * _WEIGHTS[k] * exp(-_fall(_square(z, law), least, law))
            a, b = news(z, power)
            pull = weight * (by[0] + by[1] * (a - even) + by[2] * (b - odd))
            by_w, by_nu, by_skew = slopes(z, law)
            rate = 2 * z if power == 2 else math.copysign(1.0, z)
            odd_rate = 1.0 if power == 0 else rate if z < 0 else 0.0
            slope = pull * by_w * law.b + weight * (by[1] * rate + by[2] * odd_rate)
            mass, shift, scale = mass + weight, shift + slope, scale + slope * z
            d_a, d_b = d_a + pull * by_w, d_b + pull * by_w * z
            d_nu, d_skew = d_nu + pull * by_nu, d_skew + pull * by_skew
        if not stop < end:
            break
        start = stop
    return shift / mass, scale / mass, d_a / mass, d_b / mass, d_nu / mass, d_skew / mass
