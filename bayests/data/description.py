"""Saying what was read, and what in it looks wrong. Nothing here changes a value."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayests._display import count, label, number
from bayests.data.calendars import calendar_of
from bayests.data.observations import names_of

_SPLITS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50, 100, 1000])
_MOST = 5


def describe(series: pd.Series | pd.DataFrame, source: str, notes: Sequence[str] = ()) -> str:
    """Give the columns, rows, dates, frequency and missing values, and the file's layout."""
    times, missing = series.index, int(series.isna().to_numpy().sum())
    frequency = f" ({calendar_of(times).name})" if len(times) > 1 else ""
    text = (
        f"Column{'s' * (series.ndim - 1)} {', '.join(names_of(series))} of {source}: "
        f"{count(len(series), 'row')} from {label(times[0])} "
        f"to {label(times[-1])}{frequency}, {missing or 'none'} missing."
    )
    return f"{text} Read as: {'; '.join(notes)}." if notes else text


def suspect_values(series: pd.Series) -> list[str]:
    """Flag the moves of a price-like series that look like a split or a bad tick.

    A move counts if it is over a quarter of the level and ten times the usual one. It is a bad
    tick if the next move undoes it, and a split if it lasts and is close to a usual ratio.
    """
    seen = series.dropna()
    values = seen.to_numpy(float)
    positive = values > 0
    if len(values) < 10 or (~positive).sum() > max(1, 0.02 * len(values)):
        return []
    moves = np.diff(np.log(values[positive]))
    usual = np.quantile(np.abs(moves[moves != 0]), 0.75) if moves.any() else np.inf
    if usual > 0.1:  # Counts and rates leap about by nature.
        return []
    levels, times = values[positive], seen.index[positive]
    found = {
        time: f"The value {number(float(value))} on {label(time)} looks like a bad tick or a mark "
        "for a missing value: the others are positive."
        for time, value in seen[~positive].items()
    }
    undone = -1
    for i in np.flatnonzero(np.abs(moves) > max(10 * usual, np.log(1.25))):
        if i == undone:
            continue
        before, after, time = number(float(levels[i])), number(float(levels[i + 1])), times[i + 1]
        size = abs(moves[i])
        ratio = _SPLITS[np.abs(np.log(_SPLITS) - size).argmin()]
        if i + 1 < len(moves) and abs(moves[i] + moves[i + 1]) < 0.25 * size:
            undone = int(i) + 1
            found[time] = (
                f"The value {after} on {label(time)} looks like a bad tick: it lies between "
                f"{before} and {number(float(levels[i + 2]))}."
            )
        elif abs(np.log(ratio) - size) < min(max(3 * usual, 0.03), 0.1):
            terms = (3, 2) if ratio == 1.5 else (int(ratio), 1)
            kind = "{}-for-{} split" if moves[i] < 0 else "{1}-for-{0} reverse split"
            found[time] = (
                f"The move from {before} to {after} on {label(time)} looks like a "
                f"{kind.format(*terms)}. If it is one, use adjusted prices."
            )
        elif size > np.log(2):
            found[time] = (
                f"The move from {before} to {after} on {label(time)} may be a split, a change of "
                "units or a bad tick."
            )
    sentences = [found[time] for time in sorted(found)]
    rest = [f"{len(found) - _MOST} more values look odd."] if len(found) > _MOST else []
    return sentences[:_MOST] + rest
