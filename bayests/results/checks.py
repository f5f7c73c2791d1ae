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
from bayests.errors import check_flag
from bayests.results.ahead import paths_from
from bayests.results.prediction import Predictor
from bayests.results.residuals import one_step
from bayests.results.summaries import autocorrelation, quantiles

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_EXTREME = 0.01


def _moment(z: Floats, order: int) -> Floats:
    return np.nanmean(((z - np.nanmean(z, axis=0)) / np.nanstd(z, axis=0)) ** order, axis=0)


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
    """

    idata: xr.DataTree
    table: pd.DataFrame
    _kind: str
    _observed: pd.Series

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Draw the data over the bands of the replicates."""
        from bayests.plots import series

        replicates = self.idata[f"{self._kind}_predictive"]["y"].to_numpy()[0]
        levels = series.FAN_LEVELS
        fan = pd.DataFrame(quantiles(replicates, levels), self._observed.index, levels)
        return series.replicates(self._observed, fan, f"{self._kind.title()} predictive", ax)

    def _describe(self) -> tuple[list[str], pd.DataFrame]:
        missed = self.table.index[(self.table.p < _EXTREME) | (self.table.p > 1 - _EXTREME)]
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
    replicates = steps.replicates.T
    if joint:
        replicates = paths_from(model, data, draws, len(data.values) - n - 1, n, rng)

    # At its own draw, the residuals of a replicated series are exactly independent normals.
    ideal = np.where(np.isnan(steps.scores), np.nan, rng.standard_normal(steps.scores.shape))
    rows = {}
    for name, statistic in _STATISTICS.items():
        observed, replicated = statistic(steps.scores), statistic(ideal)
        middle = quantiles(replicated, [0.5, 0.05, 0.95])
        rows[name] = [np.median(observed), *middle, np.mean(replicated >= observed)]
    columns = ["observed", "replicated", "lower", "upper", "p"]

    times = {"time": plain_times(steps.observed.index)}
    coords = {"chain": [0], "draw": np.arange(len(replicates)), **times}
    groups = {
        f"{kind}_predictive": xr.Dataset({"y": (list(coords), replicates[None])}, coords),
        "observed_data": xr.Dataset({"y": ("time", steps.observed.to_numpy())}, times),
    }
    table = pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("statistic")
    return PredictiveCheck(xr.DataTree.from_dict(groups), table, kind, steps.observed)
