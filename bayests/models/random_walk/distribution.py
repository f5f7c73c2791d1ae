"""The random walk, seen at any rising times."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayests._typing import Floats, Rng
from bayests.core.distribution import TensorLike, series_variable
from bayests.core.intervals import log_mean_normal


def RandomWalkSteps(
    name: str,
    *,
    drift: TensorLike,
    sigma: TensorLike,
    first: TensorLike,
    gaps: TensorLike,
    rounding: TensorLike | None = None,
    **kwargs: Any,
) -> Any:
    """Add the values of a random walk after its first to the current PyMC model.

    Parameters
    ----------
    name
        The variable's name.
    drift, sigma
        The mean and the standard deviation of one step.
    first
        The value that the walk starts from.
    gaps
        For each value, the number of steps since the one before. Missing values lengthen a gap.
    rounding
        For each value, the two ends of the interval in which the unrounded value lies, less the
        value. Its term is then the log of the mean density there.
    **kwargs
        For ``pm.CustomDist``: ``observed``, ``dims`` and the like.
    """
    parameters = [drift, sigma, first, gaps]
    if rounding is not None:
        signature = "(),(),(),(t),(t,e)->(t)"
        return series_variable(name, [*parameters, rounding], signature, _rounded, _draw, **kwargs)
    return series_variable(name, parameters, "(),(),(),(t)->(t)", _log_terms, _draw, **kwargs)


def _log_terms(value: Any, drift: Any, sigma: Any, first: Any, gaps: Any) -> Any:
    before = pt.concatenate([first[None], value[:-1]])
    return pm.logp(pm.Normal.dist(before + gaps * drift, pt.sqrt(gaps) * sigma), value)


def _rounded(value: Any, drift: Any, sigma: Any, first: Any, gaps: Any, rounding: Any) -> Any:
    errors = value - pt.concatenate([first[None], value[:-1]]) - gaps * drift
    return log_mean_normal(errors + rounding[:, 0], errors + rounding[:, 1], pt.sqrt(gaps) * sigma)


def _draw(rng: Rng, drift: float, sigma: float, first: float, gaps: Floats, *_: Floats) -> Floats:
    return first + rng.normal(gaps * drift, np.sqrt(gaps) * sigma).cumsum()
