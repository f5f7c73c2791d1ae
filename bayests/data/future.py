"""The steps after a series, and which of them a forecast is asked for."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayests._display import label, listing
from bayests._limits import HORIZON
from bayests._typing import Bools, Ints
from bayests.data.calendars import Calendar, calendar_of, joined
from bayests.data.spacings import Spacing
from bayests.data.timeline import as_times, in_kind_of
from bayests.data.weeks import Week
from bayests.data.zones import DAY
from bayests.errors import DataWarning, InputError, warn


class Future(NamedTuple):
    """The labels of the steps that are simulated, and the places of those that were asked for."""

    steps: pd.Index
    asked: Ints
    calendar: Calendar

    @property
    def times(self) -> pd.Index:
        """The labels that were asked for."""
        return self.steps if len(self.asked) == len(self.steps) else self.steps[self.asked]

    def take(self, values: np.ndarray, axis: int) -> np.ndarray:
        """Keep what was asked for, along the axis of the steps."""
        return values if len(self.asked) == len(self.steps) else values.take(self.asked, axis)


def future_of(
    calendar: Calendar, index: pd.Index, horizon: int, given: Any = None, every_step: bool = False
) -> Future:
    """Plan the ``horizon`` times after ``index``, or those that the user gave.

    Steps that they skip are simulated too. Holidays are not, unless ``every_step`` is wanted.
    """
    times = calendar.following(index, horizon) if given is None else _checked(given, index, horizon)
    plain = given is None and not every_step and (calendar.trading or not calendar.exchange)
    if calendar.spacing is None or plain:
        return Future(times, np.arange(horizon), calendar)
    skipped = skipped_steps(calendar, index, times, every_step)
    steps = joined(times, skipped).sort_values() if len(skipped) else times
    return Future(steps, steps.get_indexer(times), calendar)


def future_times(
    index: pd.Index, horizon: int, given: Any = None, exchange: str | None = None
) -> pd.Index:
    """Label the ``horizon`` steps after ``index``, or check the labels that the user gave."""
    return future_of(calendar_of(index, exchange), index, horizon, given).times


def skipped_steps(
    calendar: Calendar, index: pd.Index, times: pd.Index, holidays: bool = False
) -> pd.Index:
    """Give the steps that lie between the last row and some later times, and are not among them."""
    if calendar.spacing is None:
        return times[:0]
    spacing = calendar.spacing.lately
    rows = np.append(spacing.number(index[-1:]), spacing.number(times))
    _check_distinct(spacing, index, times, rows)
    if rows[-1] - rows[0] > max(HORIZON, 2 * len(times)):
        raise InputError(
            f"index= reaches {label(times[-1])}, which is {rows[-1] - rows[0]:,} steps ahead, and "
            f"the limit is {HORIZON:,}."
        )
    absent = np.setdiff1d(np.arange(rows[0], rows[-1]), rows)
    skipped = spacing.label(absent, index)
    # An hour that the clocks skip is labelled as the next.
    kept = ~joined(times, skipped).duplicated()[len(times) :]
    if (week := calendar.trading) is not None and not holidays:
        kept &= ~calendar.is_holiday(skipped)
        kept[kept] = ~_closures(calendar, week, rows, absent[kept], skipped[kept])
    return skipped[kept]


def _checked(given: Any, index: pd.Index, horizon: int) -> pd.Index:
    times = as_times(given, "index=")
    if len(times) != horizon:
        raise InputError(f"index= has {len(times)} labels, but the horizon is {horizon}.")
    times = in_kind_of(index, times, "index=")
    if not times.is_monotonic_increasing or times[0] <= index[-1]:
        raise InputError(f"index= must rise, and start after the last time, {label(index[-1])}.")
    return times


def _check_distinct(spacing: Spacing, index: pd.Index, times: pd.Index, rows: Ints) -> None:
    """Refuse times that fall between two steps, or that share one."""
    if spacing.exact and (between := spacing.label(rows[1:], index) != times).any():
        raise InputError(
            f"In index=, {label(times[between][0])} is not a step of the data's calendar "
            f"({spacing.name})."
        )
    if isinstance(
        spacing, Week
    ):  # A session on a day or at an hour that is usually closed is a step.
        wall = np.append(spacing.clock.read(index[-1:]), spacing.clock.read(times))
        finer = np.diff(wall // DAY) == 0 if spacing.daily else np.abs(np.diff(wall)) < spacing.step
        shared = finer & (np.diff(rows) == 0) & (np.diff(wall) != 0)
    else:
        shared = np.diff(rows) == 0
    if shared.any():
        at = int(shared.argmax())
        raise InputError(
            f"In index=, {label(times[at])} falls in the same step as "
            f"{label(times[at - 1] if at else index[-1])}: the data's calendar is {spacing.name}."
        )


def _closures(calendar: Calendar, week: Week, rows: Ints, absent: Ints, times: pd.Index) -> Bools:
    """Tell a list of trading days, which skips a few holidays, from a choice of horizons."""
    closed = calendar.closures(week, rows, absent)
    adjacent, (days, rest) = (np.diff(rows) <= 1).sum(), divmod(closed.sum(), week.per_day)
    if closed.sum() <= 1.5 * adjacent:
        return closed
    if rest or days > 2:
        return np.zeros(len(absent), bool)
    if days == 2 and not adjacent:
        warn(
            f"index= skips {listing(times[closed])}, taken as holidays, which add no variance. If "
            "the market is open then, name its calendar, as in calendar='BVMF'.",
            DataWarning,
        )
    return closed
