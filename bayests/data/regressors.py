"""Regressors, matched to a series by date and name."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayests._display import listing
from bayests._typing import Floats, Ints, Rng
from bayests.data.categories import expanded, with_indicators
from bayests.data.numbers import as_numbers, refuse_polars
from bayests.data.timeline import as_times, in_kind_of
from bayests.errors import DataError, InputError, unknown

SIZES = ("trials", "exposure")
"""The columns that give the size of a count. They have arguments of their own."""


@dataclass(frozen=True, eq=False)
class Regressors:
    """Named columns of values. The last rows may be uncertain, and then have draws too."""

    names: tuple[str, ...] = ()
    values: Floats = field(default_factory=lambda: np.empty((0, 0)))  # (row, column)
    draws: Floats | None = None  # (row, draw, column), for the last rows

    @classmethod
    def matched(
        cls, table: pd.DataFrame, names: tuple[str, ...], series: pd.Series, unused: int
    ) -> "Regressors":
        """Take the named columns at the times of the series, whose first ``unused`` need none."""
        if not names:
            return cls()
        if table.columns.empty:
            raise DataError(f"This model needs the regressors {listing(names)}. Pass them as X=.")
        table = table.set_axis(in_kind_of(series.index, table.index, "X"))
        names = expanded(names, table, series.index)
        table = indicated(table, names, series.index)
        # A time with neither a value nor a row of X is a gap in both.
        needed = series.notna().to_numpy().reshape(len(series), -1).any(axis=1)
        needed |= series.index.isin(table.index)
        needed[:unused] = False
        columns = [_column(table, name, series.index, needed, "") for name in names]
        return cls(names, np.column_stack(columns))

    def rows(self, start: int, stop: int) -> "Regressors":
        """Keep a stretch of the rows."""
        whole = stop >= len(self.values)
        return Regressors(self.names, self.values[start:stop], self.draws if whole else None)

    @property
    def unmoved(self) -> tuple[str, ...]:
        """The columns that are 0 in every row, of whose effects the data say nothing."""
        moved = np.nan_to_num(self.values).any(axis=0)
        return tuple(name for name, own in zip(self.names, moved, strict=True) if not own)

    def at(self, rows: Ints) -> Floats:
        """Look rows up, as (..., draw or 1, column). Rows past the end repeat the last."""
        if not self.names:
            return np.empty((*rows.shape, 1, 0))
        rows = np.minimum(rows, len(self.values) - 1)
        found = self.values[rows][..., None, :]
        if self.draws is None:
            return found
        ahead = rows - (len(self.values) - len(self.draws))
        return np.where(ahead[..., None, None] >= 0, self.draws[np.maximum(ahead, 0)], found)

    def continued(
        self,
        X: Any,
        times: pd.Index,
        n: int,
        rng: Rng,
        leads: Mapping[str, int],
        wanted: pd.Index | None = None,
    ) -> "Regressors":
        """Add the future rows: values, or ``n`` paths from each forecast that is given.

        A column that enters only from its ``leads``-th lag on is not needed for that many steps.
        Nor is any at a time that is not among the ``wanted``, if those are given.
        """
        if not self.names:
            if X is not None:
                raise InputError("X= was given, but this model has no regressors.")
            return self
        sources, picks, columns = with_indicators(sources_of(X), self.names, times), {}, []
        needed = {k: np.arange(len(times)) < len(times) - leads.get(k, 0) for k in self.names}
        if wanted is not None:
            needed = {k: own & times.isin(wanted) for k, own in needed.items()}
        sources |= {k: pd.Series(0.0, times) for k in self.names if not needed[k].any()}
        absent = [name for name in self.names if name not in sources]
        for name in sorted({*SIZES} & {*absent}):
            raise DataError(f"The forecast needs the {name} at {listing(times)}. Pass {name}=.")
        if X is None and absent:
            raise DataError(
                f"The forecast needs future values of {listing(absent)} at {listing(times)}. "
                "Pass them as X=."
            )
        for name in self.names:
            if name not in sources:
                raise DataError(f"The future X: {unknown('column', name, sources)}")
            source = sources[name]
            if not isinstance(source, xr.DataArray):
                table = as_table({name: source})
                table = table.set_axis(in_kind_of(times, table.index, "X"))
                values = _column(table, name, times, needed[name], "future ")
                columns.append(np.nan_to_num(values)[:, None])
                continue
            covered = times if wanted is None else wanted
            paths = _paths(source, name, covered)[covered.searchsorted(times)]
            # Shuffled, since two forecasts with one seed share their random numbers. The columns
            # of one forecast keep their pairing.
            if id(source) not in picks:
                picks[id(source)] = np.resize(rng.permutation(paths.shape[1]), n)
            columns.append(paths[:, picks[id(source)]])
        future = np.stack(np.broadcast_arrays(*columns), axis=-1)
        values = np.vstack([self.values, np.median(future, axis=1)])
        return Regressors(self.names, values, future if picks else None)


def unmoved_notes(names: Sequence[str]) -> list[str]:
    """Say which effects rest on their priors alone."""
    words = f"Still 0 in every fitted row, so that the effect stays at its prior: {listing(names)}."
    return [words] if names else []


def check_names(given: Any) -> tuple[str, ...] | None:
    """Read a model's ``regressors`` argument: one name, several, or None for every column."""
    if given is None:
        return None
    if not isinstance(given, Iterable):
        raise InputError(f"regressors must list names of columns of X, not {given!r}.")
    return tuple(dict.fromkeys(map(str, [given] if isinstance(given, str) else given)))


def as_table(X: Any) -> pd.DataFrame:
    """Turn a DataFrame, a named Series or a dict of Series into a table with checked times."""
    if X is None:
        return pd.DataFrame()
    refuse_polars(X, "X")
    if isinstance(X, Mapping) and X and all(isinstance(x, pd.Series) for x in X.values()):
        X = pd.DataFrame({k: x.set_axis(as_times(x.index, "X")) for k, x in X.items()})
    elif isinstance(X, pd.Series) and X.name is not None:
        X = X.to_frame()
    if not isinstance(X, pd.DataFrame):
        raise DataError(
            "Regressors are matched by date and name, so X must be a DataFrame, a named Series or "
            "a dict of Series, indexed by time."
        )
    table = X.set_axis(as_times(X.index, "X")).rename(columns=str)
    if table.columns.has_duplicates:
        raise DataError(
            f"X has several columns named {table.columns[table.columns.duplicated()][0]}."
        )
    return table


def indicated(table: pd.DataFrame, names: Sequence[str], times: pd.Index) -> pd.DataFrame:
    """Add to a table those of the names that are indicators of its categorical columns."""
    made = with_indicators(dict(table.items()), names, times)
    return pd.DataFrame(made) if len(made) > table.shape[1] else table


def _column(table: pd.DataFrame, name: str, times: pd.Index, needed: Any, which: str) -> Floats:
    if name not in table:
        raise DataError(f"X: {unknown('column', name, table.columns)}")
    if table.index.has_duplicates:
        raise DataError(f"X has several rows in {listing(table.index[table.index.duplicated()])}.")
    values = as_numbers(table[name].reindex(times), f"the regressor {name}")
    if (absent := np.isnan(values) & needed).any():
        kind = "argument" if name in SIZES else "regressor"
        raise DataError(
            f"The {which}{kind} {name} has no value at {listing(times[absent])}. "
            "It cannot be missing: supply those values."
        )
    return values


def sources_of(X: Any) -> dict[str, Any]:
    """Give each column of the future X: a Series, or the DataArray of a forecast."""

    def draws_of(x: Any) -> Any:
        return x.draws if isinstance(getattr(x, "draws", None), xr.DataArray) else x

    if isinstance(X, Mapping):
        return {str(name): draws_of(x) for name, x in X.items()}
    if isinstance(source := draws_of(X), xr.DataArray):
        if "series" in source.indexes:
            return dict.fromkeys(source.indexes["series"], source)
        return {str(source.name): source}
    return dict(as_table(X).items())


def _paths(source: xr.DataArray, name: str, times: pd.Index) -> Floats:
    """Give a forecast's draws (time, draw) at the times."""
    if "time" not in source.indexes:
        raise DataError(f"The draws of {name} have no labelled dimension named time.")
    if "series" in source.indexes:
        if name not in source.indexes["series"]:
            raise DataError(f"The future X: {unknown('series', name, source.indexes['series'])}")
        source = source.sel(series=name)
    rows = in_kind_of(times, source.indexes["time"], name).get_indexer(times)
    if (rows < 0).any():
        raise DataError(f"The forecast of {name} does not cover {listing(times[rows < 0])}.")
    paths = source.transpose("time", ...).to_numpy()[rows].reshape(len(rows), -1)
    if not (finite := np.isfinite(paths).all(axis=1)).all():
        raise DataError(f"The forecast of {name} is not finite at {listing(times[~finite])}.")
    return paths
