"""The part of a PyMC model that is the same for every model: its priors. Imports PyMC."""

import math
from typing import Any

import numpy as np
import pymc as pm
from pymc.distributions import transforms

from bayests.models.parameters import Entry, Parameters
from bayests.priors import Prior
from bayests.priors.joint import JointPrior


def add_priors(parameters: Parameters) -> dict[str, Any]:
    """Add each parameter to the current model: a random variable, or data if it is fixed."""
    variables = {}
    for name, entry in parameters.own.items():
        if isinstance(entry.prior, JointPrior):
            parts = [_add(*part) for part in parameters.parts(name).items()]
            whole = entry.prior._symbolic(entry.default.shape, *parts)
            variables[name] = pm.Deterministic(name, whole, dims=_dims(entry))
        else:
            variables[name] = _add(name, entry)
    return variables


def _dims(entry: Entry) -> tuple[str, ...] | None:
    pm.modelcontext(None).add_coords({k: list(v) for k, v in entry.default.coords.items()})
    return tuple(entry.default.coords) or None


def _add(name: str, entry: Entry) -> Any:
    prior, limits, default = entry
    if not isinstance(prior, Prior):
        return pm.Data(name, np.array(prior, dtype=float), dims=_dims(entry))
    return pm.modelcontext(None).register_rv(
        prior._dist(limits, default.shape or None),
        name,
        dims=_dims(entry),
        default_transform=_transform(*prior._within(limits)),
    )


def _transform(lower: float, upper: float) -> Any:
    """Choose the map that `kernels.coordinates` uses."""
    if (lower, upper) == (-math.inf, math.inf):
        return None
    if (lower, upper) == (0, math.inf):
        return transforms.log
    return transforms.Interval(*(None if math.isinf(x) else np.float64(x) for x in (lower, upper)))
