"""Working out from its labels how a time axis steps."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayests._typing import Ints

_DAY = pd.Timedelta(days=1)
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


class Calendar(NamedTuple):
    """A rule that numbers the steps of a time axis."""

    name: str
    positions: Ints  # the step of each label
    label: Callable[[Ints], pd.Index]  # the labels of any steps
    has_gaps: bool = True  # whether a step with no row is a missing value, not a holiday
    regular: bool = True


def calendar_of(index: pd.Index) -> Calendar:
    """Find the calendar of a rising index with at least two labels."""
    found: Calendar | None
    if isinstance(index, pd.PeriodIndex):
        found = _counted(
            f"periods of {index.freqstr}",
            index.asi8,
            lambda ordinals: pd.PeriodIndex.from_ordinals(ordinals, freq=index.freq),
        )
    elif isinstance(index, pd.DatetimeIndex):
        found = _dated(index)
    elif pd.api.types.is_integer_dtype(index):
        found = _counted("numbered steps", index.to_numpy(np.int64), pd.Index)
    else:
        found = _fractional(index)
    if found is None or (found.has_gaps and found.positions[-1] >= 2 * len(index)):
        return _irregular(index)
    return found


def _counted(name: str, ordinals: Ints, label: Callable[[Ints], pd.Index]) -> Calendar:
    step = np.gcd.reduce(np.diff(ordinals))
    return Calendar(name, (ordinals - ordinals[0]) // step, lambda k: label(ordinals[0] + k * step))


def _fractional(index: pd.Index) -> Calendar | None:
    times = index.to_numpy(float)
    steps = np.diff(times) / np.quantile(np.diff(times), 0.25, method="lower")
    if np.abs(steps - steps.round()).max() > 0.1 or steps.min() < 0.5:
        return None
    positions = np.concatenate([[0], steps.round().cumsum()]).astype(np.int64)
    step = (times[-1] - times[0]) / positions[-1]
    return Calendar(
        "numbered steps", positions, lambda k: pd.Index(times[-1] + (k - positions[-1]) * step)
    )


def _irregular(index: pd.Index) -> Calendar:
    periods = isinstance(index, pd.PeriodIndex)
    times = pd.Index(index.asi8) if periods else index
    step, last = (times[1:] - times[:-1]).sort_values()[(len(index) - 1) // 2], len(index) - 1

    def label(k: Ints) -> pd.Index:
        ahead = pd.Index([times[-1] + step * int(i - last) for i in k])
        return pd.PeriodIndex.from_ordinals(ahead, freq=index.freq) if periods else ahead

    return Calendar("irregular times", np.arange(len(index)), label, has_gaps=False, regular=False)


def _dated(index: pd.DatetimeIndex) -> Calendar | None:
    if index.freq is not None:
        return Calendar(
            f"frequency {index.freqstr}",
            np.arange(len(index)),
            lambda k: pd.date_range(index[0], periods=k.max() + 1, freq=index.freq)[k],
        )
    wall = index.tz_localize(None)
    days = wall.normalize()
    if days.has_duplicates:
        return _intraday(index, wall)

    spacing = (days[1:] - days[:-1]).median() / _DAY
    found = (_monthly if spacing >= 28 else _weekly if spacing >= 6 else _daily)(days)
    found = found or _counted("every few days", _day_numbers(days), _days_of)
    return found._replace(
        label=lambda k: _in_zone(found.label(k) + (wall[-1] - days[-1]), index),
    )


def _in_zone(wall: pd.DatetimeIndex, like: pd.DatetimeIndex) -> pd.DatetimeIndex:
    summer = np.ones(len(wall), bool)
    return wall.as_unit(like.unit).tz_localize(like.tz, summer, nonexistent="shift_forward")


def _day_numbers(days: pd.DatetimeIndex) -> Ints:
    return days.to_numpy("datetime64[D]").astype(np.int64)


def _days_of(numbers: Ints) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(numbers.astype("datetime64[D]"))


def _monthly(days: pd.DatetimeIndex) -> Calendar | None:
    months = days.to_numpy("datetime64[M]").astype(np.int64)
    if np.diff(months).min() == 0:
        return None
    usual = int(np.bincount(days.day).argmax())

    def day(months: Ints, nth: int) -> np.ndarray:
        """Give the nth day of each month. The 0th is the last of the month before."""
        return months.astype("datetime64[M]") + np.timedelta64(nth - 1, "D")

    anchors: list[Callable[[Ints], np.ndarray]] = [
        lambda m: day(m + 1, 0),
        lambda m: np.minimum(day(m, usual), day(m + 1, 0)),
        lambda m: np.busday_offset(day(m + 1, 0), 0, roll="backward"),
        lambda m: np.busday_offset(day(m, 1), 0, roll="forward"),
    ]
    dates = days.to_numpy("datetime64[D]")
    anchor = max(anchors, key=lambda anchor: (anchor(months) == dates).sum())
    if np.abs((anchor(months) - dates).astype(np.int64)).max() > 7:
        return None
    step = int(np.gcd.reduce(np.diff(months)))
    name = {1: "monthly", 3: "quarterly", 12: "yearly"}.get(step, f"every {step} months")
    return _counted(name, months, lambda m: pd.DatetimeIndex(anchor(m)))


def _weekly(days: pd.DatetimeIndex) -> Calendar | None:
    numbers = _day_numbers(days)
    counts = np.bincount(numbers % 7)
    usual = counts.argmax()
    weeks = (numbers - usual + 3) // 7  # A holiday may move a reading by a day or two.
    if counts.max() < 0.8 * len(days) or np.diff(weeks).min() == 0:
        return None
    return _counted("weekly", weeks, lambda w: _days_of(7 * w + usual))


def _open_days(days: pd.DatetimeIndex) -> list[bool]:
    """Tell which weekdays have rows. A rare Saturday session does not open the Saturdays."""
    seen = np.bincount(days.day_of_week, minlength=7)
    if (days[-1] - days[0]).days < 14 and not seen[5:].any():
        return [True] * 5 + [False] * 2
    spanned = np.bincount(pd.date_range(days[0], days[-1]).day_of_week, minlength=7)
    share = np.where(spanned > 0, seen / np.maximum(spanned, 1), 1.0)
    return [bool(open_) for open_ in share > 0.25 * share.max()]


def _open_after(last: pd.Timestamp, ahead: Ints, open_days: list[bool]) -> pd.DatetimeIndex:
    day = np.datetime64(last.date())
    return pd.DatetimeIndex(np.busday_offset(day, ahead, roll="backward", weekmask=open_days))


def _daily(days: pd.DatetimeIndex) -> Calendar | None:
    numbers = _day_numbers(days)
    if np.gcd.reduce(np.diff(numbers)) > 1 and len(days) > 2:
        return None
    open_days = _open_days(days)
    if all(open_days):
        return _counted("daily", numbers, _days_of)
    names = " ".join(name for name, open_ in zip(_WEEKDAYS, open_days, strict=True) if open_)
    return Calendar(
        "trading days" if names == "Mon Tue Wed Thu Fri" else f"trading days ({names})",
        np.arange(len(days)),
        lambda k: _open_after(days[-1], k - (len(days) - 1), open_days),
        has_gaps=False,
    )


def _intraday(index: pd.DatetimeIndex, wall: pd.DatetimeIndex) -> Calendar | None:
    clock = _counted(
        "intraday",
        index.asi8,
        lambda ticks: index[0] + pd.to_timedelta(ticks - index.asi8[0], unit=index.unit),
    )
    days = wall.normalize()
    hours, open_days = (wall - days).unique().sort_values(), _open_days(days.unique())
    step = (index[-1] - index[0]) / clock.positions[-1]
    closes = len(hours) * step < _DAY or not all(open_days)
    if clock.positions[-1] < len(index) or not closes or days.nunique() < 3:
        return clock
    if len(hours) * days.nunique() > 2 * len(index):
        return None
    slot = hours.get_loc(wall[-1] - days[-1])

    def label(k: Ints) -> pd.DatetimeIndex:
        ahead, slots = np.divmod(slot + k - (len(index) - 1), len(hours))
        return _in_zone(_open_after(days[-1], ahead, open_days) + hours[slots], index)

    return Calendar("trading hours", np.arange(len(index)), label, has_gaps=False)
