"""Whole chains of Metropolis-Hastings whose proposals follow Hamilton's equations.

A fitted proposal is seldom accepted beyond some twenty dimensions, and these are. A model enters as
``gradient(values, data, out)``, which gives the log-likelihood and writes its derivatives. Its
coordinates may be neither plain nor on an arc. See `kernels.metropolis` for the pulse.

An intercept that trades off against a slope, as omega does against beta, lies on a bent ridge. Each
row (coordinate, slope) of ``shears`` straightens one: the chain moves in that coordinate less
log(1 - slope). The Jacobian is 1.
"""

import math
from typing import NamedTuple

import numpy as np

from bayests._typing import Floats, Ints, Rng
from bayests.kernels.closures import Closure, call
from bayests.kernels.compiler import kernel
from bayests.kernels.composites import CORRELATION, compose, through_correlations
from bayests.kernels.coordinates import Space, bounds_of, constrain_all
from bayests.kernels.metropolis import DONE, STOP, copy_into
from bayests.kernels.priors import FAMILY, LOWER, UPPER, prior_slope

LP, ACCEPTANCE = range(2)
_TARGET = 0.85  # the acceptance that warm-up aims for
_NUDGE = 1e-7


class BoundGradient(NamedTuple):
    """A model's gradient, bound to its data and to room for one chain."""

    values: Floats
    by_value: Floats
    closure: Closure


class Flow(NamedTuple):
    """How one chain moves."""

    root: Floats  # (d, d): root @ root.T is near the posterior's covariance
    step: Floats  # (1,): the size of a leapfrog step, which warm-up changes in place
    shears: Ints  # (row, 2)
    most_steps: int
    adapting: bool
    repeats: int  # trajectories in an iteration


class HamiltonianTrace(NamedTuple):
    """Room for one chain's draws."""

    z: Floats  # (draw, d)
    slopes: Floats  # (draw, d): the gradient there
    values: Floats  # (draw, parameter)
    stats: Floats  # (draw, 2), zeroed


@kernel
def _through_composites(space: Space, values: Floats, by_value: Floats) -> None:
    """Hand the derivatives by each composite on to its parts.

    For any but a correlation matrix, which may be large, a finite difference serves. Its error
    costs a little acceptance and no exactness: any force that depends on the position alone gives a
    reversible flow.
    """
    nudged = values.copy()
    for k in range(len(space.composites)):
        whole, parts, n = space.composites[k, 0], space.composites[k, 1], space.composites[k, 2]
        if space.priors[whole, FAMILY] == CORRELATION:
            through_correlations(values[parts:], by_value[whole:], by_value[parts:], n)
            continue
        end = space.composites[k + 1, 1] if k + 1 < len(space.composites) else len(space.priors)
        for part in range(parts, end):
            step = -_NUDGE * values[part] if values[part] else _NUDGE
            nudged[part] += step
            compose(space.priors, nudged, whole, parts, n)
            nudged[part] = values[part]
            for i in range(whole, space.composites[0, 1]):
                by_value[part] += by_value[i] * (nudged[i] - values[i]) / step
        compose(space.priors, nudged, whole, parts, n)


@kernel
def _through_constraint(
    k: int, side: int, slope: float, space: Space, values: Floats, by_value: Floats
) -> None:
    """Hand the derivative by a bound of parameter k on to the earlier ones that set it."""
    constraints, tightest, active = (
        space.constraints,
        space.priors[k, LOWER if side < 0 else UPPER],
        -1,
    )
    for row in range(len(constraints)):
        if constraints[row, 0] == k and constraints[row, 1] == side:
            bound = constraints[row, 2]
            for i in range(k):
                bound += constraints[row, 3 + i] * values[i] if constraints[row, 3 + i] else 0.0
            if side * bound < side * tightest:
                tightest, active = bound, row
    for i in range(k if active >= 0 else 0):
        by_value[i] += slope * constraints[active, 3 + i]


@kernel
def _by_coordinate(
    j: int, z: Floats, space: Space, values: Floats, by_value: Floats
) -> tuple[float, float, float]:
    """Differentiate by coordinate j, and by the two bounds of its parameter."""
    k = space.free[j]
    lower, upper = bounds_of(k, space, values)
    slope = by_value[k] + prior_slope(values[k], space.priors[k])
    if lower > -math.inf and upper < math.inf:
        share, width = 1 / (1 + math.exp(-z[j])), upper - lower
        own = slope * width * share * (1 - share) + 1 - 2 * share
        return own, slope * (1 - share) - 1 / width, slope * share + 1 / width
    if lower > -math.inf or upper < math.inf:
        return slope * math.exp(z[j]) * (1 if lower > -math.inf else -1) + 1, slope, slope
    return slope, 0.0, 0.0


@kernel
def log_posterior(
    gradient: BoundGradient, space: Space, shears: Ints, u: Floats, values: Floats, out: Floats
) -> float:
    """Evaluate the log density of the sheared point u, writing its parameters and its gradient."""
    z, by_value = u.copy(), gradient.by_value
    for k in range(by_value.size):
        by_value[k] = 0.0
    constrain_all(z, space, values)
    for row in range(len(shears)):
        z[shears[row, 0]] += math.log1p(-values[shears[row, 1]])
    total = constrain_all(z, space, values)
    if total > -math.inf:
        copy_into(values, gradient.values)
        total += call(gradient.closure)
    if not math.isfinite(total):
        return -math.inf
    _through_composites(space, values, by_value)
    for row in range(len(shears)):
        j, k = shears[row, 0], shears[row, 1]
        by_value[k] -= _by_coordinate(j, z, space, values, by_value)[0] / (1 - values[k])
    for j in range(z.size - 1, -1, -1):
        out[j], by_lower, by_upper = _by_coordinate(j, z, space, values, by_value)
        for side in range(-1, 2, 2):
            slope = by_lower if side < 0 else by_upper
            _through_constraint(space.free[j], side, slope, space, values, by_value)
    return total


@kernel
def _add_product(matrix: Floats, x: Floats, scale: float, out: Floats) -> None:
    """Add ``scale * x @ matrix``."""
    for i in range(x.size):
        weight = scale * x[i]
        for j in range(out.size):
            out[j] += weight * matrix[i, j]


@kernel
def run_chain(
    gradient: BoundGradient,
    space: Space,
    z: Floats,
    values: Floats,
    flow: Flow,
    thin: int,
    trace: HamiltonianTrace,
    rng: Rng,
    pulse: Ints,
) -> None:
    """Fill ``trace``, moving z in place."""
    slopes, momentum, transposed = np.empty(z.size), np.empty(z.size), flow.root.T.copy()
    lp = log_posterior(gradient, space, flow.shears, z, values, slopes)
    trial, trial_slopes, trial_values = z.copy(), slopes.copy(), values.copy()
    thin *= flow.repeats
    for iteration in range(len(trace.z) * thin):
        step = flow.step[0] * (0.5 + 0.5 * rng.random())
        step *= 0.3 if rng.random() < 0.15 else 1.0  # Some steps suit a narrow neck.
        steps = min(math.ceil((1.2 + 1.6 * rng.random()) / step), flow.most_steps)
        log_ratio, new = -lp, lp
        for i in range(z.size):
            momentum[i], trial[i], trial_slopes[i] = rng.standard_normal(), z[i], slopes[i]
            log_ratio += 0.5 * momentum[i] ** 2
        for _ in range(steps):
            if pulse[STOP]:
                return
            _add_product(flow.root, trial_slopes, step / 2, momentum)
            _add_product(transposed, momentum, step, trial)
            new = log_posterior(gradient, space, flow.shears, trial, trial_values, trial_slopes)
            if new == -math.inf:
                break
            _add_product(flow.root, trial_slopes, step / 2, momentum)
        for i in range(z.size):
            log_ratio -= 0.5 * momentum[i] ** 2
        log_ratio += new
        chance = math.exp(min(log_ratio, 0.0)) if log_ratio == log_ratio else 0.0
        if rng.random() < chance:
            lp = new
            copy_into(trial, z)
            copy_into(trial_slopes, slopes)
            copy_into(trial_values, values)
        if flow.adapting:
            flow.step[0] *= math.exp(2 * (chance - _TARGET) / (1 + iteration / 3) ** 0.7)
        draw = iteration // thin
        copy_into(z, trace.z[draw])
        copy_into(slopes, trace.slopes[draw])
        copy_into(values, trace.values[draw])
        trace.stats[draw, LP] = lp
        trace.stats[draw, ACCEPTANCE] += chance / thin
        pulse[DONE] += iteration % flow.repeats == 0
