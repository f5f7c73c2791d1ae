"""The random walk: a change over k steps is N(k drift, k sigma^2)."""

import math
from typing import NamedTuple

from bayests._typing import Floats, Rng
from bayests.kernels.compiler import kernel
from bayests.kernels.priors import draw_location, draw_scale

SIGMA, DRIFT = range(2)


class Changes(NamedTuple):
    """Sufficient statistics of the changes d_i between observed values, k_i steps apart."""

    n: float
    steps: float  # sum k_i
    mean: float  # sum d_i / sum k_i
    squares: float  # sum (d_i - k_i mean)^2 / k_i
    log_steps: float  # sum log k_i


@kernel
def _squares(values: Floats, changes: Changes) -> float:
    drift = values[DRIFT] if values.size > DRIFT else 0.0
    return changes.squares + changes.steps * (changes.mean - drift) ** 2


@kernel
def log_likelihood(values: Floats, changes: Changes) -> float:
    """Evaluate the likelihood of (sigma,) or (sigma, drift)."""
    V = values[SIGMA] ** 2
    log_determinant = changes.n * math.log(2 * math.pi * V) + changes.log_steps
    return -0.5 * (log_determinant + _squares(values, changes) / V)


@kernel
def update(values: Floats, priors: Floats, changes: Changes, rng: Rng) -> None:
    """Make one Gibbs sweep."""
    if values.size > DRIFT:
        precision = changes.steps / values[SIGMA] ** 2
        shift = precision * changes.mean
        values[DRIFT] = draw_location(values[DRIFT], precision, shift, priors[DRIFT], rng)
    squares = _squares(values, changes)
    values[SIGMA] = draw_scale(values[SIGMA], changes.n, squares, priors[SIGMA], rng)
