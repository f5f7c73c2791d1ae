"""The time axis of a table: which columns hold it, what its numbers mean, and its order."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayests._display import label, listing
from bayests._typing import Ints
from bayests.data.reading import spellings
from bayests.data.reading.amounts import Amounts
from bayests.data.reading.dates import civil, read_dates
from bayests.data.reading.grid import Column, Kind, folded, matching
from bayests.data.reading.layout import Layout, option
from bayests.errors import DataError

_YEAR = r"(?:1[6-9]|2[01])\d\d"
_COMPACT = rf"{_YEAR}(?:0[1-9]|1[0-2])(?:[0-3]\d)?"


def time_columns(
    keys: Sequence[str], kinds: Sequence[Kind], column: Callable[[int], Column]
) -> list[int]:
    """Find the column of times, or those of the year, month and day."""

    def named(names: Sequence[str]) -> list[int]:
        return [
            j for name in names for j, k in enumerate(keys) if k == name and kinds[j] != "missing"
        ]

    dated = [j for j, kind in enumerate(kinds) if kind == "date"]
    if found := [j for j in named(spellings.TIME_NAMES) if j in dated][:1] or dated:
        first = column(found[0])
        if any(not column(j).cells.equals(first.cells) for j in found[1:]):
            raise DataError(
                f"{first.grid.source} has several columns of dates: "
                f"{listing(column(j).name for j in found)}. Pass {option('time', first.name)}."
            )
        # Tables set side by side each bring their own dates.
        for j in dated:
            if (
                j != found[0]
                and keys[j] == keys[found[0]]
                and not column(j).cells.equals(first.cells)
            ):
                raise DataError(f"{first.grid.source} has tables side by side. Keep one in a file.")
        return found[:1]
    if len(keys) - kinds.count("missing") < 2:
        return named(spellings.TIME_NAMES) if sum(map(bool, keys)) > 1 else []
    year, month = named(spellings.YEAR_NAMES)[:1], named(spellings.MONTH_NAMES)[:1]
    if year and not named(spellings.DATE_NAMES):
        if month:
            return year + month + named(spellings.DAY_NAMES)[:1]
        return year + named(spellings.QUARTER_NAMES)[:1]
    if found := named(spellings.TIME_NAMES)[:1]:
        return found
    j = next(j for j, kind in enumerate(kinds) if kind != "missing")
    unnamed = keys[j] in ("", "unnamed0", "index", "obs", "rownames")
    return [j] if _counts_time(column(j), kinds[j], unnamed, headed=any(keys)) else []


def _counts_time(column: Column, kind: Kind, unnamed: bool, headed: bool) -> bool:
    """Tell whether a first column holds the time, though its name does not say so."""
    cells = column.cells
    if kind == "text":  # Dates in an unknown spelling are an error, not a label to ignore.
        return bool(matching(cells, r".*\d+[-/. ]\w+[-/. ]\d+.*").mean() > 0.5)
    if len(cells) > 2 and matching(cells, rf"{_YEAR}\.[01]\d").all():
        return _year_and_part(column) is not None
    if not matching(cells, r"\d{1,14}").all():
        return False
    steps = np.diff(cells.cast(pa.int64()).to_numpy())
    if not ((steps > 0).all() or (steps < 0).all()):
        return False
    if len(cells) > 2 and matching(cells, _COMPACT).all():
        return True
    return unnamed and (headed or len(np.unique(steps)) <= 1)


def read_times(columns: Sequence[Column], kind: Kind, layout: Layout, notes: list[str]) -> pd.Index:
    """Read the columns that `time_columns` found."""
    if len(columns) > 1:
        return _from_parts(columns)
    column = columns[0]
    if kind != "number" or layout.date_format is not None:
        return read_dates(column, layout, notes)
    cells, name = column.cells, spellings.key(column.name)
    dated = name in spellings.DATE_NAMES
    if matching(cells, rf"{_YEAR}[01]\d[0-3]\d[0-2]\d[0-5]\d(?:[0-5]\d)?").all():
        day, clock = pc.utf8_slice_codeunits(cells, 0, 8), pc.utf8_slice_codeunits(cells, 8)
        return read_dates(with_clock(dataclasses.replace(column, cells=day), clock), layout, notes)
    shares = [matching(cells, form).mean() for form in spellings.COMPACT_DATES]
    if (max(shares) == 1 and (dated or max(shares[:2]) == 1)) or (dated and max(shares[:3]) > 0.9):
        return read_dates(column, layout, notes)
    if (dates := _year_and_part(column)) is not None:
        return dates
    numbers = Amounts(column, ()).values(None, lambda: layout.decimal or ".")
    column.refuse(np.isnan(numbers), "is not a time.")
    low, high = numbers.min(), numbers.max()
    if dated and low >= 10_000 and high < 80_000:
        notes.append("dates as spreadsheet serials")
        seconds = (numbers * 86_400).round().astype("m8[s]")
        return pd.DatetimeIndex(np.datetime64("1899-12-30", "us") + seconds)
    for unit, scale in (("seconds", 1), ("milliseconds", 10**3), ("microseconds", 10**6)):
        if (dated or name in ("time", "t")) and low >= 1e8 * scale and high < 5e9 * scale:
            notes.append(f"times as Unix {unit}, in UTC")
            return pd.DatetimeIndex((numbers * (10**6 // scale)).round().astype("M8[us]"))
    if dated and high >= 10_000 and low > 100:
        raise DataError(
            f"{column.cite(0)} is ambiguous as a date. "
            f"Give its spelling, as in {option('date_format', '%y%m%d')}."
        )
    column.refuse(np.abs(numbers) > 2**53, "is too large to be a time.")
    return pd.Index(numbers.astype(np.int64) if (numbers % 1 == 0).all() else numbers)


def with_clock(dates: Column, clock: object) -> Column:
    """Join a column of dates to its times of day, which may be written as 0930."""
    clock = pc.replace_substring_regex(clock, r"^(\d\d?)(\d\d)(\d\d)$", r"\1:\2:\3")
    clock = pc.replace_substring_regex(clock, r"^(\d\d?)(\d\d)$", r"\1:\2")
    days = pc.replace_substring(dates.cells, " 00:00:00", "")
    joined = pc.utf8_rtrim_whitespace(pc.binary_join_element_wise(days, clock, " "))
    return dataclasses.replace(dates, cells=joined)


def _year_and_part(column: Column) -> pd.DatetimeIndex | None:
    """Read 2012.03 as a month and 2012.3 as a quarter, but leave 2012.25 a number."""
    if not matching(column.cells, rf"{_YEAR}[.,](?:0?[1-9]|1[0-2])").all():
        return None
    year = pc.utf8_slice_codeunits(column.cells, 0, 4).cast(pa.int64()).to_numpy()
    text = pc.utf8_slice_codeunits(column.cells, 5)
    part, short = text.cast(pa.int64()).to_numpy(), matching(text, r"\d")
    if short.all():
        if part.max() != 4 or np.ptp(year) == 0:
            raise DataError(
                f"{column.cite(0)} is ambiguous: it may be a month, a quarter or a fraction of a "
                f"year. Write quarters as 2012Q1; for months pass {option('date_format', '%Y.%m')}."
            )
        part = 3 * part - 2
    elif (
        (part[short] == 1).all()
        and (matching(text, r"0\d").any() or (part > 10).any())
        and not (part == 10).any()
    ):
        part = np.where(short, 10, part)  # A spreadsheet has dropped the zero of 2012.10.
    return pd.DatetimeIndex(civil(year, part, np.ones_like(year)).astype("M8[us]"))


def _from_parts(columns: Sequence[Column]) -> pd.DatetimeIndex:
    parts = [np.ones(len(columns[0].cells), np.int64)] * 3
    for i, column in enumerate(columns):
        coded = folded(column.cells).dictionary_encode()
        words = [
            word.strip("qt.") if len(word) < 3 else word.rstrip(".")
            for word in coded.dictionary.to_pylist()
        ]
        numbers = [
            int(w) if w.isdecimal() and len(w) < 5 else spellings.MONTHS.get(w, 0) for w in words
        ]
        parts[i] = np.array(numbers)[coded.indices.to_numpy()]
        if spellings.key(column.name) in spellings.QUARTER_NAMES:
            parts[i] = 3 * parts[i] - 2
        column.refuse(np.isnat(civil(*parts)) | (parts[0] < 100), "does not make a date.")
    return pd.DatetimeIndex(civil(*parts).astype("M8[us]"))


def time_order(times: pd.Index, column: Column, rows: Ints, sort: bool, notes: list[str]) -> Ints:
    """Put some rows oldest first. Disorder more often means a wrong date than shuffled rows."""
    ticks = times.asi8 if isinstance(times, pd.DatetimeIndex) else times.to_numpy()
    ticks = ticks if len(rows) == len(ticks) else ticks[rows]
    steps = np.diff(ticks)
    if (steps > 0).all():
        return rows
    named = (
        isinstance(times, pd.DatetimeIndex) or spellings.key(column.name) in spellings.TIME_NAMES
    )
    if (steps < 0).all() and named:
        notes.append("newest first in the file")
        return rows[::-1]
    order = np.argsort(ticks, kind="stable")
    if (same := np.diff(ticks[order]) == 0).any():
        first, second = rows[order[same.argmax() :][:2]]
        raise DataError(
            f"Duplicate times. {column.cite(second)} repeats {label(times[first])} of line "
            f"{column.grid.lines[column.rows[first]]}. Keep one row for each time; read a table "
            f"of several series with read_many; or name the time, as in {option('time', 'none')}."
        )
    if not sort:
        at = int(
            (steps < 0 if 2 * (steps > 0).sum() >= len(steps) or not named else steps > 0).argmax()
        )
        raise DataError(
            f"The times are out of order. {column.cite(rows[at + 1])} follows "
            f"{label(times[rows[at]])}. If they are right, pass {option('sort', True)}."
        )
    notes.append("rows sorted by time")
    return rows[order]
