"""The probability that a prediction gives to the interval behind a rounded outcome.

Each result is the log of that probability over the interval's width: the mean density within it.
``bounds`` (..., 2) are the ends of the intervals less the targets, and are 0 for an exact outcome.
"""

import functools
import itertools
from collections.abc import Callable

import numpy as np
from scipy import linalg, special

from bayests._typing import Floats, Rng
from bayests.results.prediction import Law, Prediction

_NARROW = 0.01  # in normal scores. Here the density serves, and a difference of cdfs loses digits.
_NODES = {1: 4, 2: 4, 3: 3, 4: 2, 5: 2, 6: 2, 7: 2}  # on each side of a box, by its dimension


def log_mean_density(
    prediction: Prediction,
    horizon: int,
    targets: Floats,
    bounds: Floats,
    points: Floats | None = None,
) -> Floats:
    """Give the log mean density (origin, draw) of each series' target.

    ``points`` are the log densities of the targets themselves, if they are at hand.
    """
    points = prediction.log_density(horizon, targets) if points is None else points
    rounded = bounds[..., 1] > 0
    if not rounded.any():
        return points
    if horizon == 1:
        exact = _from_cdf(prediction.first, np.where(rounded, targets, np.nan), bounds, points)
        points = np.where(rounded[:, None], exact, points)
        if not (np.isnan(exact).any(axis=1) & rounded & ~np.isnan(targets)).any():
            return points
    nodes, weights = _box(1)
    density = functools.partial(prediction.log_density, horizon)
    averages = _averaged(density, targets, bounds, nodes[:, 0], weights)
    return np.where(rounded[:, None] & (np.isnan(points) | (horizon > 1)), averages, points)


def log_mean_joint_density(
    joint: Callable[[int, Floats], Floats],
    horizon: int,
    targets: Floats,
    bounds: Floats,
    points: Floats | None = None,
) -> Floats:
    """Give the log mean density (origin, draw) over the box of several series' targets."""
    points = joint(horizon, targets) if points is None else points
    rounded = (bounds[..., 1] > 0) & ~np.isnan(targets)
    if not rounded.any():
        return points
    columns = np.flatnonzero(rounded.any(axis=0))
    own, weights = _box(len(columns))
    nodes = np.zeros((len(own), targets.shape[1]))
    nodes[:, columns] = own
    averages = _averaged(functools.partial(joint, horizon), targets, bounds, nodes, weights)
    return np.where(rounded.any(axis=1)[:, None], averages, points)


def randomised_scores(law: Law, targets: Floats, bounds: Floats, rng: Rng) -> Floats:
    """Give the normal scores (origin, draw) of the targets, standard normal under the law.

    For an interval, the cdf is taken at random between its values at the two ends.
    """
    lower, rounded = law.normal_score((targets + bounds[..., 0])[:, None]), bounds[..., 1] > 0
    if not rounded.any():
        return lower
    upper = law.normal_score(np.where(rounded, targets + bounds[..., 1], np.nan)[:, None])
    sign, u = np.where(lower + upper > 0, -1.0, 1.0), rng.random(targets.shape)[:, None]
    with np.errstate(invalid="ignore"):
        ends = special.log_ndtr(sign * lower), special.log_ndtr(sign * upper)
        tails = np.logaddexp(ends[0] + np.log1p(-u), ends[1] + np.log(u))
    return np.where(rounded[:, None], sign * special.ndtri_exp(tails), lower)


def _from_cdf(law: Law, targets: Floats, bounds: Floats, points: Floats) -> Floats:
    """Work in the nearer tail. A law without a cdf gives NaN."""
    with np.errstate(all="ignore"):
        lower, upper = (law.normal_score((targets + bounds[..., k])[:, None]) for k in (0, 1))
        sign = np.where(lower + upper > 0, -1.0, 1.0)
        ends = special.log_ndtr(sign * lower), special.log_ndtr(sign * upper)
        log_mass = np.maximum(*ends) + np.log(-np.expm1(-np.abs(ends[0] - ends[1])))
        exact = log_mass - np.log(bounds[..., 1] - bounds[..., 0])[:, None]
        return np.where(upper - lower < _NARROW, points, exact)


def _averaged(
    density: Callable[[Floats], Floats],
    targets: Floats,
    bounds: Floats,
    nodes: Floats,
    weights: Floats,
) -> Floats:
    lower, width = targets + bounds[..., 0], bounds[..., 1] - bounds[..., 0]
    each = zip(nodes, np.log(weights), strict=True)
    with np.errstate(invalid="ignore"):
        return functools.reduce(np.logaddexp, (density(lower + width * x) + w for x, w in each))


def _box(dimension: int) -> tuple[Floats, Floats]:
    """Give nodes (node, dimension) in the unit box and their weights, exact for cubics at least."""
    if dimension in _NODES:
        x, w = np.polynomial.legendre.leggauss(_NODES[dimension])
        picks = np.array(list(itertools.product(range(len(x)), repeat=dimension)))
        return (x[picks] + 1) / 2, (w[picks] / 2).prod(axis=1)
    signs = linalg.hadamard(1 << (dimension - 1).bit_length())[:, :dimension]
    nodes = (np.vstack([signs, -signs]) / np.sqrt(3) + 1) / 2
    return nodes, np.full(len(nodes), 1 / len(nodes))
