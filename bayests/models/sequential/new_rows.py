"""New values for a fit: checking them against its last rows, and joining them on later."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayests._display import label, listing
from bayests._inputs import SeriesLike, SizesLike, TableLike
from bayests.data.numbers import as_numbers
from bayests.data.observations import Observations, names_of, on_calendar
from bayests.data.regressors import Regressors, as_table
from bayests.data.sizes import check_taken, given_sizes, with_sizes
from bayests.data.timeline import future_times, in_kind_of, in_time_order
from bayests.errors import DataError, InputError
from bayests.models.sequential.model import SequentialModel


class Pending(NamedTuple):
    """Rows that follow some others, and have not yet been copied onto them."""

    earlier: "Pending | Observations"
    added: Observations

    def whole(self) -> Observations:
        """Join all the rows."""
        link, parts = self.earlier, [self.added]
        while isinstance(link, Pending):
            parts.append(link.added)
            link = link.earlier
        parts = [link, *parts[::-1]]
        series, regressors = pd.concat([part.series for part in parts]), link.regressors
        if regressors.names:
            values = np.vstack([part.regressors.values for part in parts])
            regressors = Regressors(regressors.names, values)
        return Observations(series, link.transform, regressors, link.training)


def joined(
    model: SequentialModel,
    tail: Observations,
    new: SeriesLike,
    X: TableLike | None,
    trials: SizesLike | None,
    exposure: Any,
) -> Observations:
    """Give the last rows of a fit followed by the new ones, checked as a fit's data are."""
    added, names = _labelled(new, tail), tail.regressors.names
    sizes = given_sizes(trials, exposure)
    check_taken(sizes, names, "this fit")
    if X is not None and not names:
        raise InputError("X= was given, but this fit has no regressors.")
    strict = None if model.traits.takes_missing else type(model).__name__
    series, table = on_calendar(pd.concat([tail.series, added]), strict), None
    if names:
        given = as_table(with_sizes(X, added, added, sizes))
        if absent := [name for name in names if name not in given]:
            raise DataError(f"The update needs {listing(absent)} at {listing(added.index)}.")
        given = given.set_axis(in_kind_of(series.index, given.index, "X"))
        old = pd.DataFrame(tail.regressors.values, tail.series.index, names).dropna()
        table = pd.concat([old, given.loc[given.index > tail.series.index[-1], list(names)]])
    return dataclasses.replace(model._view_of_part(series, table), fitted=tail.training)


def _labelled(new: SeriesLike, tail: Observations) -> pd.Series | pd.DataFrame:
    index, names = tail.series.index, names_of(tail.series)
    if isinstance(new, pd.Series) and tail.multivariate:
        raise DataError(
            "For several series, give the new rows as a DataFrame, as in table.iloc[[-1]]."
        )
    if not isinstance(new, pd.Series | pd.DataFrame):
        values = np.array(new, object, ndmin=1 + tail.multivariate)
        if values.shape[1:] != tail.values.shape[1:]:
            raise DataError(f"Each new row needs a value for {listing(names)}, and no more.")
        times = future_times(index, len(values)) if len(values) else index[:0]
        new = pd.DataFrame(values.reshape(len(values), len(names)), times, names)
    if not len(new):
        raise DataError("The update has no values.")
    table = in_time_order(pd.DataFrame(new), "the update").rename(columns=str)
    if not tail.multivariate and table.shape[1] == 1:
        table = table.set_axis(names, axis=1)
    if absent := [name for name in names if name not in table]:
        raise DataError(f"The update has no column {listing(absent)}.")
    times = in_kind_of(index, table.index, "the update").rename(index.name)
    if times[0] <= index[-1]:
        how = "repeats" if times[0] in index else "goes back to"
        raise DataError(
            f"The update {how} {label(times[0])}, but the fit already runs to {label(index[-1])}. "
            "Give later values only; to revise an earlier one, fit again."
        )
    if isinstance(index, pd.DatetimeIndex):
        times = times.as_unit(index.unit)
        if index.freq is not None:  # Keep it, if the new times follow it.
            following = pd.date_range(index[-1], periods=len(times) + 1, freq=index.freq)[1:]
            times = following.rename(index.name) if following.equals(times) else times
    numbers = {name: as_numbers(table[name].set_axis(times), name) for name in names}
    if tail.multivariate:
        return pd.DataFrame(numbers, times)
    return pd.Series(numbers[names[0]], times, name=tail.series.name)
