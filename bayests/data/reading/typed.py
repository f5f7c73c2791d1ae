"""Workbooks and Parquet files, whose cells have types.

Workbooks are read by openpyxl. python-calamine is faster, but gives errors and uncalculated
formulas as empty cells, and does not tell the date system.
"""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayests import _limits
from bayests.data.reading.grid import Cells, check_shape
from bayests.data.reading.patterns import UNCALCULATED
from bayests.errors import DataError, InputError, unknown


@contextmanager
def _reporting_damage(source: str, kind: str) -> Iterator[None]:
    """Name a damaged file. Its library may fail on it in any way."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        raise DataError(f"{source} is damaged, cut short or not {kind}: {error}") from None


def read_sheets(raw: bytes, source: str, sheet: str | None) -> dict[str, Cells]:
    """Read the named sheet, or all that are visible."""
    import openpyxl

    with _reporting_damage(source, "an xlsx workbook"):
        archive = zipfile.ZipFile(io.BytesIO(raw))
        size = sum(entry.file_size for entry in archive.infolist())
        what = f"bytes in {source}, unpacked"
        _limits.check_limit(what, size, _limits.FILE_BYTES, 4 * size, "Save the sheet as CSV.")
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True)
        results = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        sheets = [s for s in book.worksheets if s.sheet_state == "visible"]
        if sheet is not None:
            sheets = [s for s in book.worksheets if s.title.casefold() == sheet.casefold()]
            if not sheets:
                raise DataError(f"{source}: {unknown('sheet', sheet, book.sheetnames)}")
        parts = [archive.read(n) for n in archive.namelist() if n.endswith("/workbook.xml")]
        stale = any(b'fullCalcOnLoad="1"' in part for part in parts)
        return {s.title: _sheet(s, results[s.title], source, stale) for s in sheets}


def _sheet(sheet: Any, results: Any, source: str, stale: bool) -> Cells:
    """Read a sheet's cells, taking the values of its formulas from ``results``.

    A program that cannot calculate stores no value, or stores zeros and marks the file as stale.
    """
    source = f"{source}, sheet {sheet.title!r}"
    sheet.reset_dimensions()  # Some programs record them wrongly.
    rows, formulas, width = [], {}, 1
    for i, cells in enumerate(sheet.rows):
        row = [cell.value for cell in cells]
        while row and row[-1] is None:
            row.pop()
        formulas[i] = [j for j, cell in enumerate(cells) if cell.data_type == "f"]
        rows.append(row)
        width = max(width, len(row))
        if len(rows) * width > _limits.FILE_CELLS:
            check_shape(source, len(rows), width)
    if any(formulas.values()):
        results.reset_dimensions()
        stored = {(i, j): cells[j] for i, cells in enumerate(results.rows) for j in formulas[i]}
        stale = stale and not any(cell.value for cell in stored.values())
        for (i, j), cell in stored.items():
            absent = cell.data_type == "n" and (cell.value is None or stale)
            rows[i][j] = UNCALCULATED if absent else cell.value
    n, notes = len(rows), [f"sheet {sheet.title}"]
    grid = Cells(source, [], np.arange(1, n + 1), np.full(n, width), notes=notes)
    grid.epoch = sheet.parent.epoch
    for j in range(width):
        values = [row[j] if j < len(row) else None for row in rows]
        grid.columns.append(pa.array(map(_as_text, values), pa.string()))
        grid.numbers[j] = np.array([v if type(v) in (int, float) else None for v in values], float)
        dates = [v if isinstance(v, datetime) else None for v in values]
        grid.times[j] = pd.DatetimeIndex(dates, dtype="M8[us]")
    return grid


def _as_text(value: object) -> str:
    text = "" if value is None else str(value).strip()
    return text.removesuffix(".0") if isinstance(value, float) else text


def read_parquet(raw: bytes, source: str) -> tuple[Cells, list[str]]:
    """Give the cells and the names of the columns. An index stored by pandas is a column too."""
    import pyarrow.parquet

    with _reporting_damage(source, "Parquet"):
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(raw))
        check_shape(source, file.metadata.num_rows, file.metadata.num_columns)
        frame = file.read(use_threads=False).to_pandas()
        if not isinstance(frame.index, pd.RangeIndex) or frame.index.name is not None:
            levels = ["" if name is None else name for name in frame.index.names]
            frame = frame.reset_index(names=levels, allow_duplicates=True)
        names = [" ".join(map(str, n)).strip() if isinstance(n, tuple) else str(n) for n in frame]
        grid = Cells(source, [], np.arange(1, len(frame) + 1), np.full(len(frame), len(names)))
        for j, (_, column) in enumerate(frame.items()):
            if isinstance(column.dtype, pd.PeriodDtype):
                column = column.dt.to_timestamp()
            cells = pa.chunked_array(pa.array(column)).combine_chunks()
            if column.dtype.kind in "biuf" or pa.types.is_decimal(cells.type):
                grid.numbers[j] = column.to_numpy(float, na_value=np.nan)
            elif column.dtype.kind == "M":
                grid.times[j], cells = pd.DatetimeIndex(column), pc.local_timestamp(cells)
            elif pa.types.is_date(cells.type):
                grid.times[j] = pd.DatetimeIndex(column).as_unit("us")
            elif pa.types.is_nested(cells.type) or pa.types.is_binary(cells.type):
                cells = pa.repeat("(not a value)", len(cells))
            grid.columns.append(pc.utf8_trim_whitespace(cells.cast(pa.string()).fill_null("")))
    return grid, names
