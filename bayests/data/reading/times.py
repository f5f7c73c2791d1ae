"""The times of a table's rows: which columns hold them, what they mean, and their order."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayests._display import label, listing
from bayests._typing import Ints
from bayests.data.reading import patterns
from bayests.data.reading.dates import add_clocks, distinct, make_dates, read_dates
from bayests.data.reading.grid import Column, Kind, evenly_spaced, matching, normalise
from bayests.data.reading.layout import Layout, option
from bayests.data.reading.numbers import Numbers
from bayests.data.reading.patterns import HOUR_NAMES, MONTHS, YEAR, simplify
from bayests.errors import DataError

_HALF_CONVERTED = (
    "is not stored as a date, though other cells are. A spreadsheet may have swapped their day and "
    f"month. If they are right, spell the rest, as in {option('date_format', '%d/%m/%Y')}."
)


def date_columns(
    names: Sequence[str], kinds: Sequence[Kind], column: Callable[[int], Column]
) -> list[int]:
    """Find the column of dates, or those of the year, month and day, given simplified names."""
    used = [j for j, kind in enumerate(kinds) if kind != "missing"]

    def named(known: Sequence[str]) -> list[int]:
        return [j for name in known for j in used if names[j] == name][:1]

    if dated := [j for j in used if kinds[j] == "date"]:
        found = [j for name in patterns.TIME_NAMES for j in dated if names[j] == name][:1] or dated
        first = column(found[0])
        others = [j for j in dated if not column(j).cells.equals(first.cells)]
        if {*others} & {*found}:
            choice = f"{listing(column(j).name for j in found)}. Pass {option('time', first.name)}"
            raise DataError(f"{first.grid.source} has several columns of dates: {choice}.")
        if any(names[j] == names[first.j] for j in others):
            raise DataError(f"{first.grid.source} has tables side by side. Keep one in a file.")
        return found[:1]
    if len(used) < 2:
        return named(patterns.TIME_NAMES) if sum(map(bool, names)) > 1 else []
    year, month = named(patterns.YEAR_NAMES), named(patterns.MONTH_NAMES)
    if year and not named(patterns.DATE_NAMES):
        day, quarter = named(patterns.DAY_NAMES), named(patterns.QUARTER_NAMES)
        return year + (month + day if month else quarter)
    if found := named(patterns.TIME_NAMES):
        return found
    unnamed = names[used[0]] in ("", "unnamed0", "index", "obs", "rownames")
    return used[:1] if _holds_time(column(used[0]), kinds[used[0]], unnamed, any(names)) else []


def _holds_time(column: Column, kind: Kind, unnamed: bool, has_header: bool) -> bool:
    """Tell whether a first column holds the time, though its name does not say so."""
    cells = column.cells
    if kind == "text":  # Dates in an unknown spelling are an error, not a label to ignore.
        like_dates = matching(cells, r".*\d+[-/. ]\w+[-/. ]\d+.*").mean() > 0.5
        return like_dates or _fiscal_years(column) is not None
    if len(cells) > 2 and matching(cells, rf"{YEAR}\.[01]\d").all():
        return _year_and_part(column) is not None
    if not matching(cells, r"\d{1,14}").all():
        return False
    steps = np.diff(cells.cast(pa.int64()).to_numpy())
    if not ((steps > 0).all() or (steps < 0).all()):
        return False
    if len(cells) > 2 and matching(cells, rf"{YEAR}(?:0[1-9]|1[0-2])(?:[0-3]\d)?").all():
        return True
    return unnamed and (has_header or len(np.unique(steps)) <= 1)


def clock_columns(
    names: Sequence[str], kinds: Sequence[Kind], column: Callable[[int], Column], dates: list[int]
) -> list[int]:
    """Find the column of times of day that goes with the dates, or those of the hour and minute."""

    def named(known: Sequence[str], pattern: str) -> list[int]:
        found = [j for j, name in enumerate(names) if name in known and j not in dates]
        return [j for j in found if matching(column(j).cells, pattern).all()]

    clocks = [j for j, kind in enumerate(kinds) if kind == "clock" and j not in dates]
    clocks += named(patterns.CLOCK_NAMES, r"[0-2]\d[0-5]\d(?:[0-5]\d)?")
    hours = named(HOUR_NAMES, r"[01]?\d|2[0-5]") + named(HOUR_NAMES, r"[0-2]?\d[0-5]\d")
    if not dates or not (clocks or hours):
        return []
    first, days = dates[0], column(dates[-1]).cells
    whole = len(dates) == 1 and (kinds[first] == "date" or names[first] in patterns.DATE_NAMES)
    repeated = pc.any(pc.equal(days[1:], days[:-1])).as_py()  # Else an hour is a mere value.
    if not (whole or (repeated and len(dates) == 3)) or matching(days, r".*[1-9]\d?:.*").any():
        return []
    if len(clocks) == 1:
        return clocks
    return hours[:1] + named(("minute", "minuto"), r"[0-5]?\d")[:1] if hours and repeated else []


def frequency_of(cell: str) -> str | None:
    """Tell whether a cell is written as a day, a week, a month, a quarter or a year."""
    text, known = normalise(cell[:60]), patterns.FREQUENCIES
    return next((name for name in known if any(re.fullmatch(p, text) for p in known[name])), None)


def read_times(
    dates: Sequence[Column], clocks: Sequence[Column], kind: Kind, layout: Layout, notes: list[str]
) -> pd.Index:
    """Read the columns that `date_columns` and `clock_columns` found."""
    column, clock = dates[0], clocks[0].cells if clocks else []
    if clocks and re.fullmatch(r"\d\d?", clock[0].as_py()):
        minutes = pc.utf8_lpad(clocks[1].cells, 2, "0") if clocks[1:] else "00"
        notes.append("times as the date plus the hour, so that hour 24 is the next midnight")
        clock = pc.binary_join_element_wise(clock, minutes, ":")
    if clocks and re.search("%[HITXR]", layout.date_format or ""):  # It spells both columns.
        clock = pc.replace_substring_regex(clock, r"^(\d\d)(\d\d)(\d\d)$", r"\1:\2:\3")
        clock = pc.replace_substring_regex(clock, r"^(\d\d)(\d\d)$", r"\1:\2")
        column = replace(column, cells=pc.binary_join_element_wise(column.cells, clock, " "))
    times = _from_parts(dates) if len(dates) > 1 else _from_column(column, kind, layout, notes)
    if not isinstance(times, pd.DatetimeIndex):
        return times
    if clocks and times.is_normalized:
        times = add_clocks(times, clock, clocks[0], notes)
    if column.grid.epoch is not None:
        # A sheet keeps milliseconds, and each row filled down by a step errs by up to 0.32 µs.
        seconds, drift = times.round("s"), pd.Timedelta(microseconds=5000 + len(times) // 3)
        if abs(times - seconds).max() <= drift and seconds.nunique() == times.nunique():
            notes += [] if seconds.equals(times) else ["times rounded to the second"]
            return seconds
    return times


def _from_column(column: Column, kind: Kind, layout: Layout, notes: list[str]) -> pd.Index:
    """Read one column of typed dates, dates as text, or numbers."""
    cells, typed = column.cells, column.grid.times.get(column.j)
    if typed is not None and not (text := (typed := typed[column.rows]).isna()).all():
        if not text.any():
            return typed
        rest = replace(column, cells=cells.filter(text), rows=column.rows[text])
        if layout.date_format is None:
            rest.refuse(~matching(rest.cells, r"\d{4}\D.*|"), _HALF_CONVERTED)
        others = pd.Series(read_dates(rest, layout, notes).tz_localize(None), np.flatnonzero(text))
        return pd.DatetimeIndex(pd.Series(typed).fillna(others))
    if layout.date_format is not None:
        return read_dates(column, layout, notes)
    seen = {frequency_of(cell): cell for cell in cells.take(evenly_spaced(len(cells), 25)).tolist()}
    if len(seen) > 1 and None not in seen:
        examples = listing(f"{name} ({cell})" for name, cell in seen.items())
        advice = f"Correct its dates, or take one with {option('frequency', *seen)}."
        raise DataError(f"{column.grid.source} mixes frequencies: {examples}. {advice}")
    if kind == "number":
        return _from_numbers(column, layout, notes)
    if (years := _fiscal_years(column)) is not None:
        notes.append(f"fiscal years, so that {cells[0]} is {years[0]}")
        return years
    return read_dates(column, layout, notes)


def _from_numbers(column: Column, layout: Layout, notes: list[str]) -> pd.Index:
    """Read dates like 20200131 or 2020.01, serials, Unix times, or else plain numbers."""
    cells, name = column.cells, simplify(column.name)
    dated = name in patterns.DATE_NAMES
    if matching(cells, rf"{YEAR}[01]\d[0-3]\d[0-2]\d[0-5]\d(?:[0-5]\d)?").all():
        spaced = pc.utf8_replace_slice(pc.utf8_rpad(cells, 14, "0"), 8, 8, " ")
        return read_dates(replace(column, cells=spaced), layout, notes)
    shares = [matching(cells, form).mean() for form in patterns.COMPACT_DATES]
    if max(shares[:2]) == 1 or (dated and (shares[3] == 1 or max(shares[:3]) > 0.9)):
        return read_dates(column, layout, notes)
    if (dates := _year_and_part(column)) is not None:
        return dates
    numbers = Numbers(column, ()).values(None, lambda: layout.decimal or ".")
    column.refuse(np.isnan(numbers), "is not a time.")
    low, high = numbers.min(), numbers.max()
    if dated and low >= 10_000 and high < 80_000:
        epoch = np.datetime64(column.grid.epoch or "1899-12-30", "us")
        notes.append(f"dates as spreadsheet serials, in days from {epoch.astype('M8[D]')}")
        return pd.DatetimeIndex(epoch + (numbers * 86_400).round().astype("m8[s]"))
    for unit, scale in (("seconds", 1), ("milliseconds", 10**3), ("microseconds", 10**6)):
        if (dated or name in ("time", "t")) and low >= 1e8 * scale and high < 5e9 * scale:
            notes.append(f"times as Unix {unit}, in UTC")
            return pd.DatetimeIndex((numbers * (10**6 // scale)).round().astype("M8[us]"))
    if dated and high >= 10_000 and low > 100:
        advice = f"Give its spelling, as in {option('date_format', '%y%m%d')}."
        raise DataError(f"{column.cite(0)} is ambiguous as a date. {advice}")
    column.refuse(np.abs(numbers) > 2**53, "is too large to be a time.")
    return pd.Index(numbers.astype(np.int64) if (numbers % 1 == 0).all() else numbers)


def _fiscal_years(column: Column) -> pd.Index | None:
    """Read FY2019, 2019/20 or 2019-2020 as 2019. Months never keep in step with their years."""
    years: list[int] = []
    for cell in column.cells:
        match = re.fullmatch(patterns.FISCAL_YEAR, normalise(cell.as_py()))
        if not match or (match["end"] and (int(match["end"]) - int(match["year"])) % 100 != 1):
            if len(set(years)) > 2:
                raise DataError(f"{column.cite(len(years))} is not a fiscal year like the rest.")
            return None
        years.append(int(match["year"]))
    return pd.Index(years) if len(set(years)) > 1 else None


def _year_and_part(column: Column) -> pd.DatetimeIndex | None:
    """Read 2012.03 as a month and 2012.3 as a quarter, but leave 2012.25 a number."""
    if not matching(column.cells, rf"{YEAR}[.,](?:0?[1-9]|1[0-2])").all():
        return None
    year, text = pc.extract_regex(column.cells, r"(?P<year>\d+).(?P<part>\d+)").flatten()
    year, part, short = np.asarray(year, int), np.asarray(text, int), matching(text, r"\d")
    if short.all():
        if part.max() != 4 or np.ptp(year) == 0:
            raise DataError(
                f"{column.cite(0)} is ambiguous: it may be a month, a quarter or a fraction of a "
                f"year. Write quarters as 2012Q1; for months pass {option('date_format', '%Y.%m')}."
            )
        part = 3 * part - 2
    elif (part[short] == 1).all() and not (part == 10).any():
        part = np.where(short, 10, part)  # A spreadsheet has dropped the zero of 2012.10.
    return pd.DatetimeIndex(make_dates(year, part).astype("M8[us]"))


def _from_parts(columns: Sequence[Column]) -> pd.DatetimeIndex:
    """Read columns of the year and the quarter, or of the year, the month and perhaps the day."""
    parts: list[Ints] = []
    for column in columns:
        cells, which = distinct(column.cells)
        words = [w.strip("qt.") if len(w) < 3 else w.rstrip(".") for w in cells.to_pylist()]
        found = [int(w) if w.isdecimal() and len(w) < 5 else MONTHS.get(w, 0) for w in words]
        part = np.array(found)[which]
        parts.append(3 * part - 2 if simplify(column.name) in patterns.QUARTER_NAMES else part)
        column.refuse(np.isnat(make_dates(*parts)) | (parts[0] < 100), "does not make a date.")
    return pd.DatetimeIndex(make_dates(*parts).astype("M8[us]"))


def oldest_first(times: pd.Index, column: Column, rows: Ints, sort: bool, notes: list[str]) -> Ints:
    """Put some rows in order. Disorder more often means a wrong date than shuffled rows."""
    dated = isinstance(times, pd.DatetimeIndex)
    ticks = (times.asi8 if dated else times.to_numpy())[rows]
    steps = np.diff(ticks)
    if (steps > 0).all():
        return rows
    named = simplify(column.name) in patterns.TIME_NAMES
    reversible = dated or named or _fiscal_years(column) is not None  # unlike mere row numbers
    if (steps < 0).all() and reversible:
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
        falling = reversible and 2 * (steps > 0).sum() < len(steps)
        at = int((steps > 0 if falling else steps < 0).argmax())
        pair = f"{column.cite(rows[at + 1])} follows {label(times[rows[at]])}"
        advice = f"If they are right, pass {option('sort', True)}."
        raise DataError(f"The times are out of order. {pair}. {advice}")
    notes.append("rows sorted by time")
    return rows[order]
