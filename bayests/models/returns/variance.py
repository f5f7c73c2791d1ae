"""Regressors that move the variance of a return."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayests._display import listing
from bayests._typing import Draws, Floats, Ints
from bayests.core.parameters import Default
from bayests.data.observations import Observations
from bayests.errors import DataError
from bayests.priors import Each, HalfNormal, Normal, Prior

COEFS = "variance_coefs"


class VarianceRegressors(NamedTuple):
    """The columns of X that enter a variance, or its logarithm.

    In a logarithm they are measured from their training means, and may have any sign. Otherwise
    neither they nor their coefficients may be negative, which keeps the variance positive.
    """

    names: tuple[str, ...]
    in_logs: bool

    def _columns(self, data: Observations) -> list[int]:
        return [data.regressors.names.index(name) for name in self.names]

    def _training(self, data: Observations) -> Floats:
        return data.training.X[:, self._columns(data)]

    def typical(self, data: Observations) -> Floats:
        """Give the mean of each column over the training rows, on the scale of `design`."""
        return np.nanmean(self._training(data), axis=0) - self.centre(data)

    def centre(self, data: Observations) -> Floats | float:
        """Give what each column is measured from."""
        return np.nanmean(self._training(data), axis=0) if self.in_logs else 0.0

    def _filled(self, data: Observations) -> Floats:
        """Give every row of the regressors. In a gap that has none, the last one is held."""
        values = pd.DataFrame(data.regressors.values[data.lost :, self._columns(data)])
        return values.ffill().bfill().to_numpy() - self.centre(data)

    def design(self, data: Observations) -> Floats:
        """Give the regressors (column, time), row for row with ``data.y``."""
        if not self.names:
            return np.empty((0, len(data.y)))
        return np.array(self._filled(data)[: len(data.y)].T, order="C")

    def coefficients(self, draws: Draws) -> Floats:
        """Give the coefficients (draw, column)."""
        return draws[COEFS] if self.names else np.empty((len(next(iter(draws.values()))), 0))

    def ahead(self, data: Observations, draws: Draws, origins: Ints, horizon: int) -> Floats:
        """Give what they add (origin, step, draw) after each origin. Without any it is empty."""
        if not self.names:
            return np.empty((0, 0, 0))
        X = data.X_ahead(origins, horizon)[..., self._columns(data)] - self.centre(data)
        filled = self._filled(data)
        rows = np.minimum(origins[:, None] + np.arange(horizon), len(filled) - 1)
        X = np.where(np.isnan(X), filled[rows][:, :, None], X)
        if data.future is not None and len(origins) == 1:
            steps = data.future[:horizon]
            self._check_signs(X[0, : len(steps)].min(axis=1), steps)
        return np.einsum("isdk,dk->isd", X, draws[COEFS], order="C")

    def check(self, data: Observations) -> None:
        """Refuse values that could make the variance negative."""
        if self.names:
            self._check_signs(data.X[:, self._columns(data)], data.times)

    def _check_signs(self, X: Floats, times: pd.Index) -> None:
        for name, negative in zip(self.names, (X < 0).T, strict=True):
            if negative.any() and not self.in_logs:
                raise DataError(
                    f"The regressor {name} is negative at {listing(times[negative])}, which could "
                    'make the variance negative. Give its size or its square, or use kind="egarch" '
                    "or StochasticVolatility, in which regressors may have any sign."
                )

    def defaults(self, data: Observations, level: float = 1.0) -> dict[str, Default]:
        """Give the default prior, given the typical ``level`` of what they are added to."""
        if not self.names:
            return {}
        X, priors = self._training(data), list[Prior]()
        varies = np.nanmax(X, axis=0) > np.nanmin(X, axis=0)
        sizes = np.nanstd(X, axis=0) if self.in_logs else np.nanmean(X, axis=0)
        scales = level / np.where(varies, sizes, 1.0)
        priors += [Normal(0, scale) if self.in_logs else HalfNormal(scale) for scale in scales]
        prior = priors[0] if len(priors) == 1 else Each(priors)
        axis = {"variance_regressor": self.names}
        if self.in_logs:
            return {COEFS: Default(prior, 0 * scales, 0.1 * scales, coords=axis)}
        return {COEFS: Default(prior, 0.03 * scales, coords=axis, plain=True)}

    def notes(self, data: Observations) -> list[str]:
        """Name the regressors of which the training rows say nothing."""
        X = self._training(data) if self.names else np.empty((1, 0))
        return [
            f"The regressor {name} does not vary in the training rows, so that its coefficient in "
            "the variance rests on its prior."
            for name, x in zip(self.names, X.T, strict=True)
            if np.nanmax(x) == np.nanmin(x)
        ]
