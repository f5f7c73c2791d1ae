"""The exact answers of a conjugate regression."""

import numpy as np
import pandas as pd
from scipy import special

from bayests._inputs import TableLike, TimesLike
from bayests._typing import Floats
from bayests.errors import InputError
from bayests.models.regression.law import NormalInverseWishart, student
from bayests.results.fit import Fit
from bayests.results.summaries import every_combination, interval


class RegressionFit(Fit):
    """A fitted `ConjugateRegression`. Its own answers are exact, and use no draws.

    Examples
    --------
    >>> fit = bt.ConjugateRegression(trend=True).fit(bt.datasets.load("nile"), seed=1)
    """

    def posterior(self) -> NormalInverseWishart:
        """Give the joint posterior's ``mean``, ``precision``, ``nu`` and ``scale``, as arrays.

        Returns
        -------
        NormalInverseWishart
            The four arrays, by name.

        Examples
        --------
        >>> fit.posterior().mean
        """
        return self.model._posterior(self._data)[0]

    def coefficients(self, prob: float = 0.9) -> pd.DataFrame:
        """Give the Student posterior of each coefficient.

        Parameters
        ----------
        prob
            The probability of the interval.

        Returns
        -------
        pandas.DataFrame
            By series and regressor: the ``median``, ``scale`` and ``dof``, and the interval.

        Examples
        --------
        >>> fit.coefficients(0.95)
        """
        names = self.model._columns(self._data)
        return self._table(np.eye(len(names)), False, {"regressor": names}, prob)

    def predictive(
        self,
        horizon: int,
        *,
        X: TableLike | None = None,
        index: TimesLike | None = None,
        calendar: str | None = None,
        prob: float = 0.9,
    ) -> pd.DataFrame:
        """Give the Student law of each future value of the transformed series.

        Parameters
        ----------
        horizon, X, index, calendar
            As for `Fit.forecast`.
        prob
            The probability of the interval.

        Returns
        -------
        pandas.DataFrame
            By series and time, the columns of `coefficients`.

        Examples
        --------
        >>> fit.predictive(4)
        """
        future = self._future(horizon, index, calendar)
        data = self._ahead(future, X, None)
        rows = self.model._exogenous(data, len(data.y), len(data.y) + len(future.steps))
        if np.ptp(rows, axis=0).any():
            raise InputError("The exact law needs the regressors' values. Use forecast() instead.")
        return self._table(future.take(rows[0], 0), True, {"time": future.times}, prob)

    def _table(
        self, X: Floats, noise: bool, axis: dict[str, pd.Index], prob: float
    ) -> pd.DataFrame:
        centre, scale, dof = student(self.posterior(), X, noise)
        ends = (
            special.stdtrit(dof, p) if dof < np.inf else special.ndtri(p) for p in interval(prob)
        )
        centre, scale = centre.T.ravel(), scale.T.ravel()
        columns = {"median": centre, "scale": scale, "dof": dof}
        columns |= {k: centre + z * scale for k, z in zip(("lower", "upper"), ends, strict=True)}
        return pd.DataFrame(columns, every_combination({"series": self._data.names, **axis}))
