"""The answers that are particular to a Markov-switching model."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayests._inputs import TimesLike
from bayests._typing import Floats
from bayests.errors import DataWarning, check_flag, warn
from bayests.models.regimes.autoregression import end_to_end
from bayests.models.regimes.kernels import hmm, switching
from bayests.results.exhibits import Exhibit
from bayests.results.fit import Fit
from bayests.results.summaries import bands

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CLEAR = 0.1  # the share of the variance of "in this regime" that the data must explain


class MarkovSwitchingFit(Fit):
    """A fitted `MarkovSwitching`. Probabilities are averaged over the posterior of all the data.

    Examples
    --------
    >>> fit = bt.MarkovSwitching(regimes=2).fit(bt.datasets.load("hamilton_gnp")["growth"], seed=1)
    """

    @property
    def notes(self) -> list[str]:
        """What the model did with the data, and any regime that they do not show."""
        return super().notes + self._unclear_regimes

    def probabilities(self, *, filtered: bool = False) -> pd.DataFrame:
        """Give the probability of each regime at each time, given all the data.

        With ``filtered`` it is given only the values up to that time.

        Parameters
        ----------
        filtered
            Whether to leave out the later values.

        Returns
        -------
        pandas.DataFrame
            A row for each time, and a column for each regime.

        Examples
        --------
        >>> fit.probabilities(filtered=True).tail()
        """
        check_flag("filtered", filtered)
        return self._probabilities(filtered, self._affordable)

    def forecast_probabilities(
        self, horizon: int, *, index: TimesLike | None = None, calendar: str | None = None
    ) -> pd.DataFrame:
        """Give the probability of each regime at each of the next steps. See `Fit.forecast`.

        Parameters
        ----------
        horizon
            The number of steps ahead.
        index, calendar
            As for `Fit.forecast`.

        Returns
        -------
        pandas.DataFrame
            A row for each time, and a column for each regime.

        Examples
        --------
        >>> fit.forecast_probabilities(8)
        """
        future = self._future(horizon, index, calendar)
        draws, series = self._draws(), self.model._series(self._data)
        values, end = end_to_end(draws, self.model._ranges()), np.array([len(series.counted)])
        law, rows = self._by_regime(switching.predicted(values, series, end)[0]), []
        for _ in future.steps:
            rows.append(law.mean(axis=0))
            law = np.einsum("di,dij->dj", law, draws["transition"])
        return pd.DataFrame(
            future.take(np.array(rows), 0), future.times.rename("time"), self._regimes
        )

    def durations(self, prob: float = 0.9) -> pd.DataFrame:
        """Summarise the expected length of a stay in each regime, 1 / (1 - transition[k, k]).

        Parameters
        ----------
        prob
            The probability of the central interval.

        Returns
        -------
        pandas.DataFrame
            A row for each regime.

        Examples
        --------
        >>> fit.durations()
        """
        staying = self._draws()["transition"].diagonal(axis1=1, axis2=2)
        with np.errstate(divide="ignore"):
            return bands(1 / (1 - staying), self._regimes, prob)

    def plot_probabilities(self) -> "Figure":
        """Draw the series, and under it each regime's smoothed and filtered probability.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> fit.plot_probabilities()
        """
        from bayests.models.regimes import plots

        y = pd.Series(self._data.y, self._data.times, name=self._data.name)
        return plots.probabilities(y, self.probabilities(), self.probabilities(filtered=True))

    def _exhibits(self) -> Iterator[Exhibit]:
        yield Exhibit("The probability of each regime", self.plot_probabilities())
        yield Exhibit("The expected stay, in steps", self.durations().drop(columns="mean"))

    @property
    def _regimes(self) -> pd.Index:
        return pd.RangeIndex(self.model.regimes, name="regime")

    @cached_property
    def _unclear_regimes(self) -> list[str]:
        """Name each regime whose probability hardly differs from one time to another."""
        chances = self._probabilities(False, min(25, self._affordable))
        explained = chances.var(ddof=0) / (chances.mean() * (1 - chances.mean()) + 1e-9)
        unseen = explained[explained < _CLEAR]
        if unseen.empty:
            return []
        return [
            f"Regime {' or '.join(map(str, unseen.index))} is empty, or cannot be told from the "
            f"others: the data explain only {unseen.min():.0%} of when it holds. Try fewer "
            "regimes, or a linear model."
        ]

    def _warn(self) -> None:
        for message in self._unclear_regimes:
            warn(message, DataWarning)
        super()._warn()

    def _by_regime(self, by_state: Floats) -> Floats:
        return by_state.reshape(len(by_state), -1, self.model.regimes).sum(axis=1)

    def _probabilities(self, filtered: bool, draws: int) -> pd.DataFrame:
        series = self.model._series(self._data)
        values = end_to_end(self._draws(self._spaced(draws)), self.model._ranges())
        total = np.zeros((len(series.counted), series.states))
        for x in values:
            table, chain = switching.table_of(x, series), switching.chain_of(x, series)
            if filtered:
                joint = hmm.run_filter(table, *chain)[1][:-1] * table
                total += joint / joint.sum(axis=1, keepdims=True)
            else:
                total += hmm.pullback(table, *chain, np.ones(len(table)))[0]
        times = self._data.times[self.model.order :].rename("time")
        return pd.DataFrame(
            np.clip(self._by_regime(total) / len(values), 0, 1), times, self._regimes
        )
