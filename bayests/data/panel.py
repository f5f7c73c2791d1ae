"""Many series, each on its own time axis: from a wide table, a long table or a folder."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayests._display import listing
from bayests._files import PathLike
from bayests.data.reading import Layout, open_table
from bayests.data.reading.patterns import CLOSE_NAMES, TIME_NAMES, simplify
from bayests.data.reading.table import Table
from bayests.errors import DataError, InputError, unknown

_ENDINGS = (".csv", ".tsv", ".txt", ".dat", ".tab", ".prn", ".xlsx", ".xls", ".parquet", ".pq")
_ID_NAMES = (
    *("id", "uniqueid", "seriesid", "itemid", "series", "serie", "ticker", "symbol", "ativo"),
    *("papel", "codigo", "code", "permno", "isin", "stock", "asset", "name", "variable"),
)


class Panel(Mapping[str, pd.Series]):
    """Series by name, from `read_many`. Each runs from its first value to its last.

    Attributes
    ----------
    failures
        The reason why each of the other series could not be read.
    notes
        For each series, what was worked out about its file.
    """

    def __init__(self) -> None:
        self._series: dict[str, pd.Series] = {}
        self.failures: dict[str, str] = {}
        self.notes: dict[str, list[str]] = {}

    def __getitem__(self, name: str) -> pd.Series:
        return self._series[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._series)

    def __len__(self) -> int:
        return len(self._series)

    def __repr__(self) -> str:
        failed = f"; could not read {listing(self.failures)}" if self.failures else ""
        return f"{len(self)} series: {listing(self)}{failed}"

    def _add(self, name: object, read: Callable[[], tuple[Any, list[str]]]) -> None:
        name = str(name)
        if name in self._series or name in self.failures:
            raise DataError(f"Two series are named {name!r}. Rename one.")
        try:
            series, notes = read()
            if not isinstance(series, pd.Series):
                if np.ndim(series) != 1:
                    raise DataError(f"Expected a series, not a {type(series).__name__}.")
                series = pd.Series(series)
            seen = np.flatnonzero(series.notna())
            if not len(seen):
                raise DataError("It has no values.")
            self._series[name] = series.iloc[seen[0] : seen[-1] + 1].rename(name)
            self.notes[name] = notes
        except InputError as error:
            self.failures[name] = str(error)


def read_many(
    path: PathLike,
    columns: str | Sequence[str] | None = None,
    *,
    id: str | None = None,
    **options: Any,
) -> Panel:
    """Read a wide table, a long table or a folder of files. A bad series does not stop the rest.

    Parameters
    ----------
    path
        A file with a column for each series, or with a row for each series and time; or a folder
        with a file for each series, which is named for it.
    columns
        In a wide table, the series to take; by default all. Otherwise the one column of values;
        by default the only numeric one, or else the closing price.
    id
        In a long table, the column that names the series. By default it is found, if times repeat.
    **options
        As for `read_series`.

    Returns
    -------
    Panel
        A mapping from each name to its series, for `run_many`.

    Examples
    --------
    >>> rates = bt.read_many(bt.datasets.path("ecb_euro_rates_daily"))
    """
    layout, panel = Layout.of(options), Panel()
    names = [columns] if isinstance(columns, str) else list(columns or ())
    if isinstance(path, str | Path) and (folder := Path(path).expanduser()).is_dir():
        if id is not None:
            raise InputError(f"id= is for a long table, but {path} is a folder.")
        column = _one(names)
        for name, file in _files(folder).items():
            panel._add(name, partial(_from_file, file, layout, column))
        return panel
    table = open_table(path, layout, names[0] if names else None)
    if (j := _id_column(table) if id is None else table.find(id)) is not None:
        _from_long(panel, table, j, _one(names))
        return panel
    table.in_order()  # A fault in the times is a fault of every series.
    spare = (k for k, heading in enumerate(table.headings) if heading.name and k not in table.time)
    for k in [table.find(name) for name in names] or sorted({*table.numeric, *spare}):
        panel._add(table.names[k], partial(_from_column, table, k))
    return panel


def as_panel(data: Any, columns: str | Sequence[str] | None = None, id: str | None = None) -> Panel:
    """Take in a path, a mapping of series, or a wide or long DataFrame."""
    if isinstance(data, str | Path):
        return read_many(data, columns, id=id)
    names = [columns] if isinstance(columns, str) else list(columns or ())
    if isinstance(data, Panel) and not names and id is None:
        return data
    if isinstance(data, pd.Series) and data.index.nlevels == 2:
        data = data.to_frame()
    if isinstance(data, pd.DataFrame):
        pairs = _from_frame(data, names, id)
    elif isinstance(data, Mapping) and id is None:
        pairs = [(name, data[_among("series", name, list(data))]) for name in names or data]
    else:
        raise InputError(
            "Expected many series: a DataFrame, a dict of series (without id=), or the path of a "
            f"file or a folder, not a {type(data).__name__}."
        )
    panel = Panel()
    for name, series in pairs:
        panel._add(name, partial(lambda one: (one, []), series))
    return panel


def _one(names: Sequence[str]) -> str | None:
    if len(names) > 1:
        raise InputError(f"Name one column of values, not {listing(names)}: the table is not wide.")
    return names[0] if names else None


def _files(folder: Path) -> dict[str, Path]:
    files = sorted(
        file
        for file in folder.iterdir()
        if file.suffix.lower() in _ENDINGS and not file.name.startswith((".", "~$"))
    )
    if not files:
        raise DataError(f"{folder} has no files that end in {', '.join(_ENDINGS)}.")
    shared = pd.Index([file.stem for file in files]).duplicated(keep=False)
    return {f.name if both else f.stem: f for f, both in zip(files, shared, strict=True)}


def _from_file(file: Path, layout: Layout, column: str | None) -> tuple[pd.Series, list[str]]:
    table = open_table(file, layout, column)
    series, notes = _from_column(table, table.choose(column))
    return series, [f"column {series.name}", *notes]


def _from_column(table: Table, j: int) -> tuple[pd.Series, list[str]]:
    return table.frame([j]).iloc[:, 0], table.notes


def _id_column(table: Table) -> int | None:
    """Find the column that names the series: one with such a name, or else the only one of text."""
    others = [j for j in range(len(table.names)) if j not in table.time]
    named = [j for name in _ID_NAMES for j in others if simplify(table.names[j]) == name]
    text = [j for j in others if table.kinds[j] == "text"]
    if found := [j for j in named if j in text]:
        return found[0]
    if not table.time or table.index.is_unique:
        return None
    if not named and len(text) > 1:
        raise DataError(
            f"The times of {table.source} repeat, and {listing(table.names[j] for j in text)} may "
            "each name its series. Pass id= (--id on the command line)."
        )
    return next(iter(named + text), None)


def _from_long(panel: Panel, table: Table, id: int, column: str | None) -> None:
    j = table.choose(column, without=[id])
    ids = table.column(id)
    codes, names = pd.factorize(ids.cells.to_pandas())
    if "" in names:
        ids.refuse(codes == names.get_loc(""), "names no series.")
    order = np.argsort(codes, kind="stable")
    groups = np.split(order, np.bincount(codes).cumsum()[:-1])

    def together(rows: np.ndarray) -> tuple[pd.Series, list[str]]:
        rows = table.in_order(rows)
        return pd.Series(values[rows], times[rows] if table.time else None), table.notes

    def alone(rows: np.ndarray) -> tuple[pd.Series, list[str]]:
        return _from_column(Table(table.grid, table.rows[rows], table.headings, layout), j)

    try:
        values, times, read = table.values(j), table.index, together
    except DataError:  # Each series is read by itself, so that the fault falls on its own.
        time = table.layout.time or (None if table.time else "none")
        layout, read = dataclasses.replace(table.layout, time=time), alone
    for name, rows in zip(names, groups, strict=True):
        panel._add(name, partial(read, rows))


def _among(what: str, name: object, known: Sequence[Any]) -> Any:
    found = [k for k in known if k == name]
    found = found or [k for k in known if simplify(str(k)) == simplify(str(name))]
    if len(found) != 1:
        raise DataError(unknown(what, name, known[:40]))
    return found[0]


def _from_frame(frame: pd.DataFrame, names: Sequence[str], id: str | None) -> list[tuple[Any, Any]]:
    def called(known: Sequence[str]) -> list[Any]:
        return [c for name in known for c in frame if simplify(str(c)) == name]

    if frame.columns.has_duplicates:
        raise DataError(f"Two columns are named {frame.columns[frame.columns.duplicated()][0]!r}.")
    if frame.index.nlevels > 1 or frame.index.name in ({id} - {None}):
        frame = frame.reset_index()
    dtypes = frame.dtypes.items()
    if not isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex):
        dated = [c for c, t in dtypes if t.kind == "M" or isinstance(t, pd.PeriodDtype)]
        if times := called(TIME_NAMES) or dated:
            frame = frame.set_index(times[0])
    text = [c for c in frame if not pd.api.types.is_numeric_dtype(frame[c])]
    if id is None:
        repeats = frame.index.has_duplicates
        found = [c for c in called(_ID_NAMES) if repeats or c in text]
        if not found and not (repeats and len(text) == 1):
            chosen = [_among("column", name, list(frame)) for name in names]
            return [(c, frame[c]) for c in chosen or frame]
        id = (found or text)[0]
    id = _among("column", id, list(frame))
    numeric = [c for c in frame if c != id and c not in text] or [c for c in frame if c != id]
    values = [_among("column", name, list(frame)) for name in filter(None, [_one(names)])]
    values = values or called(CLOSE_NAMES)[:1] or numeric
    if len(values) != 1:
        raise DataError(f"Name the column of values with columns=, among {listing(numeric, 20)}.")
    if frame[id].isna().any():
        times = frame.index[frame[id].isna()]
        raise DataError(f"The column {id!r} names no series at {listing(times)}.")
    return list(frame.groupby(id, sort=False)[values[0]])
