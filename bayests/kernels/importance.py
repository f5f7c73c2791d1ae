"""The posterior at many points at once, for importance sampling."""

import math
from typing import Any

import numpy as np

from bayests._typing import Floats
from bayests.kernels.compiler import kernel
from bayests.kernels.coordinates import Space, constrain, unconstrain
from bayests.kernels.metropolis import LogLikelihood


@kernel
def coordinates_of(values: Floats, space: Space) -> Floats:
    """Give the coordinates (point, d) of each row of parameters."""
    z = np.empty((values.shape[0], space.free.size))
    for s in range(values.shape[0]):
        for j, x in enumerate(unconstrain(values[s], space)):
            z[s, j] = x
    return z


@kernel
def weigh(
    log_likelihood: LogLikelihood, data: Any, space: Space, z: Floats, values: Floats, out: Floats
) -> None:
    """Write each point's parameters to ``values``, and its log prior and likelihood to ``out``."""
    for s in range(z.shape[0]):
        out[s, 0] = constrain(z[s], space, values[s])
        out[s, 1] = log_likelihood(values[s], data) if out[s, 0] > -math.inf else -math.inf
