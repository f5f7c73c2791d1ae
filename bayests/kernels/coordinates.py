"""The unconstrained coordinates z in which samplers move.

Each free parameter is mapped to the real line as PyMC maps it: by a log where it has one bound, by
a logit where it has two. Scales that trade off, so that the data fix only sum (w_i s_i)^2, then
lie on a thin arc. A shear straightens it: the first such coordinate becomes the log of the radius,
and the others become log ratios to the first. Its Jacobian is 1.

Where linear constraints bind several parameters, the bounds of each are those that the earlier
ones leave it. The map is then triangular, so its Jacobian is still the product of its diagonal.

A bell that is cut off by a bound gets a long, bent tail under those maps, where Metropolis-Hastings
sticks. A ``plain`` coordinate is instead the parameter itself, with no density beyond its bounds.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bayests._typing import Bools, Floats, Ints
from bayests.kernels.compiler import kernel
from bayests.kernels.composites import compose, decompose
from bayests.kernels.priors import LOWER, UPPER, log_prior


class Space(NamedTuple):
    """The parameters of one posterior."""

    priors: Floats  # (parameter, 8): the table of `kernels.priors`
    free: Ints  # (d,): the parameter behind each coordinate
    arc: Ints  # the coordinates that trade off
    arc_log_weights: Floats  # log w_i for each of them
    composites: Ints  # (k, 3): the arguments whole, parts and n of `kernels.composites`
    constraints: Floats = np.empty((0, 3))
    """Rows (parameter, side, constant, a weight for each earlier parameter): the parameter is above
    the weighted sum if the side is -1, and below it if the side is 1."""
    plain: Bools = np.empty(0, bool)  # (d,), or empty if no coordinate is


@kernel
def bounds_of(k: int, space: Space, values: Floats) -> tuple[float, float]:
    """Give the interval of parameter k, given those before it."""
    lower, upper, constraints = space.priors[k, LOWER], space.priors[k, UPPER], space.constraints
    for row in range(constraints.shape[0]):
        if constraints[row, 0] == k:
            bound = constraints[row, 2]
            for i in range(k):
                bound += constraints[row, 3 + i] * values[i] if constraints[row, 3 + i] else 0.0
            if constraints[row, 1] < 0:
                lower = max(lower, bound)
            else:
                upper = min(upper, bound)
    return lower, upper


@kernel
def _log_radius(z: Floats, space: Space, first: float) -> float:
    """Give the log of the arc's radius, reading ``first`` in place of its first coordinate."""
    top = first + space.arc_log_weights[0]
    total = 1.0
    for i in range(1, space.arc.size):
        term = z[space.arc[i]] + space.arc_log_weights[i]
        ratio = math.exp(-2 * abs(term - top))
        total = total * ratio + 1 if term > top else total + ratio
        top = max(top, term)
    return top + 0.5 * math.log(total)


@kernel
def constrain_free(z: Floats, space: Space, values: Floats) -> float:
    """Write the free parameters into ``values``, and return the log prior density of z."""
    shift = z[space.arc[0]] - _log_radius(z, space, 0.0) if space.arc.size else 0.0
    total = 0.0
    for j in range(z.size):
        u = z[j]
        for i in range(space.arc.size):
            if space.arc[i] == j:
                u = shift + (u if i else 0.0)
        prior = space.priors[space.free[j]]
        lower, upper = prior[LOWER], prior[UPPER]
        if space.constraints.size:
            lower, upper = bounds_of(space.free[j], space, values)
        if space.plain.size and space.plain[j]:
            if not lower < u < upper:
                return -math.inf
            x = u
        elif lower > -math.inf and upper < math.inf:
            small = math.exp(-abs(u))
            gap = (upper - lower) * small / (1 + small)
            x = upper - gap if u > 0 else lower + gap
            total += math.log(gap / (1 + small))
        elif lower > -math.inf or upper < math.inf:
            x = lower + math.exp(u) if lower > -math.inf else upper - math.exp(u)
            total += u
        else:
            x = u
        values[space.free[j]] = x
        total += log_prior(x, prior)
    return total


@kernel
def constrain_all(z: Floats, space: Space, values: Floats) -> float:
    """Do as `constrain_free` does, and write the composites too."""
    total = constrain_free(z, space, values)
    for k in range(space.composites.shape[0]):
        whole, parts, n = space.composites[k, 0], space.composites[k, 1], space.composites[k, 2]
        compose(space.priors, values, whole, parts, n)
    return total


@kernel
def unconstrain_free(values: Floats, space: Space, z: Floats) -> None:
    """Invert `constrain_free`, into z."""
    for j in range(z.size):
        x, (lower, upper) = values[space.free[j]], bounds_of(space.free[j], space, values)
        if space.plain.size and space.plain[j]:
            z[j] = x
        elif lower > -math.inf:
            z[j] = math.log(x - lower)
            if upper < math.inf:
                z[j] -= math.log(upper - x)
        else:
            z[j] = math.log(upper - x) if upper < math.inf else x
    if space.arc.size:
        first = z[space.arc[0]]
        z[space.arc[0]] = _log_radius(z, space, first)
        for i in range(1, space.arc.size):
            z[space.arc[i]] -= first


@kernel
def unconstrain_all(values: Floats, space: Space, z: Floats) -> None:
    """Invert `constrain_all`. The parts of each composite in ``values`` are set from the whole."""
    for k in range(space.composites.shape[0]):
        whole, parts, n = space.composites[k, 0], space.composites[k, 1], space.composites[k, 2]
        decompose(space.priors, values, whole, parts, n)
    unconstrain_free(values, space, z)


def maps_of(space: Space) -> tuple[Any, Any]:
    """Give the kernels from z to the values, and back. Composites take long to compile."""
    if space.composites.size:
        return constrain_all, unconstrain_all
    return constrain_free, unconstrain_free


def constrain(z: Floats, space: Space, values: Floats) -> float:
    """Write the parameters into ``values``, and return the log prior density of z."""
    return maps_of(space)[0](z, space, values)


def unconstrain(values: Floats, space: Space) -> Floats:
    """Invert `constrain`. The parts of each composite in ``values`` are set from the whole."""
    maps_of(space)[1](values, space, z := np.empty(space.free.size))
    return z
