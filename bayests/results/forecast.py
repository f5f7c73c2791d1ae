"""A forecast: joint paths in the units of the input."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayests._display import Displayed, count, label
from bayests._typing import Floats
from bayests.data.observations import name_of
from bayests.errors import InputError, check_choice, check_count, check_number, check_probability
from bayests.results.risk import RiskMeasures
from bayests.results.summaries import interval, quantiles

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Forecast(RiskMeasures, Displayed):
    """Posterior predictive paths, from `Fit.forecast`.

    Attributes
    ----------
    draws
        A DataArray (chain, draw, time). Each row is one joint path, and carries parameter, state
        and observation uncertainty.
    """

    def __init__(self, paths: Floats, times: pd.Index, history: pd.Series) -> None:
        chains, draws = paths.shape[:2]
        coords = {
            "chain": np.arange(chains),
            "draw": np.arange(draws),
            "time": times.rename("time"),
        }
        self.draws = xr.DataArray(paths, coords, list(coords), name=name_of(history))
        self._times, self._history = times.rename("time"), history

    @property
    def _paths(self) -> Floats:
        return self.draws.to_numpy().reshape(-1, *self.draws.shape[2:])

    def summary(self, prob: float = 0.9) -> pd.DataFrame:
        """Give the median, the mean and a central interval at each time.

        Prefer the median. Under a log transform the mean may not exist, and its estimate then
        wanders with the seed.
        """
        median, lower, upper = quantiles(self._paths, [0.5, *interval(prob)]).T
        with np.errstate(over="ignore", invalid="ignore"):
            mean = self._paths.mean(axis=0)
        columns = {"median": median, "mean": mean, "lower": lower, "upper": upper}
        return pd.DataFrame(columns, index=self._times)

    def quantile(self, q: float | Sequence[float]) -> pd.DataFrame:
        """Give quantiles at each time, a column for each."""
        levels = [check_probability("q", level) for level in np.atleast_1d(q).tolist()]
        return pd.DataFrame(quantiles(self._paths, levels), index=self._times, columns=levels)

    def probability(
        self, *, above: float | None = None, below: float | None = None, when: str = "end"
    ) -> float:
        """Give the probability that the series is above a level, below one, or between two.

        Parameters
        ----------
        above, below
            Levels in the units of the input. The comparisons are strict.
        when
            ``"end"`` for the last time, ``"any"`` for at least one time, ``"all"`` for every time.
        """
        check_choice("when", when, ["end", "any", "all"])
        if above is None and below is None:
            raise InputError("Give above=, below= or both.")
        holds = np.ones(self._paths.shape, bool)
        if above is not None:
            holds &= self._paths > check_number("above", above)
        if below is not None:
            holds &= self._paths < check_number("below", below)
        if above is not None and below is not None and above >= below:
            raise InputError(f"No value is both above {above} and below {below}.")
        events = {"end": holds[:, -1], "any": holds.any(axis=1), "all": holds.all(axis=1)}
        return float(events[when].mean())

    def plot(
        self, history: int | None = None, actual: pd.Series | None = None, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw a fan chart.

        Parameters
        ----------
        history
            How many observations to show before the forecast. By default, four times the horizon.
        actual
            What happened, to draw over the fan.
        ax
            The axes to draw on. By default, a new figure.
        """
        from bayests.plots import series

        shown = max(4 * len(self._times), 30) if history is None else history
        past = self._history.iloc[-check_count("history", shown) :]
        return series.fan_chart(past, self.quantile(series.FAN_LEVELS), actual, ax)

    def _describe(self) -> tuple[list[str], Any]:
        heading = (
            f"Forecast of {name_of(self._history)}, {count(len(self._times), 'step')} after "
            f"{label(self._history.index[-1])}"
        )
        return [heading, f"{count(len(self._paths), 'path')}; 90% intervals."], self.summary()
