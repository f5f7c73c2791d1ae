"""Checking that a model's seasons can keep in step with the dates of its data."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayests._display import listing
from bayests.data.observations import Observations
from bayests.data.spacings import Elapsed
from bayests.data.weeks import WEEKS_A_YEAR, Week
from bayests.data.zones import COMMON_ZONES, DAY, Clock
from bayests.errors import DataError, DataWarning, warn


def check_unbroken(data: Observations, model: str) -> None:
    """Refuse rows that skip a step, for a model that counts its seasons in rows."""
    index, calendar = data.series.index, data.calendar
    absent = calendar.absences(index)
    if len(absent.missing):
        raise DataError(
            f"There is no row for {listing(absent.missing)} in {data.name}, which would put the "
            f"seasons of {model} out of step. A gap is closed up when a model, or a rival in a "
            "backtest, cannot take missing values. Fill it in, or start after it."
        )
    period, cause = 1.0, "a holiday with no row, or a row outside the calendar,"
    if isinstance(calendar.spacing, Elapsed):
        period, cause = pd.Timedelta(days=1) / calendar.spacing.length, "a change of the clocks"
    elif isinstance(calendar.spacing, Week):
        period = len(calendar.spacing.slots)
    if (uneven := np.diff(calendar.positions(index, period)) != 1).any():
        warn(
            f"{model} counts its seasons in rows, and {cause} puts them out of step with the "
            f"dates at {listing(index[1:][uneven])}.",
            DataWarning,
        )


def check_periods(data: Observations, periods: Sequence[float]) -> None:
    """Warn of a season that seems meant for another calendar, or for another clock."""
    calendar, index = data.calendar, data.series.index
    week, spacing = calendar.trading, calendar.spacing
    if week is not None and week.daily and periods:
        steps, holidays = len(week.slots) * WEEKS_A_YEAR, len(calendar.holidays(index))
        rows = steps * len(index) / (len(index) + holidays)
        meant = [("year", 1, 365.25), ("year", 1, rows), ("quarter", 4, rows), ("month", 12, rows)]
        for period in periods:
            for word, times, length in meant:
                near = abs(period * times / length - 1) < 0.015
                if near and abs(period * times / steps - 1) > 0.02:
                    warn(
                        f"A period of {period:g} is not a {word} on this calendar. Seasons count "
                        f"the days {week.days}, holidays included, so a {word} is "
                        f"{steps / times:.2f} steps.",
                        DataWarning,
                    )
    if (
        isinstance(spacing, Elapsed)
        and index.tz is not None
        and any(map(spacing.keeps_clock, periods))
    ):
        _check_clock(data.columns[0])


def _check_clock(data: Observations) -> None:
    """Warn if the daily pattern is clearly sharper on another clock than on that of the labels."""
    changes, times = np.diff(data.y), data.times[1:]
    seen = np.flatnonzero(np.isfinite(changes))
    seen = seen[:: len(seen) // 20_000 * 2 + 1]
    changes, times = changes[seen], times[seen]
    if len(changes) < 10:
        return

    def misfit(zone: str | None) -> float:
        slots = np.unique(Clock(zone).read(times) % DAY, return_inverse=True)[1]
        means = np.bincount(slots, changes) / np.bincount(slots)
        return float(np.sum((changes - means[slots]) ** 2))

    misfits = {zone: misfit(zone) for zone in (None, *COMMON_ZONES)}
    best = min(misfits, key=misfits.__getitem__)
    # The log of a normal likelihood ratio, with a margin for heavy tails and for the search.
    if misfits[best] < misfits[None] * np.exp(-2 * 25 / len(changes)):
        warn(
            f"Seasons follow the clock of the time zone {times.tz}, but the daily pattern of "
            f"{data.name} keeps that of {best}, which differs when the clocks change. Convert the "
            f"series with .tz_convert({best!r}), or to its own zone.",
            DataWarning,
        )
