"""New rows for a fit: checking them against its data, and joining them on."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayests._display import count, label, listing
from bayests._inputs import SeriesLike, SizesLike, TableLike
from bayests._typing import Bools, Floats
from bayests.data.numbers import as_numbers, refuse_polars
from bayests.data.observations import Observations, names_of, on_calendar
from bayests.data.regressors import as_table, indicated
from bayests.data.sizes import check_taken, given_sizes, with_sizes
from bayests.data.timeline import in_kind_of, in_time_order
from bayests.errors import DataError, DataWarning, InputError, collecting, warn

_AGREE = 1e-6  # A vendor's adjusted prices differ by about this share from download to download.


def rows_after(
    data: Observations, new: SeriesLike, whole: Callable[[], Observations] | None = None
) -> pd.Series | pd.DataFrame:
    """Give the rows of ``new`` that follow the data. Any that overlap them must agree.

    If ``data`` are only the last rows of a fit, ``whole`` gives them all when they are needed.
    """
    rows = _labelled(new, data)
    if rows.index[0] > data.series.index[-1]:
        return rows
    data = data if whole is None else whole()
    index = data.series.index
    again = rows[(index[0] <= rows.index) & (rows.index <= index[-1])]
    now, before = (pd.DataFrame(x).to_numpy() for x in (again, data.series.reindex(again.index)))
    revised = ~np.isnan(now) & ~np.isclose(now, before, rtol=_AGREE, atol=0)
    if revised.any():
        raise DataError(_revision(data, again.index, now, before, revised))
    if rows.index[-1] < index[0]:
        raise DataError(
            f"The update goes back to {label(rows.index[-1])}, before the fit's first row, and has "
            f"nothing after {label(index[-1])}."
        )
    return rows[rows.index > index[-1]]


def _revision(
    data: Observations, times: pd.Index, now: Floats, before: Floats, revised: Bools
) -> str:
    """Say which values have changed, and whether that looks like an adjustment of prices."""
    i, j = np.argwhere(revised)[-1]
    was = "missing" if np.isnan(before[i, j]) else f"{before[i, j]:.8g}"
    message = (
        f"The update revises {count(int(revised.sum()), 'earlier value')}, at "
        f"{listing(times[revised.any(axis=1)])}: {data.names[j]} on {label(times[i])} was {was}, "
        f"and is now {now[i, j]:.8g}."
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = now[revised[:, j], j] / before[revised[:, j], j]
    if len(ratios) > 1 and np.allclose(ratios, ratios[0], rtol=1e-3) and np.isfinite(ratios[0]):
        message += (
            f" Each is {np.median(ratios):.5g} times what it was, as after an adjustment for a "
            "dividend or a split."
        )
    return f"{message} Fit the model again to the revised series."


def joined(
    tail: Observations,
    added: pd.Series | pd.DataFrame,
    X: TableLike | None,
    trials: SizesLike | None,
    exposure: SizesLike | None,
    needs_complete: str | None,
    every_step: bool = False,
) -> tuple[pd.Series | pd.DataFrame, pd.DataFrame | None]:
    """Give some rows followed by the added ones, and their regressors. See `on_calendar`."""
    names = tail.regressors.names
    sizes = given_sizes(trials, exposure)
    check_taken(sizes, names, "this fit")
    if X is not None and not names:
        raise InputError("X= was given, but this fit has no regressors.")
    series, table = _on_calendar_after(tail, added, needs_complete, every_step), None
    if names:
        given = indicated(as_table(with_sizes(X, added, added, sizes)), names, added.index)
        if absent := [name for name in names if name not in given]:
            raise DataError(f"The update needs {listing(absent)} at {listing(added.index)}.")
        given = given.set_axis(in_kind_of(series.index, given.index, "X"))
        old = pd.DataFrame(tail.regressors.values, tail.series.index, names).dropna()
        table = pd.concat([old, given.loc[given.index > tail.series.index[-1], list(names)]])
    return series, table


def _on_calendar_after(
    tail: Observations,
    added: pd.Series | pd.DataFrame,
    needs_complete: str | None,
    every_step: bool,
) -> pd.Series | pd.DataFrame:
    """Put the new rows on the calendar. The old ones stay, and are not warned of again."""
    series, how = (
        pd.concat([tail.series, added]),
        (needs_complete, tail.calendar.exchange, every_step),
    )
    with collecting() as said:
        placed = on_calendar(series, *how)
    if said:
        with collecting() as earlier:
            on_calendar(tail.series, *how)
        for message in (message for message in said if message not in earlier):
            warn(message, DataWarning)
    if placed is series:
        return series
    return pd.concat([tail.series, placed[placed.index > tail.series.index[-1]]])


def _at_frequency(index: pd.DatetimeIndex, n: int) -> pd.DatetimeIndex:
    try:
        return pd.date_range(index[-1], periods=n + 1, freq=index.freq)[1:]
    except ValueError:  # The clocks skip one of those times, or repeat it.
        return index[:0]


def _labelled(new: SeriesLike, tail: Observations) -> pd.Series | pd.DataFrame:
    refuse_polars(new, "The update")
    index, names = tail.series.index, names_of(tail.series)
    if isinstance(new, pd.Series) and tail.multivariate:
        raise DataError(
            "For several series, give the new rows as a DataFrame, as in table.iloc[[-1]]."
        )
    if not isinstance(new, pd.Series | pd.DataFrame):
        values = np.array(new, object, ndmin=1 + tail.multivariate)
        if values.shape[1:] != tail.values.shape[1:]:
            raise DataError(f"Each new row needs a value for {listing(names)}, and no more.")
        times = tail.calendar.following(index, len(values)) if len(values) else index[:0]
        new = pd.DataFrame(values.reshape(len(values), len(names)), times, names)
    if not len(new):
        raise DataError("The update has no values.")
    table = in_time_order(pd.DataFrame(new), "the update").rename(columns=str)
    if not tail.multivariate and table.shape[1] == 1:
        table = table.set_axis(names, axis=1)
    if absent := [name for name in names if name not in table]:
        raise DataError(f"The update has no column {listing(absent)}.")
    times = in_kind_of(index, table.index, "the update").rename(index.name)
    if isinstance(index, pd.DatetimeIndex):
        times = times.as_unit(index.unit)
        if index.freq is not None:  # Keep it, if the new times follow it.
            following = _at_frequency(index, len(times))
            times = following.rename(index.name) if following.equals(times) else times
    numbers = {name: as_numbers(table[name].set_axis(times), name) for name in names}
    if tail.multivariate:
        return pd.DataFrame(numbers, times)
    return pd.Series(numbers[names[0]], times, name=tail.series.name)
