"""The steps of a particle filter that are the same for every model.

A cloud is (draw, particle, state): one independent filter for each draw of the parameters.
"""

import math

import numpy as np

from bayests._typing import Floats, Rng
from bayests.kernels.compiler import vectorised_kernel
from bayests.kernels.elementary import exp


@vectorised_kernel
def resample(cloud: Floats, log_weights: Floats, out: Floats, rng: Rng) -> None:
    """Resample each draw systematically into ``out``, where a particle's copies lie side by side.

    A draw under which the observation is impossible keeps its particles.
    """
    n = cloud.shape[1]
    weights, first = np.empty(n), np.empty(n + 1, np.uint64)
    for s in range(cloud.shape[0]):
        logs, top, total = log_weights[s], -math.inf, 0.0
        for i in range(n):
            top = logs[i] if logs[i] > top else top
        for i in range(n):
            weights[i] = exp(logs[i] - top) if logs[i] > -math.inf else 0.0
            total += weights[i]
            first[i] = 0
        if not total > 0:
            for i in range(n):
                weights[i] = 1.0
            total = n
        # Mark where each particle's copies begin. One that has none is overwritten by the next.
        reached, scale = rng.random(), n / total
        for i in range(n):
            first[np.uint64(min(int(reached), n))] = i
            reached += scale * weights[i]
        for k in range(cloud.shape[2]):
            parent = np.uint64(0)
            for i in range(n):
                parent = max(parent, first[i])
                out[s, i, k] = cloud[s, parent, k]
