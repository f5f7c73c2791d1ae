"""A bootstrap particle filter for any hidden state, run once for each draw of the parameters.

The filters are independent of one another, so their noise shows in the spread of a density across
the draws, from which a backtest takes its Monte Carlo error. The bias, of order 1 / particles, is
not in that error. Resampling in the order of the first state keeps it small.
"""

from typing import Any, Protocol

import numpy as np
from numpy.typing import DTypeLike, NDArray

from bayests._typing import Floats, Ints, Rng
from bayests.kernels.particles import resample, thin


class Dynamics(Protocol):
    """A model's side of the filter. A cloud is (draw, particle, state)."""

    def weigh(self, cloud: Floats, t: int, out: Floats) -> bool:
        """Write the log density (draw, particle) of value t, or return False if it is missing."""

    def move(self, cloud: Floats, t: int, rng: Rng) -> None:
        """Take the states from time t to t + 1, in place."""


def filter_to(
    dynamics: Dynamics,
    cloud: Floats,
    start: int,
    origins: Ints,
    kept: int,
    rng: Rng,
    favour: float = 0.0,
    weights: Floats | None = None,
    dtype: DTypeLike = np.float32,
) -> NDArray[Any]:
    """Sample the state of the step after each origin, given the values before it.

    Parameters
    ----------
    dynamics
        The model, with its data and its draws.
    cloud
        The state at the time ``start``, given the values before that. It is overwritten.
    origins
        Rising counts of the values seen, none of them below ``start``.
    kept
        How many particles of each draw to return.
    favour
        From 0 to 1: how far to crowd particles, of smaller weight, into the tails of the first
        state. Without them, a small filter falls behind a state that leaps.
    weights
        Those of the cloud (draw, particle), if they are not equal. They are overwritten.
    dtype
        That of the result. Single precision halves its memory.

    Returns
    -------
    numpy.ndarray
        (origin, draw, kept, state). Nothing after an origin affects its particles, not even
        through the random numbers.
    """
    draws, particles, size = cloud.shape
    out = np.empty((len(origins), draws, kept, size), dtype)
    spare, log_densities = np.empty_like(cloud), np.empty((draws, particles))
    weights = np.ones((draws, particles)) if weights is None else weights
    sample = np.empty((draws, kept, size))
    for i, origin in enumerate(origins):
        for t in range(start, origin):
            if dynamics.weigh(cloud, t, log_densities):
                resample(cloud, weights, log_densities, float(favour), spare, rng)
                cloud, spare = spare, cloud
            dynamics.move(cloud, t, rng)
        thin(cloud, weights, sample, rng)
        start, out[i] = int(origin), sample
    return out


def log_likelihood(dynamics: Dynamics, cloud: Floats, stop: int, rng: Rng, favour: float) -> Floats:
    """Give the log of an estimate (draw,) of the product of the first values' weights.

    ``cloud`` is a sample of the state at the first time. It is overwritten. The estimate is
    unbiased without ``favour``, and nearly so with it. See `filter_to`.
    """
    spare, total = np.empty_like(cloud), np.zeros(len(cloud))
    logs, weights = np.empty(cloud.shape[:2]), np.ones(cloud.shape[:2])
    for t in range(stop):
        if dynamics.weigh(cloud, t, logs):
            top = logs.max(axis=1)
            total += top + np.log(np.average(np.exp(logs - top[:, None]), axis=1, weights=weights))
            resample(cloud, weights, logs, favour, spare, rng)
            cloud, spare = spare, cloud
        dynamics.move(cloud, t, rng)
    return total
