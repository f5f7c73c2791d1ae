"""Prior and posterior predictive checks."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayests._display import Displayed
from bayests._typing import Draws, Floats, Rng
from bayests.data.observations import Observations
from bayests.data.timeline import plain_times
from bayests.errors import InputError, check_flag
from bayests.results.prediction import Predictor
from bayests.results.residuals import one_step
from bayests.results.summaries import autocorrelation, quantiles

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_EXTREME = 0.01


def _moment(z: Floats, order: int) -> Floats:
    z = (z - np.nanmean(z, axis=0)) / np.nanstd(z, axis=0)
    return np.nanmean(z**2 * z ** (order - 2), axis=0)  # Only squares are quick.


_STATISTICS: dict[str, Callable[[Floats], Floats]] = {
    "mean": lambda z: np.nanmean(z, axis=0),
    "sd": lambda z: np.nanstd(z, axis=0),
    "skewness": lambda z: _moment(z, 3),
    "kurtosis": lambda z: _moment(z, 4),
    "largest": lambda z: np.nanmax(np.abs(z), axis=0),
    "autocorrelation": lambda z: autocorrelation(z, 1),
    "autocorrelation of squares": lambda z: autocorrelation(z**2, 1),
}


@dataclass(frozen=True, repr=False, eq=False)
class PredictiveCheck(Displayed):
    """The data beside what the model would generate.

    Attributes
    ----------
    idata
        A DataTree for ArviZ, with replicates of ``y`` in the units of the input.
    table
        For each statistic of the one-step residuals: its median for the data (``observed``), its
        median and 90% interval for replicates, and ``p``, the share of draws in which a
        replicate's is the larger. A ``p`` near 0 or 1 marks a feature that the model misses.
        Several series have a row for each series and statistic.

    Examples
    --------
    >>> check = bt.RandomWalk().fit(bt.datasets.load("nile"), seed=1).posterior_predictive()
    """

    idata: xr.DataTree
    table: pd.DataFrame
    _kind: str
    _observed: pd.Series | pd.DataFrame

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Draw the data over the bands of the replicates.

        Parameters
        ----------
        ax
            The axes to draw on. By default a figure is made.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> check.plot()
        """
        from bayests.plots import series

        replicates = self.idata[f"{self._kind}_predictive"]["y"].to_numpy()[0]
        title, levels = f"{self._kind.title()} predictive", series.FAN_LEVELS
        bands, index = quantiles(replicates, levels), self._observed.index
        if self._observed.ndim == 1:
            return series.replicates(self._observed, pd.DataFrame(bands, index, levels), title, ax)
        if ax is not None:
            raise InputError("ax= has room for one series, and this check has several.")
        names = list(self._observed)
        fans = {name: pd.DataFrame(bands[:, j], index, levels) for j, name in enumerate(names)}
        figure = series.each(
            names, lambda k, ax: series.replicates(self._observed[k], fans[k], "", ax)
        )
        figure.suptitle(title)
        return figure

    def _describe(self) -> tuple[list[str], pd.DataFrame]:
        extreme = self.table.index[(self.table.p < _EXTREME) | (self.table.p > 1 - _EXTREME)]
        missed = [key if isinstance(key, str) else f"{key[1]} ({key[0]})" for key in extreme]
        verdict = f"The model does not reproduce the residuals' {', '.join(missed)}."
        fine = "The model reproduces each statistic of the residuals."
        return [
            f"{self._kind.title()} predictive check",
            verdict if len(missed) else fine,
        ], self.table


def predictive_check(
    model: Predictor, data: Observations, draws: Draws, kind: str, joint: bool, rng: Rng
) -> PredictiveCheck:
    """Replicate the data at draws of the ``"prior"`` or the ``"posterior"``."""
    check_flag("joint", joint)
    steps = one_step(model, data, draws, rng)
    n = len(steps.observed)
    replicates = steps.replicates.swapaxes(0, 1)
    if joint:
        replicate = model._replicate_fitted if kind == "posterior" else model._replicate
        replicates = replicate(data, draws, n, rng)

    axes: dict[str, object] = {"time": plain_times(steps.observed.index)}
    if data.multivariate:
        axes["series"] = list(data.names)
        tables = {name: _statistics(one.scores, rng) for name, one in steps.split().items()}
        table = pd.concat(tables, names=["series"])
    else:
        table = _statistics(steps.scores, rng)
    coords = {"chain": [0], "draw": np.arange(len(replicates)), **axes}
    groups = {
        f"{kind}_predictive": xr.Dataset({"y": (list(coords), replicates[None])}, coords),
        "observed_data": xr.Dataset({"y": (list(axes), steps.observed.to_numpy())}, axes),
    }
    return PredictiveCheck(xr.DataTree.from_dict(groups), table, kind, steps.observed)


def _statistics(scores: Floats, rng: Rng) -> pd.DataFrame:
    # At its own draw, the residuals of a replicated series are exactly independent normals.
    ideal = np.where(np.isnan(scores), np.nan, rng.standard_normal(scores.shape))
    rows = {}
    for name, statistic in _STATISTICS.items():
        observed, replicated = statistic(scores), statistic(ideal)
        middle = quantiles(replicated, [0.5, 0.05, 0.95])
        rows[name] = [np.median(observed), *middle, np.mean(replicated >= observed)]
    columns = ["observed", "replicated", "lower", "upper", "p"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("statistic")
