"""Elementary functions, where those of `math` are too slow or lose their digits.

The exponential and the logarithm have no branches or calls, so that loops over them use SIMD.
"""

import math

import numpy as np

from bayests.kernels.compiler import leaf_kernel, vectorised_kernel

_LOG_2 = math.log(2)
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(12, -1, -1))
_ATANH_SERIES = tuple(2 / k for k in range(19, 0, -2))
_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))


@vectorised_kernel
def exp(x: float) -> float:
    """Give e^x to 13 digits. Beyond 700 either way, x counts as 700. NaN stays NaN."""
    x = -700.0 if x < -700.0 else x
    x = 700.0 if x > 700.0 else x
    k = np.floor(x * (1 / _LOG_2) + 0.5) if x == x else 0.0
    rest, total = x - k * _LOG_2, 0.0
    for coefficient in _EXP_SERIES:
        total = total * rest + coefficient
    return total * np.int64((np.int64(np.int32(k)) + 1023) << 52).view(np.float64)


@vectorised_kernel
def log(x: float) -> float:
    """Give log x to 15 digits. Below 1e-300 it is -inf. NaN stays NaN."""
    bits = np.float64(x).view(np.int64)
    k = (bits - _ROOT_HALF) >> 52
    near_one = np.int64(bits - (k << 52)).view(np.float64)
    s, total = (near_one - 1) / (near_one + 1), 0.0
    for coefficient in _ATANH_SERIES:
        total = total * (s * s) + coefficient
    result = s * total + np.int32(k) * _LOG_2 if x < math.inf else x
    return -math.inf if x < 1e-300 else result


@leaf_kernel
def log_rising(a: float, k: float) -> float:
    """Give log Gamma(a + k) - log Gamma(a) - k log a, which tends to 0 as a grows.

    Subtracting the log gammas would leave noise there, in which a chain can find a false peak.
    """
    if a < 1e4:
        return math.lgamma(a + k) - math.lgamma(a) - k * math.log(a)
    return (a + k - 0.5) * math.log1p(k / a) - k - k / (12 * a * (a + k))


@leaf_kernel
def digamma(x: float) -> float:
    """Give psi(x): by the recurrence, up to where the asymptotic series holds to rounding."""
    total = 0.0
    for _ in range(12):
        total -= 1 / x
        x += 1
    r = 1 / (x * x)
    series = r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))
    return total + math.log(x) - 0.5 / x - series
