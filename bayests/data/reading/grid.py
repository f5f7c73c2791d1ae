"""A file as a grid of cells, and what one cell looks like."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from itertools import zip_longest
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayests import _limits
from bayests._typing import Floats, Ints
from bayests.data.reading import patterns
from bayests.errors import DataError

type Text = Any  # a pyarrow array of strings, with no nulls
type Kind = Literal["missing", "number", "date", "clock", "text"]

_ANY_DATE = re.sub(r"\?P<\w+>", "?:", "|".join(patterns.DATES))
_KINDS: dict[Kind, re.Pattern[str]] = {
    "date": re.compile(f"(?:{_ANY_DATE})(?:{patterns.BEFORE_CLOCK}{patterns.CLOCK})?"),
    "clock": re.compile(patterns.CLOCK),
    "number": re.compile(f"{patterns.NUMBER}|[-+]?(?:inf|infinity|∞)"),
}
_PUNCTUATION = str.maketrans("\u2212\u2013\u2019", "--'")
_RECALCULATE = "needs calculating. Open the workbook in a spreadsheet program, and save it again."


@dataclass
class Cells:
    """The trimmed text of every cell, by column. Short rows are filled with empty cells.

    A typed cell's text serves to find the table. Its value is in ``numbers`` or ``times``.
    """

    source: str
    columns: list[Text]
    lines: Ints  # the number of each row in the file
    widths: Ints  # how many cells each row had
    separator: str | None = None  # None for a sheet or Parquet
    standard_csv: bool = False  # in which 1.234 has a decimal point
    notes: list[str] = field(default_factory=list)
    text: bytes = b""
    numbers: dict[int, Floats] = field(default_factory=dict)  # by column; NaN in other cells
    times: dict[int, pd.DatetimeIndex] = field(default_factory=dict)  # by column; NaT in others
    epoch: datetime | None = None  # the day from which a workbook counts

    def row(self, i: int) -> list[str]:
        """Give the cells of one row."""
        return [column[int(i)].as_py() for column in self.columns]

    def place(self, i: int) -> str:
        """Name a row as the user's editor does."""
        return f"{self.source}, {'row' if self.separator is None else 'line'} {self.lines[i]}"


@dataclass
class Column:
    """The cells of column ``j`` of a grid in the rows of data, with errors that name the cell."""

    name: str
    cells: Text
    grid: Cells
    rows: Ints
    j: int

    def cite(self, i: int) -> str:
        """Name a cell by its place and its text."""
        text = self.cells[int(i)].as_py()
        return f"{self.grid.place(self.rows[i])}, column {self.name!r}: {text[:60]!r}"

    def refuse(self, bad: np.ndarray, problem: str) -> None:
        """Raise an error at the first bad cell, if there is one."""
        if bad.any():
            formula = self.cells[i := int(bad.argmax())].as_py() == patterns.UNCALCULATED
            raise DataError(f"{self.cite(i)} {_RECALCULATE if formula else problem}")


def check_shape(source: str, rows: int, columns: int) -> None:
    """Refuse a table too large to hold."""
    memory, remedy = 40 * rows * columns, "Split it into several files."
    _limits.check_limit(f"columns in {source}", columns, _limits.FILE_COLUMNS, memory, remedy)
    _limits.check_limit(f"cells in {source}", rows * columns, _limits.FILE_CELLS, memory, remedy)


def by_column(rows: Sequence[Sequence[str]], width: int) -> list[Text]:
    """Turn ragged rows into ``width`` columns."""
    return [pa.array(c[1:], pa.string()) for c in zip_longest(range(width), *rows, fillvalue="")]


def as_bytes(cells: Text) -> tuple[Ints, np.ndarray]:
    """Give where each cell starts and the last ends, and the bytes of all, without copying them."""
    _, offsets, data = cells.buffers()
    starts = np.frombuffer(offsets, np.int32, len(cells) + 1, 4 * cells.offset)
    return starts - starts[0], np.frombuffer(data or b"", np.uint8)[starts[0] : starts[-1]]


def first_bytes(cells: Text) -> np.ndarray:
    """Give the first byte of each cell, or 0 if it is empty: a quick screen for a long column."""
    starts, data = as_bytes(cells)
    return (data.take(starts[:-1], mode="clip") if len(data) else 0) * filled(cells)


def matching(cells: Text, pattern: str) -> np.ndarray:
    """Tell which cells match a pattern from end to end."""
    return np.asarray(pc.match_substring_regex(cells, f"^(?:{pattern})$"))


def filled(cells: Text) -> np.ndarray:
    """Tell which cells are not empty."""
    return np.asarray(pc.binary_length(cells)) > 0


def normalise(cell: str) -> str:
    """Put a cell in lower case, with ordinary digits, spaces and minus signs."""
    return unicodedata.normalize("NFKC", cell).lower().translate(_PUNCTUATION).strip()


def normalise_all(cells: Text) -> Text:
    """Do as `normalise` does to a whole column."""
    if pc.all(pc.string_is_ascii(cells)).as_py():
        return pc.ascii_lower(cells)
    return pa.array(map(normalise, cells.to_pylist()))


def kind_of(cell: str, missing: Sequence[str] = ()) -> Kind:
    """Tell what a cell looks like. This finds the table; it decides no value."""
    if len(cell) > 400:
        return "text"
    text = normalise(cell)
    if text in patterns.MISSING or cell in (*missing, patterns.UNCALCULATED):
        return "missing"
    return next((kind for kind, pattern in _KINDS.items() if pattern.fullmatch(text)), "text")


def evenly_spaced(n: int, most: int) -> Ints:
    """Pick at most ``most`` positions, from the first to the last of ``n``."""
    return np.linspace(0, n - 1, min(n, most)).round().astype(np.int64)
