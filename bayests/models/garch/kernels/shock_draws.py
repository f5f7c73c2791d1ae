"""Drawing the shocks of `garch.kernels.shocks`, and their moments, for arrays of nu and skew."""

import numpy as np
from scipy import special

from bayests._typing import Floats, Rng


def constants(nu: Floats, skew: Floats) -> tuple[Floats, Floats, Floats]:
    """Give a, b and c, for a finite nu."""
    c = np.exp(-special.betaln(nu / 2, 0.5)) / np.sqrt(nu - 2)
    a = 4 * skew * c * (nu - 2) / (nu - 1)
    return a, np.sqrt(1 + 3 * skew**2 - a**2), c


def draw_shocks(nu: Floats, skew: Floats, size: tuple[int, ...], rng: Rng) -> Floats:
    """Draw shocks. The parameters run along the last axis."""
    if np.isinf(nu).all():
        return rng.standard_normal(size)
    t = rng.standard_t(nu, size) * np.sqrt((nu - 2) / nu)
    if not np.any(skew):
        return t
    a, b, _ = constants(nu, skew)
    return (np.abs(t) * np.where(rng.random(size) < (1 - skew) / 2, skew - 1, skew + 1) - a) / b


def sizes(nu: Floats, skew: Floats, power: int) -> tuple[Floats, Floats]:
    """Give E|z|^power, and the part of it that comes from z < 0, for a power of 1 or 2."""
    if np.isinf(nu).all():
        whole = np.full(nu.shape, 1.0 if power == 2 else np.sqrt(2 / np.pi))
        return whole, whole / 2
    # With the long tail on the left, z < 0 is t < k for a Student t of variance 1.
    width, (a, b, c) = 1 + np.abs(skew), constants(nu, -np.abs(skew))
    k = a / width
    mass = special.stdtr(nu, k * np.sqrt(nu / (nu - 2)))
    first = -c * (nu - 2) / (nu - 1) * (1 + k**2 / (nu - 2)) ** ((1 - nu) / 2)
    if power == 1:
        half = width**2 / b * (k * mass - first)
        return 2 * half, half
    long = width**3 / b**2 * (k**2 * mass - k * first + special.stdtr(nu - 2, k))
    return np.ones(nu.shape), np.where(skew < 0, long, 1 - long)
