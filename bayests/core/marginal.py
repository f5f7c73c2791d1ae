"""What a model's evidence is the integral of."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayests._typing import Floats, Rng
from bayests.core.parameters import Parameters


class Marginal(NamedTuple):
    """The likelihood of those parameters that a model cannot integrate out itself."""

    parameters: Parameters

    log_likelihood: Callable[[Floats, Rng], Floats]
    """With all its constants, at vectors (point, entry) of `Parameters.layout`."""

    estimated: bool = False
    """Whether it is the log of an unbiased estimate, as from a particle filter."""

    diffuse: int = 0
    """How many leading values of ``data.y`` it takes to pin down the states that have no prior."""


def pointwise(function: Callable[[Floats, Rng], float]) -> Callable[[Floats, Rng], Floats]:
    """Apply a log-likelihood of one vector to each of many."""
    return lambda vectors, rng: np.array([function(vector, rng) for vector in vectors])
