"""Rules that number the steps of a time axis, and label any step."""

import abc
import datetime
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayests._typing import Ints
from bayests.data.zones import DAY, HOUR, Clock, in_unit

WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
MONDAY = 4 * DAY  # the first one of 1970
ANCHORS = ("last day", "day", "last weekday", "first weekday")


class Spacing(abc.ABC):
    """A numbering of steps. It does not depend on where a series starts or ends."""

    exact: ClassVar[bool] = True
    """Whether a step has only one label. Otherwise any date within it names it."""

    @property
    @abc.abstractmethod
    def name(self) -> str:
        """What to call it."""

    @abc.abstractmethod
    def number(self, times: pd.Index) -> Ints:
        """Give the step that each time falls in."""

    @abc.abstractmethod
    def label(self, numbers: Ints, like: pd.Index) -> pd.Index:
        """Label steps, in the kind, zone and unit of ``like``."""

    def season(self, times: pd.Index, period: float) -> Ints:
        """Give the numbers by which a season of this period is counted."""
        return self.number(times)

    @property
    def lately(self) -> "Spacing":
        """The steps that the series keeps at its end."""
        return self


@dataclass(frozen=True)
class Counted(Spacing):
    """Whole numbers, or periods of the frequency ``freq``."""

    step: int
    phase: int
    freq: str | None = None

    @property
    def name(self) -> str:
        """See `Spacing`."""
        return "numbered steps" if self.freq is None else f"periods of {self.freq}"

    def number(self, times: pd.Index) -> Ints:
        """See `Spacing`."""
        ordinals = times.asi8 if self.freq else times.to_numpy(np.int64)
        return (ordinals - self.phase) // self.step

    def label(self, numbers: Ints, like: pd.Index) -> pd.Index:
        """See `Spacing`."""
        ordinals = self.phase + numbers * self.step
        if self.freq is None:
            return pd.Index(ordinals)
        return pd.PeriodIndex.from_ordinals(ordinals, freq=like.freq)


@dataclass(frozen=True)
class Fractional(Spacing):
    """Evenly spaced numbers, such as years with decimals."""

    step: float = field(compare=False)
    origin: float = field(compare=False)

    exact = False
    name = "numbered steps"

    def number(self, times: pd.Index) -> Ints:
        """See `Spacing`."""
        return np.rint((times.to_numpy(float) - self.origin) / self.step).astype(np.int64)

    def label(self, numbers: Ints, like: pd.Index) -> pd.Index:
        """See `Spacing`."""
        return pd.Index(self.origin + numbers * self.step)


@dataclass(frozen=True)
class PartsOfYears(Spacing):
    """Numbers that join a year to its quarter, month or week, such as 202412."""

    parts: int
    long_years: tuple[int, ...] | None = ()  # those with a 53rd week, or None for ISO 8601's
    step: int = 1
    phase: int = 0

    @property
    def name(self) -> str:
        """See `Spacing`."""
        names = {4: "quarters as YYYYQ", 12: "months as YYYYMM", 52: "weeks as YYYYWW"}
        return names[self.parts]

    @property
    def _base(self) -> int:
        return 10 if self.parts == 4 else 100

    def _starts(self, stop: int) -> Ints:
        """Give the number of the first part of each year from 0 on."""
        years = np.arange(stop)
        long = has_week_53(years) if self.long_years is None else np.isin(years, self.long_years)
        return np.append(0, np.cumsum(self.parts + long))

    def number(self, times: pd.Index) -> Ints:
        """See `Spacing`."""
        years, parts = np.divmod(times.to_numpy(np.int64).clip(0, 10**7), self._base)
        return (self._starts(years.max(initial=0))[years] + parts - 1 - self.phase) // self.step

    def label(self, numbers: Ints, like: pd.Index) -> pd.Index:
        """See `Spacing`."""
        numbers = self.phase + numbers * self.step
        starts = self._starts(int(numbers.max(initial=0)) // self.parts + 1)
        years = np.searchsorted(starts, numbers, "right") - 1
        return pd.Index(years * self._base + numbers - starts[years] + 1)


def has_week_53(years: Ints) -> Any:
    """Tell which years begin or end on a Thursday."""
    first, following = (
        (years + k - 1970).astype("datetime64[Y]").astype("datetime64[D]").astype(np.int64)
        for k in (0, 1)
    )
    return (first % 7 == 0) | (following % 7 == 1)


@dataclass(frozen=True)
class Elapsed(Spacing):
    """Equal lengths of time, whatever the clocks do. They are counted in ``unit``."""

    step: int
    phase: int
    unit: str

    @property
    def length(self) -> pd.Timedelta:
        """One step."""
        return pd.Timedelta(np.timedelta64(self.step, self.unit))  # type: ignore[call-overload]

    @property
    def name(self) -> str:
        """See `Spacing`."""
        return f"every {duration(self.length)}"

    def number(self, times: pd.Index) -> Ints:
        """See `Spacing`."""
        return (times.as_unit(self.unit).asi8 - self.phase) // self.step

    def label(self, numbers: Ints, like: pd.Index) -> pd.Index:
        """See `Spacing`."""
        step, phase, unit = self.step, self.phase, self.unit
        if unit == "ns" and not (step % 1000 or phase % 1000):
            step, phase, unit = step // 1000, phase // 1000, "us"
        dates = pd.DatetimeIndex((phase + numbers * step).astype(f"datetime64[{unit}]"))
        return in_unit(dates.tz_localize("UTC").tz_convert(like.tz), like.unit)

    def keeps_clock(self, period: float) -> bool:
        """Tell whether a season is one of days, and so follows the wall clock when that changes."""
        step = self.length / pd.Timedelta(microseconds=1)
        span = period * step
        return step >= 1 and HOUR % step == 0 and (span % DAY == 0 or DAY % span == 0)

    def season(self, times: pd.Index, period: float) -> Ints:
        """See `Spacing`."""
        by_clock = times.tz is not None and self.keeps_clock(period)
        return self.number(times.tz_localize(None) if by_clock else times)


def duration(length: datetime.timedelta) -> str:
    """Word a length of time, as it follows "every"."""
    seconds = pd.Timedelta(length) / pd.Timedelta(seconds=1)
    size, word = next(
        (pair for pair in ((3600, "hour"), (60, "minute")) if seconds % pair[0] == 0), (1, "second")
    )
    return word if seconds == size else f"{seconds / size:g} {word}s"


@dataclass(frozen=True)
class Days(Spacing):
    """Every so many days, at one time of the day. A week is seven."""

    step: int
    phase: int
    time: int
    clock: Clock
    early: int = 0  # by how many days a reading may come before its step's date

    exact = False

    @property
    def name(self) -> str:
        """See `Spacing`."""
        if self.step % 7:
            return "daily" if self.step == 1 else f"every {self.step} days"
        weeks = "weekly" if self.step == 7 else f"every {self.step // 7} weeks"
        return f"{weeks}, on {WEEKDAYS[(self.phase - MONDAY // DAY) % 7]}"

    def number(self, times: pd.Index) -> Ints:
        """See `Spacing`."""
        return (self.clock.read(times) // DAY - self.phase + self.early) // self.step

    def label(self, numbers: Ints, like: pd.Index) -> pd.Index:
        """See `Spacing`."""
        return self.clock.write((self.phase + numbers * self.step) * DAY + self.time, like)


@dataclass(frozen=True)
class Months(Spacing):
    """Every so many months, on one of the `ANCHORS`."""

    step: int
    phase: int
    anchor: str
    day: int
    time: int
    clock: Clock

    exact = False

    @property
    def name(self) -> str:
        """See `Spacing`."""
        return {1: "monthly", 3: "quarterly", 12: "yearly"}.get(
            self.step, f"every {self.step} months"
        )

    def number(self, times: pd.Index) -> Ints:
        """See `Spacing`. A step that is dated by its end takes in the months before."""
        early = self.step - 1 if self.anchor.startswith("last") else 0
        return (months_of(self.clock.read(times) // DAY) - self.phase + early) // self.step

    def label(self, numbers: Ints, like: pd.Index) -> pd.Index:
        """See `Spacing`."""
        days = anchored(self.phase + numbers * self.step, self.anchor, self.day)
        return self.clock.write(days * DAY + self.time, like)


def months_of(days: Ints) -> Ints:
    """Give the month of each day, both counted from 1970."""
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def anchored(months: Ints, anchor: str, day: int = 1) -> Ints:
    """Give one day of each month."""
    first, following = (
        (months + k).astype("datetime64[M]").astype("datetime64[D]") for k in (0, 1)
    )
    last = following - np.timedelta64(1, "D")
    if anchor == "day":
        last = np.minimum(first + np.timedelta64(day - 1, "D"), last)
    elif anchor == "last weekday":
        last = np.busday_offset(last, 0, roll="backward")
    elif anchor == "first weekday":
        last = np.busday_offset(first, 0, roll="forward")
    return last.astype(np.int64)


@dataclass(frozen=True)
class Stated(Spacing):
    """Any other frequency that an index states, such as the third Friday of each month."""

    freq: Any = field(compare=False)
    origin: pd.Timestamp = field(compare=False)  # on the wall clock

    exact = False

    @property
    def name(self) -> str:
        """See `Spacing`."""
        return f"frequency {self.freq.freqstr}"

    def number(self, times: pd.Index) -> Ints:
        """See `Spacing`. A time belongs to the nearest step."""
        wall = times.tz_localize(None).as_unit("us")
        steps = pd.date_range(self.origin, wall[-1] + self.freq, freq=self.freq, unit="us")
        return steps.get_indexer(wall, "nearest")

    def label(self, numbers: Ints, like: pd.Index) -> pd.Index:
        """See `Spacing`."""
        first = numbers.min(initial=0)
        start, count = self.origin + int(first) * self.freq, numbers.max(initial=0) - first + 1
        steps = pd.date_range(start, periods=count, freq=self.freq, unit="us")
        return Clock().write(steps.asi8[numbers - first], like)
