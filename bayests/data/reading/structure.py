"""Finding the table in a grid: its rows of data, and the headings above them."""

import re
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from bayests._display import count, listing
from bayests._typing import Ints
from bayests.data.reading.grid import Cells, Kind, evenly_spaced, filled, first_bytes, kind_of
from bayests.data.reading.layout import Layout, option
from bayests.data.reading.patterns import CLOSE_NAMES, SUMMARY, TIME_NAMES, simplify
from bayests.errors import DataError

_MOST_NOTES = 500  # rows of titles or of footnotes


class NoTableError(DataError):
    """A file or a sheet holds no rows of numbers."""


class Heading(NamedTuple):
    """A column's name, and what else its header rows call it."""

    name: str
    aliases: tuple[str, ...] = ()


class _Rows:
    """The rows that hold anything. A row's label is its date, or failing dates its first number."""

    def __init__(self, grid: Cells, rows: Ints, layout: Layout) -> None:
        self.grid, self.rows, self.missing = grid, rows, layout.missing
        size = 40 if len(grid.columns) < 50 else 9
        sample = [self.kinds(i) for i in evenly_spaced(len(rows), size)]
        sample = [kinds for kinds in sample if {"date", "number"} & {*kinds}]
        if not sample:
            raise NoTableError(f"{grid.source} has no rows of data: no numbers were found in it.")
        dates, numbers = ((np.array(sample) == kind).sum(axis=0) for kind in ("date", "number"))
        if (dates > 0).sum() > 3 and dates.max() == 1 and len(sample) > 1:
            raise DataError(f"The dates of {grid.source} run across. Put one date in each row.")
        self.dated = 2 * dates.max() >= len(sample)
        self.label_column = int((dates if self.dated else 2 * numbers >= numbers.max()).argmax())

    def cells(self, i: int) -> list[str]:
        return self.grid.row(self.rows[i])

    def kinds(self, i: int) -> list[Kind]:
        return [kind_of(cell, self.missing) for cell in self.cells(i)]

    def label(self, i: int) -> str:
        return self.grid.columns[self.label_column][int(self.rows[i])].as_py()

    def is_data(self, i: int) -> bool:
        kind = kind_of(self.label(i), self.missing)
        if kind == "missing" and not self.dated:
            return bool(self.label(i)) and "text" not in self.kinds(i) and "--" not in self.label(i)
        return kind == ("date" if self.dated else "number")

    def is_mislabelled(self, i: int) -> bool:
        """Tell a row of data with a fault in its label, which must not pass for a title."""
        label = self.label(i)
        if re.fullmatch(r"[\d\W]*\d[\d\W]*\w?", label[:40]):
            return True
        faulty = kind_of(label) == "missing" or bool(re.search(r"\d", label))
        return faulty and "number" in self.kinds(i)

    def first(self) -> int:
        """Find the first row of data, below the titles and the header."""
        n = min(len(self.rows), _MOST_NOTES)
        if (start := next(filter(self.is_data, range(n)), None)) is None:
            raise NoTableError(f"{self.grid.source} has no rows of data in its first {n} lines.")
        # A year alone, or the date of the export, may stand above the header.
        for i in range(start, min(n - 1, start + 20)):
            if "number" in self.kinds(i) and self.is_data(i) and sum(map(bool, self.cells(i))) > 1:
                break
            if self.kinds(i).count("text") > 1 and not (self.is_data(i) or self.is_mislabelled(i)):
                start = next(filter(self.is_data, range(i, n)), start)
        while start and self.is_mislabelled(above := start - 1):
            if not any("text" in self.kinds(i) for i in range(above)[-5:]):  # It may be the header.
                if not self.label(above) and (self.dated or self.label(start) in ("0", "1")):
                    break  # pandas leaves the corner empty, above names that may be numbers
                if "text" in self.kinds(above) and not self.label(above)[:1].isdigit():
                    break
            start = above
        return start

    def last(self, start: int) -> int:
        """Find the last row of data, above the totals and footnotes."""
        last = len(self.rows) - 1
        while last > start and not self.is_data(last) and len(self.rows) - last < _MOST_NOTES:
            if not SUMMARY.match(simplify(next(filter(None, self.cells(last)))[:40])):
                if self.is_mislabelled(last) and (self.label(last) or not self.dated):
                    break
                if "number" in self.kinds(last):
                    raise DataError(
                        f"{self.grid.place(self.rows[last])} has numbers, but "
                        f"{self.label(last)[:60]!r} is not a {'date' if self.dated else 'number'}. "
                        f"If it is not data, pass {option('footer', len(self.rows) - last)}."
                    )
            last -= 1
        return last

    def later_tables(self, start: int, header: Ints) -> list[int]:
        """Give the grid's rows at which more data get a title, or a header of their own."""
        initials = first_bytes(self.grid.columns[self.label_column])[self.rows]
        wordy = (initials == 0) | (initials > ord("9"))
        after_gap = np.diff(self.rows, prepend=0) > 1
        found, names = [], [self.grid.row(i) for i in header]
        for i in np.flatnonzero(after_gap | wordy)[: 4 * _MOST_NOTES]:
            if i <= start or self.is_data(i) or {"number", "date"} & {*self.kinds(i)}:
                continue
            is_title = self.kinds(i).count("text") >= (1 if after_gap[i] else 2)
            skipped = self.cells(i) in names or self.cells(i)[0].startswith(("# ", "\ufeff"))
            if is_title and not skipped:  # as comments and repeated headers are
                below = range(i, len(self.rows))[:_MOST_NOTES]
                data = (k for k in below if kind_of(self.label(k)) in ("date", "number"))
                if (start := next(data, len(self.rows))) < len(self.rows):
                    found.append(int(self.rows[i]))
        return found


def find_table(grid: Cells, layout: Layout, rows: Ints | None = None) -> tuple[Ints, list[Heading]]:
    """Give the rows of data, and a heading for each column, in the whole grid or in some rows."""
    if rows is None:
        rows = np.flatnonzero(np.any([filled(column) for column in grid.columns], axis=0))
        rows = rows[: max(len(rows) - (layout.footer or 0), 0)]
    above, below = rows[:0], rows
    if line := layout.header:
        above, below = rows[grid.lines[rows] == line], rows[grid.lines[rows] > line]
        if not len(above):
            raise DataError(f"{grid.source} has nothing on line {line}, the header.")
    table = _Rows(grid, below, layout)
    start = 0 if line or (line == 0 and "text" not in table.kinds(0)) else table.first()
    above = above if line else rows[:start]
    header = _header_rows(grid, above if line != 0 else above[:0])
    tables = np.split(rows, np.searchsorted(rows, table.later_tables(start, header)))
    if len(tables) > 1 or layout.table:
        if not layout.table or layout.table > len(tables):
            raise DataError(
                f"{grid.source} holds {count(len(tables), 'table')}, from line "
                f"{listing(grid.lines[part[0]] for part in tables)}. "
                f"Take one with {option('table', *range(1, len(tables) + 1)[:5])}."
            )
        grid.notes.append(f"table {layout.table} of {len(tables)}")
        return find_table(grid, replace(layout, table=None, footer=None), tables[layout.table - 1])
    stop = len(below) if layout.footer is not None else table.last(start) + 1
    if not len(body := _without_comments(grid, below[start:stop], header)):
        raise NoTableError(f"{grid.source} has no rows of data under its header.")
    for n, where in ((len(above) - len(header), "above"), (len(below) - stop, "below")):
        grid.notes += [f"{count(n, 'line')} {where} the table left out"] if n else []
    grid.notes += [f"a header of {len(header)} rows"] if len(header) > 1 else []
    return body, _headings(grid, header, body, table.label_column, stated=bool(line))


def _header_rows(grid: Cells, above: Ints) -> Ints:
    """Keep the block of lines just above the data, less its titles and rules."""
    worded = [i for i in above[-12:] if re.search(r"[^-=_+:| ]", "".join(grid.row(i)))]
    block = np.split(np.array(worded, int), np.flatnonzero(np.diff(worded) > 1) + 1)[-1]
    while len(block) > 1 and len(grid.columns) > 1 and not any(grid.row(block[0])[1:]):
        block = block[1:]
    return block


def _without_comments(grid: Cells, body: Ints, header: Ints) -> Ints:
    """Drop comments, and the headers that joining two files leaves in the middle."""
    first, initials = grid.columns[0], first_bytes(grid.columns[0])
    dropped = (initials == ord("#"))[body]
    dropped[dropped] = pc.starts_with(first.take(body[dropped]), "# ")
    for cells in map(grid.row, header):
        again = np.asarray(pc.equal(first, cells[0])) | (initials == 0xEF)  # a byte-order mark
        if again[body[:-1]].any():
            for column, cell in zip(grid.columns[1:], cells[1:], strict=True):
                again &= np.asarray(pc.equal(column, cell))
            dropped |= again[body]
    if n := int(dropped.sum()):
        grid.notes.append(f"{count(n, 'line')} of comment or repeated header left out")
    return body[~dropped]


def _headings(grid: Cells, header: Ints, body: Ints, labels: int, stated: bool) -> list[Heading]:
    """Take the names from the best row of the header. Its other rows tell equal names apart."""
    width = len(grid.columns)
    rows = [[" ".join(cell.split()) for cell in grid.row(i)] for i in header]
    if not rows:
        return [Heading("")] * width
    used = [j for j in range(width) if j != labels or width == 1]

    def score(i: int) -> tuple[int, ...]:
        cells, corner = [rows[i][j] for j in used if rows[i][j]], simplify(rows[i][labels])
        known = corner in (*TIME_NAMES, "title") or any(simplify(c) in CLOSE_NAMES for c in cells)
        units = all(re.fullmatch(r"[(\[].*[)\]]", cell) for cell in cells)
        return len(cells), known, not units, bool(rows[i][labels]), len(set(cells)), i

    main = max(range(len(rows)), key=score)
    names = _align_names(grid, rows[main], header[main], body, stated)
    others = [row for i, row in enumerate(rows) if i != main]
    corners = (row[labels] for row in [names, *others])
    names[labels] = next((name for name in corners if simplify(name) in TIME_NAMES), names[labels])
    for row in others:  # A merged cell is stored in its first column alone.
        for j in range(1, width):
            row[j] = row[j] or (row[j - 1] if j - 1 != labels else "")
    repeats = Counter(names)
    varying = [row for row in others if len({row[j] for j in used if names[j]}) > 1]
    headings = []
    for j, name in enumerate(names):
        parts = [row[j] for row in others if row[j]]
        aliases = (name, *parts, *(f"{name} {p}" for p in parts), *(f"{p} {name}" for p in parts))
        if name and repeats[name] > 1:
            name = " ".join([name, *(row[j] for row in varying if row[j])])
        headings.append(Heading(name, aliases))
    return headings


def _align_names(grid: Cells, names: list[str], row: int, body: Ints, stated: bool) -> list[str]:
    """Put the names over their columns. Cells beyond them need a header that the user stated."""
    width, widths = int(grid.widths[row]), grid.widths[body]
    if grid.separator == " " and names[0] == "#":
        names, width = [*names[1:], ""], width - 1
    names[0] = names[0].removeprefix("# ")
    if (widths == width + 1).all() and simplify(names[0]) not in TIME_NAMES:
        first = grid.columns[0].take(body[:3]).to_pylist()
        numbered = grid.separator != "," and first in (["1", "2", "3"], ["0", "1", "2"])
        if (numbered or kind_of(first[0]) == "date") and grid.row(body[0])[width]:
            return ["", *names[:-1]]  # R writes no name over its row labels.
    bad = widths != width if grid.separator == " " and width > 2 else np.zeros(len(body), bool)
    for column in grid.columns[width:]:
        bad |= filled(column)[body]
    even = not np.ptp(widths)
    if bad.any() and not (stated and even and widths[0] > width):
        at, advice = body[bad.argmax()], "Quote any cell that holds the separator."
        if even and widths[0] > width:
            line = int(grid.lines[row])
            advice += f" If the names belong to the first columns, pass {option('header', line)}."
        if even:
            advice += f" To do without the header, pass {option('header', 0)}."
        cells, headings = count(grid.widths[at], "cell"), count(width, "heading")
        raise DataError(f"{grid.place(at)}: {cells} under {headings}. {advice}")
    return names
