"""Tables of several series: taking them in, refusing a repeated column, and future paths."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayests._display import label, listing
from bayests._typing import Floats
from bayests.data.numbers import as_numbers
from bayests.data.observations import as_series
from bayests.data.timeline import as_times, in_kind_of, in_time_order
from bayests.errors import DataError, InputError


def as_columns(y: Any) -> pd.Series | pd.DataFrame:
    """Copy what the user gave into floats in time order: a table, or a series if there is one."""
    if isinstance(y, np.ndarray) and y.ndim == 2 and y.shape[1] > 1:
        y = pd.DataFrame(y, columns=[f"y{i + 1}" for i in range(y.shape[1])])
    if not isinstance(y, pd.DataFrame) or y.shape[1] < 2:
        return as_series(y)
    names = pd.Index(map(str, y.columns))
    if names.has_duplicates:
        raise DataError(
            f"Several columns are named {listing(names[names.duplicated()].unique())}. Series are "
            "matched by name, so keep one of each."
        )
    if len(y) < 2:
        raise DataError(f"Too short: the table has {len(y)} of the two or more rows needed.")
    table = in_time_order(y.set_axis(names, axis=1), "the table")
    return pd.DataFrame({name: as_numbers(table[name], name) for name in names}, table.index)


def check_distinct(values: Floats, names: Sequence[str]) -> None:
    """Refuse a column that is a linear function of those before it, in the complete rows."""
    rows = values[~np.isnan(values).any(axis=1)]
    rows = rows - rows.mean(axis=0)
    size = np.linalg.norm(rows, axis=0)
    rows, varying = rows[:, size > 0] / size[size > 0], np.array(names)[size > 0]
    if len(rows) > len(varying) + 2:
        R = np.linalg.qr(rows, mode="r")
        if not (repeats := np.abs(np.diag(R)) < 1e-9).any():
            return
        j = int(repeats.argmax())
        sources = np.flatnonzero(np.abs(np.linalg.solve(R[:j, :j], R[:j, j])) > 1e-6)
    elif len(rows) > 3 and (pairs := np.argwhere(np.tril(abs(rows.T @ rows), -1) > 1 - 1e-14)).size:
        j, sources = pairs[0, 0], pairs[0, 1:]  # With so few rows, only a pair means anything.
    else:
        return
    how = "duplicates" if len(sources) == 1 else "is a linear combination of"
    raise DataError(f"The column {varying[j]} {how} {listing(varying[sources])}. Drop one of them.")


def as_path(path: Any, times: pd.Index, what: str) -> Floats:
    """Read one number for every step, a list for the first steps, or a Series by date."""
    if isinstance(path, Mapping):
        path = pd.Series(path)
    if isinstance(path, pd.Series):
        path = path.set_axis(in_kind_of(times, as_times(path.index, what), what)).dropna()
        if (outside := ~path.index.isin(times)).any():
            raise DataError(
                f"The forecast runs from {label(times[0])} to {label(times[-1])}, but {what} has "
                f"values at {listing(path.index[outside])}."
            )
        if path.index.has_duplicates:
            raise DataError(f"There are several values for one period in {what}.")
        return as_numbers(path.reindex(times), what)
    values = list(path) if np.iterable(path) and not isinstance(path, str) else [path] * len(times)
    if len(values) > len(times):
        raise InputError(f"The horizon is {len(times)}, but {what} has {len(values)} values.")
    return as_numbers(pd.Series(values, times[: len(values)], object).reindex(times), what)
