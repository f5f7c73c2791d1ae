"""The answers that are particular to a dynamic GLM."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayests._inputs import TableLike, TimesLike
from bayests._spec import FrozenMap
from bayests.data.future import Future
from bayests.data.observations import Observations
from bayests.data.regressors import sources_of
from bayests.errors import InputError
from bayests.models.dlm.components.fit import ComponentFit
from bayests.models.glm.families import Family
from bayests.results.exhibits import Exhibit
from bayests.results.forecast import Forecast, forecast_at
from bayests.results.summaries import interval, quantiles

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class DynamicGLMFit(ComponentFit):
    """A fitted `DynamicGLM`. States and components are on the scale of the link, where they add.

    ``seed`` and ``draws`` are as for `Fit.states`. With the same ones, the methods describe the
    same paths.

    Examples
    --------
    >>> belts = bt.datasets.load("seatbelts")
    >>> parts = bt.Level() + bt.Regression("law", dynamic=False)
    >>> fit = bt.DynamicGLM(parts, family="poisson").fit(belts["van_killed"], X=belts, seed=1)
    """

    def expected(self, *, seed: int | None = None, draws: int | None = None) -> xr.DataArray:
        """Draw the probability, the rate for a unit of exposure, or the mean, through time.

        Parameters
        ----------
        seed
            The seed. By default it is the fit's own.
        draws
            The most draws of each chain to use, evenly spaced.

        Returns
        -------
        xarray.DataArray
            The draws, as (chain, draw, time).

        Examples
        --------
        >>> fit.expected(draws=50).mean(["chain", "draw"])
        """
        F, name = self._structure.F[:, 0], self._family.mean_name
        eta = self._paths(lambda theta: (F * theta).sum(axis=1)[None], seed, draws)[0]
        eta[:, ~self._assembly.has_regressors(self._data)] = np.nan
        return self._labelled({name: self._family.mean(eta)}, draws, self._times)[name]

    def forecast_expected(
        self,
        horizon: int,
        *,
        X: TableLike | None = None,
        seed: int | None = None,
        index: TimesLike | None = None,
        calendar: str | None = None,
    ) -> Forecast:
        """Forecast what `expected` draws. The arguments are those of `Fit.forecast`.

        Parameters
        ----------
        horizon
            The number of steps ahead.
        X
            As for `Fit.forecast`.
        seed
            The seed. By default it is the fit's own.
        index, calendar
            As for `Fit.forecast`.

        Returns
        -------
        Forecast
            Paths of the probability, the rate or the mean.

        Examples
        --------
        >>> fit.forecast_expected(3, X={"law": 1}).summary()
        """
        sizes = {k: 1 for k in self._data.regressors.names if k == self._family.size_name}
        unknown = {k: size for k, size in sizes.items() if k not in sources_of(X)}
        future = self._future(horizon, index, calendar)
        data, steps = self._ahead(future, X, seed, unknown), len(future.steps)
        origin, (filtering, moving) = np.array([len(data.y)]), self._rng(seed, "forecast").spawn(2)
        dynamics, start = self.model._start(data, self._draws(), origin, filtering)
        eta = dynamics.simulate(start, self._assembly.design_ahead(data, origin, steps), moving)
        past = self.expected(seed=seed, draws=self._affordable // 4 + 1).median(["chain", "draw"])
        paths = self._family.mean(eta[0].T).reshape(*self._shape, -1)
        return forecast_at(future, paths, past.to_series().set_axis(data.series.index))

    def odds_ratios(self, prob: float = 0.9, *, seed: int | None = None) -> pd.DataFrame:
        """Summarise, by coefficient and time, what a unit of a regressor multiplies the odds by.

        Parameters
        ----------
        prob
            The probability of the central interval.
        seed
            The seed. By default it is the fit's own.

        Returns
        -------
        pandas.DataFrame
            Posterior summaries, with the ends of the central interval.

        Examples
        --------
        >>> killed, injured = belts["drivers_killed"], belts["drivers_ksi"]
        >>> bt.DynamicGLM(parts).fit(killed, trials=injured, X=belts, seed=1).odds_ratios().tail(1)
        """
        if self._family.link != "logit":
            raise InputError(f"Odds ratios need the logit link, not the {self._family.link} link.")
        return self._ratios(prob, seed)

    def rate_ratios(self, prob: float = 0.9, *, seed: int | None = None) -> pd.DataFrame:
        """Summarise, by coefficient and time, what a unit of a regressor multiplies the mean by.

        Parameters
        ----------
        prob
            The probability of the central interval.
        seed
            The seed. By default it is the fit's own.

        Returns
        -------
        pandas.DataFrame
            Posterior summaries, with the ends of the central interval.

        Examples
        --------
        >>> fit.rate_ratios().tail(1)
        """
        if self._family.link != "log":
            raise InputError(f"Rate ratios need the log link, not the {self._family.link} link.")
        return self._ratios(prob, seed)

    def plot_expected(self, *, seed: int | None = None, ax: "Axes | None" = None) -> "Figure":
        """Draw `expected` with its bands, over each value for one trial or unit of exposure.

        Parameters
        ----------
        seed
            The seed. By default it is the fit's own.
        ax
            The axes to draw on. By default a figure is made.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> fit.plot_expected()
        """
        from bayests.models.dlm import plots

        paths = self.expected(seed=seed, draws=self._affordable).to_numpy()
        size = self.model._size(self._data)
        observed = pd.Series(self._data.y / np.where(size > 0, size, np.nan), self._times)
        fan = self._fan(paths.reshape(-1, len(size)))
        return plots.signal(observed.rename(self._family.mean_name), fan, ax)

    def _exhibits(self) -> Iterator[Exhibit]:
        yield Exhibit(f"The {self._family.mean_name} through time", self.plot_expected())
        yield from super()._exhibits()

    @property
    def _family(self) -> Family:
        return self.model._family

    @property
    def _as_signal(self) -> pd.Series:
        name = f"{self._family.link} {self._data.name}"
        return pd.Series(self.model._training(self._data).y, self._times, name=name)

    def _ahead(
        self,
        future: Future,
        X: TableLike | None,
        seed: int | None,
        sizes: Mapping[str, Any] = FrozenMap(),
        per_chain: int | None = None,
    ) -> Observations:
        data = super()._ahead(future, X, seed, sizes, per_chain)
        ahead = data.X_ahead(np.array([len(data.y)]), len(future.steps))[0]
        self._family.check_sizes(self.model._sizes(data, ahead), future.steps)
        return data

    def _ratios(self, prob: float, seed: int | None) -> pd.DataFrame:
        rows, levels = self._coefficient_rows, [0.5, *interval(prob)]
        H = np.array(list(rows.values()))
        paths = self._paths(lambda theta: H @ theta.T, seed, self._affordable)
        tables = {
            name: pd.DataFrame(
                np.exp(quantiles(x, levels)), self._times, ["median", "lower", "upper"]
            )
            for name, x in zip(rows, paths, strict=True)
        }
        return pd.concat(tables, names=["coefficient"])
