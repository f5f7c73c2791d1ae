"""Turning a user's column into floats."""

import numpy as np
import pandas as pd

from bayests._display import listing
from bayests._typing import Floats
from bayests.errors import DataError


def refuse_polars(given: object, what: str) -> None:
    """Refuse a Polars table, which has no index to say where its dates are."""
    if type(given).__module__.startswith("polars") and type(given).__name__ != "Series":
        collect = ".collect()" if type(given).__name__ == "LazyFrame" else ""
        raise DataError(
            f"{what} is a Polars table, which has no index of times. Convert it, naming its column "
            f'of dates: table{collect}.to_pandas().set_index("date").'
        )


def as_numbers(column: pd.Series, name: str) -> Floats:
    """Copy a column into floats, refusing text and infinities by their place."""
    if column.dtype.kind in "mMc":
        raise DataError(f"Expected real numbers in {name}, but it holds {column.dtype}.")
    numbers = pd.to_numeric(column, errors="coerce")
    if (text := numbers.isna() & column.notna()).any():
        raise DataError(
            f"Not a number: {name} holds {column[text].iloc[0]!r} at {listing(column.index[text])}."
        )
    values = numbers.to_numpy(float, copy=True, na_value=np.nan)
    if (infinite := np.isinf(values)).any():
        raise DataError(
            f"Infinite values in {name} at {listing(column.index[infinite])}. "
            "Correct them, or set them to NaN."
        )
    return values
