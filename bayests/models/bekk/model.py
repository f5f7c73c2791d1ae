"""The BEKK models of Engle and Kroner, and the diagonal VEC.

    BEKK:          H_{t+1} = Omega + A' e_t e_t' A + B' H_t B
    diagonal VEC:  H_{t+1} = Omega + A o e_t e_t' + B o H_t

H_1 is the covariance of the training rows. ``omega`` is the diagonal of Omega, and ``correlation``
the rest of it. ``alpha`` and ``beta`` are the weights of a series' own past in its variance, so in
a BEKK they are the squares of the diagonals of A and B, which are taken to be positive.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayests.core.parameters import REAL, Default, Range
from bayests.core.traits import Traits
from bayests.data.observations import Observations
from bayests.errors import check_choice
from bayests.models.bekk.base import CovarianceModel
from bayests.models.bekk.kernels import ENTRYWISE, FULL, StandardReturns
from bayests.models.multivariate_garch.fit import pairs_of
from bayests.priors import LKJ, Normal

_MOST_SERIES = {"scalar": 20, "diagonal": 20, "vec": 5, "full": 5}


@dataclass(frozen=True, repr=False)
class BEKK(CovarianceModel):
    """A model of the returns in the columns of a DataFrame. Its fit is a `MultivariateGARCHFit`.

    It takes returns in any units, or prices with ``transform="log-return"``.

    Parameters
    ----------
    form
        ``"scalar"`` has one ``alpha`` and one ``beta``, and ``"diagonal"`` one for each series.
        ``"full"`` adds ``alpha_cross`` and ``beta_cross``, the other entries of A and B for returns
        of unit variance. ``"vec"``, the diagonal VEC, adds ``alpha_correlation`` and
        ``beta_correlation``, which multiply the weights in each pair's covariance.
    errors
        ``"normal"``, or ``"student"`` with one ``nu`` for all the series.
    mean
        ``"constant"`` or ``"zero"``.
    transform, priors
        See `Model`.

    Examples
    --------
    >>> prices = bt.datasets.load("eustockmarkets")
    >>> fit = bt.BEKK(errors="student", transform="log-return").fit(prices, seed=1)
    """

    form: str = "diagonal"

    def __post_init__(self) -> None:
        check_choice("form", self.form, _MOST_SERIES)
        super().__post_init__()

    @property
    def traits(self) -> Traits:
        """See `Traits`."""
        most = _MOST_SERIES[self.form]
        others = 'Use form="diagonal", ' * (most < _MOST_SERIES["diagonal"]) or "Use "
        remedy = f"{others}FactorGARCH or MultivariateGARCH."
        return replace(super().traits, most_series=most, for_more_series=remedy)

    def _ranges(self) -> dict[str, Range]:
        pairs = Range(-1.0, 1.0, joint=LKJ)
        more = {
            "vec": dict.fromkeys(["alpha_correlation", "beta_correlation"], pairs),
            "full": dict.fromkeys(["alpha_cross", "beta_cross"], REAL),
        }
        return super()._ranges() | {"correlation": pairs} | more.get(self.form, {})

    def _defaults(self, data: Observations) -> dict[str, Default]:
        (units, correlation), names = self._moments(data), data.names
        pairs, n = {"pair": list(pairs_of(names))}, len(names)
        effects = {"effect": [f"{j} on {i}" for i in names for j in names if i != j]}
        return self._common_defaults(data, units**2, {"series": names}, self.form == "scalar") | {
            "correlation": Default(LKJ(), correlation[np.tril_indices(n, -1)], coords=pairs),
            "alpha_correlation": Default(LKJ(), 0.9, coords=pairs),
            "beta_correlation": Default(LKJ(), 0.98, coords=pairs),
            "alpha_cross": Default(Normal(0, 0.1), 0.0, 0.01, coords=effects),
            "beta_cross": Default(Normal(0, 0.03), 0.0, 0.003, coords=effects),
        }

    def _shaped(self, returns: StandardReturns, data: Observations) -> StandardReturns:
        return returns._replace(form=FULL if self.form == "full" else ENTRYWISE)

    def _notes(self, data: Observations) -> list[str]:
        free = "The cross terms are not held to keep the covariance stationary."
        return [free] * (self.form == "full")
