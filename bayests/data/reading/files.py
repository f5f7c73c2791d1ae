"""From a path to a series."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayests import _limits
from bayests._display import listing
from bayests._files import PathLike
from bayests.data.reading.delimited import read_delimited
from bayests.data.reading.grid import Cells
from bayests.data.reading.layout import Layout, option
from bayests.data.reading.structure import Heading, NoTableError, find_table
from bayests.data.reading.table import Table
from bayests.data.reading.typed import read_parquet, read_sheets
from bayests.errors import DataError, InputError

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected workbook. Save it as xlsx or CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it",
    b"%PDF": "a PDF. Download the data as CSV",
    b"\x89HDF": "a NetCDF or HDF5 file, not a table. Open a saved fit with load",
}


def read_series(path: PathLike, column: str | None = None, **options: Any) -> pd.Series:
    """Read one column of a file, indexed by time and oldest first.

    Parameters
    ----------
    path
        A CSV, TSV, xlsx or Parquet file, or plain columns of text.
    column
        The column's name, whatever its case, accents and spaces. By default, the closing price,
        or else the only numeric column.
    **options
        Where a file has two readings, the error names the option that settles it: ``sheet``,
        ``table``, ``header``, ``footer``, ``frequency``, ``time``, ``dayfirst``, ``date_format``,
        ``separator``, ``decimal``, ``encoding``, ``missing`` or ``sort``. See "Reading files".

    Returns
    -------
    pandas.Series
        Its ``attrs["notes"]`` lists what was worked out about the file.

    Examples
    --------
    >>> usd = bt.read_series(bt.datasets.path("ecb_euro_rates_daily"), "usd")
    """
    table = open_table(path, Layout.of(options), column)
    return table.frame([table.choose(column)]).iloc[:, 0]


def read_frame(
    path: PathLike, columns: Sequence[str] | None = None, **options: Any
) -> pd.DataFrame:
    """Read several columns of a file, by default all that hold numbers. See `read_series`.

    Parameters
    ----------
    path
        The file.
    columns
        The names of the columns.
    **options
        As for `read_series`.

    Returns
    -------
    pandas.DataFrame
        A column for each series, indexed by time.

    Examples
    --------
    >>> macro = bt.read_frame(bt.datasets.path("us_macro"), ["realgdp", "cpi"])
    """
    names = None if columns is None else [columns] if isinstance(columns, str) else list(columns)
    table = open_table(path, Layout.of(options), names[0] if names else None)
    if names is None:
        return table.frame(table.numeric or [table.default()])
    return table.frame([table.find(name) for name in names])


def open_table(path: PathLike, layout: Layout, column: str | None = None) -> Table:
    """Find the table in a file, of a kind told from its content. ``column`` may pick a sheet."""
    raw, source = _read_bytes(path), str(path)
    for start, what in _OTHER_FORMATS.items():
        if raw.startswith(start):
            raise DataError(f"{source} is {what}.")
    if raw.startswith(b"PK\x03\x04"):
        return _choose_sheet(read_sheets(raw, source, layout.sheet), source, layout, column)
    if layout.sheet is not None:
        raise InputError(f"sheet= was given, but {source} is not an xlsx workbook.")
    if raw.startswith(b"PAR1"):
        grid, names = read_parquet(raw, source)
        if not len(grid.lines) or not names:
            raise NoTableError(f"{source} has no rows of data.")
        headings = [Heading(name, (name,)) for name in names]
        return Table(grid, np.arange(len(grid.lines)), headings, layout)
    return _table(read_delimited(raw, source, layout), layout)


def _read_bytes(path: PathLike) -> bytes:
    try:
        file = Path(path).expanduser()
        size, limit = file.stat().st_size, _limits.FILE_BYTES
        remedy = "Keep only the rows and columns that you need, or split it into a folder of files."
        _limits.check_limit(f"bytes in {path}", size, limit, 8 * size, remedy)
        if file.is_char_device() or file.is_block_device():
            raise DataError(f"Cannot read {path}: it is a device.")
        return file.read_bytes()
    except TypeError:
        raise InputError(f"Expected the path of a file, not a {type(path).__name__}.") from None
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from None


def _table(grid: Cells, layout: Layout) -> Table:
    return Table(grid, *find_table(grid, layout), layout)


def _choose_sheet(sheets: dict[str, Cells], source: str, layout: Layout, name: str | None) -> Table:
    """Take the only sheet of data, or the only one with a column of that name."""
    if len(sheets) == 1:
        return _table(next(iter(sheets.values())), layout)
    found: dict[str, Table | DataError] = {}
    for title, grid in sheets.items():
        try:
            table = _table(grid, layout)
            if table.numeric and (len(table.rows) > 1 or table.time):
                found[title] = table
        except NoTableError:
            continue
        except DataError as error:  # It may be the sheet that was meant, so it stays a candidate.
            found[title] = error
    if name is not None:
        having = {n: t for n, t in found.items() if isinstance(t, Table) and t.matches(name)}
        found = dict(having) if having else found
    if not found:
        raise NoTableError(f"{source} has no sheet with a table of numbers: {listing(sheets)}.")
    title, first = next(iter(found.items()))
    if len(found) > 1:
        advice = f"Pass {option('sheet', title)}."
        raise DataError(f"{source} has several sheets of data: {listing(found, 20)}. {advice}")
    if isinstance(first, DataError):
        raise first
    return first
