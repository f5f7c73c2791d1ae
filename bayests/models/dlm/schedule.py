"""Interventions placed on the rows of a series, and on the steps after it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayests._display import label
from bayests._typing import Floats, Ints
from bayests.data.calendars import joined
from bayests.data.observations import Observations
from bayests.errors import InputError
from bayests.models.dlm.components.assembly import Assembly
from bayests.models.dlm.interventions import (
    AddEffect,
    AddNoise,
    Ignore,
    Intervention,
    SetPrior,
)

BEFORE, AFTER = -1, 2**60


def row_of(at: Any, times: pd.Index, what: object, between: float | None = None) -> float:
    """Give the row that a time names, or BEFORE or AFTER all of them.

    A time between two rows is refused, or else is the earlier row plus ``between``.
    """
    try:
        if isinstance(times, pd.DatetimeIndex):
            span, wall = pd.Period(str(at)), times.tz_localize(None)
            first, stop = wall.searchsorted([span.start_time, (span + 1).start_time])
            if stop - first > 1 and wall[first] == span.start_time and span.freqstr == "D":
                stop = first + 1  # midnight, among the hours of a day
        else:
            key = pd.Period(str(at), times.freq) if isinstance(times, pd.PeriodIndex) else float(at)
            first, stop = (times.searchsorted(key, side) for side in ("left", "right"))
    except (ValueError, TypeError):
        raise InputError(f"In {what}: {at!r} is not a time like {label(times[0])}.") from None
    if stop - first > 1:
        raise InputError(
            f"In {what}: {at} covers the {stop - first} times from {label(times[first])}. Name one."
        )
    if first < stop:
        return int(first)
    if 0 < first < len(times):
        if between is not None:
            return int(first) - 1 + between
        raise InputError(
            f"In {what}: there is no time {at}. The nearest are {label(times[first - 1])} and "
            f"{label(times[first])}."
        )
    return AFTER if first else BEFORE


def row_from(item: Intervention, data: Observations) -> int:
    """Give the first row at or after an intervention's time."""
    return math.ceil(row_of(item.at, data.all_times, item, between=0.5))


def check_times(interventions: Sequence[Intervention], data: Observations) -> None:
    """Refuse a time that is neither in the data nor on their calendar after them."""
    for item in interventions:
        rows = []
        for at in filter(lambda x: x is not None, (item.at, getattr(item, "until", None))):
            rows.append(row_of(at, data.times, item))
            if rows[-1] == BEFORE:
                raise InputError(
                    f"In {item}: {at} is before the first time, {label(data.times[0])}."
                )
            index, steps = data.series.index, 16
            while rows[-1] == AFTER and steps < 5000 and data.calendar.regular:
                ahead = data.calendar.following(index, steps)
                rows[-1] = row_of(at, joined(data.times, ahead), item)
                steps *= 16
        if rows != sorted(rows):
            raise InputError(f"{item} ends before it begins.")


class Schedule:
    """The rows of some interventions, counted as those of ``data.y`` are."""

    def __init__(
        self, interventions: Sequence[Intervention], assembly: Assembly, data: Observations
    ) -> None:
        self.items, self.assembly, self.data = interventions, assembly, data

    def _row(self, at: Any, item: Intervention) -> float:
        """Place a time. One that was set ahead may since have turned out to be a holiday."""
        return row_of(at, self.data.all_times, item, between=0.5)

    def ignored(self) -> list[int]:
        """Give the rows whose values are left out."""
        rows = (self._row(item.at, item) for item in self.items if isinstance(item, Ignore))
        return [int(row) for row in rows if 0 <= row < len(self.data.y) and not row % 1]

    def fill_effects(self, F: Floats, rows: Ints) -> None:
        """Write each effect's entry of F (..., n) at these rows."""
        for item in self.items:
            if isinstance(item, AddEffect):
                last = AFTER if item.until is None else self._row(item.until, item)
                active = (self._row(item.at, item) <= rows) & (rows <= last)
                F[..., self.assembly.parts[item.name].states.start] = 1.0 * active - self._absorbed(
                    item
                )

    def _absorbed(self, effect: AddEffect) -> bool:
        """Tell whether an effect is part of the level, since a window began within it."""
        times = self.data.training.times
        first = row_of(effect.at, times, effect, between=0.5)
        ended = effect.until is not None and row_of(effect.until, times, effect, 0.5) == BEFORE
        level = any(name.endswith("level") for name in self.assembly.reported)
        return level and not ended and first < (effect.prior is None)

    def unmoved(self) -> list[int]:
        """Give the states of the effects with flat priors that bear on no value."""
        effects = [x for x in self.items if isinstance(x, AddEffect) and x.prior is None]
        if not effects:
            return []
        rows = np.setdiff1d(np.flatnonzero(~np.isnan(self.data.y)), self.ignored())
        self.fill_effects(F := np.zeros((len(rows), self.assembly.size)), rows)
        states = (self.assembly.parts[effect.name].states.start for effect in effects)
        return [i for i in states if not F[:, i].any()]

    def changes(self) -> list[tuple[int, AddNoise | SetPrior]]:
        """Give each change to the states' prior with its row. An effect's own prior is one."""
        found = []
        for item in self.items:
            change = item._as_noise if isinstance(item, AddEffect) else item
            if isinstance(change, AddNoise | SetPrior):
                row = row_from(item, self.data)
                found.append((max(row, 0) if isinstance(item, AddEffect) else row, change))
        return found
