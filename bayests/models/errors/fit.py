"""The answers of a fit whose errors have moving variances."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayests._typing import Floats
from bayests.errors import InputError
from bayests.results.exhibits import Exhibit
from bayests.results.fit import Fit
from bayests.results.summaries import bands, fan

if TYPE_CHECKING:
    from matplotlib.figure import Figure

USUAL_SIZE = "It is that of normal noises of their usual size."


class ErrorsFit(Fit):
    """A fit of a model that takes ``errors="student"`` or a moving ``volatility``.

    Examples
    --------
    >>> nile = bt.datasets.load("nile")
    >>> fit = bt.DLM(bt.Level(), errors="student", volatility="stochastic").fit(nile, seed=1)
    """

    def outlier_weights(self, prob: float = 0.9) -> pd.DataFrame:
        """Give the weight of each time under Student errors. An outlier's is far below 1.

        Parameters
        ----------
        prob
            The probability of the interval.

        Returns
        -------
        pandas.DataFrame
            By noise and time, the ``median``, the ``mean`` and the interval.

        Examples
        --------
        >>> fit.outlier_weights()["mean"].nsmallest(3)
        """
        return self._by_noise(self._weights(), prob)

    def volatility(self, prob: float = 0.9) -> pd.DataFrame:
        """Give the scale of each noise whose volatility moves, at each time.

        Parameters
        ----------
        prob
            The probability of the interval.

        Returns
        -------
        pandas.DataFrame
            By noise and time, the ``median``, the ``mean`` and the interval.

        Examples
        --------
        >>> fit.volatility().loc["obs"]
        """
        return self._by_noise(self._volatilities(), prob)

    def plot_volatility(self) -> "Figure":
        """Draw each `volatility` with its bands.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> fit.plot_volatility()
        """
        return self._plot_by_noise(self._volatilities(), "Volatility")

    def plot_outlier_weights(self) -> "Figure":
        """Draw the `outlier_weights` with their bands.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> fit.plot_outlier_weights()
        """
        return self._plot_by_noise(self._weights(), "Weight of each time")

    def _scale_paths(self) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """Give draws (draw, time) of the weights and of the volatilities, by noise."""
        return self.model._scale_paths(self._data, self._draws(self._spaced(self._affordable)))

    def _weights(self) -> dict[str, Floats]:
        if not (found := self._scale_paths()[0]):
            raise InputError('This model has no weights. Fit it with errors="student".')
        return found

    def _volatilities(self) -> dict[str, Floats]:
        if not (found := self._scale_paths()[1]):
            raise InputError('This volatility is constant. Fit it with volatility="stochastic".')
        return found

    def _exhibits(self) -> Iterator[Exhibit]:
        yield from super()._exhibits()
        weights, volatilities = self._scale_paths()
        if volatilities:
            yield Exhibit("Volatility", self.plot_volatility())
        if weights:
            yield Exhibit("Weights, which are small at outliers", self.plot_outlier_weights())

    def _times_of(self, paths: Floats) -> pd.Index:
        return self._data.times[-np.shape(paths)[1] :].rename("time")

    def _by_noise(self, paths: dict[str, Floats], prob: float) -> pd.DataFrame:
        tables = {name: bands(x, self._times_of(x), prob) for name, x in paths.items()}
        return pd.concat(tables, names=["noise"])

    def _plot_by_noise(self, paths: dict[str, Floats], title: str) -> "Figure":
        from bayests.plots import series

        return series.fans({name: fan(x, self._times_of(x)) for name, x in paths.items()}, title)
