"""The fit of a volatility model, and the questions that only it can answer."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayests._inputs import TableLike, TimesLike
from bayests._typing import Floats
from bayests.errors import InputError, check_count, check_number
from bayests.results.exhibits import Exhibit
from bayests.results.fit import Fit
from bayests.results.summaries import bands, fan

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class VolatilityFit(Fit):
    """A `Fit` that also describes the volatility.

    The volatility is the standard deviation of one step's return, in the units of the returns:
    those of the input, or log returns under ``transform="log-return"``. It is not annualised.
    Each table gives the ``median``, the ``mean`` and a central interval of probability ``prob``.

    Examples
    --------
    >>> prices = bt.datasets.load("eustockmarkets")["dax"].iloc[-500:]
    >>> fit = bt.GARCH(errors="student", transform="log-return").fit(prices, seed=1)
    """

    def volatility(self, prob: float = 0.9, *, seed: int | None = None) -> pd.DataFrame:
        """Give the volatility at each time, given all the data.

        It uses an evenly spaced sample of the draws, the smaller the longer the series.

        Parameters
        ----------
        prob
            The probability of the central interval.
        seed
            The seed. By default it is the fit's own.

        Returns
        -------
        pandas.DataFrame
            The median, the mean and the ends of the interval, with a row for each time.

        Examples
        --------
        >>> fit.volatility().tail()
        """
        return bands(*self._volatility_paths(seed), prob)

    def forecast_volatility(
        self,
        horizon: int,
        prob: float = 0.9,
        *,
        X: TableLike | None = None,
        seed: int | None = None,
        index: TimesLike | None = None,
        calendar: str | None = None,
    ) -> pd.DataFrame:
        """Give the volatility of each of the next ``horizon`` steps. See `Fit.forecast`.

        ``X`` is needed only if there are regressors in the variance.

        Parameters
        ----------
        horizon
            The number of steps ahead.
        prob
            The probability of the central interval.
        X
            As for `Fit.forecast`.
        seed
            The seed. By default it is the fit's own.
        index, calendar
            As for `Fit.forecast`.

        Returns
        -------
        pandas.DataFrame
            The median, the mean and the ends of the interval, with a row for each time.

        Examples
        --------
        >>> fit.forecast_volatility(10)
        """
        return bands(*self._volatility_forecast(horizon, X, seed, index, calendar), prob)

    def persistence(self, prob: float = 0.9) -> pd.DataFrame:
        """Give the ``persistence`` of a disturbance to the volatility, and its ``half_life``.

        The half-life is log(1/2) / log|persistence|, in steps. Prefer its median: it has no mean
        if the persistence can come near 1.

        Parameters
        ----------
        prob
            The probability of the central interval.

        Returns
        -------
        pandas.DataFrame
            A row for each of the two.

        Examples
        --------
        >>> fit.persistence()
        """
        persistence = self.model._persistence(self._draws())
        size = np.abs(persistence)
        with np.errstate(divide="ignore"):
            half_life = np.where(size < 1, np.log(0.5) / np.log(size), np.inf)
        names = pd.Index(["persistence", "half_life"])
        return bands(np.column_stack([persistence, half_life]), names, prob)

    def news_impact(self, shocks: Sequence[float] | None = None, prob: float = 0.9) -> pd.DataFrame:
        """Give the next step's volatility after each shock, on a day of typical volatility.

        Parameters
        ----------
        shocks
            Returns less their mean. By default, up to four standard deviations either way.
        prob
            The probability of the interval.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> fit.news_impact([-0.02, 0.02])
        """
        return bands(*self._news_curves(shocks), prob)

    def plot_volatility(
        self,
        horizon: int = 0,
        history: int | None = None,
        *,
        X: TableLike | None = None,
        seed: int | None = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw the volatility with its bands, over the size of each return.

        Parameters
        ----------
        horizon
            How many steps of the forecast to add.
        history
            How many of the last returns to show. By default, all.
        X
            The future regressors, if there are any in the variance.
        seed
            The seed of any simulation.
        ax
            The axes to draw on. By default, a new figure.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> fit.plot_volatility(horizon=20)
        """
        from bayests.models.returns import plots

        past = fan(*self._volatility_paths(seed))
        if history is not None:
            past = past.iloc[-check_count("history", history) :]
        ahead = None
        if check_count("horizon", horizon, minimum=0):
            ahead = fan(*self._volatility_forecast(horizon, X, seed, None, None))
        returns = pd.Series(self._data.y, self._data.times, name=self._data.name)
        return plots.path(returns.iloc[-len(past) :], past, ahead, ax)

    def plot_news_impact(
        self, shocks: Sequence[float] | None = None, *, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw the news impact curve with its bands. See `news_impact`.

        Parameters
        ----------
        shocks
            As for `news_impact`.
        ax
            The axes to draw on. By default a figure is made.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> fit.plot_news_impact()
        """
        from bayests.models.returns import plots

        return plots.news_impact(fan(*self._news_curves(shocks)).sort_index(), ax)

    def _exhibits(self) -> Iterator[Exhibit]:
        yield Exhibit("Volatility through time", self.plot_volatility())
        table = self.persistence().drop(columns="mean").rename({"half_life": "half-life, steps"})
        yield Exhibit("How long a disturbance lasts", table)
        yield Exhibit("The news impact curve", self.plot_news_impact())

    def _volatility_paths(self, seed: int | None) -> tuple[Floats, pd.Index]:
        draws = self._draws(self._spaced(self._affordable))
        paths = self.model._volatility(self._data, draws, self._rng(seed, "states"))
        return paths, self._data.times[-paths.shape[1] :].rename("time")

    def _volatility_forecast(
        self,
        horizon: int,
        X: TableLike | None,
        seed: int | None,
        index: TimesLike | None,
        calendar: str | None,
    ) -> tuple[Floats, pd.Index]:
        future, rng = self._future(horizon, index, calendar), self._rng(seed, "volatility")
        data = self._data
        if self.model.variance_regressors or X is not None:
            data = self._ahead(future, X, seed)
        paths = self.model._volatility_ahead(data, self._draws(), len(future.steps), rng)
        return future.take(paths, 1), future.times.rename("time")

    def _news_curves(self, shocks: Sequence[float] | None) -> tuple[Floats, pd.Index]:
        if shocks is None:
            grid = np.arange(-40, 41) / 10 * np.nanstd(self._data.y)
        else:
            grid = np.array([check_number("A shock", x) for x in np.atleast_1d(shocks).tolist()])
        if not grid.size:
            raise InputError("shocks is empty. Give at least one, or none for the default range.")
        curves = self.model._news_impact(self._data, self._draws(), grid)
        return curves, pd.Index(grid, name="shock")
