"""Paths of a VAR through rows that are known in part: nowcasts and conditional forecasts."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayests._display import label
from bayests._typing import Draws, Floats, Rng
from bayests.data.columns import as_path
from bayests.data.observations import Observations, check_positive
from bayests.errors import DataError, InputError, check_choice
from bayests.models.var.kernels.forecast import complete


def ragged_from(data: Observations) -> int:
    """Give the row of the input after the last complete one."""
    gaps = np.isnan(data.values).reshape(len(data.values), -1).any(axis=1)
    return int(np.flatnonzero(~gaps)[-1]) + 1


def with_conditions(
    data: Observations, given: Any, times: pd.Index, asked: pd.Index | None = None
) -> Observations:
    """Add the future rows to the data, missing but for the values that are given.

    A list of values is for the first of the times that were ``asked`` for, by default all.
    """
    if isinstance(given, pd.Series) and given.name is not None:
        given = given.to_frame()
    if not isinstance(given, Mapping | pd.DataFrame):
        raise InputError('given must be a DataFrame, or a dict such as {"rate": [1.0, 1.25]}.')
    future = pd.DataFrame(np.nan, times, list(data.names))
    for name, path in given.items():
        listed = np.ndim(path) == 1 and not isinstance(path, pd.Series)
        own = asked if listed and asked is not None else times
        values = pd.Series(as_path(path, own, f"the given path of {name}"), own)
        future[check_choice("series", str(name), data.names)] = values
    series = pd.concat([data.series, future if data.multivariate else future.iloc[:, 0]])
    longer = dataclasses.replace(
        data, series=series if data.multivariate else series.rename(data.name), future=None
    )
    for column in longer.columns:
        check_positive(column)
        lost = ~np.isnan(column.values[-len(times) :]) & np.isnan(column.y[-len(times) :])
        if lost.any():
            raise DataError(
                f"{column.name} is modelled in returns, so a value at {label(times[lost][0])} "
                'needs the one before it. Give the whole path, or use the transform "log".'
            )
    return longer


def completed(model: Any, data: Observations, draws: Draws, start: int, rng: Rng) -> Floats:
    """Draw the input's rows from ``start`` on (draw, row[, series]). The row before is complete."""
    systems = model._systems(data, draws)
    steps = complete(systems, len(systems.Y) - (len(data.values) - start), rng)
    steps = steps if data.multivariate else steps[..., 0]
    last = np.broadcast_to(data.values[start - 1], steps[:, 0].shape)
    for t, known in enumerate(data.values[start:]):
        drawn = data.transform.restore(steps[:, t, None, None], last)[:, 0, 0]
        last = steps[:, t] = np.where(np.isnan(known), drawn, known)
    return steps
