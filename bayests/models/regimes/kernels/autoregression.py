"""An autoregression within one regime, through the moments of the values that fell in it.

A ``row`` is (intercept, ar_1, ..., ar_p, sigma). The ``moments`` (p + 2, p + 2) are the sums of the
products of (1, y_{t-1}, ..., y_{t-p}, y_t), with a centre taken from each y to keep their digits.
"""

from bayests._typing import Floats
from bayests.kernels.compiler import leaf_kernel


@leaf_kernel
def error_weights(row: Floats, centre: float, out: Floats) -> None:
    """Write the error as ``out`` times the centred (1, lags, value)."""
    out[0], out[-1] = centre - row[0], 1.0
    for lag in range(1, row.size - 1):
        out[0] -= row[lag] * centre
        out[lag] = -row[lag]


@leaf_kernel
def bilinear(u: Floats, moments: Floats, v: Floats) -> float:
    """Give u' moments v: with the error's weights on both sides, the sum of squared errors."""
    total = 0.0
    for i in range(u.size):
        inner = 0.0
        for j in range(v.size):
            inner += moments[i, j] * v[j]
        total += u[i] * inner
    return total
