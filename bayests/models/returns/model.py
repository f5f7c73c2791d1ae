"""What the models of a return's spread share.

    y_t = mean_t + volatility_t z_t,    z_t of mean 0 and variance 1

An exact zero comes from a rounded or a stale price, not from a continuous law, and a likelihood
that took it at its word would reward a volatility of zero without bound. So it has no term.
"""

import abc
from dataclasses import dataclass, field, replace

import numpy as np

from bayests._typing import Draws, Floats, Rng
from bayests.core.model import Model
from bayests.core.traits import Traits
from bayests.data.observations import Observations, roughness
from bayests.errors import DataError, DataWarning, warn
from bayests.models.returns.fit import VolatilityFit
from bayests.models.returns.mean import Mean, mean_of


@dataclass(frozen=True, repr=False)
class ReturnsModel(Model[VolatilityFit], abstract=True):
    """The base of volatility models.

    A subclass ends its `_ranges` with ``self._mean._ranges()``, adds
    ``self._mean._defaults(data, self._modelled(data))`` to its `_defaults`, and supplies the four
    abstract methods below, which `VolatilityFit` asks.

    Parameters
    ----------
    mean
        ``"zero"``, ``"constant"``, ``"ar"`` for a constant and one lag, ``"regression"`` for a
        constant and every column of ``X``, or a `Mean`.
    """

    mean: str | Mean = field(default="constant", kw_only=True)

    def __post_init__(self) -> None:
        mean_of(self.mean)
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
    def traits(self) -> Traits:
        """See `Traits`."""
        return replace(super().traits, takes_missing=self._mean.lags == 0, skips_zeros=True)

    def _regressors(self, offered: tuple[str, ...]) -> tuple[str, ...]:
        return self._mean._columns(offered)

    def _conditioned(self, data: Observations) -> int:
        return self._mean.lags

    def _noise(self, data: Observations) -> float:
        """Give the root mean square of the training returns about their least-squares mean."""
        training = data.training
        return self._mean._least_squares(training, self._counted(training)).noise

    def _check(self, data: Observations) -> None:
        usable, least = int(self._counted(data).sum()), len(self._ranges()) + 2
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
