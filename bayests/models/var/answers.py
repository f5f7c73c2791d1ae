"""What a `VARFit` answers with: posterior draws, a table of their bands, and a plot."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayests._display import Displayed, count
from bayests._typing import Floats
from bayests.models.var.shocks import series_named
from bayests.results.summaries import bands, every_combination, quantiles

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class ByShock(Displayed):
    """Impulse responses or a decomposition, on the scale of the transformed series.

    Attributes
    ----------
    draws
        A DataArray (chain, draw, step or time, series, shock).

    Examples
    --------
    >>> macro = bt.datasets.load("us_macro")[["realgdp", "cpi"]]
    >>> responses = bt.BVAR(2, transform="log").fit(macro, seed=1).impulse_responses(8)
    """

    draws: xr.DataArray
    _lines: tuple[str, ...]

    def summary(self, prob: float = 0.9) -> pd.DataFrame:
        """Give the median, the mean and a central interval, by series, shock, and step or time.

        Parameters
        ----------
        prob
            The probability of the central interval.

        Returns
        -------
        pandas.DataFrame
            Posterior summaries, with the ends of the central interval.

        Examples
        --------
        >>> responses.summary().loc["cpi", "realgdp"]
        """
        dims = ["series", "shock", str(self.draws.dims[2])]
        values = self.draws.transpose("chain", "draw", *dims).to_numpy()
        index = every_combination({dim: self.draws.indexes[dim] for dim in dims})
        return bands(values.reshape(-1, len(index)), index, prob)

    def plot(
        self, series: Sequence[str] | None = None, shocks: Sequence[str] | None = None
    ) -> "Figure":
        """Draw the bands, with a row for each series and a column for each shock.

        By default the first six of each are drawn, without the baseline of a history.

        Parameters
        ----------
        series, shocks
            The names of those to draw.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> responses.plot(series=["cpi"])
        """
        from bayests.models.var import plots
        from bayests.plots.series import FAN_LEVELS

        rows, columns = (list(self.draws.indexes[dim]) for dim in ("series", "shock"))
        usual = columns[:-1] if self.draws.dims[2] == "time" else columns
        rows = rows[:6] if series is None else series_named(series, rows)
        columns = usual[:6] if shocks is None else series_named(shocks, columns)
        values = self.draws.sel(series=rows, shock=columns).to_numpy()
        fans = quantiles(values.reshape(-1, *values.shape[2:]), FAN_LEVELS)
        axis = self.draws.indexes[self.draws.dims[2]]
        return plots.grid(fans, axis, rows, columns, self._lines[0])

    def _describe(self) -> tuple[list[str], pd.DataFrame]:
        size = self.draws.sizes["chain"] * self.draws.sizes["draw"]
        return [*self._lines, f"{count(size, 'draw')}; 90% intervals."], self.summary()


@dataclass(frozen=True, repr=False, eq=False)
class Stability(Displayed):
    """Whether shocks die out.

    Attributes
    ----------
    draws
        A DataArray (chain, draw) of the largest modulus of the companion matrix's eigenvalues.
    """

    draws: xr.DataArray

    @property
    def probability(self) -> float:
        """The posterior probability that every root lies inside the unit circle."""
        return float((self.draws < 1).mean())

    def summary(self, prob: float = 0.9) -> pd.DataFrame:
        """Give the median, the mean and a central interval of the largest root."""
        return bands(self.draws.to_numpy().reshape(-1, 1), ["largest root"], prob)

    def plot(self) -> "Figure":
        """Draw the posterior of the largest root."""
        from bayests.models.var import plots

        return plots.roots(self.draws.to_numpy().ravel(), self._describe()[0][0])

    def _describe(self) -> tuple[list[str], pd.DataFrame]:
        heading = f"Stable with probability {self.probability:.2f}"
        return [f"{heading}, from {count(self.draws.size, 'draw')}"], self.summary()


@dataclass(frozen=True, repr=False, eq=False)
class Causality(Displayed):
    """Whether the past of one series helps to predict another, given all the rest.

    Attributes
    ----------
    table
        By cause and effect. ``excludes_zero`` is the probability of the largest credible ellipsoid
        for the cause's lags that leaves out "all are zero": above 0.95, the 95% region does. The
        other columns describe the sum of those lags, and the probability that it is ``positive``.
    """

    table: pd.DataFrame
    _units: Floats  # what turns each sum into shock sds of the effect for one of the cause
    _prob: float

    def plot(self) -> "Figure":
        """Draw each pair's evidence, beside the band of the sum of its lags."""
        from bayests.models.var import plots

        return plots.causality(self.table, self._units, self._prob)

    def _describe(self) -> tuple[list[str], pd.DataFrame]:
        clear = [f"{a} for {b}" for a, b in self.table.index[self.table.excludes_zero > 0.95]]
        verdict = f"The 95% region leaves out zero for the lags of {'; '.join(clear)}."
        return [
            "Granger causality",
            verdict if clear else "Every 95% region holds zero.",
        ], self.table


def excludes_zero(draws: Floats) -> float:
    """Give the share of draws (draw, entry) within zero's Mahalanobis distance of their mean."""
    sd = draws.std(axis=0)
    mean, centred = draws.mean(axis=0) / sd, (draws - draws.mean(axis=0)) / sd
    sizes, axes = np.linalg.eigh(centred.T @ centred)
    free = sizes > 1e-13 * sizes[-1]  # The lags of a VECM of rank 0 have a fixed sum.
    white = axes.T[free] / np.sqrt(sizes[free, None])
    return float(np.mean(((centred @ white.T) ** 2).sum(axis=1) < ((white @ mean) ** 2).sum()))
