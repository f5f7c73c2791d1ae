"""The weekdays and hours that a series keeps, and what a skipped one means."""

import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayests._typing import Bools, Ints
from bayests.data.spacings import MONDAY, WEEKDAYS, Spacing, duration
from bayests.data.zones import DAY, WEEK, Clock

LONGEST_CLOSURE = 9
"""In trading days. The lunar new year shuts some exchanges for eight."""

WEEKS_A_YEAR = 365.25 / 7
_FEW_DAYS = 10  # in which no hour can be called rare
_RARE = 0.25  # as often as the commonest: a rare Saturday session does not open the Saturdays


@dataclass(frozen=True)
class Week(Spacing):
    """The same times in every week. A row at another time shares the step before it."""

    slots: tuple[int, ...]  # since Monday's midnight: all that the series has ever kept
    recent: tuple[int, ...]  # those that it keeps at its end
    step: int  # the usual time from one row to the next
    time: int  # of the day, for daily rows
    clock: Clock

    exact = False

    @property
    def daily(self) -> bool:
        """Whether there is one row a day."""
        return self.step == DAY

    @property
    def closes(self) -> bool:
        """Whether some part of the week has no steps."""
        return len(self.slots) * self.step < WEEK

    @cached_property
    def per_day(self) -> int:
        """The steps in a full day."""
        return int(np.bincount(np.array(self.recent) // DAY).max())

    @property
    def lately(self) -> "Week":
        """See `Spacing`."""
        return dataclasses.replace(self, slots=self.recent)

    @property
    def name(self) -> str:
        """See `Spacing`."""
        if not self.lately.closes:
            return "daily" if self.daily else f"every {self._every}"
        if not self.daily:
            return "trading hours"
        return "trading days" if self.days == "Mon to Fri" else f"trading days ({self.days})"

    @property
    def days(self) -> str:
        """The weekdays that it keeps lately, in words."""
        kept = set((np.array(self.recent) // DAY).tolist())
        firsts = [day for day in sorted(kept) if (day - 1) % 7 not in kept] or [0]
        if len(firsts) > 1 or len(kept) < 3:
            return " ".join(WEEKDAYS[day] for day in sorted(kept))
        return f"{WEEKDAYS[firsts[0]]} to {WEEKDAYS[(firsts[0] + len(kept) - 1) % 7]}"

    @property
    def hours(self) -> str:
        """The times that it keeps lately, in words. It opens after its longest pause."""
        slots = np.array(self.recent)
        opening = int(np.diff(slots, prepend=slots[-1] - WEEK).argmax())
        ends = pd.to_datetime(MONDAY + slots[[opening, opening - 1]], unit="us")
        first, last = (f"{WEEKDAYS[end.day_of_week]} {end:%H:%M}" for end in ends)
        return f"every {self._every}, {self.per_day} a day, from {first} to {last}"

    @property
    def _every(self) -> str:
        return duration(pd.Timedelta(microseconds=self.step))

    def number(self, times: pd.Index) -> Ints:
        """See `Spacing`."""
        return self._among(np.array(self.slots), times)

    def _among(self, slots: Ints, times: pd.Index) -> Ints:
        weeks, rest = np.divmod(self.clock.read(times) - MONDAY, WEEK)
        return weeks * len(slots) + np.searchsorted(slots, rest, "right") - 1

    def wall(self, numbers: Ints) -> Ints:
        """Give the wall time of steps."""
        weeks, slots = np.divmod(numbers, len(self.slots))
        return MONDAY + weeks * WEEK + np.array(self.slots)[slots] + self.time

    def label(self, numbers: Ints, like: pd.Index) -> pd.Index:
        """See `Spacing`."""
        return self.clock.write(self.wall(numbers), like)

    def season(self, times: pd.Index, period: float) -> Ints:
        """Count by the steps of which the period makes whole weeks, a day or a year.

        They differ if the calendar has changed, or if one weekday is shorter than the others.
        """
        recent, ever = np.array(self.recent), np.array(self.slots)
        for slots in (recent, ever):
            weeks = period / len(slots)
            if weeks % 1 == 0 or abs(weeks / WEEKS_A_YEAR - 1) < 0.005:
                return self._among(slots, times)
        for slots in (recent, ever):
            hours, days = np.unique(slots % DAY), np.unique(slots // DAY)
            if len(hours) % period == 0:
                return self._among(np.add.outer(DAY * days, hours).ravel(), times)
        return self._among(recent, times)

    def shut(self, rows: Ints, absent: Ints) -> Bools:
        """Tell which absent steps belong to a time when the series did not keep their slot."""
        size = len(self.slots)
        weeks, week_of = np.unique(rows // size, return_inverse=True)
        present = np.zeros((len(weeks), size), bool)
        present[week_of, rows % size] = True
        shut = _kept(present, np.ones_like(present)).shut
        given_up = ~np.isin(self.slots, self.recent) & (present[::-1].cumsum(axis=0)[::-1] == 0)
        return (shut | given_up)[np.searchsorted(weeks, absent // size, "right") - 1, absent % size]

    def closures(self, rows: Ints, absent: Ints, longest: float = LONGEST_CLOSURE) -> Bools:
        """Tell which absent steps look like a holiday, an early close or a late start.

        Those that do not are bars missing within a session, or a hole of over ``longest`` days.
        """
        gap = np.searchsorted(rows, absent)
        length = np.bincount(gap)[gap]
        at_edge = self.wall(rows[gap]) - self.wall(rows[gap - 1]) > (length + 1) * self.step
        return (at_edge | (2 * length >= self.per_day)) & (length <= longest * self.per_day)


def week_of(wall: Ints, daily: bool, time: int, clock: Clock) -> Week | None:
    """Find the week of rising wall times, unless they keep no times of the day."""
    days, times = np.divmod(wall - MONDAY, DAY)
    times, step = (0 * times, DAY) if daily else (times, _usual_step(wall))
    hours = np.unique(times)
    if len(hours) * len(np.unique(days)) > 2 * len(wall):
        return None
    if not daily:
        hours = _with_lost_hours(hours, wall, step)
    hour_of = np.searchsorted(hours, times)
    weeks, week_of = np.unique(days // 7, return_inverse=True)
    present = np.zeros((len(weeks), 7, len(hours)), bool)
    present[week_of, days % 7, hour_of] = True
    every = MONDAY + np.add.outer(np.add.outer(WEEK * weeks, DAY * np.arange(7)), hours)
    first, last = wall[[0, -1]] // DAY * DAY if daily else wall[[0, -1]]
    spanned, active = (first <= every) & (every <= last), present.any(axis=2)

    weekdays = _kept(active, spanned.any(axis=2))
    ever, recent = weekdays.ever[:, None], weekdays.lately[:, None]
    if days[-1] - days[0] < 14 and not active[:, 5:].any():
        ever = recent = (np.arange(7) < 5)[:, None]
    if not daily:
        of_day = _kept(present[active], spanned[active])
        if active.sum() < _FEW_DAYS:
            of_day = of_day._replace(
                ever=np.ones(len(hours), bool), lately=np.ones(len(hours), bool)
            )
        usual = spanned & active[..., None] & present.any(axis=1, keepdims=True)
        short = _short_days(present, usual, ~recent[:, 0])
        ever, recent = ever & of_day.ever & short.ever, recent & of_day.lately & short.lately
    offsets = np.add.outer(DAY * np.arange(7), hours)
    if recent.sum() < 1:
        return None
    slots = (tuple(offsets[kept].tolist()) for kept in (ever | recent, recent))
    return Week(next(slots), next(slots), step, time if daily else 0, clock)


def _usual_step(wall: Ints) -> int:
    steps = np.diff(wall)
    return int(np.quantile(steps[steps > 0], 0.25, method="lower"))


def _with_lost_hours(hours: Ints, wall: Ints, step: int) -> Ints:
    """Add the short breaks in a day that, over a few days, may be bars lost by chance."""
    pauses, days = np.diff(hours, append=hours[0] + DAY), len(np.unique(wall // DAY))
    steps = np.diff(wall)
    expected = pauses[np.searchsorted(hours, wall[:-1] % DAY)]
    rate = np.mean((steps > expected) & (steps < DAY / 2))
    chance = rate ** ((pauses / step - 1).clip(1) * max(days - 2, 1)) * len(hours)
    lost = (pauses > step) & (pauses % step == 0) & (chance > 0.01)
    runs = (
        np.arange(at, at + gap, step) for at, gap in zip(hours[lost], pauses[lost], strict=True)
    )
    return np.unique(np.concatenate([hours, *runs]) % DAY)


class _Kept(NamedTuple):
    ever: Bools  # (item,)
    lately: Bools
    shut: Bools  # (cycle, item): in a run of absences too long for chance


def _kept(present: Bools, spanned: Bools) -> _Kept:
    """Tell which items, such as weekdays, a series keeps over its cycles, such as weeks."""

    def common(cycles: slice) -> Bools:
        seen, chances = present[cycles].sum(axis=0), spanned[cycles].sum(axis=0)
        share = np.where(chances > 0, seen / np.maximum(chances, 1), 1.0)
        return share > _RARE * share.max()

    usual, absent = common(slice(None)), spanned & ~present
    # The rate of chance absences is judged just after a presence, where no long run can swell it.
    after = present[:-1] & spanned[1:] & usual
    rate = np.clip((after & absent[1:]).sum() / max(int(after.sum()), 1), 0.01, 0.9)
    run = max(math.ceil(math.log(1e-4 / present.size) / math.log(rate)), 4)
    shut = _run_lengths(absent) >= run
    stopped = shut[-1] | (~spanned[-1] & shut[-2:][0])
    lately = common(slice(-2 * run, None)) & ~stopped
    return _Kept(usual | lately | (_run_lengths(present) >= 2 * run).any(axis=0), lately, shut)


def _short_days(present: Bools, spanned: Bools, closed: Bools) -> _Kept:
    """Tell which (weekday, hour) are kept, of the hours that other days have.

    In a short series, only hours that join on to a ``closed`` weekday can be told from lost bars.
    """
    shape, seen = present.shape[1:], present.any(axis=0).ravel()
    kept = _kept(present.reshape(len(present), -1), spanned.reshape(len(present), -1))
    chances = spanned.sum(axis=0).ravel()
    missed = (spanned & ~present).sum(axis=0).ravel()[kept.lately].sum() / (chances.sum() or 1)
    sure = max(missed, 1e-3) ** chances * len(chances) < 0.01
    stretch = np.cumsum(seen) % int(seen.sum())  # Unseen hours in a row share a number.
    sure |= ~seen & np.isin(stretch, stretch[np.repeat(closed, shape[1]) & ~seen])
    ever, lately = ((own | ~sure).reshape(shape) for own in kept[:2])
    return kept._replace(ever=ever, lately=lately)


def _run_lengths(marks: Bools) -> Ints:
    """Give the length of the run down its column that each mark is part of."""
    rows = np.arange(len(marks))[:, None]
    before = np.maximum.accumulate(np.where(marks, -1, rows))
    after = np.minimum.accumulate(np.where(marks, len(marks), rows)[::-1])[::-1]
    return np.where(marks, after - before - 1, 0)
