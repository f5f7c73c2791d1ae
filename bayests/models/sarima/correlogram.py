"""Autocorrelations and partial autocorrelations."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayests._display import Displayed, count
from bayests._typing import Floats
from bayests.errors import DataError, InputError, check_count
from bayests.results.summaries import autocorrelation

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Correlogram(Displayed):
    """A series' correlations with its own past.

    Attributes
    ----------
    table
        By lag, the ``acf`` and the ``pacf``. The ``acf_se`` is Bartlett's standard error for an MA
        of a lower order, and the ``pacf_se`` is that for an AR of a lower order.
    """

    table: pd.DataFrame
    _name: str

    @classmethod
    def _of(cls, x: Floats, lags: int | None, usual: int, name: str) -> "Correlogram":
        """Measure a series, which may have missing values."""
        n = int(np.isfinite(x).sum())
        if n < 4 or np.nanmax(x) == np.nanmin(x):
            raise DataError(f"Too short or constant: {name} has {count(n, 'usable value')}.")
        lags = min(usual, n // 2) if lags is None else check_count("lags", lags)
        if lags >= n:
            raise InputError(f"lags must be below the {n} values of {name}, not {lags}.")
        acf = np.array([autocorrelation(x, lag) for lag in range(1, lags + 1)])
        pacf, ar = np.empty(lags), np.empty(0)
        for k in range(lags):  # Durbin and Levinson
            pacf[k] = (acf[k] - ar @ acf[:k][::-1]) / (1 - ar @ acf[:k])
            ar = np.append(ar - pacf[k] * ar[::-1], pacf[k])
        spread = np.sqrt((1 + 2 * (acf**2).cumsum() - 2 * acf**2) / n)
        columns = {"acf": acf, "acf_se": spread, "pacf": pacf, "pacf_se": n**-0.5}
        return cls(pd.DataFrame(columns, pd.RangeIndex(1, lags + 1, name="lag")), name)

    def plot(self) -> "Figure":
        """Draw both, with their 95% bands."""
        from bayests.models.sarima import plots

        return plots.correlogram(self.table, self._name)

    def _describe(self) -> tuple[list[str], pd.DataFrame]:
        return [f"Autocorrelations of {self._name}"], self.table
