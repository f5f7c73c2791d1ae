"""The part of a PyMC model that is the same for every model: its priors. Imports PyMC."""

import math
from typing import Any

import numpy as np
import pymc as pm
from pymc.distributions import transforms

from bayests.core.parameters import Entry, Parameters
from bayests.core.region_graph import add_member
from bayests.priors import Prior
from bayests.priors.joint import JointPrior


def add_priors(parameters: Parameters) -> dict[str, Any]:
    """Add each parameter to the current model: a random variable, or data if it is fixed."""
    variables: dict[str, Any] = {}
    region = parameters.region
    for name, entry in parameters.own.items():
        if region is not None and name in region.names:
            variables[name] = add_member(name, region, variables, entry.default.shape, _dims(entry))
        elif not isinstance(entry.prior, JointPrior):
            variables[name] = _add(name, entry)
    # Parts are added in the order of the layout, and composed in the order that they need.
    parts = {k: [_add(*part) for part in parameters.parts(k).items()] for k in parameters.own}
    for name in parameters.in_order:
        entry = parameters.own[name]
        if isinstance(entry.prior, JointPrior):
            slopes = [variables[parameters.anchored[name]]] if name in parameters.anchored else []
            whole = entry.prior._symbolic(entry.default.shape, *parts[name], *slopes)
            variables[name] = pm.Deterministic(name, whole, dims=_dims(entry))
    return {name: variables[name] for name in parameters.own}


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
