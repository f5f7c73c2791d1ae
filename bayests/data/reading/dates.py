"""Dates and times of day written as text. One spelling must fit every cell of a column."""

import datetime
import re
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayests._typing import Ints
from bayests.data.reading import patterns
from bayests.data.reading.grid import Column, Text, as_bytes, matching, normalise, normalise_all
from bayests.data.reading.layout import Layout, option
from bayests.errors import DataError

_ADVICE = f"Correct it, or give the spelling, as in {option('date_format', '%d/%m/%Y')}."


def read_dates(column: Column, layout: Layout, notes: list[str]) -> pd.DatetimeIndex:
    """Read dates, and the times of day that follow them."""
    if (spelling := layout.date_format) is not None:
        try:
            if "%" not in spelling:
                raise ValueError("it has no field like %Y")
            dates = pd.to_datetime(column.cells.to_pandas(), format=spelling, errors="coerce")
        except (ValueError, re.error) as error:
            raise DataError(f"Cannot read dates by date_format={spelling!r}: {error}") from None
        column.refuse(dates.isna().to_numpy(), f"is not a date like {spelling}.")
        return pd.DatetimeIndex(dates).tz_localize(None)
    if re.match(r"\d{4}-\d\d-\d\d", column.cells[0].as_py()):
        with suppress(pa.ArrowInvalid):  # It has offsets, or a fault that is named below.
            return pd.DatetimeIndex(column.cells.cast(pa.timestamp("us")).to_numpy())
    days, clocks = _split_off_clocks(column.cells)
    dates = pd.DatetimeIndex(_read_days(days, column, layout, notes))
    return dates if clocks is None else add_clocks(dates, clocks, column, notes)


def _split_off_clocks(cells: Text) -> tuple[Text, Text | None]:
    """Split the cells into days, and times of day if there are any."""
    first = normalise(cells[0].as_py()[:100])
    gap = re.search(rf"{patterns.BEFORE_CLOCK}(?=\d\d?:\d\d|\d{{6}}z?$)", first)
    starts, data = as_bytes(cells)
    if not gap and ord(":") not in data:
        return cells, None
    if gap and data.max() < 128 and not np.ptp(np.diff(starts)):  # Slicing is many times faster.
        raw, (start, end) = cells.view(pa.binary()), gap.span()
        if (data.reshape(len(cells), -1)[:, start:end] == data[start:end]).all():
            return pc.binary_slice(raw, 0, start), pc.binary_slice(raw, end, len(first))
    clock = rf"{patterns.CLOCK}|\d{{6}}z?"
    form = rf"(?s)^(?P<day>.*?)(?:{patterns.BEFORE_CLOCK}(?P<clock>{clock}))?$"
    return pc.extract_regex(normalise_all(cells), form).flatten()


def distinct(cells: Text) -> tuple[Text, Ints]:
    """Give the distinct cells, normalised, and which of them each cell is."""
    coded = cells.dictionary_encode()
    return normalise_all(coded.dictionary.cast(pa.string())), np.asarray(coded.indices, np.intp)


def _integers(text: Text) -> Ints:
    return pc.utf8_lpad(text, 1, "0").cast(pa.int64()).to_numpy()


def _read_days(cells: Text, column: Column, layout: Layout, notes: list[str]) -> np.ndarray:
    """Read days, weeks, months or quarters by the first pattern that fits them all."""
    unique, which = distinct(cells)
    fits = np.zeros(len(unique), bool)
    for form in (*patterns.DATES, *patterns.COMPACT_DATES):
        if (fits := max(fits, matching(unique, form), key=np.count_nonzero)).all():
            break
    like = f" like {unique[int(fits.argmax())].as_py()!r}" if fits.any() else ""
    column.refuse(~fits[which], f"is not a date{like}. {_ADVICE}")
    found = pc.extract_regex(unique, f"^(?:{form})$")
    text = {field.name: found.field(field.name) for field in found.type}
    parts = {name: _integers(digits) for name, digits in text.items() if name != "name"}
    if "name" in text:
        parts["month"] = np.array([patterns.MONTHS[name] for name in text["name"].to_pylist()])
    if "quarter" in parts:
        parts["month"] = 3 * parts["quarter"] - 2
    year, short = parts["year"], matching(text["year"], r"\d\d")
    column.refuse((short != short[0])[which], "has a year of another length than the first date's.")
    if short[0]:
        if "name" in text and "day" not in text and (np.diff(parts["month"]) == 0).any():
            raise DataError(f"{column.cite(0)} is ambiguous: it ends in a day or year. {_ADVICE}")
        year = _add_century(year)
        notes.append(f"years of two digits taken as {year.min()} to {year.max()}")
    if "week" in parts:
        column.refuse(((parts["week"] < 1) | (parts["week"] > 53))[which], "is not a week.")
        monday = np.busday_offset(make_dates(year, 1, 4), 0, "backward", weekmask="Mon")
        dates = monday + (7 * (parts["week"] - 1)).astype("m8[D]")
    elif "a" in parts:
        a, b = parts["a"], parts["b"]
        readings = {"day first": make_dates(year, b, a), "month first": make_dates(year, a, b)}
        if layout.dayfirst is not None:
            del readings["month first" if layout.dayfirst else "day first"]
        elif short[0] and matching(text["a"], r"\d\d").all():
            readings["year first"] = make_dates(_add_century(a), b, parts["year"])
        if (order := _choose_order(readings, which, column)) == "year first":
            notes.pop()
        notes.append(f"dates {order}")
        dates = readings[order]
    else:
        dates = make_dates(year, parts["month"], parts.get("day", 1))
    column.refuse(np.isnat(dates)[which], "is not a date of the calendar.")
    return dates.astype("M8[us]")[which]


def make_dates(year: Ints, month: Ints | int = 1, day: Ints | int = 1) -> np.ndarray:
    """Give the dates, with NaT for those that the calendar lacks."""
    months = (12 * (year - 1970) + month - 1).astype("M8[M]")
    dates = months.astype("M8[D]") + np.asarray(day - 1).astype("m8[D]")
    real = (month >= 1) & (month <= 12) & (dates.astype("M8[M]") == months) & (year > 0)
    return np.where(real & (year < 10_000), dates, np.datetime64("NaT", "D"))


def _add_century(years: Ints) -> Ints:
    """Run on through each turn of a century, and end at most ten years from now."""
    running = np.unwrap(years, period=100).astype(np.int64)
    return running + (datetime.date.today().year + 10 - running.max()) // 100 * 100


def _choose_order(readings: dict[str, np.ndarray], which: Ints, column: Column) -> str:
    """Choose the reading that gives real dates; failing that, dates in order, or whole months."""
    real = {name: dates for name, dates in readings.items() if not np.isnat(dates).any()}
    if not real:
        name = min(readings, key=lambda name: np.isnat(readings[name]).sum())
        bad = np.isnat(readings[name])[which]
        column.refuse(bad, f"is not a date with the {name}, as the rest are.")
    steps = {name: np.diff(dates).astype(np.int64) for name, dates in real.items()}
    names = [name for name, step in steps.items() if (step >= 0).all() or (step <= 0).all()]
    names = names or [name for name in real if name != "year first"] or list(real)
    differs = np.any([real[name] != real[names[0]] for name in names], axis=0)
    if not differs.any():
        return names[0]
    # The first of each month over several years is not the first days of each January.
    gaps = {name: abs(steps[name]) for name in names if len(steps[name]) > 1}
    even = [name for name, gap in gaps.items() if np.ptp(gap) <= 3 and 28 <= gap[0] <= 184]
    leaping = [name for name, gap in gaps.items() if gap.max() > 300 > 10 * gap.min()]
    if len(even) == 1 and len(leaping) == len(names) - 1:
        return even[0]
    at = int(differs[which].argmax())
    choices = " or ".join(dict.fromkeys(str(real[name][which[at]]) for name in names))
    also = ", or date_format='%y/%m/%d'" if "year first" in names else ""
    advice = f"and no other date settles it. Pass {option('dayfirst', True, False)}{also}."
    raise DataError(f"{column.cite(at)} is ambiguous: it may be {choices}, {advice}")


def add_clocks(days: pd.Index, clocks: Text, column: Column, notes: list[str]) -> pd.DatetimeIndex:
    """Add times of day, such as 9:30 PM, 0930 or 09:30-05:00, to their days."""
    unique, which = distinct(clocks)
    found = pc.extract_regex(unique, patterns.CLOCK_PARTS)
    column.refuse(np.asarray(found.is_null())[which], f"has no readable time of day. {_ADVICE}")
    hour, minute, second, fraction, half, sign, *zone = found.flatten()
    hour, minute, second, hours_off, minutes_off = map(_integers, (hour, minute, second, *zone))
    half, sign = np.asarray(half), np.asarray(sign)
    bad = (hour > np.where(half == "", 24, 12)) | (minute > 59) | (second > 59)
    column.refuse(bad[which], "has a time of day that does not exist.")
    hour = np.where(half == "", hour, hour % 12 + 12 * (half == "p"))
    micro = _integers(pc.utf8_rpad(fraction, 9, "0")) // 1000
    micro += (3600 * hour + 60 * minute + second) * 10**6
    local = days.tz_localize(None).to_numpy() + micro.astype("m8[us]")[which]
    offset = (60 * hours_off + minutes_off) * np.where(sign == "-", -1, 1)
    if np.ptp(offset):
        # Markets keep the local clock through daylight saving, and instruments keep UTC.
        universal = local - offset.astype("m8[m]")[which]
        if len(np.unique(np.diff(universal))) < len(np.unique(np.diff(local))):
            notes.append("times turned to UTC")
            return pd.DatetimeIndex(universal).tz_localize("UTC")
    return pd.DatetimeIndex(local)
