"""Finding the table in a grid: its rows of data, and the headings above them."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from bayests._display import count
from bayests._typing import Ints
from bayests.data.reading.grid import Grid, Kind, buffers, flags, kind_of, spread
from bayests.data.reading.layout import Layout, option
from bayests.data.reading.spellings import CLOSE_NAMES, SUMMARY, TIME_NAMES, key
from bayests.errors import DataError

_REACH = 500  # rows of titles or of footnotes


class NoTableError(DataError):
    """A file or a sheet holds no rows of numbers."""


class Heading(NamedTuple):
    """A column's name, and what else its header rows call it."""

    name: str
    aliases: tuple[str, ...] = ()


class _Rows:
    """The rows that hold anything, told apart by the anchor: the column of dates, or the first."""

    def __init__(self, grid: Grid, rows: Ints, layout: Layout) -> None:
        self.grid, self.rows, self.missing = grid, rows, layout.missing
        sample = [self.kinds(i) for i in spread(len(rows), 40 if len(grid.columns) < 50 else 9)]
        sample = [kinds for kinds in sample if {"date", "number"} & {*kinds}]
        if not sample:
            raise NoTableError(f"{grid.source} has no rows of data: no numbers were found in it.")
        dates, numbers = ((np.array(sample) == kind).sum(axis=0) for kind in ("date", "number"))
        if (dates > 0).sum() > 3 and dates.max() == 1 and len(sample) > 1:
            raise DataError(f"The dates of {grid.source} run across. Put one date in each row.")
        self.dated = 2 * dates.max() >= len(sample)
        self.anchor = int(dates.argmax() if self.dated else (2 * numbers >= numbers.max()).argmax())

    def cells(self, i: int) -> list[str]:
        return self.grid.row(self.rows[i])

    def kinds(self, i: int) -> list[Kind]:
        return [kind_of(cell, self.missing) for cell in self.cells(i)]

    def label(self, i: int) -> str:
        return self.grid.columns[self.anchor][int(self.rows[i])].as_py()

    def has_values(self, i: int) -> bool:
        return "number" in self.kinds(i)

    def is_data(self, i: int) -> bool:
        kind = kind_of(self.label(i), self.missing)
        if self.dated:
            return kind == "date"
        if kind == "missing":
            return bool(self.label(i)) and "text" not in self.kinds(i) and "--" not in self.label(i)
        return kind == "number"

    def is_spoilt(self, i: int) -> bool:
        """Tell a row of data with a fault in its anchor, which must not pass for a title."""
        label = self.label(i)
        if re.fullmatch(r"[\d\W]*\d[\d\W]*\w?", label[:40]):
            return True
        faulty = kind_of(label) == "missing" or bool(re.search(r"\d", label))
        return faulty and self.has_values(i)


def find_table(grid: Grid, layout: Layout) -> tuple[Ints, list[Heading]]:
    """Give the rows of data, and a heading for each column."""
    filled = np.zeros(len(grid.lines), bool)
    for column in grid.columns:
        filled |= np.diff(buffers(column)[0]) > 0
    rows = np.flatnonzero(filled)
    rows = rows[: max(len(rows) - (layout.footer or 0), 0)]
    above = rows[:0]
    if layout.header:
        above, rows = (
            rows[grid.lines[rows] == layout.header],
            rows[grid.lines[rows] > layout.header],
        )
        if not len(above):
            raise DataError(f"{grid.source} has nothing on line {layout.header}, the header.")
    table = _Rows(grid, rows, layout)
    start = 0 if layout.header is not None else _first(table)
    stop = len(rows) if layout.footer is not None else _last(table, start) + 1
    above = above if layout.header is not None else rows[:start]
    header = _header_rows(grid, above)
    body = _without_asides(grid, rows[start:stop], header)
    if not len(body):
        raise NoTableError(f"{grid.source} has no rows of data under its header.")
    for n, where in ((len(above) - len(header), "above"), (len(rows) - stop, "below")):
        grid.notes += [f"{count(n, 'line')} {where} the table left out"] if n else []
    grid.notes += [f"a header of {len(header)} rows"] if len(header) > 1 else []
    return body, _headings(grid, header, body, table.anchor)


def _first(table: _Rows) -> int:
    n = min(len(table.rows), _REACH)
    start = next((i for i in range(n) if table.is_data(i)), None)
    if start is None:
        raise NoTableError(f"{table.grid.source} has no rows of data in its first {n} lines.")
    # A year alone, or the date of the export, may stand above the header.
    for i in range(start, min(n - 1, start + 20)):
        if table.has_values(i) and table.is_data(i) and sum(map(bool, table.cells(i))) > 1:
            break
        if table.kinds(i).count("text") > 1 and not table.is_data(i) and not table.is_spoilt(i):
            start = next((k for k in range(i, n) if table.is_data(k)), start)
    while start and table.is_spoilt(start - 1):
        headed = start > 1 and any(table.kinds(i).count("text") for i in range(start - 1)[-5:])
        if not table.label(start - 1) and not headed and _has_row_labels(table, start):
            break  # pandas leaves the corner empty, above names that may be numbers
        if (
            "text" in table.kinds(start - 1)
            and not table.label(start - 1)[:1].isdigit()
            and not headed
        ):
            break
        start -= 1
    return start


def _has_row_labels(table: _Rows, start: int) -> bool:
    return table.dated or table.label(start) in ("0", "1")


def _last(table: _Rows, start: int) -> int:
    last = len(table.rows) - 1
    while last > start and not table.is_data(last) and len(table.rows) - last < _REACH:
        words = next(cell for cell in table.cells(last) if cell)
        if not SUMMARY.match(key(words[:40])):
            if table.is_spoilt(last) and (table.label(last) or not table.dated):
                break
            if table.has_values(last):
                raise DataError(
                    f"{table.grid.place(table.rows[last])} has numbers, but "
                    f"{table.label(last)[:60]!r} "
                    f"is not a {'date' if table.dated else 'number'}. "
                    "If it is no part of the data, "
                    f"pass {option('footer', len(table.rows) - last)}."
                )
        last -= 1
    return last


def _header_rows(grid: Grid, above: Ints) -> Ints:
    """Keep the block of lines just above the data, less its titles and rules."""
    above = np.array(
        [i for i in above[-12:] if re.search(r"[^-=_+:| ]", "".join(grid.row(i)))], int
    )
    gaps = np.flatnonzero(np.diff(above) > 1)
    block = above[gaps[-1] + 1 :] if len(gaps) else above
    while len(block) > 1 and len(grid.columns) > 1 and not any(grid.row(block[0])[1:]):
        block = block[1:]
    return block


def _without_asides(grid: Grid, body: Ints, header: Ints) -> Ints:
    """Drop comments, and the headers that joining two files leaves in the middle."""
    first = grid.columns[0]
    aside = np.zeros(len(first), bool)
    starts, data = buffers(first)
    initials = data.take(starts[:-1], mode="clip") if len(data) else aside
    if (initials == ord("#")).any():
        aside = flags(pc.starts_with(first, "# "))
    for i in header:
        cells = grid.row(i)
        again = (initials == 0xEF) | flags(pc.equal(first, cells[0]))  # or a byte-order mark
        if len(body) and again[body[0] : body[-1]].any():
            for column, cell in zip(grid.columns[1:], cells[1:], strict=True):
                again &= flags(pc.equal(column, cell))
            aside |= again
    if not aside.any():
        return body
    if n := int(aside[body].sum()):
        grid.notes.append(f"{count(n, 'line')} of comment or repeated header left out")
    return body[~aside[body]]


def _headings(grid: Grid, header: Ints, body: Ints, anchor: int) -> list[Heading]:
    width = len(grid.columns)
    rows = [[" ".join(cell.split()) for cell in grid.row(i)] for i in header]
    if not rows:
        return [Heading("")] * width
    used = [j for j in range(width) if j != anchor or width == 1]

    def merit(i: int) -> tuple[int, ...]:
        cells = [rows[i][j] for j in used if rows[i][j]]
        known = key(rows[i][anchor]) in TIME_NAMES or any(key(c) in CLOSE_NAMES for c in cells)
        units = all(re.fullmatch(r"[(\[].*[)\]]", cell) for cell in cells)
        return len(cells), known, not units, bool(rows[i][anchor]), len(set(cells)), i

    main = max(range(len(rows)), key=merit)
    names = _aligned(grid, rows[main], int(grid.widths[header[main]]), body)
    others = [row for i, row in enumerate(rows) if i != main]
    names[anchor] = next(
        (r[anchor] for r in [names, *others] if key(r[anchor]) in TIME_NAMES), names[anchor]
    )
    for row in others:  # A merged cell is stored in its first column alone.
        for j in range(1, width):
            row[j] = row[j] or (row[j - 1] if j - 1 != anchor else "")
    repeats = Counter(names)
    telling = [row for row in others if len({row[j] for j in used if names[j]}) > 1]
    headings = []
    for j, name in enumerate(names):
        parts = [row[j] for row in others if row[j]]
        aliases = (name, *parts, *(f"{name} {p}" for p in parts), *(f"{p} {name}" for p in parts))
        if name and repeats[name] > 1:
            name = " ".join([name, *(row[j] for row in telling if row[j])])
        headings.append(Heading(name, aliases))
    return headings


def _aligned(grid: Grid, names: list[str], width: int, body: Ints) -> list[str]:
    """Put the names over their columns, and refuse cells that lie beyond them."""
    if grid.separator == " " and names[0] == "#":
        names, width = [*names[1:], ""], width - 1
    names[0] = names[0].removeprefix("# ")
    widths = grid.widths[body]
    if (widths == width + 1).all() and key(names[0]) not in TIME_NAMES:
        first = grid.columns[0].take(body[:3]).to_pylist()
        numbered = grid.separator != "," and first in (["1", "2", "3"], ["0", "1", "2"])
        if (numbered or kind_of(first[0]) == "date") and grid.columns[width][int(body[0])].as_py():
            return ["", *names[:-1]]  # R writes no name over its row labels.
    bad = widths != width if grid.separator == " " and width > 2 else np.zeros(len(body), bool)
    for column in grid.columns[width:]:
        bad |= flags(pc.not_equal(column, ""))[body]
    if bad.any():
        at = body[bad.argmax()]
        raise DataError(
            f"{grid.place(at)}: {count(grid.widths[at], 'cell')} under {count(width, 'heading')}. "
            "Quote any cell that holds the separator. If the header was mistaken, give its line, "
            f"or 0 for none: {option('header', 0)}."
        )
    return names
