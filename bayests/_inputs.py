"""The types of what users pass in."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from datetime import date
from typing import Protocol

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

type SeriesLike = pd.Series | pd.DataFrame | xr.DataArray | ArrayLike
"""A Series indexed by dates, periods or numbers, plain values, or a DataFrame of several."""

type TableLike = pd.DataFrame | pd.Series | Mapping[str, object] | ArrayLike
"""Columns by name, such as regressors. A future column may be a forecast."""

type SizesLike = float | pd.Series | ArrayLike
"""The trials or the exposure of counts: one number, a Series, or a value for each row."""

type BySeries = Mapping[str, float] | pd.Series | ArrayLike
"""A number for each series: by name, in the order of the columns, or one for all."""

type TimeLike = str | float | date | np.datetime64 | pd.Period
"""One label of a time axis."""

type TimesLike = pd.Index | Sequence[TimeLike] | ArrayLike
"""Labels for the steps of a forecast."""

type PeriodRule = str | int | pd.DateOffset
"""A pandas frequency, such as ``"QS"``, or a number of steps."""


class DaskClient(Protocol):
    """A ``dask.distributed`` client."""

    def get_executor(self) -> Executor:
        """Give the cluster as an executor."""


type ExecutorLike = Executor | DaskClient
"""Where tasks run."""
