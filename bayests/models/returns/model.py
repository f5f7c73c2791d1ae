"""What the models of a return's spread share.

    y_t = mean_t + volatility_t z_t,    z_t of mean 0 and variance 1

A rounded price counts as an interval and a stale one as missing: see `data.quotes`. Where a lag in
the mean is missing, it is taken from the prices carried forward.
"""

import abc
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from bayests._inputs import TableLike
from bayests._typing import Draws, Floats, Ints, Rng
from bayests.core.parameters import NON_NEGATIVE, REAL, Default, Range
from bayests.core.traits import Traits
from bayests.data.observations import Observations, roughness
from bayests.data.regressors import check_names
from bayests.errors import DataError, DataWarning, warn
from bayests.models.returns.fit import VolatilityFit
from bayests.models.returns.mean import Mean, MeanAhead, mean_of
from bayests.models.returns.quoted import QuotedModel
from bayests.models.returns.variance import COEFS, VarianceRegressors


@dataclass(frozen=True, repr=False)
class ReturnsModel(QuotedModel[VolatilityFit], abstract=True):
    """The base of volatility models.

    A subclass ends its `_ranges` with `_regression_ranges`, adds `_regression_defaults` to its
    `_defaults`, and supplies the four abstract methods below, which `VolatilityFit` asks.

    Parameters
    ----------
    mean
        ``"zero"``, ``"constant"``, ``"ar"`` for a constant and one lag, ``"regression"`` for a
        constant and the columns of ``X`` that are not in the variance, or a `Mean`.
    variance_regressors
        The columns of ``X`` that move the variance. Their coefficients are ``variance_coefs``.
    """

    mean: str | Mean = field(default="constant", kw_only=True)
    variance_regressors: str | Sequence[str] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        mean_of(self.mean)
        self._set("variance_regressors", check_names(self.variance_regressors) or ())
        super().__post_init__()

    @abc.abstractmethod
    def _volatility(self, data: Observations, draws: Draws, rng: Rng) -> Floats:
        """Draw the standard deviation (draw, time) of each return, ending at the last time."""

    @abc.abstractmethod
    def _volatility_ahead(self, data: Observations, draws: Draws, horizon: int, rng: Rng) -> Floats:
        """Simulate the standard deviation (draw, step) of each return after the data."""

    @abc.abstractmethod
    def _persistence(self, draws: Draws) -> Floats:
        """Give the share (draw,) of a disturbance to the volatility that is left a step later."""

    @abc.abstractmethod
    def _news_impact(self, data: Observations, draws: Draws, shocks: Floats) -> Floats:
        """Give the volatility (draw, shock) that follows a return's surprise on a typical day."""

    @property
    def _mean(self) -> Mean:
        return mean_of(self.mean)

    @property
    def _variance(self) -> VarianceRegressors:
        return VarianceRegressors(tuple(self.variance_regressors), in_logs=True)

    @property
    def traits(self) -> Traits:
        """See `Traits`."""
        return replace(super().traits, volatility=True)

    def _mean_given(self, offered: tuple[str, ...]) -> Mean:
        """Give the mean, with its columns of X named."""
        others = tuple(name for name in offered if name not in self.variance_regressors)
        return replace(self._mean, regressors=self._mean._columns(others))

    def _regressors(self, offered: tuple[str, ...]) -> tuple[str, ...]:
        in_mean = self._mean_given(offered)._columns(offered)
        return tuple(dict.fromkeys([*in_mean, *self.variance_regressors]))

    def _view(self, series: pd.Series | pd.DataFrame, X: TableLike | None = None) -> Observations:
        data = super()._view(series, X)
        self._variance.check(data)
        return data

    def _conditioned(self, data: Observations) -> int:
        return self._mean.lags

    def _regression_ranges(self) -> dict[str, Range]:
        signs = REAL if self._variance.in_logs else NON_NEGATIVE
        return self._mean._ranges() | ({COEFS: signs} if self.variance_regressors else {})

    def _regression_defaults(self, data: Observations, level: float = 1.0) -> dict[str, Default]:
        mean, filled = self._mean_given(data.regressors.names), self._quotes(data)[0].filled
        return mean._defaults(filled, self._counted(data)) | self._variance.defaults(data, level)

    def _per_step(self, data: Observations) -> tuple[Floats, Floats]:
        """Give the returns (time,) and the mean's design (time, column), scaled to one step."""
        quotes, mean = self._quotes(data)[0], self._mean_given(data.regressors.names)
        return quotes.per_step(quotes.y), quotes.per_step(mean._design(quotes.filled))

    def _coefficients(self, draws: Draws) -> Floats:
        """Give the coefficients (draw, column) of the mean, and then those of the variance."""
        parts = [self._mean._coefficients(draws), self._variance.coefficients(draws)]
        return np.ascontiguousarray(np.hstack(parts))

    def _mean_ahead(
        self, data: Observations, draws: Draws, origins: Ints, horizon: int
    ) -> MeanAhead:
        quotes, mean = self._quotes(data)[0], self._mean_given(data.regressors.names)
        return mean._ahead(quotes.filled, draws, origins, horizon, quotes)

    def _noise(self, data: Observations) -> float:
        """Give the root mean square of the training returns about their least-squares mean."""
        training, mean = data.training, self._mean_given(data.regressors.names)
        quotes = self._quotes(training)[0]
        return mean._least_squares(quotes.filled, self._counted(training), quotes).noise

    def _notes(self, data: Observations) -> list[str]:
        return super()._notes(data) + self._variance.notes(data)

    def _check(self, data: Observations) -> None:
        moves = self._observed(data)[self._counted(data)]
        usable, least = int(np.count_nonzero(moves)), len(self._ranges()) + 2
        if usable < least:
            raise DataError(
                f"Too short: {type(self).__name__} needs at least {least} usable returns that are "
                f"not zero, and {data.name} has {usable}."
            )
        warn_of_prices(type(self).__name__, data, self._mean)
        self._noise(data)


def warn_of_prices(model: str, data: Observations, mean: Mean) -> None:
    """Warn if a model of returns is given what looks like prices."""
    if not data.transform.differenced and _wanders(data, mean):
        warn(
            f"{model} describes returns, but {data.name} looks like prices: each value is close "
            'to the last. For prices, use transform="log-return".',
            DataWarning,
        )


def _wanders(data: Observations, mean: Mean) -> bool:
    """Tell whether the steps are as small beside the spread as those of a price."""
    ratio, positive = roughness(data.y), np.nanmin(data.values) > 0
    if mean.lags or mean.regressors:  # which may be there to explain a slow series
        return bool(positive and ratio < 0.05)
    return bool(ratio < (1.0 if positive else 0.1))
