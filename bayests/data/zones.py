"""Time zones: naming one, reading its wall clock, and finding the one that a series keeps."""

import datetime
import zoneinfo
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayests._typing import Ints
from bayests.errors import DataError

HOUR = 3_600_000_000  # Wall times are microseconds, which reach any century.
DAY = 24 * HOUR
WEEK = 7 * DAY

COMMON_ZONES = (
    "UTC",
    "America/New_York",
    "America/Chicago",
    "America/Denver",
    "America/Los_Angeles",
    "Europe/Berlin",
    "Europe/London",
    "Europe/Athens",
    "Australia/Sydney",
    "Pacific/Auckland",
    "America/Sao_Paulo",
    "America/Santiago",
    "America/Mexico_City",
    "Asia/Jerusalem",
    "Africa/Cairo",
    "Europe/Moscow",
    "Europe/Istanbul",
    "Asia/Tehran",
)
"""Between them they have the main rules for changing the clocks."""


@dataclass(frozen=True)
class Clock:
    """The wall clock that a series keeps. Its labels may be dates, periods or YYYYMMDD."""

    zone: str | None = None  # if it is not that of the labels. Those without a zone are then UTC.
    shift: int = 0  # added, so that stamps that fall before the midnight they mean get its date

    def read(self, times: pd.Index) -> Ints:
        """Give the wall time of each label, in microseconds since 1970."""
        dates = as_dates(times)
        if self.zone is not None:
            dates = (dates if dates.tz else dates.tz_localize("UTC")).tz_convert(self.zone)
        wall = dates if dates.tz is None else dates.tz_localize(None)
        return wall.to_numpy("datetime64[us]").view(np.int64) + self.shift

    def write(self, wall: Ints, like: pd.Index) -> pd.Index:
        """Label wall times as ``like`` is labelled. A time that the clocks skip is moved on."""
        dates = pd.DatetimeIndex((wall - self.shift).astype("datetime64[us]"))
        if isinstance(like, pd.PeriodIndex):
            return dates.to_period(like.freq)
        if not isinstance(like, pd.DatetimeIndex):
            return pd.Index(10_000 * dates.year + 100 * dates.month + dates.day, np.int64)
        if zone := self.zone or like.tz:
            summer = np.ones(len(dates), bool)
            dates = dates.tz_localize(zone, summer, "shift_forward").tz_convert(like.tz)
        return in_unit(dates, like.unit)


def as_dates(times: pd.Index) -> pd.DatetimeIndex:
    """Give dates for dates, for periods, or for numbers of the form YYYYMMDD."""
    if isinstance(times, pd.PeriodIndex):
        return times.to_timestamp()
    if isinstance(times, pd.DatetimeIndex):
        return times
    dates = pd.to_datetime(times.astype(str), format="%Y%m%d", errors="coerce")
    if dates.hasnans:
        raise DataError(f"The times are dates as YYYYMMDD, but {times[dates.isna()][0]} is none.")
    return dates


def in_unit(dates: pd.DatetimeIndex, unit: str) -> pd.DatetimeIndex:
    """Use the unit if it can hold the dates. Nanoseconds end in the year 2262."""
    try:
        return dates.as_unit(unit)
    except pd.errors.OutOfBoundsDatetime:
        return dates


def clock_of(index: pd.Index, intraday: bool) -> Clock:
    """Find the clock on which a series has the fewest times of the day, or of the week.

    Prices of a market that changes its clocks are often stamped in UTC, where they move by an hour.
    """
    if not isinstance(index, pd.DatetimeIndex):
        return Clock()
    return _clock_of_sessions(index) if intraday else _clock_of_days(index)


def _clock_of_sessions(index: pd.DatetimeIndex) -> Clock:
    half_hour = HOUR // 2
    own, rows = np.unique(Clock().read(index) // half_hour * half_hour, return_index=True)
    distinct = len(np.unique(own % WEEK))
    if distinct <= np.unique(own // WEEK, return_counts=True)[1].max():
        return Clock()
    counts = {
        zone: len(np.unique(Clock(zone).read(index[rows]) % WEEK // half_hour))
        for zone in COMMON_ZONES
    }
    best = min(counts, key=counts.__getitem__)
    return Clock(best) if counts[best] < distinct else Clock()


def _clock_of_days(index: pd.DatetimeIndex) -> Clock:
    def spread(clock: Clock) -> tuple[int, int, bool]:
        """Count the times of day, and the rows off the commonest. Midnight is best for that."""
        times, counts = np.unique(clock.read(index) % DAY, return_counts=True)
        return len(times), len(index) - int(counts.max()), bool(times[counts.argmax()])

    distinct, off, _ = spread(Clock())
    if not off:
        return Clock()
    best = min(map(Clock, COMMON_ZONES), key=spread)
    if spread(best)[0] < min(distinct, 3) or 5 * spread(best)[1] <= off:
        return best
    times = Clock().read(index) % DAY
    straddle = ((times + 2 * HOUR) % DAY <= 4 * HOUR).all() and np.ptp(times) > DAY / 2
    return Clock(shift=2 * HOUR) if straddle else Clock()


def zone_name(zone: Any) -> str | float | None:
    """Give a zone's name, or its fixed offset in seconds. It is None if it has neither."""
    # zoneinfo, pytz and dateutil each keep the zone's name elsewhere.
    names = (getattr(zone, attribute, None) for attribute in ("key", "zone", "_filename"))
    if name := next(filter(None, names), None):
        name = str(name).rpartition("zoneinfo/")[2]
        try:
            return zoneinfo.ZoneInfo(name).key
        except (ValueError, KeyError, OSError):
            return None
    return None if (offset := zone.utcoffset(None)) is None else offset.total_seconds()


def in_named_zone(index: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Replace a zone that has no name, such as the machine's own, by one with the same clock."""
    if index.tz is None or zone_name(index.tz) is not None:
        return index
    for first in ("1940", "1996"):  # The earlier years tell a zone from its neighbours.
        weeks = pd.date_range(first, "2037", freq="9D", tz="UTC")
        moments = [*weeks.to_pydatetime(), *index[:: len(index) // 200 + 1].tz_convert("UTC")]
        if name := next(_zones_like([t.astimezone(index.tz) for t in moments]), None):
            return index.tz_convert(name)
    raise DataError(f"The time zone {index.tz!r} has no name. Convert to one like 'Europe/Paris'.")


def from_offsets(labels: pd.Index) -> pd.DatetimeIndex:
    """Read times whose offsets from UTC differ, into a zone that has those offsets or else UTC."""
    moments = [pd.Timestamp(label) for label in labels]
    if any(moment.tzinfo is None for moment in moments):
        raise ValueError("Only some of the times have a zone.")
    dates = pd.DatetimeIndex(pd.to_datetime(labels, format="ISO8601", utc=True))
    return dates.tz_convert(next(_zones_like(moments), "UTC"))


def _zones_like(moments: list[datetime.datetime]) -> Iterator[str]:
    """Give the zones whose offsets are those of the moments."""
    offsets = [moment.utcoffset() for moment in moments]
    for name in (*COMMON_ZONES, *sorted(n for n in zoneinfo.available_timezones() if "/" in n)):
        zone = zoneinfo.ZoneInfo(name)
        if all(t.astimezone(zone).utcoffset() == x for t, x in zip(moments, offsets, strict=True)):
            yield name
