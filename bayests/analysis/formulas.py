"""Series made from a column of a file.

``log(x)`` is its logarithm, ``return(x)`` the change in that, and ``up(x)`` is 1 where it rose, 0
where it fell, and missing where it stood still. A change is from the last row that has a value.
"""

import re

import numpy as np
import pandas as pd

from bayests._display import listing
from bayests.errors import DataError

_FORMULA = re.compile(r"(log|return|up)\((.+)\)")


def column_of(name: str) -> str:
    """Name the column that a series is made from."""
    return found[2] if (found := _FORMULA.fullmatch(name)) else name


def is_change(name: str) -> bool:
    """Tell whether the series has no value in the first row."""
    return column_of(name) != name and not name.startswith("log(")


def made(name: str, column: pd.Series) -> pd.Series:
    """Make the series from its column."""
    if column_of(name) == name:
        return column
    if name.startswith("up("):
        change = column - column.ffill().shift()
        return (change > 0).astype(float).where(change.abs() > 0).rename(name)
    if (bad := column <= 0).any():
        raise DataError(
            f"{name} needs positive values, but is given none at {listing(column.index[bad])}."
        )
    logs = np.log(column).rename(name)
    return logs - logs.ffill().shift() if is_change(name) else logs
