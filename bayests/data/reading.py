"""Reading a clean CSV file: commas, one header row, decimal points and ISO dates."""

import csv
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bayests._files import PathLike
from bayests.data.timeline import in_time_order
from bayests.errors import DataError, unknown

_TIME_NAMES = ("date", "time", "datetime", "timestamp", "t", "day", "month", "year", "period", "")
_CLOSE_NAMES = ("close", "price", "adjclose")
_MISSING = ("", "na", "n/a", "nan", "null", "#n/a")


def read_series(path: PathLike, column: str | None = None) -> pd.Series:
    """Read one column of a CSV file, indexed by time and oldest first.

    Parameters
    ----------
    path
        A comma-separated file with one header row. The time is the column named ``date``, ``time``
        or the like, or else a first column of ISO dates. Without one, the rows are numbered.
    column
        The column's name, in any case. By default, the only numeric column, or else the closing
        price.
    """
    cells = _read_cells(path)
    if column is None:
        column = _default_column(cells, path)
    return _frame(cells, [column], path).iloc[:, 0]


def read_frame(path: PathLike, columns: Sequence[str] | None = None) -> pd.DataFrame:
    """Read several columns of a CSV file, by default all that hold numbers. See `read_series`."""
    cells = _read_cells(path)
    names = [columns] if isinstance(columns, str) else columns
    return _frame(cells, _numeric_columns(cells, path) if names is None else names, path)


def _key(name: str) -> str:
    return "".join(char for char in str(name).casefold() if char.isalnum())


def _read_cells(path: PathLike) -> pd.DataFrame:
    """Read the file as text, indexed by line number."""
    try:
        with Path(path).expanduser().open(encoding="utf-8-sig", newline="") as file:
            reader = csv.reader(file)
            rows = {reader.line_num: row for row in reader if "".join(row).strip()}  # noqa: B035
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from None
    except (UnicodeDecodeError, csv.Error):
        raise DataError(f"{path} is not a CSV file in UTF-8. Save it as one.") from None
    if len(rows) < 2:
        raise DataError(f"{path} has no rows of data under a header.")
    header = [name.strip() for name in rows.pop(next(iter(rows)))]
    if len(header) == 1 and any(mark in header[0] for mark in ";\t|"):
        raise DataError(f"{path} is not separated by commas: its header is {header[0]!r}.")
    if _numbers(pd.Series(header, dtype=str)).notna().any():
        raise DataError(
            f"{path} has numbers in its first row. Add a header that names the columns."
        )
    if len(set(header)) < len(header):
        raise DataError(f"{path} has two columns of one name: {', '.join(header)}.")
    for line, row in rows.items():
        if len(row) != len(header):
            raise DataError(f"{path}, line {line}: {len(row)} cells under {len(header)} headings.")
    cells = pd.DataFrame(list(rows.values()), index=list(rows), columns=header, dtype=str)
    return cells.apply(lambda column: column.str.strip())


def _numbers(text: pd.Series) -> pd.Series:
    valid = pd.to_numeric(text, errors="coerce").notna()
    return text.where(valid).astype(float)  # Unlike to_numeric, this rounds correctly.


def _time_column(cells: pd.DataFrame) -> str | None:
    if cells.shape[1] == 1:
        return None
    by_key = {_key(name): name for name in cells}
    named = next((by_key[key] for key in _TIME_NAMES if key in by_key), None)
    first = cells.iloc[:, 0]
    if named is None and first.str.match(r"\d{1,4}[-/]\w|\d+\.\d+\.\d").any():
        return str(first.name)
    return named


def _numeric_columns(cells: pd.DataFrame, path: PathLike) -> list[str]:
    time = _time_column(cells)
    names = [name for name in cells if name != time and _numbers(cells[name]).notna().any()]
    if not names:
        raise DataError(f"{path} has no column of plain numbers among {', '.join(cells)}.")
    return names


def _default_column(cells: pd.DataFrame, path: PathLike) -> str:
    by_key = {_key(name): name for name in cells}
    if close := next((by_key[key] for key in _CLOSE_NAMES if key in by_key), None):
        return close
    names = _numeric_columns(cells, path)
    if len(names) > 1:
        raise DataError(
            f"{path} has several numeric columns: {', '.join(names)}. "
            "Name one with column= (--column on the command line)."
        )
    return names[0]


def _frame(cells: pd.DataFrame, wanted: Sequence[str], path: PathLike) -> pd.DataFrame:
    columns = {}
    for asked in wanted:
        matches = [asked] if asked in cells else [n for n in cells if _key(n) == _key(asked)]
        if len(matches) != 1:
            raise DataError(f"{path}: {unknown('column', asked, cells)}")
        text = cells[matches[0]]
        values = _numbers(text)
        _refuse(values.isna() & ~text.str.lower().isin(_MISSING), text, path, "a number")
        columns[matches[0]] = values.to_numpy()
    return in_time_order(pd.DataFrame(columns, index=_times(cells, path)), str(path))


def _times(cells: pd.DataFrame, path: PathLike) -> pd.Index:
    name = _time_column(cells)
    if name is None:
        return pd.RangeIndex(len(cells))
    text = cells[name]
    numbers = _numbers(text)
    if numbers.notna().all() and not text.str.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d").all():
        whole = (numbers == numbers.round()).all()
        return pd.Index(numbers.astype(np.int64 if whole else float), name=name)
    # An offset changes with daylight saving. The local time that it follows is what was meant.
    local = text.str.replace(r"(:\d\d(?:\.\d+)?)(Z|[+-]\d\d:?\d\d)$", r"\1", regex=True)
    dates = pd.to_datetime(local, format="ISO8601", errors="coerce")
    _refuse(dates.isna(), text, path, "a date like 2019-04-26")
    return pd.DatetimeIndex(dates, name=name)


def _refuse(bad: pd.Series, text: pd.Series, path: PathLike, expected: str) -> None:
    if bad.any():
        line = bad.idxmax()
        raise DataError(
            f"{path}, line {line}, column {text.name!r}: {text[line]!r} is not {expected}."
        )
