"""The exponentially weighted moving average of squared returns, as a GARCH with fixed values."""

import math
from dataclasses import dataclass, field, replace

from bayests.core.parameters import Default, Parameters
from bayests.core.traits import Traits
from bayests.errors import InputError, check_probability
from bayests.models.garch.model import GARCH
from bayests.models.returns.mean import Mean


@dataclass(frozen=True, repr=False)
class EWMA(GARCH):
    """The RiskMetrics volatility, a baseline that any model of volatility should beat.

    The next variance is ``decay`` times the last, plus ``1 - decay`` times the squared return.
    That is `GARCH` with ``omega`` 0, ``alpha`` 1 - decay and ``beta`` the decay, so by default
    there is nothing to estimate. A backtest without a random walk takes it as the baseline.

    Parameters
    ----------
    decay
        The weight of the last variance. RiskMetrics uses 0.94 for days, and 0.97 for months.
    errors, mean, initial, variance_regressors, tick, stale
        As for `GARCH`, but the default mean is zero. Any parameters that they add are estimated.
    transform, priors
        See `Model`. For prices, use ``transform="log-return"``.

    Examples
    --------
    >>> prices = bt.datasets.load("eustockmarkets")["dax"]
    >>> fit = bt.EWMA(transform="log-return").fit(prices, seed=1)
    >>> risk = fit.forecast(1).value_at_risk(0.99)
    """

    p: int = field(default=1, init=False)
    q: int = field(default=1, init=False)
    kind: str = field(default="garch", init=False)
    errors: str = field(default="normal", kw_only=True)
    mean: str | Mean = field(default="zero", kw_only=True)
    decay: float = 0.94

    def __post_init__(self) -> None:
        self._set("decay", check_probability("decay", self.decay))
        super().__post_init__()
        for name, weight in self._weights.items():
            given = self.priors.get(name, weight)
            if not (isinstance(given, float) and math.isclose(given, weight)):
                raise InputError(f"The decay fixes {name} at {weight}. To change that, use GARCH.")

    @property
    def traits(self) -> Traits:
        """See `Traits`."""
        return replace(super().traits, baseline_rank=1)

    @property
    def _weights(self) -> dict[str, float]:
        return {"omega": 0.0, "alpha": round(1 - self.decay, 15), "beta": self.decay}

    def _own_defaults(self, noise: float) -> dict[str, Default]:
        fixed = {name: Default(value, value) for name, value in self._weights.items()}
        return super()._own_defaults(noise) | fixed

    def _constrained(self, parameters: Parameters) -> Parameters:
        return parameters
