"""Time axes: checking them, comparing them and storing them."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from bayests._display import label, listing
from bayests.data.zones import from_offsets, in_named_zone, zone_name
from bayests.errors import DataError, InputError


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
            index = _parsed(index)
        except (ValueError, TypeError):
            raise DataError(
                f"The index of {what} must hold dates, periods or numbers, not labels like "
                f"{index[0]!r}. Convert it with pandas.to_datetime."
            ) from None
    if index.has_duplicates:
        repeated = listing(index[index.duplicated()].unique())
        raise DataError(f"Duplicate times in {what}: {repeated}. Keep one row for each.")
    if not isinstance(index, pd.DatetimeIndex):
        return index
    if index.unit == "ns" and len(index) and index.max().year > 2200 and not index.nanosecond.any():
        index = index.as_unit("us")  # Nanoseconds end in 2262, which its future may pass.
    return _with_storable_freq(in_named_zone(index))


def _parsed(labels: pd.Index) -> pd.DatetimeIndex:
    try:
        return pd.DatetimeIndex(pd.to_datetime(labels, format="ISO8601"))
    except ValueError:
        return from_offsets(labels)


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


def in_kind_of(index: pd.Index, other: pd.Index, what: str) -> pd.Index:
    """Express ``other`` in the zone or the periods of ``index``, so that the two compare."""
    if isinstance(index, pd.DatetimeIndex) and isinstance(other, pd.DatetimeIndex):
        if other.tz is None or index.tz is None:
            summer = np.ones(len(other), bool)
            same = other.tz is index.tz
            return other if same else other.tz_localize(index.tz, summer, "shift_forward")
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
        return index.asi8, about | {"zone": index.tz and zone_name(index.tz)}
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


def _encode_freq(freq: Any) -> Any:
    if isinstance(freq, pd.offsets.CustomBusinessDay):
        return {"n": freq.n, "weekmask": freq.weekmask, "holidays": list(map(str, freq.holidays))}
    return None if freq is None else freq.freqstr


def _decode_freq(stored: Any) -> Any:
    if isinstance(stored, dict):
        return pd.offsets.CustomBusinessDay(**stored)
    return None if stored is None else pd.tseries.frequencies.to_offset(stored)


def _with_storable_freq(index: pd.DatetimeIndex) -> pd.Index:
    """Drop a frequency that a file cannot hold, so that a loaded fit dates its forecast alike."""
    if index.freq is None:
        return index
    try:
        kept = _decode_freq(_encode_freq(index.freq)) == index.freq
    except ValueError:
        kept = False
    return index if kept else pd.DatetimeIndex(index, freq=None)
