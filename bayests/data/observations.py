"""The checked data of one fit."""

import dataclasses
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayests._display import label, listing
from bayests._typing import Floats, Ints
from bayests.data.calendars import Calendar, calendar_of, joined
from bayests.data.gaps import guesses
from bayests.data.numbers import as_numbers, refuse_polars
from bayests.data.regressors import Regressors
from bayests.data.timeline import in_time_order
from bayests.data.transforms import Transform
from bayests.errors import DataError, DataWarning, warn

_UNREAD = Calendar(None)


@dataclass(frozen=True, eq=False)
class Observations:
    """A series in the units of the input, and the transformed view of it that a model sees.

    Several series come as a DataFrame, and then `values` and `y` are (time, series).
    """

    series: pd.Series | pd.DataFrame
    transform: Transform
    regressors: Regressors = field(default_factory=Regressors)
    """Row for row with the series, and running on past its end when a model is to predict."""
    fitted: "Observations | None" = None
    """What the default priors were scaled to, if that is more or fewer rows than these."""
    future: pd.Index | None = None
    """The labels of some steps after the series, when a model is to predict them."""
    updated_to: int | None = None
    """How many values of `y` the draws are conditional on, if an update took them past `fitted`."""
    calendar: Calendar = _UNREAD
    """By default it is read from the labels. A stretch of the rows keeps that of the whole."""

    def __post_init__(self) -> None:
        if self.calendar is _UNREAD:
            object.__setattr__(self, "calendar", calendar_of(self.series.index))

    @cached_property
    def values(self) -> Floats:
        """The input, as a writable copy: pandas hands out read-only arrays."""
        return np.array(self.series, dtype=float, order="C")

    @cached_property
    def y(self) -> Floats:
        """The series that the model describes."""
        return self.transform.forward(self.values)

    @property
    def lost(self) -> int:
        """How many rows the transform takes from the start."""
        return int(self.transform.differenced)

    @property
    def times(self) -> pd.Index:
        """The labels of `y`."""
        return self.series.index[self.lost :]

    @property
    def name(self) -> str:
        """What to call the series in messages and on plots."""
        return name_of(self.series)

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each series."""
        return names_of(self.series)

    @property
    def multivariate(self) -> bool:
        """Whether there is more than one series."""
        return self.series.ndim == 2

    @property
    def columns(self) -> list["Observations"]:
        """Each series on its own."""
        if not self.multivariate:
            return [self]
        fitted = [None] * len(self.names) if self.fitted is None else self.fitted.columns
        parts = zip(self.names, self.transform.columns, fitted, strict=True)
        return [
            Observations(self.series[k], t, self.regressors, f, calendar=self.calendar)
            for k, t, f in parts
        ]

    @cached_property
    def all_times(self) -> pd.Index:
        """The labels of `y`, and then those of any future steps."""
        return self.times if self.future is None else joined(self.times, self.future)

    def positions(self, period: float) -> Ints:
        """Give the place of each of `all_times` in seasons of a period. The input starts at 0.

        They count the steps of the calendar, so a holiday with no row is counted too.
        """
        if period not in self._positions:
            times = joined(self.series.index[: self.lost], self.all_times)
            self._positions[period] = self.calendar.positions(times, period)[self.lost :]
        return self._positions[period]

    @cached_property
    def _positions(self) -> dict[float, Ints]:
        return {}

    def on_exchange(self, name: str | None) -> "Observations":
        """Take the holidays from an exchange, if one is named."""
        if name is None:
            return self
        calendar = self.calendar.with_exchange(name, self.series.index)
        return dataclasses.replace(self, calendar=calendar)

    @property
    def X(self) -> Floats:
        """The regressors (time, column), row for row with `y`. Only a gap's row can hold NaN."""
        return self.regressors.values[self.lost : len(self.series)]

    def X_ahead(self, origins: Ints, horizon: int, lag: int = 0) -> Floats:
        """Give the regressors (origin, step, draw or 1, column) of the steps after each origin."""
        return self.regressors.at(self.lost + origins[:, None] + np.arange(horizon) - lag)

    @property
    def training(self) -> "Observations":
        """The rows of the first fit, which set the default priors and the starting values."""
        return self if self.fitted is None else self.fitted

    @property
    def posterior_length(self) -> int:
        """How many values of `y` the draws are conditional on."""
        return self.updated_to or len(self.training.y)

    def rows(self, start: int, stop: int, ahead: int = 0) -> "Observations":
        """Keep a stretch of the input's rows, and the regressors and labels of ``ahead`` more."""
        future = self.series.index[stop : stop + ahead] if ahead else None
        if future is not None and self.future is not None:
            future = joined(future, self.future[: ahead - len(future)])
        return dataclasses.replace(
            self,
            series=self.series.iloc[start:stop],
            regressors=self.regressors.rows(start, stop + ahead),
            future=future,
        )


def name_of(series: pd.Series | pd.DataFrame) -> str:
    """Give a series' name, or a neutral one; or list the names of several."""
    if series.ndim == 2:
        return listing(series.columns)
    return "the series" if series.name is None else str(series.name)


def names_of(series: pd.Series | pd.DataFrame) -> tuple[str, ...]:
    """Give the name of each series."""
    return tuple(series.columns) if series.ndim == 2 else (name_of(series),)


def as_series(y: Any, least: int = 2) -> pd.Series:
    """Copy what the user gave into a float series in time order, without infinities."""
    if isinstance(y, pd.DataFrame):
        if y.shape[1] != 1:
            raise DataError(
                f"This model takes one series, but got {y.shape[1]} columns: {listing(y.columns)}. "
                "Select one."
            )
        y = y.iloc[:, 0]
    elif hasattr(y, "to_series") and getattr(y, "ndim", None) == 1 and hasattr(y, "dims"):
        y = y.to_series()
    elif not isinstance(y, pd.Series):
        y = _from_array(y)
    name = name_of(y)
    if len(y) < least:
        raise DataError(f"Too short: {name} has {len(y)} of the two or more values needed.")
    y = in_time_order(y, name)
    return pd.Series(as_numbers(y, name), index=y.index, name=y.name)


def _from_array(y: Any) -> pd.Series:
    refuse_polars(y, "The series")
    if isinstance(y, str) or hasattr(y, "__fspath__"):
        raise DataError(f"Expected a series, not the path {str(y)!r}. Read it with read_series.")
    if np.ma.isMaskedArray(y):
        y = np.ma.filled(y.astype(float), np.nan)
    array = np.asarray(y, dtype=None if isinstance(y, np.ndarray) else object)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise DataError(f"Expected one series, but got {type(y).__name__} of shape {array.shape}.")
    return pd.Series(array)


def on_calendar[T: (pd.Series, pd.DataFrame)](
    series: T, needs_complete: str | None, exchange: str | None = None, every_step: bool = False
) -> T:
    """Make each absent step a missing value, so that a month left out keeps its place.

    ``needs_complete`` names a model that cannot take missing values, if there is one. The rows are
    then left as they are, with a warning. Holidays get rows only if ``every_step`` is wanted.
    """
    if exchange is not None:
        series = _without_holidays(series, exchange)
    index, name = series.index, name_of(series)
    calendar = calendar_of(index, exchange)
    absent = calendar.absences(index)
    for message in guesses(calendar, index, absent, name, needs_complete is None):
        warn(message, DataWarning)
    if needs_complete is None:
        added = joined(*absent) if every_step else absent.missing
        return series.reindex(joined(index, added).sort_values()) if len(added) else series
    if len(absent.missing):
        warn(
            f"There is no row for {listing(absent.missing)} in {name}. {needs_complete} cannot "
            "integrate over a gap, so the rows on either side are taken as consecutive.",
            DataWarning,
        )
    return series


def _without_holidays[T: (pd.Series, pd.DataFrame)](series: T, exchange: str) -> T:
    """Drop the empty rows that some sources have on an exchange's holidays."""
    calendar = calendar_of(series.index, exchange)
    closed, empty = calendar.is_holiday(series.index), pd.DataFrame(series).isna().to_numpy().all(1)
    if (valued := closed & ~empty).any():
        warn(
            f"{calendar.exchange} was closed on {listing(series.index[valued])}, where "
            f"{name_of(series)} has values. They are kept. If they were carried over from the day "
            "before, drop them; otherwise check the calendar.",
            DataWarning,
        )
    return series[~(closed & empty)] if (closed & empty).any() else series


def roughness(values: Floats) -> float:
    """Set the steps against the spread: 2 for returns, and about 6 / n for a random walk."""
    seen = values[~np.isnan(values)]
    return float(np.mean(np.diff(seen) ** 2) / seen.var())


def are_returns(values: Floats) -> bool:
    """Tell returns, whose steps are as large as their spread, from a level."""
    return bool(np.nanmin(values) < 0 < np.nanmax(values) and roughness(values) > 0.5)


def check_positive(data: Observations) -> None:
    """Refuse values that the transform cannot take."""
    if data.transform.power is not None and data.transform.power > 0:
        if (bad := data.values < 0).any():
            raise DataError(
                f"A Box-Cox transform needs values of zero or more, but {data.name} is negative at "
                f"{listing(data.series.index[bad])}. Correct those values, or use no transform."
            )
    elif data.transform.power is not None and (bad := data.values <= 0).any():
        kind = "log" if data.transform.power == 0 else "Box-Cox"
        raise DataError(
            f"A {kind} transform needs positive values, but {data.name} is zero or negative at "
            f"{listing(data.series.index[bad])}. Correct those values, or use no transform."
        )


def check_complete(data: Observations, model: str) -> None:
    """Refuse missing values, for a model that cannot integrate them out."""
    if (missing := np.isnan(data.values)).any():
        raise DataError(
            f"{model} cannot integrate out missing values, and {data.name} is NaN at "
            f"{listing(data.series.index[missing])}. Drop those rows with .dropna() "
            "(--drop-missing on the command line), or fill them."
        )


def check_informative(data: Observations, model: str, least: int, counts: bool = False) -> None:
    """Refuse a series that is too short, or constant."""
    observed = data.y[~np.isnan(data.y)]
    span = f"from {label(data.series.index[0])} to {label(data.series.index[-1])}"
    if observed.size < least:
        raise DataError(
            f"Too short: {model} needs at least {least} usable values, and {data.name} has "
            f"{observed.size} {span}."
        )
    levels = data.transform.level(data.values)
    if counts and not observed.any():  # Their noise is that of counting, so zeros are informative.
        return
    if np.ptp(observed) <= 4 * np.finfo(float).eps * np.nanmax(np.abs(levels)):
        how = "grows at a constant rate" if data.lost and observed[0] else "is constant"
        raise DataError(f"Nothing to fit: {data.name} {how} {span}.")
    if not 1e-70 < np.abs(observed).max() < 1e70:
        raise DataError(f"The values of {data.name} are too extreme to square. Rescale them.")
