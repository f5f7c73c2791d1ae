"""Regressors that are columns of a file, or formulas of them, and their future values."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayests._display import listing
from bayests.analysis.formulas import column_of, is_change, made
from bayests.data.columns import as_path
from bayests.data.future import future_times
from bayests.data.reading import Layout, open_table
from bayests.data.reading.table import Table
from bayests.data.timeline import in_kind_of
from bayests.errors import DataError, InputError, check_choice

USUAL_HORIZON = 30

type Future = Path | Mapping[str, Any] | None
"""A file with the future rows; or for each column one number, or a list for the first steps."""


def read_regressors(table: Table, names: Sequence[str]) -> pd.DataFrame:
    """Read the regressors at every row of a file."""
    return pd.DataFrame(
        {k: made(k, table.frame([table.find(column_of(k))]).iloc[:, 0]) for k in names}
    )


def future_regressors(
    names: Sequence[str],
    given: Future,
    known: pd.DataFrame | None,
    past: pd.Index,
    horizon: int | None,
    exchange: str | None,
) -> tuple[pd.DataFrame | None, int]:
    """Give the regressors after the ``past``, or None if there is no value at all; and the horizon.

    What is ``given`` comes before what is ``known`` from the data file. Without a horizon, it is
    the usual one, or as far as the values go.
    """
    if not names:
        if given is not None:
            raise InputError("Future regressors were given, but there are no regressors.")
        return None, horizon or USUAL_HORIZON
    times = future_times(past, horizon or USUAL_HORIZON, exchange=exchange)
    table = _given(names, given, times)
    if known is not None:
        table = table.fillna(known.reindex(times))
    if given is None and table.isna().all(axis=None):
        return None, len(times)
    return table, horizon or int(table.notna().all(axis=1).cummin().sum()) or 1


def _given(names: Sequence[str], given: Future, times: pd.Index) -> pd.DataFrame:
    if isinstance(given, Path):
        rows = read_regressors(open_table(given, Layout()), names)
        if isinstance(rows.index, pd.RangeIndex):  # No dates: the rows are the steps, in order.
            return rows.iloc[: len(times)].set_axis(times[: len(rows)]).reindex(times)
        rows = rows.set_axis(in_kind_of(times, rows.index, str(given)))
        if rows.index.has_duplicates:
            raise DataError(
                f"{given} has several rows in {listing(rows.index[rows.index.duplicated()])}."
            )
        return rows.reindex(times)
    table = pd.DataFrame(np.nan, times, list(names))
    # A change is given as itself, and anything else in the units of its column.
    keys = {name: name if is_change(name) else column_of(name) for name in names}
    for key, path in (given or {}).items():
        check_choice("column of a regressor", key, list(dict.fromkeys(keys.values())))
        steps = path[: len(times)] if isinstance(path, list) else path
        values = pd.Series(as_path(steps, times, f"the future {key}"), times)
        for name in names:
            if keys[name] == key:
                table[name] = values if is_change(name) else made(name, values)
    return table
