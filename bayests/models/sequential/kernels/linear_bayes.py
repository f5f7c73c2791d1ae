"""West, Harrison and Migon's approximate update by a count.

The mean f and variance q of the linear predictor are matched to a gamma or a beta, which the count
updates exactly. The states then follow the new moments by linear Bayes. ``law`` holds the two
parameters of that gamma or beta, and the exposure or the trials.
"""

import math

from bayests._typing import Floats, Rng
from bayests.kernels.compiler import kernel, leaf_kernel
from bayests.kernels.kalman import project
from bayests.kernels.rows import add_scaled
from bayests.models.sequential.kernels.state import FRESH, POISSON, POSTERIOR, FilterState, Q

_LEAST_VARIANCE = 1e-9  # Below it the log gammas of the matched law lose their digits.
_LARGEST_RATE = 2.0**61


@leaf_kernel
def polygammas(x: float) -> tuple[float, float, float]:
    """Give the first three derivatives of log gamma."""
    first = second = third = 0.0
    while x < 12:
        first, second, third, x = first - 1 / x, second + 1 / x**2, third - 2 / x**3, x + 1
    r, s = 1 / x, 1 / (x * x)
    first += math.log(x) - r / 2 - s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s / 240)))
    second += r + s / 2 + r * s * (1 / 6 - s * (1 / 30 - s * (1 / 42 - s / 30)))
    return first, second, third - s * (1 + r + s * (1 / 2 - s / 6))


@leaf_kernel
def matched(kind: int, f: float, q: float) -> tuple[float, float]:
    """Give the gamma whose log, or the beta whose logit, has these moments, by Newton's method."""
    if kind == POISSON:
        a = 1 / q + 1 / math.sqrt(q + 4)
        for _ in range(50):
            _, variance, slope = polygammas(a)
            step = math.log(q / variance) * variance / (a * slope)
            a *= math.exp(step)
            if not abs(step) > 1e-9:
                break
        return a, math.exp(polygammas(a)[0] - f)
    a, b = (1 + math.exp(f)) / q, (1 + math.exp(-f)) / q
    if q > 1 + f * f:  # Both are then small, and nearly alike.
        a = b = math.sqrt(2 / q)
    for _ in range(200):
        (mean_a, var_a, slope_a), (mean_b, var_b, slope_b) = polygammas(a), polygammas(b)
        gap, ratio = f - mean_a + mean_b, math.log(q / (var_a + var_b)) * (var_a + var_b)
        determinant = var_a * slope_b + var_b * slope_a
        step_a = (gap * slope_b + ratio * var_b) / (a * determinant)
        step_b = (ratio * var_a - gap * slope_a) / (b * determinant)
        a, b = a * math.exp(min(max(step_a, -1), 1)), b * math.exp(min(max(step_b, -1), 1))
        if max(abs(step_a), abs(step_b)) < 1e-9:
            return a, b
    return math.nan, math.nan


@leaf_kernel
def forecast(kind: int, b: FilterState, F: Floats, size: float, k: Floats) -> None:
    """Write the law of the next count, and leave k = F Z."""
    b.x[Q] = max(project(F, 0.0, b.Z[POSTERIOR], k, F.size + 1), _LEAST_VARIANCE)
    b.law[0], b.law[1] = matched(kind, k[F.size], b.x[Q])
    b.law[2] = size


@kernel
def draw(kind: int, law: Floats, rng: Rng) -> float:
    """Draw from the law."""
    if not (law[0] > 0 and law[1] > 0):
        return math.nan
    if kind == POISSON:
        return float(rng.poisson(min(law[2] * rng.standard_gamma(law[0]) / law[1], _LARGEST_RATE)))
    return float(rng.binomial(int(law[2]), rng.beta(law[0], law[1])))


@leaf_kernel
def observe(kind: int, b: FilterState, y: float, k: Floats, held: bool) -> float:
    """Update by y, and return the log of its probability."""
    Z, n, alpha, beta, size = b.Z[POSTERIOR], b.marks.shape[1], b.law[0], b.law[1], b.law[2]
    if size == 0:
        return 0.0
    f, q, _ = polygammas(alpha + y)
    term = math.lgamma(alpha + y) - math.lgamma(alpha) - math.lgamma(y + 1)
    if kind == POISSON:
        f -= math.log(beta + size)
        term -= alpha * math.log1p(size / beta) + y * math.log1p(beta / size)
    else:
        mean, variance, _ = polygammas(beta + size - y)
        f, q = f - mean, q + variance
        term += math.lgamma(beta + size - y) - math.lgamma(beta) - math.lgamma(size - y + 1)
        term += math.lgamma(size + 1) + math.lgamma(alpha + beta) - math.lgamma(alpha + beta + size)
    for i in range(n):
        Z[i, n] += k[i] * (f - k[n]) / b.x[Q]
        add_scaled(Z[i], -k[i] * (1 - q / b.x[Q]) / b.x[Q], k, n)
    b.x[FRESH] = not held
    return term
