"""Working out from its labels which spacing a time axis follows."""

import dataclasses
from collections import Counter

import numpy as np
import pandas as pd

from bayests._typing import Ints
from bayests.data.spacings import (
    ANCHORS,
    MONDAY,
    Counted,
    Days,
    Elapsed,
    Fractional,
    Months,
    PartsOfYears,
    Spacing,
    Stated,
    anchored,
    has_week_53,
    months_of,
)
from bayests.data.weeks import Week, week_of
from bayests.data.zones import DAY, HOUR, Clock, clock_of

_MONTHLY = {"Month": 1, "Quarter": 3, "Year": 12}
_FEWEST = 6  # rows, from which a last one can be seen to stray


def spacing_of(index: pd.Index) -> Spacing | None:
    """Find the spacing of a rising index with at least two labels. Irregular times have none."""
    spacing: Spacing | None
    if isinstance(index, pd.DatetimeIndex):
        spacing = _dated(index) if index.freq is None else _stated(index)
    elif isinstance(index, pd.PeriodIndex):
        short = isinstance(index.freq, pd.offsets.Day | pd.offsets.Tick)
        spacing = _dated(index) if short and index.asi8[-1] - index.asi8[0] >= len(index) else None
        if not isinstance(spacing, Week):
            spacing = Counted(*_step_and_phase(index.asi8), index.freqstr)
    elif pd.api.types.is_integer_dtype(index):
        spacing = _coded(index) or Counted(*_step_and_phase(index.to_numpy(np.int64)))
    else:
        spacing = _fractional(index.to_numpy(float))
    return None if spacing is None or _too_sparse(spacing, index) else spacing


def _too_sparse(spacing: Spacing, index: pd.Index) -> bool:
    """Tell scattered times from a series with holes, in which most rows follow one another."""
    if getattr(index, "freq", None) is not None and isinstance(index, pd.DatetimeIndex):
        return False
    steps = np.diff(spacing.number(index))
    if steps.sum() > 20 * len(index) + 1000:
        return True
    closes = isinstance(spacing, Week) and spacing.lately.closes
    return not closes and steps.sum() >= 2 * len(index) and np.mean(steps == 1) < 0.75


def _step_and_phase(ordinals: Ints) -> tuple[int, int]:
    step = int(np.gcd.reduce(np.diff(ordinals))) or 1
    return step, int(ordinals[0] % step)


def _fractional(times: np.ndarray) -> Spacing | None:
    steps = np.diff(times) / np.quantile(np.diff(times), 0.25, method="lower")
    if np.abs(steps - steps.round()).max() > 0.1 or steps.min() < 0.5:
        return None
    return Fractional(float((times[-1] - times[0]) / steps.round().sum()), float(times[-1]))


def _coded(index: pd.Index) -> Spacing | None:
    """Read whole numbers as YYYYMMDD, YYYYWW, YYYYMM or YYYYQ, if every one of them can be."""
    numbers = index.to_numpy(np.int64)
    base = next((b for b in (10, 100, 10_000) if 1600 <= numbers[0] // b < 2400), None)
    if base is None or numbers[-1] // base >= 2400 or not (numbers % base).all():
        return None
    if base == 10_000:
        dates = pd.to_datetime(index.astype(str), format="%Y%m%d", errors="coerce")
        return None if dates.hasnans else _dated(index)
    years, parts = np.divmod(numbers, base)
    if base == 10:
        return PartsOfYears(4) if parts.max() == 4 and np.ptp(years) else None
    if parts.max() <= 12:
        step, phase = _step_and_phase(12 * years + parts - 1)
        return PartsOfYears(12, (), step, phase)
    if parts.max() > 53:
        return None
    long, over = np.unique(years[parts == 53]), np.arange(years[0], years[-1])
    iso = has_week_53(long).all() and np.isin(over[has_week_53(over)], long).all()
    return PartsOfYears(52, None if iso else tuple(long.tolist()))


def _stated(index: pd.DatetimeIndex) -> Spacing | None:
    freq, offsets, clock = index.freq, pd.offsets, Clock()
    wall = clock.read(index)
    days, time, kind = wall // DAY, _usual_time(wall), type(freq).__name__
    if isinstance(freq, offsets.Tick):
        return Elapsed(*_step_and_phase(index.asi8), index.unit)
    if isinstance(freq, offsets.Day | offsets.Week):
        step, phase = _step_and_phase(days)
        return Days(step, phase, time, clock, 3 if step % 7 == 0 else 0)
    origin = index[0].tz_localize(None).as_unit("us")
    if isinstance(freq, offsets.BusinessDay | offsets.BusinessHour) and freq.n == 1:
        daily = isinstance(freq, offsets.BusinessDay)
        sample = pd.date_range(origin, periods=60 if daily else 200, freq=freq, unit="us")
        return week_of(sample.asi8, daily, time, clock)
    for word, months in _MONTHLY.items():
        kinds = (f"{word}End", f"{word}Begin", f"B{word}End", f"B{word}Begin")
        anchors = dict(zip(kinds, ANCHORS, strict=True))
        if anchor := anchors.get(kind.replace("Business", "B")):
            step = months * freq.n
            return Months(step, int(months_of(days)[0] % step), anchor, 1, time, clock)
    return Stated(freq, origin)


def _usual_time(wall: Ints) -> int:
    """Give the commonest time of the day in the last rows, the latest if there is a tie."""
    return Counter((wall[::-1][:5] % DAY).tolist()).most_common(1)[0][0]


def _dated(index: pd.Index) -> Spacing | None:
    if isinstance(index, pd.DatetimeIndex):
        elapsed = Elapsed(*_step_and_phase(index.asi8), index.unit)
        complete = (np.diff(index.asi8) == elapsed.step).all()
        if complete and len(index) > 2 and elapsed.length % pd.Timedelta(days=1):
            return elapsed
    intraday = np.median(np.diff(Clock().read(index))) < 22 * HOUR
    clock = clock_of(index, bool(intraday))
    wall = clock.read(index)
    days, time = wall // DAY, _usual_time(wall)
    earlier = days[:-1] if len(days) > _FEWEST else days  # The last row may be a live quote.
    if intraday or not np.diff(earlier).all():
        return _intraday(index, wall, clock)

    usual = np.median(np.diff(days))
    if usual >= 6:
        kind = _monthly if usual >= 28 else _weekly
        spacing = kind(earlier, time, clock)
        if spacing is not None and strays(spacing, index):
            return _with_live_row(spacing, days)
        if spacing := kind(days, time, clock):
            return spacing
    step, phase = _step_and_phase(days)
    if usual >= 6 or (step > 1 and len(days) > 2):
        return Days(step, phase, time, clock)
    week = week_of(wall, True, time, clock)
    return week if week and _ever_closes(week, index) else Days(1, 0, time, clock)


def _ever_closes(week: Week, index: pd.Index) -> bool:
    rows = week.number(index)
    if week.lately.closes or rows[-1] - rows[0] > 20 * len(rows) + 1000:
        return week.lately.closes
    return bool(week.shut(rows, np.setdiff1d(np.arange(rows[0], rows[-1]), rows)).any())


def _intraday(index: pd.Index, wall: Ints, clock: Clock) -> Spacing | None:
    elapsed = None
    if isinstance(index, pd.DatetimeIndex):
        elapsed = Elapsed(*_step_and_phase(index.asi8), index.unit)
    has_night = np.ptp(wall) > DAY and np.diff(wall).max() >= 8 * HOUR
    if len(np.unique(wall // DAY)) < 3 and not has_night:
        return elapsed
    week = week_of(np.sort(wall), False, 0, clock)
    if week is None or DAY % week.step:
        return week if week and (elapsed is None or _too_sparse(elapsed, index)) else elapsed
    # Steps of some hours may keep the wall clock, and then differ in length when that changes.
    even = elapsed is not None and elapsed.length == pd.Timedelta(microseconds=week.step)
    return elapsed if even and not _ever_closes(week, index) else week


def _monthly(days: Ints, time: int, clock: Clock) -> Spacing | None:
    """Find the day of the month. In another zone than its own, midnight may fall on the eve."""
    found = []
    for shift in (0, 1) if time else (0,):
        dates = days + shift
        months = months_of(dates)
        usual = int(np.bincount(dates - anchored(months, "day")).argmax()) + 1
        for anchor in ANCHORS if np.diff(months).all() else ():
            off = np.abs(anchored(months, anchor, usual) - dates)
            own = dataclasses.replace(clock, shift=clock.shift + shift * DAY)
            spacing = Months(*_step_and_phase(months), anchor, usual, time, own)
            found.append((np.count_nonzero(off), off.max(), spacing))
    _, furthest, best = min(found, key=lambda entry: entry[0], default=(0, 0, None))
    return best if furthest <= 7 else None


def _weekly(days: Ints, time: int, clock: Clock) -> Spacing | None:
    counts = np.bincount(days % 7)
    usual = int(counts.argmax())
    weeks = (days - usual + 3) // 7  # A holiday may move a reading by a day or two.
    if counts.max() < 0.8 * len(days) or np.diff(weeks).min() == 0:
        return None
    step, phase = _step_and_phase(weeks)
    return Days(7 * step, 7 * phase + usual, time, clock, early=3)


def strays(spacing: Spacing, index: pd.Index) -> bool:
    """Tell whether the last row shares its step, or is further from its date than any other."""
    if not isinstance(spacing, Days | Months | Week) or len(index) <= _FEWEST:
        return False
    days = spacing.clock.read(index) // DAY
    if isinstance(spacing, Week):
        return spacing.daily and days[-1] == days[-2]
    numbers = spacing.number(index)
    off = np.abs(spacing.clock.read(spacing.label(numbers, index)) // DAY - days)
    allowed = 3 if isinstance(spacing, Months) else 1
    return bool(numbers[-1] == numbers[-2] or off[-1] > max(off[:-1].max(), allowed))


def _with_live_row(spacing: Spacing, days: Ints) -> Spacing:
    """Keep a Friday quote in the week of Monday's row, though it is nearer to the next Monday."""
    weeks, weekdays = np.divmod(days - MONDAY // DAY, 7)
    if not isinstance(spacing, Days) or weeks[-1] != weeks[-2]:
        return spacing
    own = dataclasses.replace(spacing, early=int(weekdays[-2]))
    return own if np.diff((days[:-1] - own.phase + own.early) // own.step).all() else spacing
