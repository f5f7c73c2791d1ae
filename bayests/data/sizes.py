"""The trials or exposure of counts. They travel as one more column of the regressors."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayests.data.future import Future
from bayests.data.regressors import SIZES, as_table, sources_of
from bayests.data.timeline import as_times, in_kind_of
from bayests.errors import DataError, InputError


def given_sizes(trials: Any, exposure: Any) -> dict[str, Any]:
    """Name the arguments that were given."""
    return {k: v for k, v in zip(SIZES, (trials, exposure), strict=True) if v is not None}


def check_taken(sizes: Mapping[str, Any], taken: Collection[str], who: str) -> None:
    """Refuse a size that would be ignored."""
    for name in sizes:
        if name not in taken:
            raise InputError(f"{name}= was given, but {who} has no use for it.")


def with_sizes(X: Any, y: Any, series: pd.Series, sizes: Mapping[str, Any]) -> Any:
    """Add the sizes to X. Plain sequences are in the order of ``y``, as the user gave it."""
    if not sizes:
        return X
    table, seen = as_table(X), series.dropna().index
    times = seen if X is None else in_kind_of(series.index, table.index, "X")
    table = (pd.DataFrame(index=seen) if X is None else table.set_axis(times)).rename_axis(None)
    if not table.index.has_duplicates:
        table = table.reindex(times.union(seen))
    rows = y.index if isinstance(y, pd.Series | pd.DataFrame) else series.index
    for name, given in sizes.items():
        column = _labelled(name, given, in_kind_of(series.index, as_times(rows, "y"), "y"))
        column = column.reindex(table.index)
        table[name] = column.where(column.notna() | table.index.isin(seen), 0)
    return table


def with_future_sizes(X: Any, future: Future, sizes: Mapping[str, Any]) -> Any:
    """Label the future X, and add the sizes. A step that was not asked for gets a size of 1."""
    if isinstance(X, Mapping):
        X = {name: _dated(name, given, future) for name, given in X.items()}
    columns = {name: _labelled(name, given, future.times) for name, given in sizes.items()}
    between = pd.Series(1.0, future.steps.delete(future.asked))
    if len(between):
        columns = {name: column.combine_first(between) for name, column in columns.items()}
    return sources_of(X) | columns if sizes else X


def _dated(name: str, given: Any, future: Future) -> Any:
    """Give one value to every step, or a list's values to the times that were asked for."""
    if np.isscalar(given):
        return pd.Series(given, future.steps)
    plain = isinstance(given, list | tuple | range | np.ndarray)
    return _labelled(f"The future {name}", given, future.times) if plain else given


def _labelled(name: str, given: Any, times: pd.Index) -> pd.Series:
    if isinstance(given, pd.Series):
        column = given.set_axis(in_kind_of(times, as_times(given.index, name), name))
        if column.index.has_duplicates:
            raise DataError(
                f"{name} has several rows at {column.index[column.index.duplicated()][0]}."
            )
        return column
    if np.shape(given) not in ((), (len(times),)):
        raise DataError(
            f"{name} must be a number, a Series, or {len(times)} values, not of shape "
            f"{np.shape(given)}."
        )
    return pd.Series(given, times)
