"""Workbooks and Parquet files. Their typed cells are written as text that has one reading."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayests import _limits
from bayests.data.reading.grid import Grid, Text, by_column, check_shape
from bayests.errors import DataError, InputError, unknown

_LIKE_THOUSANDS = r"^(-?[1-9]\d{0,2}\.\d{3})$"


@contextmanager
def _opening(source: str, kind: str) -> Iterator[None]:
    """Name a damaged file. Its library may fail on it in any way."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        raise DataError(f"{source} is damaged, cut short or not {kind}: {error}") from None


def read_sheets(raw: bytes, source: str, sheet: str | None) -> dict[str, Grid]:
    """Read the named sheet, or all that are visible. A formula gives its stored value."""
    import openpyxl

    with _opening(source, "an xlsx workbook"):
        size = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(raw)).infolist())
        what = f"bytes in {source}, unpacked"
        _limits.check_limit(what, size, _limits.FILE_BYTES, 4 * size, "Save the sheet as CSV.")
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        sheets = [s for s in book.worksheets if s.sheet_state == "visible"]
        if sheet is not None:
            sheets = [s for s in book.worksheets if s.title.casefold() == sheet.casefold()]
            if not sheets:
                raise DataError(f"{source}: {unknown('sheet', sheet, book.sheetnames)}")
        return {s.title: _sheet(s, f"{source}, sheet {s.title!r}") for s in sheets}


def _sheet(sheet: Any, source: str) -> Grid:
    sheet.reset_dimensions()  # Some programs record them wrongly.
    rows, width = [], 1
    for values in sheet.iter_rows(values_only=True):
        row = [_as_text(value) for value in values]
        while row and not row[-1]:
            row.pop()
        rows.append(row)
        width = max(width, len(row))
        if len(rows) * width > _limits.FILE_CELLS:
            check_shape(source, len(rows), width)
    lines, widths = np.arange(1, len(rows) + 1), np.full(len(rows), width)
    return Grid(source, by_column(rows, width), lines, widths, notes=[f"sheet {sheet.title}"])


def _as_text(value: Any) -> str:
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        return f"{text}0" if re.match(_LIKE_THOUSANDS, text) else text
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ")
    return "" if value is None else str(value).strip()


def read_parquet(raw: bytes, source: str) -> tuple[Grid, list[str], dict[int, pd.DatetimeIndex]]:
    """Give the cells, the names, and the columns that are stored as times."""
    import pyarrow.parquet

    with _opening(source, "Parquet"):
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(raw))
        check_shape(source, file.metadata.num_rows, file.metadata.num_columns)
        frame = file.read(use_threads=False).to_pandas()
        if not isinstance(frame.index, pd.RangeIndex) or frame.index.name is not None:
            levels = ["" if name is None else name for name in frame.index.names]
            frame = frame.reset_index(names=levels, allow_duplicates=True)
        names = [" ".join(map(str, n)).strip() if isinstance(n, tuple) else str(n) for n in frame]
        columns, stamps = [], {}
        for j, (_, column) in enumerate(frame.items()):
            if isinstance(column.dtype, pd.PeriodDtype):
                column = column.dt.to_timestamp()
            if column.dtype.kind == "M":
                stamps[j] = pd.DatetimeIndex(column)
                column = column.dt.tz_localize(None)
            columns.append(_column_as_text(column))
    n = len(frame)
    return Grid(source, columns, np.arange(1, n + 1), np.full(n, len(names))), names, stamps


def _column_as_text(column: pd.Series) -> Text:
    cells = pa.array(column.astype(float) if column.dtype.kind == "f" else column)
    cells = cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
    if pa.types.is_nested(cells.type) or pa.types.is_binary(cells.type):
        return pa.repeat("(not a value)", len(cells))
    text = cells.cast(pa.string()).fill_null("")
    if pa.types.is_floating(cells.type) or pa.types.is_decimal(cells.type):
        like = pc.match_substring_regex(text, _LIKE_THOUSANDS)
        return pc.if_else(like, pc.binary_join_element_wise(text, "0", ""), text)
    return pc.utf8_trim_whitespace(text)
