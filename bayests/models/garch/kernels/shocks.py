"""The laws of a shock z of mean 0 and variance 1: normal, or Hansen's skewed Student.

    f(z) = b c (1 + u^2 / (nu - 2))^(-(nu + 1) / 2),    u = (b z + a) / (1 + skew sign(b z + a))

    c = Gamma((nu + 1) / 2) / (Gamma(nu / 2) sqrt(pi (nu - 2)))
    a = 4 skew c (nu - 2) / (nu - 1),    b^2 = 1 + 3 skew^2 - a^2

A skew of 0 is the Student law, and an infinite nu stands for the normal.
"""

import math
from typing import NamedTuple

from bayests.kernels.compiler import kernel
from bayests.kernels.elementary import digamma, log_rising


class Shock(NamedTuple):
    """A law, with its constants worked out."""

    nu: float
    skew: float
    a: float
    b: float
    log_height: float  # log(b c)


@kernel
def shock_of(nu: float, skew: float) -> Shock:
    """Work out the constants."""
    if nu == math.inf:
        return Shock(nu, 0.0, 0.0, 1.0, -0.5 * math.log(2 * math.pi))
    log_c = log_rising(nu / 2, 0.5) - 0.5 * math.log(2 * math.pi * (nu - 2) / nu)
    a = 4 * skew * math.exp(log_c) * (nu - 2) / (nu - 1)
    b = math.sqrt(1 + 3 * skew * skew - a * a)
    return Shock(nu, skew, a, b, log_c + math.log(b))


@kernel
def log_density(z: float, law: Shock) -> float:
    """Evaluate log f(z)."""
    if law.nu == math.inf:
        return law.log_height - 0.5 * z * z
    return law.log_height - 0.5 * (law.nu + 1) * math.log1p(excess(z, law))


@kernel
def excess(z: float, law: Shock) -> float:
    """Give u^2 / (nu - 2), for a finite nu."""
    w = law.b * z + law.a
    width = 1 + math.copysign(1.0, w) * law.skew
    return w * w / (width * width * (law.nu - 2))


@kernel
def slopes(z: float, law: Shock) -> tuple[float, float, float]:
    """Differentiate log f(z) - log_height by w = b z + a, and by nu and skew with w held."""
    if law.nu == math.inf:
        return -z, 0.0, 0.0
    w, room = law.b * z + law.a, law.nu - 2
    side = -1.0 if w < 0 else 1.0
    width = 1 + side * law.skew
    u = w / width
    pull = (law.nu + 1) * u / (room + u * u)
    d_nu = 0.5 * (pull * u / room - math.log1p(u * u / room))
    return -pull / width, d_nu, pull * u * side / width


@kernel
def through_constants(law: Shock, d_a: float, d_b: float, d_height: float) -> tuple[float, float]:
    """Turn derivatives by a, b and log_height into derivatives by nu and skew."""
    if law.nu == math.inf:
        return 0.0, 0.0
    nu, skew, a, b, log_height = law
    d_b += d_height / b
    d_a -= d_b * a / b
    log_c_slope = 0.5 * (digamma((nu + 1) / 2) - digamma(nu / 2) - 1 / (nu - 2))
    d_nu = (d_height + d_a * a) * log_c_slope + d_a * a / ((nu - 2) * (nu - 1))
    return d_nu, (3 * d_b * skew + 4 * d_a * math.exp(log_height) * (nu - 2) / (nu - 1)) / b
