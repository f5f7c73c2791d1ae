"""Summaries of draws that may have overflowed."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from bayests._inputs import TimesLike
from bayests._typing import Floats
from bayests.errors import check_probability


def interval(prob: float) -> tuple[float, float]:
    """Give the quantiles that bound the central interval of this probability."""
    prob = check_probability("prob", prob)
    return round((1 - prob) / 2, 15), round((1 + prob) / 2, 15)


def sorted_quantiles(ordered: Floats, levels: Sequence[float] | Floats) -> Floats:
    """Give quantiles (..., level) of draws sorted along the last axis.

    They are NumPy's, except that next to an infinite draw they are infinite, not NaN, and that
    those of counts are counts.
    """
    if ordered.dtype.kind == "i":
        rank = np.ceil(np.round(np.asarray(levels) * ordered.shape[-1], 6)).astype(int)
        return ordered[..., np.maximum(rank, 1) - 1]
    position = np.asarray(levels) * (ordered.shape[-1] - 1)
    low, high = (ordered[..., f(position).astype(int)] for f in (np.floor, np.ceil))
    with np.errstate(invalid="ignore", over="ignore"):
        between = low + (position % 1) * (high - low)
    return np.where(np.isinf(low), low, np.where(np.isinf(high), high, between))


def quantiles(draws: Floats, levels: Sequence[float] | Floats) -> Floats:
    """Give quantiles (..., level) of draws (draw, ...)."""
    return sorted_quantiles(np.sort(np.moveaxis(draws, 0, -1), axis=-1), levels)


def bands(draws: Floats, index: TimesLike | None, prob: float) -> pd.DataFrame:
    """Give the median, the mean and a central interval of draws (draw, quantity)."""
    median, lower, upper = quantiles(draws, [0.5, *interval(prob)]).T
    with np.errstate(over="ignore", invalid="ignore"):
        mean = draws.mean(axis=0)
    return pd.DataFrame({"median": median, "mean": mean, "lower": lower, "upper": upper}, index)


def fan(draws: Floats, index: pd.Index) -> pd.DataFrame:
    """Give the quantiles of draws (draw, time) that a plot shades."""
    from bayests.plots.series import FAN_LEVELS

    return pd.DataFrame(quantiles(draws, FAN_LEVELS), index, FAN_LEVELS)


def log_mean(logs: Floats) -> tuple[float, float]:
    """Give the log of the mean of independent weights, and its standard error. NaN weighs 0."""
    logs = np.where(np.isnan(logs), -np.inf, logs)
    weights = np.exp(logs - logs.max())
    return logs.max() + np.log(weights.mean()), weights.std() / weights.mean() / np.sqrt(len(logs))


def every_combination(axes: Mapping[str, Iterable[object]]) -> pd.MultiIndex:
    """Index the cells of an array. Unlike pandas' own product, it counts as sorted in any order."""
    levels = [pd.Index(labels) for labels in axes.values()]
    codes = np.indices([len(level) for level in levels]).reshape(len(levels), -1)
    return pd.MultiIndex(levels, codes, names=list(axes))


def autocorrelation(x: Floats, lag: int) -> Floats:
    """Give the autocorrelation along the first axis, skipping missing values."""
    centred = np.nan_to_num(x - np.nanmean(x, axis=0))
    return (centred[lag:] * centred[: len(x) - lag]).sum(axis=0) / (centred**2).sum(axis=0)
