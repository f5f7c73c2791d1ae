"""The steps of a particle filter that are the same for every model.

A cloud is (draw, particle, state): one independent filter for each draw of the parameters. Its
weights are (draw, particle), in any scale.
"""

import math

import numpy as np

from bayests._typing import Floats, Ints, Rng
from bayests.kernels.compiler import vectorised_kernel
from bayests.kernels.elementary import exp

_REACH = 5.0  # standard deviations: how far out particles are sorted, and favoured


@vectorised_kernel
def _standardise(x: Floats, weights: Floats) -> None:
    """Centre and scale x. Should one particle hold all the weight, the others still set a scale."""
    total = weighted = plain = 0.0
    for i in range(x.size):
        total += weights[i]
        weighted += weights[i] * x[i]
        plain += x[i]
    mean, middle = weighted / total, plain / x.size
    weighted = plain = 0.0
    for i in range(x.size):
        weighted += weights[i] * (x[i] - mean) ** 2
        plain += (x[i] - middle) ** 2
    variance = max(weighted / total, plain / (16 * x.size))
    scale = 1 / math.sqrt(variance) if variance > 0 else 0.0
    for i in range(x.size):
        d = (x[i] - mean) * scale
        d = d if d > -_REACH else -_REACH
        x[i] = d if d < _REACH else _REACH


@vectorised_kernel
def _order(x: Floats, counts: Ints, order: Ints) -> None:
    """Sort standardised values roughly, in linear time, into as many bins as there are values."""
    scale = (x.size - 1) / (2 * _REACH)
    for i in range(counts.size):
        counts[i] = 0
    for i in range(x.size):
        counts[np.uint32((x[i] + _REACH) * scale + 0.5) + 1] += 1
    for i in range(x.size):
        counts[i + 1] += counts[i]
    for i in range(x.size):
        k = np.uint32((x[i] + _REACH) * scale + 0.5)
        order[np.uint64(counts[k])] = i
        counts[k] += 1


@vectorised_kernel
def _choose(weights: Floats, order: Ints, offset: float, parents: Ints) -> None:
    """Sample systematically along ``order``, into all but the last place of ``parents``."""
    n, total = parents.size - 1, 0.0
    for i in range(weights.size):
        total += weights[i]
    for i in range(n):
        parents[i] = 0
    # Mark where each particle's copies begin. One that has none is overwritten by the next.
    reached, scale = offset, n / total
    for i in range(weights.size):
        parents[np.uint64(min(int(reached), n))] = i
        reached += scale * weights[np.uint64(order[i])]
    rank = 0
    for i in range(n):
        rank = max(rank, parents[i])
        parents[i] = order[np.uint64(rank)]


@vectorised_kernel
def resample(
    cloud: Floats, weights: Floats, log_densities: Floats, favour: float, out: Floats, rng: Rng
) -> None:
    """Weigh each draw's particles by an observation, and resample them into ``out``.

    They come out in the order of their first state, so that a particle's copies lie side by side.
    One that is d standard deviations from the mean gets exp(favour d^2 / 2) times its share of
    copies, and ``weights`` is overwritten with what undoes that. A draw under which the
    observation is impossible ignores it.
    """
    n = cloud.shape[1]
    x, chances = np.empty(n), np.empty(n)
    order, parents = np.empty(n, np.int64), np.empty(n + 1, np.int64)
    for s in range(cloud.shape[0]):
        logs, own, top = log_densities[s], weights[s], -math.inf
        for i in range(n):
            top = logs[i] if logs[i] > top else top
            x[i] = cloud[s, i, 0]
        for i in range(n):
            chance = exp(logs[i] - top) if logs[i] > -math.inf else 0.0
            chances[i] = own[i] * chance if top > -math.inf else own[i]
        _standardise(x, chances)
        _order(x, parents, order)
        for i in range(n):
            x[i] = exp(0.5 * favour * x[i] * x[i])
            chances[i] *= x[i]
        _choose(chances, order, rng.random(), parents)
        for i in range(n):
            own[i] = 1 / x[np.uint64(parents[i])]
        for k in range(cloud.shape[2]):
            for i in range(n):
                out[s, i, k] = cloud[s, np.uint64(parents[i]), k]


@vectorised_kernel
def thin(cloud: Floats, weights: Floats, out: Floats, rng: Rng) -> None:
    """Fill ``out`` (draw, kept, state) with a sample of equal weights."""
    order, parents = np.arange(cloud.shape[1]), np.empty(out.shape[1] + 1, np.int64)
    for s in range(cloud.shape[0]):
        _choose(weights[s], order, rng.random(), parents)
        for i in range(out.shape[1]):
            for k in range(cloud.shape[2]):
                out[s, i, k] = cloud[s, parents[i], k]
