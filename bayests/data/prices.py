"""Telling a market's prices from other series, and what in them looks wrong.

Nothing here changes a value.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayests._display import label, number
from bayests._typing import Floats
from bayests.data.observations import are_returns, roughness
from bayests.errors import DataWarning, warn

_SPLITS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50, 100, 1000])
_LEAP = np.log(1.25)
_MOST = 5
_WEEK = 7.5  # days


class _Suspect(NamedTuple):
    row: int
    sentence: str
    lasts: bool


def is_frequent(index: pd.Index) -> bool:
    """Tell whether dates, or times in years, are usually no more than a week apart."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if len(index) < 2:
        return False
    step = (index[1:] - index[:-1]).to_series().median()
    if isinstance(index, pd.DatetimeIndex):
        return bool(step <= pd.Timedelta(days=_WEEK))
    return bool(step <= _WEEK / 365)


def is_traded(series: pd.Series) -> bool:
    """Tell whether a series looks like a market's prices or returns, and so has a value at risk."""
    values = series.dropna().to_numpy(float)
    undated = pd.api.types.is_integer_dtype(series.index) and series.index[0] <= 1
    if not (undated or is_frequent(series.index)) or len(set(values)) < 2:
        return False
    return are_returns(values) or bool(values.min() > 0 and roughness(values) <= 0.5)


def last_price(series: pd.Series) -> float | None:
    """Give the value of which a loss is a share; or None for returns, which are shares already."""
    values = series.dropna().to_numpy(float)
    return None if are_returns(values) or values[-1] <= 0 else float(values[-1])


def suspect_values(series: pd.Series | pd.DataFrame) -> list[str]:
    """Flag the moves of a price-like series that look like a split or a bad tick.

    A move counts if it is over a quarter of the level, ten times the usual one, and five times
    those around it. It is a bad tick if the next move undoes it, and a split if it lasts and is
    close to a usual ratio.
    """
    return _sentences(series, _suspects)


def warn_of_splits(series: pd.Series | pd.DataFrame, known: int = 0) -> None:
    """Warn of each lasting jump after the ``known`` rows, in a series that moves as a price does.

    Outliers and shifts in a noisy level pass, since models are fitted to find those.
    """

    def splits(own: pd.Series) -> list[_Suspect]:
        found = [one for one in _suspects(own) if one.lasts and one.row >= known]
        return found if found and _wanders(own) else []

    for sentence in _sentences(series, splits):
        warn(sentence, DataWarning)


def _sentences(
    series: pd.Series | pd.DataFrame, find: Callable[[pd.Series], list[_Suspect]]
) -> list[str]:
    if series.ndim == 2:
        return [f"{name}: {text}" for name, own in series.items() for text in _sentences(own, find)]
    found = find(series)
    rest = [f"{len(found) - _MOST} more values look odd."] if len(found) > _MOST else []
    return [one.sentence for one in found[:_MOST]] + rest


def _wanders(series: pd.Series) -> bool:
    """Tell a price, whose moves add up, from noise about a level that shifts now and then."""
    moves = np.diff(np.log(series[series > 0].to_numpy(float)))
    logs = np.cumsum(moves[np.abs(moves) < max(10 * _usual(moves), _LEAP)])  # without the jumps
    # Over ten steps a random walk moves 3.2 times as far as over one, and noise no further.
    return len(logs) < 40 or _usual(logs[10:] - logs[:-10]) > 1.8 * _usual(np.diff(logs))


def _usual(moves: Floats) -> float:
    return float(np.quantile(np.abs(moves[moves != 0]), 0.75)) if moves.any() else np.inf


def _suspects(series: pd.Series) -> list[_Suspect]:
    values = series.to_numpy(float)
    positive, others = values > 0, values <= 0
    seen = int(positive.sum() + others.sum())
    if seen < 10 or others.sum() > max(1, 0.02 * seen):
        return []
    levels, rows = values[positive], np.flatnonzero(positive)
    moves = np.diff(np.log(levels))
    if not others.any() and np.abs(moves).max() <= _LEAP:  # Most prices, and so most updates.
        return []
    if (usual := _usual(moves)) > 0.1:  # Counts and rates leap about by nature.
        return []
    found = [
        _Suspect(
            int(row),
            f"The value {number(values[row])} on {label(series.index[row])} looks like a bad tick "
            "or a mark for a missing value: the others are positive.",
            lasts=False,
        )
        for row in np.flatnonzero(others)
    ]
    undone = -1
    for i in np.flatnonzero(np.abs(moves) > max(10 * usual, _LEAP)):
        near = np.append(moves[max(i - 10, 0) : i], moves[i + 2 : i + 12])
        if i == undone or (near.any() and abs(moves[i]) < 5 * _usual(near)):
            continue
        row = int(rows[i + 1])
        before, after, time = number(levels[i]), number(levels[i + 1]), series.index[row]
        if i + 1 < len(moves) and abs(moves[i] + moves[i + 1]) < 0.25 * abs(moves[i]):
            undone = int(i) + 1
            sentence = (
                f"The value {after} on {label(time)} looks like a bad tick: it lies between "
                f"{before} and {number(levels[i + 2])}."
            )
            found.append(_Suspect(row, sentence, lasts=False))
        elif cause := _cause(moves[i], usual):
            sentence = f"The move from {before} to {after} on {label(time)} {cause}"
            found.append(_Suspect(row, sentence, lasts=True))
    return sorted(found)


def _cause(move: float, usual: float) -> str | None:
    """Say what a lasting jump in the log price may be, unless a market could have made it."""
    ratio = _SPLITS[np.abs(np.log(_SPLITS) - abs(move)).argmin()]
    if abs(np.log(ratio) - abs(move)) < min(max(3 * usual, 0.03), 0.1):
        more, fewer = (3, 2) if ratio == 1.5 else (int(ratio), 1)
        kind = f"{more}-for-{fewer} split" if move < 0 else f"{fewer}-for-{more} reverse split"
        return f"looks like a {kind}. If it is one, use adjusted prices."
    # A day's own move can take a 2-for-1 split some way from one half.
    return "may be a split, a change of units or a bad tick." if abs(move) > np.log(1.8) else None
