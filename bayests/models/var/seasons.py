"""The seasons of a VAR's rows, and its lags across a holiday.

A season's dummy is right only if each lag belongs to the season that it usually does. On the day
after a holiday it does not, so the lag is first moved by the gap between the two seasons' means.
"""

from typing import Any

import numpy as np

from bayests._typing import Floats, Ints
from bayests.data.observations import Observations


def seasons_of(data: Observations, period: int, stop: int) -> Ints:
    """Give the season, from 0, of the first rows of ``data.y``. They may run on past its end."""
    known = data.positions(period)[:stop]
    return np.append(known, known[-1] + 1 + np.arange(stop - len(known))) % period


def lag_shifts(data: Observations, period: int | None, lags: int, start: int, stop: int) -> Floats:
    """Give what is added to each lag (row, lag * series). With no holiday it has no columns."""
    if period is None or not lags:
        return np.zeros((stop - start, 0))
    season, rows, back = seasons_of(data, period, stop), np.arange(start, stop), np.arange(lags) + 1
    usual = (season[rows, None] - back) % period
    earlier = rows[:, None] - back
    actual = np.where(earlier >= 0, season[np.maximum(earlier, 0)], usual)
    if (usual == actual).all():
        return np.zeros((stop - start, 0))
    means = _seasonal_means(data.training, period)
    return (means[usual] - means[actual]).reshape(len(rows), -1)


def side_by_side(A: Any) -> Any:
    """Lay A (..., lag, equation, variable) out to multiply `lag_shifts`. It may be a tensor."""
    leading = [A.shape[axis] for axis in range(A.ndim - 3)]
    return A.swapaxes(A.ndim - 3, A.ndim - 2).reshape((*leading, A.shape[-2], -1))


def _seasonal_means(data: Observations, period: int) -> Floats:
    """Estimate each season's mean (season, series) from the changes, which have no trend."""
    season, means = seasons_of(data, period, len(data.y)), []
    for values in data.y.reshape(len(data.y), -1).T:
        seen = ~np.isnan(values)
        dummies = np.diff(np.eye(period)[season[seen]], axis=0)
        design = np.column_stack([dummies, np.diff(np.flatnonzero(seen))])
        means.append(np.linalg.lstsq(design, np.diff(values[seen]))[0][:-1])
    return np.column_stack(means)
