"""A table that has been found in a file: choosing its columns, and reading them."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayests._display import count, listing
from bayests._typing import Floats, Ints
from bayests.data.reading import times
from bayests.data.reading.grid import Cells, Column, Kind, evenly_spaced, filled, kind_of, matching
from bayests.data.reading.layout import Layout
from bayests.data.reading.numbers import Numbers
from bayests.data.reading.patterns import CLOSE_NAMES, MISSING, UNCALCULATED, simplify
from bayests.data.reading.structure import Heading, NoTableError
from bayests.errors import DataError, DataWarning, InputError, unknown, warn


class Table:
    """Named columns. Each is read only when asked for, so that its faults are its own."""

    def __init__(self, grid: Cells, rows: Ints, headings: list[Heading], layout: Layout) -> None:
        self.grid, self.rows, self.headings, self.layout = grid, rows, headings, layout
        self.source, self._notes = grid.source, list(grid.notes)
        repeats = Counter(heading.name for heading in headings)
        self.names = [
            name if name and repeats[name] == 1 else f"{name or 'column'} {j + 1}"
            for j, (name, _) in enumerate(headings)
        ]
        self.kinds = [self._kind(j) for j in range(len(headings))]
        simple = [simplify(heading.name) for heading in headings]
        if layout.time is None:
            self._dates = times.date_columns(simple, self.kinds, self.column)
        else:
            self._dates = [] if layout.time == "none" else [self.find(layout.time)]
        self._clocks = times.clock_columns(simple, self.kinds, self.column, self._dates)
        self.time = self._dates + self._clocks
        if layout.frequency is not None:
            self._keep_frequency(layout.frequency)
        self.numeric = [j for j, k in enumerate(self.kinds) if k == "number" and j not in self.time]
        unnamed = not headings[0].name and any(heading.name for heading in headings)
        spare = unnamed and self.time and 0 in self.numeric and len(self.numeric) > 1
        if spare and matching(self.column(0).cells, r"\d+").all():
            self.numeric.remove(0)  # pandas' row numbers
        self._check_widths()
        if not self.time:
            self._keep_empty_rows()

    @property
    def notes(self) -> list[str]:
        """What was worked out so far, in phrases."""
        return list(dict.fromkeys(self._notes))

    def column(self, j: int) -> Column:
        """Give the cells of a column."""
        cells, first, n = self.grid.columns[j], int(self.rows[0]), len(self.rows)
        cells = cells.slice(first, n) if self.rows[-1] - first + 1 == n else cells.take(self.rows)
        return Column(self.names[j], cells, self.grid, self.rows, j)

    def matches(self, name: str) -> list[int]:
        """Find the columns that a name could mean, by the strictest likeness that finds any."""
        if not isinstance(name, str):
            raise InputError(f"A column is named by text, not by {name!r}.")
        for same in (str, lambda text: "".join(text.casefold().split()), simplify):
            if found := [j for j, own in enumerate(self.names) if same(own) == same(name) != ""]:
                return found
        aliases = ({*map(simplify, heading.aliases)} - {""} for heading in self.headings)
        return [j for j, own in enumerate(aliases) if simplify(name) in own]

    def find(self, name: str) -> int:
        """Find the one column of a name, whatever its case, accents and spaces."""
        if not (found := self.matches(name)):
            guess = [f" Is it {n}? Else pass encoding=." for n in self._notes if "encoded" in n[:7]]
            problem = unknown("column", name, self.names[:40])
            raise DataError(f"{self.source}: {problem}{''.join(guess)}")
        return self._only(found, f"columns like {name!r}")

    def choose(self, name: str | None, without: Sequence[int] = ()) -> int:
        """Find the one column of values: by its name, or else the default."""
        return self.default(without) if name is None else self._noting_other_close(self.find(name))

    def default(self, without: Sequence[int] = ()) -> int:
        """Find the closing price, or else the only numeric column."""
        others = [j for j in range(len(self.names)) if j not in (*self.time, *without)]
        for name in CLOSE_NAMES:  # A faulty close is an error, not a cue to take another.
            if close := [j for j in others if name in map(simplify, self.headings[j].aliases)]:
                return self._noting_other_close(self._only(close, "closing prices"))
        if numeric := [j for j in others if j in self.numeric]:
            close = [j for j in numeric if re.match("(?i)close |fechamento ", self.names[j])]
            return self._noting_other_close(self._only(close or numeric, "numeric columns"))
        for j in others:  # Say what is wrong with a column that was meant to hold numbers.
            digits = r".*\d.*" if self.kinds[j] == "text" else re.escape(UNCALCULATED)
            if matching(self.column(j).cells, digits).any():
                self.values(j)
        names = listing(self.names, 20)
        raise NoTableError(f"{self.source} has no column of numbers among {names}.")

    def values(self, j: int) -> Floats:
        """Read a column's numbers, in the order of the file."""
        numbers = Numbers(self.column(j), self.layout.missing)
        values = numbers.values(self.layout.decimal, lambda: self._decimal)
        self._notes += numbers.notes
        return values

    @cached_property
    def index(self) -> pd.Index:
        """The time of each row, in the order of the file."""
        if not self.time:
            self._notes.append("no dates, so rows are numbered")
            return pd.RangeIndex(len(self.rows))
        dates, clocks = [*map(self.column, self._dates)], [*map(self.column, self._clocks)]
        index = times.read_times(dates, clocks, self.kinds[dates[0].j], self.layout, self._notes)
        return index.rename("date" if dates[1:] else self.headings[dates[0].j].name or None)

    def in_order(self, rows: Ints | None = None) -> Ints:
        """Put all the rows, or some, oldest first."""
        index, rows = self.index, np.arange(len(self.rows)) if rows is None else rows
        column = self.column(self.time[0] if self.time else 0)
        return times.oldest_first(index, column, rows, self.layout.sort, self._notes)

    def frame(self, columns: Sequence[int]) -> pd.DataFrame:
        """Read some columns, oldest first."""
        values = {self.names[j]: self.values(j) for j in columns}
        order = self.in_order()
        index = self.index[order] if self.time else self.index
        frame = pd.DataFrame({name: column[order] for name, column in values.items()}, index)
        frame.attrs["notes"] = self.notes
        return frame

    def _noting_other_close(self, j: int) -> int:
        """Give ``j`` back. If it is a close or an adjusted close, note how to take the other."""
        rest, adjusted = _as_close(self.names[j])
        for other in (self.names[k] for k in self.numeric):
            if rest is not None and _as_close(other) == (rest, not adjusted):
                self._notes.append(
                    f"{self.names[j]} taken, not {other}: for that, pass column={other!r} "
                    f'(on the command line, --column "{other}")'
                )
        return j

    def _only(self, found: Sequence[int], what: str) -> int:
        if len(found) > 1:
            names = listing((self.names[j] for j in found), 20)
            advice = "Name one with column= (--column on the command line)."
            raise DataError(f"{self.source} has several {what}: {names}. {advice}")
        return found[0]

    def _kind(self, j: int) -> Kind:
        """Tell what most of a sample of a column's cells look like."""
        cells = self.column(j).cells
        for _ in range(2):  # A short series in a wide table may fall between the samples.
            picked = cells.take(evenly_spaced(len(cells), 25)).to_pylist()
            seen = Counter(kind_of(cell, self.layout.missing) for cell in picked)
            del seen["missing"]
            if seen:
                return max(seen, key=lambda kind: (seen[kind], kind != "text"))
            cells = cells.filter(pc.invert(pc.is_in(pc.utf8_lower(cells), pa.array(MISSING))))
        return "missing"

    def _keep_frequency(self, frequency: str) -> None:
        """Drop the rows that are dated at other frequencies. A faulty date stays, to be named."""
        cells = self.column(self.time[0]).cells.to_pylist() if len(self.time) == 1 else []
        if frequency not in (found := [times.frequency_of(cell) for cell in cells]):
            raise DataError(f"{self.source} has no dates that are written as {frequency} ones.")
        self.rows = self.rows[[own in (frequency, None) for own in found]]
        self.kinds[self.time[0]] = self._kind(self.time[0])
        self._notes.append(f"{frequency} rows only")

    @cached_property
    def _decimal(self) -> str | None:
        """The decimal mark that the columns of the file agree on."""
        shown = set()
        for j in self.numeric:
            with suppress(DataError):
                shown.add(Numbers(self.column(j), self.layout.missing).decimal)
        shown -= {None}
        if not shown and self.grid.standard_csv:
            grouped = (matching(self.column(j).cells, r".*\d,\d.*").any() for j in self.numeric)
            return None if any(grouped) else "."
        return shown.pop() if len(shown) == 1 else None

    def _check_widths(self) -> None:
        """Refuse a row that has lost or gained a cell: its numbers may be under the wrong names."""
        widths = self.grid.widths[self.rows]
        if not self.numeric or not np.ptp(widths):
            return
        bad = np.any([filled(self.column(j).cells) for j in self.numeric], axis=0)
        has_header = any(heading.name for heading in self.headings)
        needed = max(self.numeric) + 1 if has_header else int(np.bincount(widths[bad]).argmax())
        bad &= widths < needed if has_header else widths != needed
        if bad.any():
            at = self.rows[bad.argmax()]
            raise DataError(
                f"{self.grid.place(at)}: {count(self.grid.widths[at], 'cell')}, where other rows "
                f"have {needed}. The file may be cut short, or the row may have lost a separator."
            )

    def _keep_empty_rows(self) -> None:
        """With no times to go by, dropping an empty row would move every later value."""
        grid, span = self.grid, np.arange(self.rows[0], self.rows[-1] + 1)
        empty = np.setdiff1d(span, self.rows, assume_unique=True)
        for column in grid.columns:
            empty = empty[~filled(column)[empty]]
        if len(empty) and len(grid.columns) > 1 and grid.text:  # Only bare separators count.
            lines = grid.text.splitlines()
            empty = empty[[bool(b"".join(lines[n - 1 : n]).strip(b" ")) for n in grid.lines[empty]]]
        if 0 < len(empty) != len(self.rows) - 1:  # not merely double-spaced
            self.rows = np.union1d(self.rows, empty)
            problem = f"{self.source} has no dates, so its empty rows are read as missing values"
            warn(f"{problem}: line {listing(grid.lines[empty])}.", DataWarning)


def _as_close(name: str) -> tuple[str | None, bool]:
    """Give the rest of a close's name, such as a ticker, or None; and whether it is adjusted."""
    rest, adjusted = re.subn("adj(?:usted)?|ajustad[oa]", "", simplify(name))
    rest, closes = re.subn("|".join(sorted(CLOSE_NAMES, key=len, reverse=True)), "", rest)
    return rest if closes or adjusted else None, bool(adjusted)
