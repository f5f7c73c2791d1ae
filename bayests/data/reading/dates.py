"""Columns of dates. One spelling, and one order of day and month, must fit every cell."""

import datetime
import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayests._typing import Ints
from bayests.data.reading import spellings
from bayests.data.reading.grid import Column, Text, buffers, flags, fold, folded, matching
from bayests.data.reading.layout import Layout, option
from bayests.errors import DataError

_OTHERWISE = f"Correct it, or give the spelling, as in {option('date_format', '%d/%m/%Y')}."
_CLOCK_START = re.compile(rf"{spellings.BEFORE_CLOCK}(?=\d\d?:\d\d|\d{{6}}z?$)")


def read_dates(column: Column, layout: Layout, notes: list[str]) -> pd.DatetimeIndex:
    """Read dates, and the times of day that follow them."""
    if layout.date_format is not None:
        return _by_format(column, layout.date_format)
    if re.match(r"\d{4}-\d\d-\d\d", column.cells[0].as_py()):
        try:
            return pd.DatetimeIndex(column.cells.cast(pa.timestamp("us")).to_numpy())
        except pa.ArrowInvalid:
            pass  # It has offsets, or a fault that the general route will name.
    days, clocks = _apart(column.cells)
    dates = _days(*days, column, layout, notes).astype("datetime64[us]")[days[1]]
    return pd.DatetimeIndex(dates) if clocks is None else _with_clock(dates, *clocks, column, notes)


def _by_format(column: Column, spelling: str) -> pd.DatetimeIndex:
    try:
        if "%" not in spelling:
            raise ValueError("it has no field like %Y")
        dates = pd.to_datetime(column.cells.to_pandas(), format=spelling, errors="coerce")
    except (ValueError, re.error) as error:
        raise DataError(f"Cannot read dates by date_format={spelling!r}: {error}") from None
    column.refuse(dates.isna().to_numpy(), f"is not a date like {spelling}.")
    return pd.DatetimeIndex(dates).tz_localize(None)


def _distinct(text: Text) -> tuple[Text, Ints]:
    coded = text.dictionary_encode()
    return folded(coded.dictionary.cast(pa.string())), coded.indices.to_numpy().astype(np.intp)


def _apart(text: Text) -> tuple[tuple[Text, Ints], tuple[Text, Ints] | None]:
    """Split the cells into days and times of day: the distinct ones, and which each cell has."""
    starts, data = buffers(text)
    gap = _CLOCK_START.search(fold(text[0].as_py()[:100]))
    if gap and data.max() < 128 and not np.ptp(np.diff(starts)):  # Slicing is many times faster.
        table = data.reshape(len(text), -1)
        if (table[:, gap.start() : gap.end()] == table[0, gap.start() : gap.end()]).all():
            return _sliced(table[:, : gap.start()]), _sliced(table[:, gap.end() :])
    if not gap and not (data == ord(":")).any():
        return _distinct(text), None
    clock = rf"{spellings.CLOCK}|\d{{6}}z?"
    form = rf"(?s)^(?P<day>.*?)(?:{spellings.BEFORE_CLOCK}(?P<clock>{clock}))?$"
    parts = pc.extract_regex(folded(text), form)
    return _distinct(parts.field("day")), _distinct(parts.field("clock"))


def _sliced(table: np.ndarray) -> tuple[Text, Ints]:
    cells = table.view(f"V{table.shape[1]}").copy() if table.shape[1] else table
    return _distinct(
        pa.Array.from_buffers(
            pa.binary(table.shape[1]), len(table), [None, pa.py_buffer(cells.view(np.uint8))]
        )
    )


def _whole(text: Text) -> Ints:
    return pc.if_else(pc.equal(text, ""), "0", text).cast(pa.int64()).to_numpy()


def _days(
    distinct: Text, which: Ints, column: Column, layout: Layout, notes: list[str]
) -> np.ndarray:
    forms = (*spellings.DATES, *spellings.COMPACT_DATES)
    fits = np.zeros(len(distinct), bool)
    for form in forms:
        matched = matching(distinct, form)
        fits = max(fits, matched, key=np.count_nonzero)
        if matched.all():
            break
    like = f" like {distinct[int(fits.argmax())].as_py()!r}" if fits.any() else ""
    column.refuse(~fits[which], f"is not a date{like}. {_OTHERWISE}")
    found = pc.extract_regex(distinct, f"^(?:{form})$")
    text = {field.name: found.field(field.name) for field in found.type}
    parts = {name: _whole(cells) for name, cells in text.items() if name != "name"}
    if "name" in text:
        at = pc.index_in(text["name"], pa.array(list(spellings.MONTHS))).to_numpy()
        parts["month"] = np.array(list(spellings.MONTHS.values()))[at]
    if "quarter" in parts:
        parts["month"] = 3 * parts["quarter"] - 2
    year, ones = parts["year"], np.ones(len(distinct), np.int64)
    short = pc.utf8_length(text["year"]).to_numpy() == 2
    column.refuse((short != short[0])[which], "has a year of another length than the first date's.")
    if short[0]:
        if "name" in text and "day" not in text and (np.diff(parts["month"]) == 0).any():
            column.refuse(
                ones[which] > 0, f"is ambiguous: it may end in a day or a year. {_OTHERWISE}"
            )
        year = _with_century(year)
        notes.append(f"years of two digits taken as {year.min()} to {year.max()}")
    if "week" in parts:
        monday = np.busday_offset(civil(year, ones, 4 * ones), 0, "backward", weekmask="Mon")
        column.refuse(((parts["week"] < 1) | (parts["week"] > 53))[which], "is not a week.")
        return monday + (7 * (parts["week"] - 1)).astype("timedelta64[D]")
    if "a" not in parts:
        day = np.where(flags(pc.equal(text["day"], "")), 1, parts["day"]) if "day" in text else ones
        dates = civil(year, parts["month"], day)
        column.refuse(np.isnat(dates)[which], "is not a date of the calendar.")
        return dates
    a, b = parts["a"], parts["b"]
    readings = {"day first": civil(year, b, a), "month first": civil(year, a, b)}
    if layout.dayfirst is not None:
        del readings["month first" if layout.dayfirst else "day first"]
    elif short[0] and (pc.utf8_length(text["a"]).to_numpy() == 2).all():
        readings["year first"] = civil(_with_century(a), b, parts["year"])
    order = _order(readings, which, column)
    if order == "year first":
        notes.pop()
    notes.append(f"dates {order}")
    return readings[order]


def civil(year: Ints, month: Ints, day: Ints) -> np.ndarray:
    """Give the dates, with NaT for those that the calendar lacks."""
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    real = (month >= 1) & (month <= 12) & (dates.astype("datetime64[M]") == months) & (year > 0)
    return np.where(real & (year < 10_000), dates, np.datetime64("NaT", "D"))


def _with_century(years: Ints) -> Ints:
    """Run on through each turn of a century, and end at most ten years from now."""
    running = np.unwrap(years, period=100).astype(np.int64)
    return running + (datetime.date.today().year + 10 - running.max()) // 100 * 100


def _order(readings: dict[str, np.ndarray], which: Ints, column: Column) -> str:
    """Choose the reading that gives real dates; failing that, dates in order, or whole months."""
    real = {name: dates for name, dates in readings.items() if not np.isnat(dates).any()}
    if not real:
        name = min(readings, key=lambda name: np.isnat(readings[name]).sum())
        column.refuse(
            np.isnat(readings[name])[which], f"is not a date with the {name}, as the rest are."
        )
    steps = {name: np.diff(dates).astype(np.int64) for name, dates in real.items()}
    names = [name for name, step in steps.items() if (step >= 0).all() or (step <= 0).all()]
    names = names or [name for name in real if name != "year first"] or list(real)
    if all((real[name] == real[names[0]]).all() for name in names):
        return names[0]
    # The first of each month over several years is not the first days of each January.
    even = (
        [n for n in names if np.ptp(abs(steps[n])) <= 3 and 28 <= abs(steps[n][:1]).sum() <= 184]
        if len(real[names[0]]) > 2
        else []
    )
    if len(even) == 1 and all(
        abs(steps[n]).max() > 300 > 10 * abs(steps[n]).min() for n in names if n != even[0]
    ):
        return even[0]
    at = int(np.any([real[name] != real[names[0]] for name in names], axis=0)[which].argmax())
    choices = " or ".join(dict.fromkeys(str(real[name][which[at]]) for name in names))
    also = ", or date_format='%y/%m/%d'" if "year first" in names else ""
    raise DataError(
        f"{column.cite(at)} is ambiguous: it may be {choices}, and no other date settles it. "
        f"Pass {option('dayfirst', True, False)}{also}."
    )


def _with_clock(
    days: np.ndarray, clocks: Text, which: Ints, column: Column, notes: list[str]
) -> pd.DatetimeIndex:
    found = pc.extract_regex(clocks, spellings.CLOCK_PARTS)
    column.refuse(~flags(found.is_valid())[which], f"has no readable time of day. {_OTHERWISE}")
    hour, minute, second, h, m = (
        _whole(found.field(n)) for n in ("hour", "minute", "second", "h", "m")
    )
    half = found.field("half").to_numpy(zero_copy_only=False)
    bad = (hour > np.where(half == "", 24, 12)) | (minute > 59) | (second > 59)
    column.refuse(bad[which], "has a time of day that does not exist.")
    hour = np.where(half == "", hour, hour % 12 + 12 * (half == "p"))
    micro = _whole(pc.utf8_rpad(found.field("part"), 9, "0")) // 1000
    local = days + ((3600 * hour + 60 * minute + second) * 10**6 + micro).astype("m8[us]")[which]
    offset = (60 * h + m) * np.where(flags(pc.equal(found.field("sign"), "-")), -1, 1)
    if np.ptp(offset):
        # Markets keep the local clock through daylight saving, and instruments keep UTC.
        universal = local - offset.astype("m8[m]")[which]
        if len(np.unique(np.diff(universal))) < len(np.unique(np.diff(local))):
            notes.append("times turned to UTC")
            return pd.DatetimeIndex(universal).tz_localize("UTC")
    return pd.DatetimeIndex(local)
