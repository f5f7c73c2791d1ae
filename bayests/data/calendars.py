"""The calendar of a series: where each row stands, and what a step with no row means."""

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayests._display import count
from bayests._typing import Bools, Ints
from bayests.data.detection import spacing_of
from bayests.data.exchanges import check_exchange, is_session
from bayests.data.spacings import Days, Elapsed, Spacing
from bayests.data.weeks import Week
from bayests.data.zones import DAY, Clock, zone_name
from bayests.errors import InputError


class Absences(NamedTuple):
    """The steps between some rows that have none."""

    missing: pd.Index  # Time passed, and nothing was recorded.
    holidays: pd.Index  # The seasons move on, and nothing else does.
    shut: pd.Index  # The same, but the series did not keep that weekday or hour at the time.


@dataclass(frozen=True)
class Calendar:
    """The spacing of the steps, and the holidays on it that are known."""

    spacing: Spacing | None
    """Irregular times have none."""

    exchange: str | None = None
    stated_holidays: tuple[int, ...] = ()  # days since 1970, from the frequency of an index

    @property
    def name(self) -> str:
        """What to call it, in a word or two."""
        return "irregular times" if self.spacing is None else self.spacing.name

    @property
    def regular(self) -> bool:
        """Whether the times keep to a rule."""
        return self.spacing is not None

    @property
    def trading(self) -> Week | None:
        """The week that the series keeps lately, if it closes for some of it."""
        lately = self.spacing.lately if isinstance(self.spacing, Week) else None
        return lately if lately is not None and lately.closes else None

    @property
    def clock(self) -> Clock:
        """The wall clock that a dated series keeps."""
        return getattr(self.spacing, "clock", Clock())

    @property
    def daily(self) -> bool:
        """Whether there is a step for each day, or for each that is open."""
        spacing = self.spacing
        return (
            spacing.daily
            if isinstance(spacing, Week)
            else isinstance(spacing, Days) and spacing.step == 1
        )

    @property
    def intraday(self) -> bool:
        """Whether a day has several steps."""
        if isinstance(self.spacing, Elapsed):
            return self.spacing.length < pd.Timedelta(days=1)
        return isinstance(self.spacing, Week) and not self.spacing.daily

    def with_exchange(self, name: str | None, index: pd.Index) -> "Calendar":
        """Take the holidays from an exchange, if one is named."""
        if (name := check_exchange(name)) is None:
            return self
        own = self
        if isinstance(index, pd.PeriodIndex) and index.freqstr == "D" and not self.daily:
            own = Calendar(spacing_of(index.to_timestamp()))
        if not (own.daily or own.intraday):
            raise InputError(
                f"calendar={name!r} gives trading days, so it needs daily or intraday dates, and "
                f"these are {self.name}. Leave it out."
            )
        return dataclasses.replace(own, exchange=name)

    def is_holiday(self, times: pd.Index) -> Bools:
        """Tell which rising times fall on a day that the exchange, or the index, says is closed."""
        closed = np.zeros(len(times), bool)
        if self.exchange is not None:
            closed |= ~is_session(self.exchange, times, self.clock, self.daily)
        if self.stated_holidays:
            closed |= np.isin(self.clock.read(times) // DAY, self.stated_holidays)
        return closed

    def holidays(self, index: pd.Index) -> pd.Index:
        """Give the steps that have no row because of a holiday, an early close or a late start."""
        return self.absences(index).holidays

    def absences(self, index: pd.Index) -> Absences:
        """Sort the steps that have no row."""
        spacing = self.spacing
        if spacing is None or np.diff(rows := spacing.number(index)).max(initial=0) <= 1:
            return Absences(*[index[:0]] * 3)
        absent = np.setdiff1d(np.arange(rows[0], rows[-1]), rows)
        times = spacing.label(absent, index).rename(index.name)
        real = ~times.isin(index)  # An hour that the clocks skip is labelled as the next.
        absent, times = absent[real], times[real]
        shut, closed = np.zeros(len(absent), bool), self.is_holiday(times)
        if isinstance(spacing, Week) and len(absent):
            shut = spacing.shut(rows, absent)
            weeks = absent // len(spacing.slots)
            asked = ~shut & ~closed & (spacing.closes | np.isin(weeks, weeks[shut]))
            closed[asked] = self.closures(spacing, rows, absent[asked])
        return Absences(times[~closed & ~shut], times[closed & ~shut], times[shut])

    def closures(self, week: Week, rows: Ints, absent: Ints) -> Bools:
        """Guess which absent steps are closures. An exchange leaves only parts of days in doubt."""
        if self.exchange is None:
            return week.closures(rows, absent)
        return week.closures(rows, absent, longest=0.999)

    def following(self, index: pd.Index, n: int) -> pd.Index:
        """Label the n steps after the last row, leaving out the holidays that are known."""
        if self.spacing is None:
            return _at_median_spacing(index, np.arange(1, n + 1))
        spacing, parts = self.spacing.lately, []
        last = int(spacing.number(index[-1:])[0])
        while n:
            times = spacing.label(last + np.arange(1, n + 2), index)
            # An hour that the clocks skip is labelled as the next.
            times = times[:-1][times[:-1] != times[1:]]
            parts.append(times[~self.is_holiday(times)])
            last, n = last + n, n - len(parts[-1])
        return joined(*parts).rename(None)

    def preceding(self, index: pd.Index) -> pd.Index:
        """Label the step before the first row, leaving out the holidays that are known."""
        if self.spacing is None:
            ordinals = pd.Index(index.asi8) if isinstance(index, pd.PeriodIndex) else index
            return index[:1] - (ordinals[1:] - ordinals[:-1]).min()
        number = self.spacing.number(index[:1]) - 1
        while self.is_holiday(self.spacing.label(number, index))[0]:
            number -= 1
        return self.spacing.label(number, index)

    def positions(self, times: pd.Index, period: float) -> Ints:
        """Count the steps from the first time to each, as a season of this period counts them."""
        if self.spacing is None:
            return np.arange(len(times))
        numbers = self.spacing.season(times, period)
        return numbers - numbers[:1]

    def describe(self, index: pd.Index) -> str:
        """Say in a sentence what was understood."""
        words, week = [self.name], self.trading
        if self.spacing is None:
            words.append("taken as equal steps")
        elif week is not None and not (week.daily and "(" in self.name):
            words.append(week.days if week.daily else week.hours)
        if zone := self.clock.zone or getattr(index, "tz", None):
            name = zone if isinstance(zone, str) else zone_name(zone)
            words.append(f"by the clock of {name if isinstance(name, str) else zone}")
        if week is not None or self.exchange is not None:
            closed = self.holidays(index)
            days = len(np.unique(self.clock.read(closed) // DAY)) if len(closed) else 0
            noun = "holiday" if self.daily else "closed or short day"
            source = f" of {self.exchange}" if self.exchange else ""
            words.append(f"with {count(days, noun) if days else f'no {noun}s'}{source}")
        return f"Calendar: {', '.join(words)}."


def calendar_of(index: pd.Index, exchange: str | None = None) -> Calendar:
    """Find the calendar of a rising index."""
    stated = np.array(getattr(getattr(index, "freq", None), "holidays", None) or (), "M8[D]")
    spacing = spacing_of(index) if len(index) > 1 else None
    holidays = stated.astype(np.int64).tolist() if isinstance(spacing, Week) else []
    return Calendar(spacing, None, tuple(holidays)).with_exchange(exchange, index)


def joined(*parts: pd.Index) -> pd.Index:
    """Put times end to end, even if the later ones lie beyond the unit of the earlier."""
    try:
        return parts[0].append(list(parts[1:])) if len(parts) > 1 else parts[0]
    except pd.errors.OutOfBoundsDatetime:
        return joined(*(part.as_unit("us") for part in parts))


def _at_median_spacing(index: pd.Index, steps: Ints) -> pd.Index:
    periods = isinstance(index, pd.PeriodIndex)
    times = pd.Index(index.asi8) if periods else index
    if len(index) == 1 and isinstance(index, pd.DatetimeIndex):
        raise InputError(
            "One date does not tell how far apart the steps are. Label the value with a period, as "
            'in y.to_period("M"), or put a row of NaN before it.'
        )
    step = (times[1:] - times[:-1]).sort_values()[(len(index) - 1) // 2] if len(index) > 1 else 1
    ahead = pd.Index([times[-1] + step * int(k) for k in steps])
    return pd.PeriodIndex.from_ordinals(ahead, freq=index.freq) if periods else ahead
