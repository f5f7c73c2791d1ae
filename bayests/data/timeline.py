"""Time axes: checking them, finding their gaps, continuing them and storing them."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from bayests._display import label, listing
from bayests.data.calendars import calendar_of
from bayests.errors import DataError, DataWarning, InputError, warn


def as_times(labels: Any, what: str) -> pd.Index:
    """Turn labels into an index of dates, periods or numbers, each present and distinct."""
    index = labels if isinstance(labels, pd.Index) else pd.Index(labels)
    if isinstance(index, pd.MultiIndex):
        raise DataError(f"The index of {what} has several levels. Keep only the time.")
    if index.hasnans:
        rows = listing(np.flatnonzero(index.isna()) + 1)
        raise DataError(f"The time of {what} is missing in row {rows}. Drop or date those rows.")
    if pd.api.types.is_integer_dtype(index):
        index = index.astype(np.int64)
    elif pd.api.types.is_float_dtype(index):
        index = index.astype(float)
    elif not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        try:
            index = pd.DatetimeIndex(pd.to_datetime(index, format="ISO8601"))
        except (ValueError, TypeError):
            raise DataError(
                f"The index of {what} must hold dates, periods or numbers, not labels like "
                f"{index[0]!r}. Convert it with pandas.to_datetime."
            ) from None
    if index.has_duplicates:
        repeated = listing(index[index.duplicated()].unique())
        raise DataError(f"Duplicate times in {what}: {repeated}. Keep one row for each.")
    _encode_zone(getattr(index, "tz", None))
    return _with_storable_freq(index)


def in_time_order[T: (pd.Series, pd.DataFrame)](table: T, what: str) -> T:
    """Check a table's index, and turn it round if its dates run newest first.

    Any other disorder is refused: it more often means misread dates than shuffled rows.
    """
    table = table.set_axis(as_times(table.index, what))
    index = table.index
    if index.is_monotonic_increasing:
        return table
    if index.is_monotonic_decreasing and isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return table.iloc[::-1]
    at = int(np.argmax(index[1:] < index[:-1]))
    raise DataError(
        f"The times of {what} are out of order: {label(index[at + 1])} follows {label(index[at])}. "
        "If they were read rightly, sort them with .sort_index()."
    )


def absent_times(index: pd.Index) -> pd.Index:
    """Find the steps of a regular calendar that have no row. Holidays are not among them."""
    calendar = calendar_of(index)
    if not calendar.regular:
        warn(
            "The times are irregular. Rows are taken as equal steps, and forecasts are dated at "
            "the median spacing unless index= is given.",
            DataWarning,
        )
    if not calendar.has_gaps or calendar.positions[-1] < len(index):
        return index[:0]
    steps = np.setdiff1d(np.arange(calendar.positions[-1]), calendar.positions)
    return calendar.label(steps).rename(index.name)


def future_times(index: pd.Index, horizon: int, given: Any = None) -> pd.Index:
    """Label the ``horizon`` steps after ``index``, or check the labels that the user gave."""
    if given is None:
        calendar = calendar_of(index)
        return calendar.label(calendar.positions[-1] + np.arange(1, horizon + 1))
    future = as_times(given, "index=")
    if len(future) != horizon:
        raise InputError(f"index= has {len(future)} labels, but the horizon is {horizon}.")
    future = in_kind_of(index, future, "index=")
    if not future.is_monotonic_increasing or future[0] <= index[-1]:
        raise InputError(f"index= must rise, and start after the last time, {label(index[-1])}.")
    return future


def time_before(index: pd.Index) -> pd.Index:
    """Label the step before dates or periods. It may be a holiday."""
    calendar = calendar_of(index)
    if isinstance(index, pd.DatetimeIndex) and index.freq is not None:
        return pd.date_range(end=index[0], periods=2, freq=index.freq)[:1]
    if calendar.has_gaps or isinstance(index, pd.PeriodIndex):
        return calendar.label(np.array([-1]))
    gaps = index[1:] - index[:-1]
    alike = (index[1:].day_of_week == index[0].day_of_week) & (index[1:].time == index[0].time())
    return index[:1] - (gaps[alike] if alike.any() else gaps).min()


def in_kind_of(index: pd.Index, other: pd.Index, what: str) -> pd.Index:
    """Express ``other`` in the zone or the periods of ``index``, so that the two compare."""
    if isinstance(index, pd.DatetimeIndex) and isinstance(other, pd.DatetimeIndex):
        if other.tz is None or index.tz is None:
            return other if other.tz is index.tz else other.tz_localize(index.tz)
        return other.tz_convert(index.tz)
    if isinstance(index, pd.PeriodIndex) and isinstance(other, pd.DatetimeIndex):
        return other.tz_localize(None).to_period(index.freq)
    numeric = pd.api.types.is_numeric_dtype
    if index.dtype == other.dtype or (numeric(index) and numeric(other)):
        return other
    raise InputError(f"The times of {what} are {other.dtype}, but the data's are {index.dtype}.")


def plain_times(index: pd.Index) -> np.ndarray:
    """Give labels that NetCDF, PyMC and matplotlib all take: UTC for zones, starts for periods."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        index = index.tz_convert(None)
    return index.to_numpy()


def encode_times(index: pd.Index) -> tuple[np.ndarray, dict[str, Any]]:
    """Split an index into numbers, and a JSON description of what they count."""
    about: dict[str, Any] = {"name": None if index.name is None else str(index.name)}
    if isinstance(index, pd.PeriodIndex):
        return index.asi8, about | {"kind": "periods", "freq": index.freqstr}
    if isinstance(index, pd.DatetimeIndex):
        about |= {"kind": "dates", "unit": index.unit, "freq": _encode_freq(index.freq)}
        return index.asi8, about | {"zone": _encode_zone(index.tz)}
    return index.to_numpy(), about | {"kind": "numbers"}


def decode_times(numbers: np.ndarray, about: dict[str, Any]) -> pd.Index:
    """Invert `encode_times`."""
    if about["kind"] == "periods":
        return pd.PeriodIndex.from_ordinals(numbers, freq=about["freq"], name=about["name"])
    if about["kind"] == "numbers":
        return pd.Index(numbers, name=about["name"])
    index = pd.DatetimeIndex(numbers.astype(f"datetime64[{about['unit']}]"), name=about["name"])
    if (zone := about["zone"]) is not None:
        zone = zone if isinstance(zone, str) else datetime.timezone(datetime.timedelta(0, zone))
        index = index.tz_localize("UTC").tz_convert(zone)
    return pd.DatetimeIndex(index, freq=_decode_freq(about["freq"]))


def _encode_zone(zone: Any) -> str | float | None:
    if zone is None:
        return None
    # zoneinfo, pytz and dateutil each keep the zone's name elsewhere.
    names = (getattr(zone, attribute, None) for attribute in ("key", "zone", "_filename"))
    if name := next(filter(None, names), None):
        return str(name).rpartition("zoneinfo/")[2]
    if (offset := zone.utcoffset(None)) is None:
        raise DataError(f"The time zone {zone!r} has no name. Convert to one like 'Europe/Paris'.")
    return offset.total_seconds()


def _encode_freq(freq: Any) -> Any:
    if isinstance(freq, pd.offsets.CustomBusinessDay):
        return {"n": freq.n, "weekmask": freq.weekmask, "holidays": list(map(str, freq.holidays))}
    return None if freq is None else freq.freqstr


def _decode_freq(stored: Any) -> Any:
    if isinstance(stored, dict):
        return pd.offsets.CustomBusinessDay(**stored)
    return None if stored is None else pd.tseries.frequencies.to_offset(stored)


def _with_storable_freq(index: pd.Index) -> pd.Index:
    """Drop a frequency that a file cannot hold, so that a loaded fit dates its forecast alike."""
    if not isinstance(index, pd.DatetimeIndex) or index.freq is None:
        return index
    try:
        kept = _decode_freq(_encode_freq(index.freq)) == index.freq
    except ValueError:
        kept = False
    return index if kept else pd.DatetimeIndex(index, freq=None)
