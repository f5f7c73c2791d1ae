"""The side of a backtest that combines its models."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from bayests._inputs import TableLike, TimesLike
from bayests._random import stream
from bayests._typing import Floats, Ints
from bayests.errors import InputError, check_count
from bayests.evaluation.combining import check_methods
from bayests.evaluation.design import Design
from bayests.evaluation.record import Record
from bayests.evaluation.separately import Separately, regressors_of
from bayests.results.fit import Fit
from bayests.results.forecast import Forecast, mixture_forecast, times_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Mixtures:
    """Mixtures of a `Backtest`'s models. Rivals cannot forecast again, and take no part."""

    _design: Design
    _records: Mapping[int, Record]

    def combine(self, methods: str | Sequence[str] = "stacking") -> Self:
        """Give this backtest with a row for each mixture of its models. Nothing is refitted.

        Parameters
        ----------
        methods
            ``"stacking"``, ``"bma"`` for sequential Bayesian model averaging, or both. The weights
            at each origin come from the outcomes known by then, and start equal.

        Returns
        -------
        Backtest
            A new backtest. This one is unchanged.

        Examples
        --------
        >>> result.combine("bma").table
        """
        combined = self
        for method in check_methods(methods, self._design.models, self._design.rivals):
            if method not in combined._design.combine:
                combined = combined._mixed(method)
        return combined

    def weights(self, method: str = "stacking", horizon: int | None = None) -> pd.DataFrame:
        """Give each model's weight at each origin. The last row, of all the data, is `forecast`'s.

        By default they are those for the shortest horizon.

        Parameters
        ----------
        method
            ``"stacking"`` or ``"bma"``.
        horizon
            One of the horizons that were scored. By default it is the shortest.

        Returns
        -------
        pandas.DataFrame
            A row for each origin, and a column for each model.

        Examples
        --------
        >>> result.weights("stacking").iloc[-1]
        """
        h = self._horizon(horizon)
        rows = np.append(self._records[h].rows, len(self._design.series.index) - 1)
        models = pd.Index(list(self._design.models), name="model")
        return pd.DataFrame(
            self._weights(method, h, rows), self._design.series.index[rows].rename("origin"), models
        )

    def forecast(
        self,
        horizon: int,
        method: str = "stacking",
        *,
        fits: Mapping[str, Fit | Separately] | None = None,
        X: TableLike | None = None,
        seed: int | None = None,
        index: TimesLike | None = None,
    ) -> Forecast:
        """Forecast from a mixture of the models, with the weights of the whole backtest.

        Each path comes whole from one model. The weights are those of the longest horizon scored
        that is within ``horizon``, or else of the shortest.

        Parameters
        ----------
        horizon, X, seed, index
            As for `Fit.forecast`.
        method
            ``"stacking"`` or ``"bma"``.
        fits
            A fit of each model, by name. By default each is fitted to the end of the series, with
            the backtest's window and settings.

        Returns
        -------
        Forecast
            The paths of the mixture.

        Examples
        --------
        >>> result.forecast(5, "stacking").summary()
        """
        horizon = check_count("horizon", horizon)
        seed = self._design.sampling.seed if seed is None else check_count("seed", seed, minimum=0)
        h = max((h for h in self._design.horizon if h <= horizon), default=self._design.horizon[0])
        weights = self._weights(method, h, np.array([len(self._design.series.index) - 1]))[0]
        final = self._final_fits(fits)
        if X is not None and not any(map(regressors_of, final)):
            raise InputError("X= was given, but none of the models has regressors.")
        forecasts = [
            fit.forecast(horizon, X=X if regressors_of(fit) else None, seed=seed, index=index)
            for fit in final
        ]
        if not all(times_of(forecast).equals(times_of(forecasts[0])) for forecast in forecasts):
            raise InputError("The fits do not forecast the same times. Fit each to the same rows.")
        return mixture_forecast(forecasts, weights, stream(seed, "mixture"))

    def plot_weights(
        self, method: str = "stacking", horizon: int | None = None, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw the `weights` through time.

        Parameters
        ----------
        method
            ``"stacking"`` or ``"bma"``.
        horizon
            One of the horizons that were scored. By default it is the shortest.
        ax
            The axes to draw on. By default a figure is made.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> result.plot_weights("stacking")
        """
        from bayests.plots import scores

        return scores.weights(self.weights(method, horizon), method, ax)

    def _horizon(self, horizon: int | None) -> int:
        if horizon is not None and horizon not in self._design.horizon:
            raise InputError(
                f"horizon={horizon} was not scored. Choose from {self._design.horizon}."
            )
        return horizon or self._design.horizon[0]

    def _weights(self, method: str, horizon: int, origins: Ints) -> Floats:
        check_methods([method], self._design.models)
        # A model's probability is the same whatever it is asked to forecast.
        evidence = horizon if method == "stacking" else self._design.horizon[0]
        return self._records[evidence].weights(method, origins)

    def _mixed(self, method: str) -> Self:
        """Give a copy with one more mixture."""
        raise NotImplementedError

    def _with_mixture(self, records: Mapping[int, Record], method: str) -> dict[int, Record]:
        design = (self._design.draws, self._design.prob, self._design.risk)
        return {
            h: record.with_mixture(self._weights(method, h, record.rows), *design)
            for h, record in records.items()
        }

    def _final_fits(self, fits: Mapping[str, Fit | Separately] | None) -> list[Fit | Separately]:
        if fits is None:
            return [self._design.final_fit(name) for name in self._design.models]
        for name in self._design.models:
            if not (isinstance(fits, Mapping) and isinstance(fits.get(name), Fit | Separately)):
                raise InputError(f"fits must map each model's name to a fit, and lacks {name!r}.")
        return [fits[name] for name in self._design.models]
