"""Gathering the rows of a series into longer periods, such as quarters or years."""

import numbers
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayests._display import label
from bayests._typing import Floats, Ints
from bayests.data.calendars import Calendar, calendar_of, joined
from bayests.errors import InputError, check_count

WAYS = ("sum", "mean", "last")
_STARTS = {"M": "MS", "Q": "QS", "Y": "YS"}  # pandas keeps these names for periods
_PERIODS = ("MS", "ME", "QS-JAN", "QE-DEC", "YS-JAN", "YE-DEC")


class Periods(NamedTuple):
    """The whole periods among some rows."""

    labels: pd.Index
    starts: Ints
    stops: Ints

    @classmethod
    def of(
        cls, index: pd.Index, rule: Any, edge: int, calendar: Calendar | None = None
    ) -> "Periods":
        """Follow a pandas frequency, or count steps from a period that starts at row ``edge``.

        Counted periods are labelled by their last time.
        """
        if isinstance(rule, numbers.Number):
            m = check_count("A rule that is a number", rule)
            starts = np.arange(edge % m, len(index) - m + 1, m)
            return cls(index[starts + m - 1], starts, starts + m)
        if not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
            raise InputError(
                f"The rule {rule!r} needs dates. For numbered times, give a number of steps."
            )
        # A time on either side tells whether the first period and the last are whole.
        calendar = calendar or calendar_of(index)
        times = joined(calendar.preceding(index), index, calendar.following(index, 1))
        times = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
        try:
            offset = pd.tseries.frequencies.to_offset(_STARTS.get(rule, rule))
            offset.rule_code  # noqa: B018 - A plain DateOffset has none, and cannot resample.
        except (ValueError, TypeError, NotImplementedError):
            offset = None
        if offset is None or offset.n < 1:
            raise InputError(
                f"Unknown rule {rule!r}. Give a pandas frequency, such as 'W', 'MS', 'QS' or 'YS', "
                "or a whole number of steps."
            )
        step, span = (times[1:] - times[:-1]).median(), times[0] + 9 * offset - (times[0] + offset)
        if span / 8 < 0.9 * step:
            raise InputError(
                f"The rule {rule!r} is finer than the data, which step from {label(index[0])} to "
                f"{label(times[2])}. Totals need a longer period."
            )
        sizes = _sizes(times, offset)
        if offset.rule_code[0] == "B" and step.days >= 28 and sizes.iloc[1:-1].nunique() > 1:
            raise InputError(
                f"The rule {rule!r} follows business days, so its periods would hold unequal "
                "numbers of months. Leave out the B."
            )
        ends, labels = sizes.to_numpy().cumsum() - 1, sizes.index[1:-1].rename(index.name)
        if isinstance(index, pd.PeriodIndex) and offset.n == 1 and offset.rule_code in _PERIODS:
            labels = labels.to_period(offset.rule_code[0])
        return cls(labels, ends[:-2], ends[1:-1])

    def some(self, kept: slice) -> "Periods":
        """Keep a stretch of the periods."""
        return Periods(self.labels[kept], self.starts[kept], self.stops[kept])

    def gather(self, values: Floats, how: str, first: int = 0) -> Floats:
        """Reduce each period's rows, along the first axis of values that begin at row ``first``."""
        if how == "last" or not len(self.starts):
            return values[self.stops - 1 - first]
        with np.errstate(invalid="ignore", over="ignore"):
            sums = np.add.reduceat(values[: self.stops[-1] - first], self.starts - first)
        return sums if how == "sum" else (sums.T / (self.stops - self.starts)).T

    def gathered[T: (pd.Series, pd.DataFrame)](self, series: T, how: str) -> T:
        """Do the same for a series. A period with a missing value is missing."""
        values = self.gather(series.to_numpy(), how)
        if series.ndim == 2:
            return pd.DataFrame(values, self.labels, series.columns)
        return pd.Series(values, self.labels, name=series.name)


def _sizes(times: pd.DatetimeIndex, offset: Any) -> pd.Series:
    """Count the times in each period that has any. A multiple counts from the second time."""
    rows = pd.Series(0, times)
    if isinstance(offset, pd.offsets.Tick):
        sizes = rows.resample(offset, origin=times[1].normalize()).size()
    else:
        sizes = rows.resample(offset.base).size()
        first = int(np.argmax(sizes.cumsum() > 1))
        periods = (np.arange(len(sizes)) - first) // offset.n
        end = "first" if pd.Grouper(freq=offset).label == "left" else "last"
        labels = sizes.index.to_series().groupby(periods).agg(end)
        sizes = sizes.groupby(periods).sum().set_axis(pd.DatetimeIndex(labels))
    return sizes[sizes > 0]
