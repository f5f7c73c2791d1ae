"""A file as cells of text, and what one cell looks like."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayests import _limits
from bayests._typing import Ints
from bayests.data.reading import spellings
from bayests.errors import DataError

type Text = Any  # a pyarrow array of strings
type Kind = Literal["missing", "number", "date", "clock", "text"]

_DATE = re.compile(
    f"(?:{'|'.join(re.sub(r'\?P<\w+>', '?:', form) for form in spellings.DATES)})"
    f"(?:{spellings.BEFORE_CLOCK}{spellings.CLOCK})?"
)
_NUMBER = re.compile(spellings.NUMBER)
_CLOCK = re.compile(spellings.CLOCK)


@dataclass
class Grid:
    """Trimmed cells, by column. Short rows are filled with empty cells."""

    source: str
    columns: list[Text]
    lines: Ints  # the number of each row in the file
    widths: Ints  # how many cells each row had
    separator: str | None = None  # None for a sheet or Parquet
    plain: bool = False  # whether this is standard CSV, in which 1.234 has a decimal point
    notes: list[str] = field(default_factory=list)
    text: bytes = b""

    def row(self, i: int) -> list[str]:
        """Give the cells of one row."""
        return [column[int(i)].as_py() for column in self.columns]

    def place(self, i: int) -> str:
        """Name a row as the user's editor does."""
        return f"{self.source}, {'row' if self.separator is None else 'line'} {self.lines[i]}"


@dataclass
class Column:
    """The cells of one column of the table, which can name their own places."""

    name: str
    cells: Text
    grid: Grid
    rows: Ints

    def cite(self, i: int) -> str:
        """Name a cell by its place and its text."""
        text = self.cells[int(i)].as_py()
        return f"{self.grid.place(self.rows[i])}, column {self.name!r}: {text[:60]!r}"

    def refuse(self, bad: np.ndarray, problem: str) -> None:
        """Stop at the first bad cell, if there is one."""
        if bad.any():
            raise DataError(f"{self.cite(int(bad.argmax()))} {problem}")


def check_shape(source: str, rows: int, columns: int) -> None:
    """Refuse a table too large to hold."""
    memory, remedy = 40 * rows * columns, "Split it into several files."
    _limits.check_limit(f"columns in {source}", columns, _limits.FILE_COLUMNS, memory, remedy)
    _limits.check_limit(f"cells in {source}", rows * columns, _limits.FILE_CELLS, memory, remedy)


def by_column(rows: Sequence[Sequence[str]], width: int) -> list[Text]:
    """Turn ragged rows into columns."""
    return [pa.array([r[j] if j < len(r) else "" for r in rows], pa.string()) for j in range(width)]


def buffers(cells: Text) -> tuple[Ints, np.ndarray]:
    """Give where each cell starts, and the bytes of them all."""
    _, offsets, data = cells.buffers()
    starts = np.frombuffer(offsets, np.int32, len(cells) + 1, 4 * cells.offset)
    return starts - starts[0], np.frombuffer(data or b"", np.uint8)[starts[0] : starts[-1]]


def flags(booleans: Any) -> np.ndarray:
    """Turn Arrow's booleans into NumPy's. A null is False."""
    booleans = booleans.fill_null(False) if booleans.null_count else booleans
    return booleans.to_numpy(zero_copy_only=False)


def matching(cells: Text, pattern: str) -> np.ndarray:
    """Tell which cells match a pattern from end to end."""
    return flags(pc.match_substring_regex(cells, f"^(?:{pattern})$"))


def fold(cell: str) -> str:
    """Put a cell in lower case, with ordinary digits, spaces and minus signs."""
    return unicodedata.normalize("NFKC", cell).lower().translate(spellings.PUNCTUATION).strip()


def folded(cells: Text) -> Text:
    """Do as `fold` does to a whole column."""
    if not flags(pc.string_is_ascii(cells)).all():
        cells = pc.utf8_lower(pc.utf8_normalize(cells, "NFKC"))
        cells = pc.replace_substring(pc.replace_substring(cells, "\u2212", "-"), "\u2013", "-")
        return pc.replace_substring(cells, "\u2019", "'")
    return pc.ascii_lower(cells)


def kind_of(cell: str, missing: Sequence[str] = ()) -> Kind:
    """Tell what a cell looks like. This finds the table; it decides no value."""
    if len(cell) > 400:
        return "text"
    text = fold(cell)
    if text in spellings.MISSING or cell in missing:
        return "missing"
    if len(text) < 60 and _DATE.fullmatch(text):
        return "date"
    if len(text) < 60 and _CLOCK.fullmatch(text):
        return "clock"
    return "number" if _NUMBER.fullmatch(text) or text in spellings.INFINITE else "text"


def spread(n: int, most: int) -> Ints:
    """Pick at most ``most`` positions, evenly from the first to the last of ``n``."""
    return np.linspace(0, n - 1, min(n, most)).round().astype(np.int64)
