"""A table that has been found in a file: choosing its columns, and reading them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayests._display import count, listing
from bayests._typing import Floats, Ints
from bayests.data.reading import axis, spellings
from bayests.data.reading.amounts import Amounts
from bayests.data.reading.grid import Column, Grid, Kind, flags, kind_of, matching, spread
from bayests.data.reading.layout import Layout
from bayests.data.reading.spellings import key
from bayests.data.reading.structure import Heading, NoTableError
from bayests.errors import DataError, DataWarning, InputError, unknown, warn


class Table:
    """Named columns of text. A column is read only when asked for, so its faults are its own."""

    def __init__(
        self,
        grid: Grid,
        rows: Ints,
        headings: Sequence[Heading],
        layout: Layout,
        stamps: Mapping[int, pd.DatetimeIndex] | None = None,
    ) -> None:
        self.grid, self.rows, self.headings, self.layout = grid, rows, headings, layout
        self.source, self._stamps = grid.source, stamps or {}
        self._notes = list(grid.notes)
        repeats = Counter(heading.name for heading in headings)
        self.names = [
            name if name and repeats[name] == 1 else f"{name or 'column'} {j + 1}"
            for j, (name, _) in enumerate(headings)
        ]
        self.kinds = [self._kind(j) for j in range(len(headings))]
        self.time = self._time()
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
        return Column(self.names[j], cells, self.grid, self.rows)

    def matches(self, name: str) -> list[int]:
        """Find the columns that a name could mean, by the strictest likeness that finds any."""
        if not isinstance(name, str):
            raise InputError(f"A column is named by text, not by {name!r}.")
        for same in (str, lambda text: "".join(text.casefold().split()), key):
            if found := [j for j, own in enumerate(self.names) if same(own) == same(name) != ""]:
                return found
        return [
            j for j, h in enumerate(self.headings) if key(name) in {*map(key, h.aliases)} - {""}
        ]

    def find(self, name: str) -> int:
        """Find the one column of a name, whatever its case, accents and spaces."""
        found = self.matches(name)
        if not found:
            raise DataError(f"{self.source}: {unknown('column', name, self.names[:40])}")
        return self._only(found, f"columns like {name!r}")

    def default(self, without: Sequence[int] = ()) -> int:
        """Choose the only numeric column, or else the closing price."""
        others = [j for j in range(len(self.names)) if j not in (*self.time, *without)]
        numeric = [j for j in others if j in self.numeric]
        for name in spellings.CLOSE_NAMES:  # A spoilt close is an error, not a cue to take another.
            if close := [j for j in others if name in map(key, self.headings[j].aliases)]:
                return self._only(close, "closing prices")
        if len(numeric) > 1:
            starts = ("close ", "fechamento ")
            numeric = [j for j in numeric if self.names[j].lower().startswith(starts)] or numeric
        if not numeric:
            if spoilt := [
                j
                for j in others
                if self.kinds[j] == "text" and matching(self.column(j).cells, r".*\d.*").any()
            ]:
                self.values(spoilt[0])
            raise NoTableError(
                f"{self.source} has no column of numbers among {listing(self.names, 20)}."
            )
        return self._only(numeric, "numeric columns")

    def values(self, j: int) -> Floats:
        """Read a column's numbers, in the order of the file."""
        amounts = Amounts(self.column(j), self.layout.missing)
        values = amounts.values(self.layout.decimal, lambda: self._decimal)
        self._notes += amounts.notes
        return values

    @cached_property
    def times(self) -> pd.Index:
        """The time of each row, in the order of the file."""
        if not self.time:
            self._notes.append("no dates, so rows are numbered")
            return pd.RangeIndex(len(self.rows))
        j, columns = self.time[0], [self.column(j) for j in self.time]
        name = self.headings[j].name or None
        if j in self._stamps and len(columns) == 1:
            columns[0].refuse(self._stamps[j].isna(), "is not a date.")
            return self._stamps[j].rename(name)
        kind = self.kinds[j]
        if len(columns) == 2 and self._is_clock(self.time[1]):
            columns, kind = [axis.with_clock(columns[0], columns[1].cells)], "date"
        times = axis.read_times(columns, kind, self.layout, self._notes)
        return times.rename(name if len(columns) == 1 else "date")

    def stamps_at(self, rows: Ints) -> dict[int, pd.DatetimeIndex]:
        """Give the columns that are stored as times, for a table of some of the rows."""
        return {j: stamps[rows] for j, stamps in self._stamps.items()}

    def in_order(self, rows: Ints | None = None) -> Ints:
        """Put all the rows, or some, oldest first."""
        times, rows = self.times, np.arange(len(self.rows)) if rows is None else rows
        if not self.time:
            return rows
        return axis.time_order(
            times, self.column(self.time[0]), rows, self.layout.sort, self._notes
        )

    def frame(self, columns: Sequence[int]) -> pd.DataFrame:
        """Read some columns, oldest first."""
        values = {self.names[j]: self.values(j) for j in columns}
        order = self.in_order()
        index = self.times[order] if self.time else self.times
        return pd.DataFrame({name: column[order] for name, column in values.items()}, index)

    def _only(self, found: Sequence[int], what: str) -> int:
        if len(found) > 1:
            raise DataError(
                f"{self.source} has several {what}: {listing((self.names[j] for j in found), 20)}. "
                "Name one with column= (--column on the command line)."
            )
        return found[0]

    def _kind(self, j: int) -> Kind:
        cells = self.column(j).cells
        for _ in range(2):  # A short series in a wide table may fall between the samples.
            picked = cells.take(spread(len(cells), 25)).to_pylist()
            seen = Counter(kind_of(cell, self.layout.missing) for cell in picked)
            del seen["missing"]
            if seen:
                return max(seen, key=lambda kind: (seen[kind], kind != "text"))
            cells = cells.filter(
                pc.invert(pc.is_in(pc.utf8_lower(cells), pa.array(list(spellings.MISSING))))
            )
        return "missing"

    def _time(self) -> list[int]:
        keys = [key(heading.name) for heading in self.headings]
        if self.layout.time is None:
            found = axis.time_columns(keys, self.kinds, self.column)
        else:
            found = [] if self.layout.time == "none" else [self.find(self.layout.time)]
        if len(found) == 1 and (
            self.kinds[found[0]] == "date" or keys[found[0]] in spellings.DATE_NAMES
        ):
            clocks = [j for j in range(len(keys)) if j != found[0] and self._is_clock(j)]
            if (
                len(clocks) == 1
                and not matching(self.column(found[0]).cells, r".*[1-9]\d?:.*").any()
            ):
                found += clocks
        return found

    def _is_clock(self, j: int) -> bool:
        if self.kinds[j] == "number" and key(self.names[j]) in spellings.CLOCK_NAMES:
            return bool(matching(self.column(j).cells, r"[0-2]\d[0-5]\d(?:[0-5]\d)?").all())
        return self.kinds[j] == "clock"

    @cached_property
    def _decimal(self) -> str | None:
        """The decimal mark that the columns of the file agree on."""
        shown = set()
        for j in self.numeric:
            try:
                shown.add(Amounts(self.column(j), self.layout.missing).decimal)
            except DataError:
                continue
        shown -= {None} if self.grid.separator else {None, "."}  # Typed numbers show no habit.
        if not shown and self.grid.plain:
            grouped = (matching(self.column(j).cells, r".*\d,\d.*").any() for j in self.numeric)
            return None if any(grouped) else "."
        return shown.pop() if len(shown) == 1 else None

    def _check_widths(self) -> None:
        """Refuse a row that has lost or gained a cell: its numbers may be under the wrong names."""
        if not self.numeric or not np.ptp(self.grid.widths[self.rows[0] : self.rows[-1] + 1]):
            return
        widths = self.grid.widths[self.rows]
        bad = np.zeros(len(widths), bool)
        for j in self.numeric:
            bad |= flags(pc.not_equal(self.column(j).cells, ""))
        headed = any(heading.name for heading in self.headings)
        usual = int(np.bincount(widths[bad]).argmax())
        needed = max(self.numeric) + 1 if headed else usual
        bad &= widths < needed if headed else widths != usual
        if bad.any():
            at = self.rows[bad.argmax()]
            raise DataError(
                f"{self.grid.place(at)}: {count(self.grid.widths[at], 'cell')}, where other rows "
                f"have {needed}. The file may be cut short, or the row may have lost a separator."
            )

    def _keep_empty_rows(self) -> None:
        """With no times to go by, dropping an empty row would move every later value."""
        span = np.arange(self.rows[0], self.rows[-1] + 1)
        if len(span) == len(self.rows):
            return
        empty = np.ones(len(span), bool)
        if len(self.grid.columns) > 1 and self.grid.text:  # Only a row of bare separators counts.
            lines = self.grid.text.splitlines()
            empty = np.array(
                [bool(b"".join(lines[n - 1 : n]).strip(b" ")) for n in self.grid.lines[span]]
            )
        for column in self.grid.columns:
            empty &= flags(pc.equal(column, ""))[span]
        if 0 < empty.sum() != len(self.rows) - 1:  # not merely double-spaced
            self.rows = np.union1d(self.rows, span[empty])
            warn(
                f"{self.source} has no dates, so its empty rows are read as missing values: "
                f"line {listing(self.grid.lines[span[empty]])}.",
                DataWarning,
            )
