"""The random walk: a change over k steps is N(k drift, k sigma^2)."""

import math
from typing import NamedTuple

from bayests._typing import Floats, Rng
from bayests.kernels.compiler import kernel, leaf_kernel
from bayests.kernels.intervals import draw_between, log_mean_density
from bayests.kernels.priors import draw_location, draw_scale

SIGMA, DRIFT = range(2)


class Changes(NamedTuple):
    """The changes d_i between observed values, k_i steps apart, by their sufficient statistics."""

    n: float
    steps: float  # sum k_i
    mean: float  # sum d_i / sum k_i
    squares: float  # sum (d_i - k_i mean)^2 / k_i
    log_steps: float  # sum log k_i
    intervals: Floats  # (i, 3): k_i and the two ends of d_i, if the values are rounded; or empty


@kernel
def _squares(values: Floats, changes: Changes) -> float:
    drift = values[DRIFT] if values.size > DRIFT else 0.0
    return changes.squares + changes.steps * (changes.mean - drift) ** 2


@leaf_kernel
def _standardised(values: Floats, changes: Changes, i: int) -> tuple[float, float]:
    k, drift = changes.intervals[i, 0], values[DRIFT] if values.size > DRIFT else 0.0
    sd = values[SIGMA] * math.sqrt(k)
    return (changes.intervals[i, 1] - k * drift) / sd, (changes.intervals[i, 2] - k * drift) / sd


@kernel
def _unrounded(values: Floats, changes: Changes, rng: Rng) -> Changes:
    """Draw each change within its interval, and give their statistics."""
    total = squares = 0.0
    for i in range(len(changes.intervals)):
        lower, upper = _standardised(values, changes, i)
        error = values[SIGMA] * draw_between(lower, upper, rng)
        total, squares = total + error * math.sqrt(changes.intervals[i, 0]), squares + error**2
    n, steps, _, _, log_steps, intervals = changes
    mean = total / steps + (values[DRIFT] if values.size > DRIFT else 0.0)
    return Changes(n, steps, mean, squares - total**2 / steps, log_steps, intervals)


@kernel
def log_likelihood(values: Floats, changes: Changes) -> float:
    """Evaluate the likelihood of (sigma,) or (sigma, drift)."""
    if len(changes.intervals):
        total = -changes.n * math.log(values[SIGMA]) - 0.5 * changes.log_steps
        for i in range(len(changes.intervals)):
            lower, upper = _standardised(values, changes, i)
            total += log_mean_density(lower, upper)
        return total
    V = values[SIGMA] ** 2
    log_determinant = changes.n * math.log(2 * math.pi * V) + changes.log_steps
    return -0.5 * (log_determinant + _squares(values, changes) / V)


@kernel
def update(values: Floats, priors: Floats, changes: Changes, rng: Rng) -> None:
    """Make one Gibbs sweep."""
    if len(changes.intervals):
        changes = _unrounded(values, changes, rng)
    if values.size > DRIFT:
        precision = changes.steps / values[SIGMA] ** 2
        shift = precision * changes.mean
        values[DRIFT] = draw_location(values[DRIFT], precision, shift, priors[DRIFT], rng)
    squares = _squares(values, changes)
    values[SIGMA] = draw_scale(values[SIGMA], changes.n, squares, priors[SIGMA], rng)
