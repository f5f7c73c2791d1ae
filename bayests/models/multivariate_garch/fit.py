"""The fit of a model of several returns, and the questions that only it can answer."""

import itertools
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayests._inputs import TimesLike
from bayests._limits import check_horizon, check_paths
from bayests._typing import Draws, Floats
from bayests.data.observations import Observations
from bayests.errors import check_choice, check_count
from bayests.results.exhibits import Exhibit
from bayests.results.fit import Fit
from bayests.results.summaries import bands, every_combination, fan

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 10


def pairs_of(names: Sequence[str]) -> dict[str, tuple[int, int]]:
    """Label each pair of series, in the order of the parameter ``correlation``."""
    return {f"{names[j]} & {names[i]}": (j, i) for i in range(len(names)) for j in range(i)}


def states_of(model: Any, data: Observations, draws: Draws) -> dict[str, Floats]:
    """Give the paths of every volatility and correlation."""
    pairs, names = pairs_of(data.names), data.names
    check_paths(len(draws["omega"]), len(data.y), len(pairs) + len(names))
    each = {f"volatility[{k}]": model._volatility(data, draws, j) for j, k in enumerate(names)}
    return each | {
        f"correlation[{k}]": model._correlation(data, draws, v) for k, v in pairs.items()
    }


class MultivariateGARCHFit(Fit):
    """A fitted `MultivariateGARCH`, `BEKK` or `FactorGARCH`. See also `Forecast.portfolio`.

    Each table gives the ``median``, the ``mean`` and a central interval of probability ``prob``.
    Paths use an evenly spaced sample of the draws, the smaller the longer the series.

    Examples
    --------
    >>> prices = bt.datasets.load("eustockmarkets")[["dax", "ftse"]].iloc[-600:]
    >>> fit = bt.MultivariateGARCH(transform="log-return").fit(prices, seed=1)
    """

    def correlations(self, prob: float = 0.9) -> pd.DataFrame:
        """Give the correlation of each pair at each time, by pair, such as ``"dax & smi"``.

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
        >>> fit.correlations().loc["dax & ftse"]
        """
        return self._by("pair", self._correlations(), prob)

    def volatility(self, prob: float = 0.9) -> pd.DataFrame:
        """Give the standard deviation of each series' return at each time.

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
        >>> fit.volatility().tail()
        """
        return self._by("series", self._volatilities(), prob)

    def forecast_covariance(
        self,
        horizon: int,
        prob: float = 0.9,
        *,
        seed: int | None = None,
        index: TimesLike | None = None,
        calendar: str | None = None,
    ) -> pd.DataFrame:
        """Give the covariance of each step's returns, by time, series and other series.

        The band shows how it may turn out. For the expected matrix at one time, use
        ``table["mean"].loc[time].unstack()``. The arguments are those of `Fit.forecast`.

        Parameters
        ----------
        horizon
            The number of steps ahead.
        prob
            The probability of the central interval.
        seed
            The seed. By default it is the fit's own.
        index, calendar
            As for `Fit.forecast`.

        Returns
        -------
        pandas.DataFrame
            Posterior summaries, with the ends of the central interval.

        Examples
        --------
        >>> fit.forecast_covariance(5)
        """
        data, rng, names = self._data, self._rng(seed, "covariance"), self._data.names
        check_horizon(check_count("horizon", horizon), 1, len(names) ** 2)
        future = self._future(horizon, index, calendar)
        ahead = self.model._covariances_ahead(data, self._draws(), rng)
        each = itertools.islice(ahead, len(future.steps))
        steps = [bands(cov.reshape(len(cov), -1), None, prob) for cov in each]
        cells = every_combination({"time": future.times, "series": names, "other": names})
        return pd.concat([steps[k] for k in future.asked]).set_axis(cells)

    def plot_correlations(self, pairs: Sequence[str] | None = None) -> "Figure":
        """Draw the correlation of the named pairs, or of the first ten, with its bands.

        Parameters
        ----------
        pairs
            Their names, as in `correlations`.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> fit.plot_correlations(["dax & ftse"])
        """
        known = list(pairs_of(self._data.names))
        given = (
            known[:_MOST_PANELS] if pairs is None else [pairs] if isinstance(pairs, str) else pairs
        )
        chosen = [check_choice("pair", pair, known) for pair in given]
        return self._plot(self._correlations(chosen), "Correlation")

    def plot_volatility(self) -> "Figure":
        """Draw the volatility of each series, with its bands.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> fit.plot_volatility()
        """
        return self._plot(self._volatilities(), "Volatility")

    def _exhibits(self) -> Iterator[Exhibit]:
        yield Exhibit("Correlations through time", self.plot_correlations())
        yield Exhibit("Volatility through time", self.plot_volatility())

    @property
    def _sample(self) -> dict[str, Floats]:
        """Draws for one path at a time, which can be more than a check of all of them affords."""
        return self._draws(self._spaced(min(self._affordable * len(self._data.names), 250)))

    def _correlations(self, chosen: Sequence[str] | None = None) -> Iterator[tuple[str, Floats]]:
        pairs, draws = pairs_of(self._data.names), self._sample
        return ((k, self.model._correlation(self._data, draws, pairs[k])) for k in chosen or pairs)

    def _volatilities(self) -> Iterator[tuple[str, Floats]]:
        names, draws = self._data.names, self._sample
        return ((k, self.model._volatility(self._data, draws, j)) for j, k in enumerate(names))

    def _by(self, level: str, paths: Iterator[tuple[str, Floats]], prob: float) -> pd.DataFrame:
        times = self._data.times.rename("time")
        return pd.concat({name: bands(own, times, prob) for name, own in paths}, names=[level])

    def _plot(self, paths: Iterator[tuple[str, Floats]], title: str) -> "Figure":
        from bayests.plots import series

        return series.fans({name: fan(own, self._data.times) for name, own in paths}, title)
