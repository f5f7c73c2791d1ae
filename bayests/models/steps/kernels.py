"""The functions of `kernels.elementary`, with the C library's answers at the ends of their range.

A loop over time that calls these uses SIMD. With the C library's it would not.
"""

import math

from bayests.kernels import elementary
from bayests.kernels.compiler import kernel


@kernel
def log(x: float) -> float:
    """Give log x, which is NaN below 0."""
    return math.nan if x < 0 else elementary.log(x)


@kernel
def log1p(x: float) -> float:
    """Give log(1 + x). The second term restores what the sum rounds away."""
    whole = 1 + x
    return log(whole) + ((x - (whole - 1)) * (2 - whole) if 0.5 < whole < 2 else 0.0)


@kernel
def exp(x: float) -> float:
    """Give e^x, which is 0 or infinite beyond 700 either way."""
    return math.inf if x > 700 else 0.0 if x < -700 else elementary.exp(x)
