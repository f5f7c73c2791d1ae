"""The part of a PyMC model that is the same for every model: its priors. Imports PyMC."""

import math
from typing import Any

import numpy as np
import pymc as pm
from pymc.distributions import transforms

from bayests.models.parameters import Parameters
from bayests.priors import Prior


def add_priors(parameters: Parameters) -> dict[str, Any]:
    """Add each parameter to the current model: a random variable, or data if it is fixed."""
    graph, variables = pm.modelcontext(None), {}
    for name, prior in parameters.priors.items():
        default, limits = parameters.defaults[name], parameters.ranges[name].limits
        graph.add_coords(default.coords)
        dims = tuple(default.coords) or None
        if not isinstance(prior, Prior):
            variables[name] = pm.Data(name, np.array(prior, dtype=float), dims=dims)
            continue
        variables[name] = graph.register_rv(
            prior._dist(limits, default.shape or None),
            name,
            dims=dims,
            default_transform=_transform(*prior._within(limits)),
        )
    return variables


def _transform(lower: float, upper: float) -> Any:
    """Choose the map that `kernels.coordinates` uses."""
    if (lower, upper) == (-math.inf, math.inf):
        return None
    if (lower, upper) == (0, math.inf):
        return transforms.log
    return transforms.Interval(*(None if math.isinf(x) else np.float64(x) for x in (lower, upper)))
