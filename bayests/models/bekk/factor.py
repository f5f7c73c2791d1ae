"""Factor GARCH, by principal components or as van der Weide's GO-GARCH.

    H_t = Z diag(h_t) Z' + diag(sigma^2),    h_{t+1} = omega + alpha f_t^2 + beta h_t,    h_1 = 1

The factors f are the leading principal components of the standardised training rows, scaled to unit
variance, and Z holds their loadings. GO-GARCH rotates both. With all of them, sigma is 0.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from bayests._typing import Floats
from bayests.core.parameters import Default, Range
from bayests.core.traits import Traits
from bayests.data.observations import Observations
from bayests.errors import DataError, InputError, check_choice, check_count
from bayests.models.bekk.base import CovarianceModel
from bayests.models.bekk.kernels import FACTORS, StandardReturns
from bayests.models.bekk.rotation import first_rotation
from bayests.priors import Each, HalfNormal, Uniform

_MOST_ROTATED = 5  # factors


@dataclass(frozen=True, repr=False)
class FactorGARCH(CovarianceModel):
    """Returns that load on a few GARCH(1, 1) factors. Its fit is a `MultivariateGARCHFit`.

    It takes returns in any units, or prices with ``transform="log-return"``.

    Parameters
    ----------
    factors
        Their number. If it is below that of the series, each series has its own noise, ``sigma``.
    rotation
        ``"pca"`` takes the principal components as they are. ``"go"`` also samples an ``angle`` for
        each pair of them, within 45 degrees of a first estimate, which pins their order and signs.
    errors, mean
        See `BEKK`.
    transform, priors
        See `Model`.

    Examples
    --------
    >>> prices = bt.datasets.load("eustockmarkets")
    >>> fit = bt.FactorGARCH(factors=2, transform="log-return").fit(prices, seed=1)
    """

    factors: int = 1
    rotation: str = "pca"

    def __post_init__(self) -> None:
        self._set("factors", check_count("factors", self.factors))
        check_choice("rotation", self.rotation, ["pca", "go"])
        if self.rotation == "go" and not 2 <= self.factors <= _MOST_ROTATED:
            raise InputError(
                f'rotation="go" takes 2 to {_MOST_ROTATED} factors, not {self.factors}. Use '
                'rotation="pca".'
            )
        super().__post_init__()

    @property
    def traits(self) -> Traits:
        """See `Traits`."""
        remedy = "Use MultivariateGARCH, or model them in groups."
        return replace(super().traits, most_series=30, for_more_series=remedy)

    def _ranges(self) -> dict[str, Range]:
        angles = {"angle": Range(-math.pi / 4, math.pi / 4)} if self.rotation == "go" else {}
        return super()._ranges() | angles | {"sigma": Range(0.0, closed=True)}

    def _check(self, data: Observations) -> None:
        super()._check(data)
        if self.factors > len(data.names):
            raise DataError(f"{len(data.names)} series have fewer than {self.factors} factors.")
        if self.factors < len(data.names) and not np.all(np.array(self.priors.get("sigma", 1))):
            raise InputError("With fewer factors than series, no sigma can be 0.")

    def _components(self, data: Observations) -> tuple[Floats, Floats]:
        """Give the loadings (series, factor) and the weights (factor, series), before any angle."""
        units, correlation = self._moments(data)
        sizes, axes = (x[..., : -self.factors - 1 : -1] for x in np.linalg.eigh(correlation))
        loadings, weights = axes * np.sqrt(sizes), axes / np.sqrt(sizes)
        if self.rotation == "go":
            white = (data.training.y - data.training.y.mean(axis=0)) / units @ weights
            turn = first_rotation(white.tobytes(), self.factors)
            loadings, weights = loadings @ turn, weights @ turn
        signs = np.sign((loadings**3).sum(axis=0) + 1e-9 * loadings[0])
        return np.ascontiguousarray(loadings * signs), np.ascontiguousarray((weights * signs).T)

    def _defaults(self, data: Observations) -> dict[str, Default]:
        k, units = self.factors, self._moments(data)[0]
        left = units * np.sqrt(np.maximum(1 - (self._components(data)[0] ** 2).sum(axis=1), 1e-4))
        own = Each([HalfNormal(x) for x in units]) if k < len(units) else 0.0
        pairs = {"factor_pair": [f"{j + 1} & {i + 1}" for i in range(k) for j in range(i)]}
        return self._common_defaults(data, np.ones(k), {"factor": range(1, k + 1)}) | {
            "angle": Default(Uniform(-math.pi / 4, math.pi / 4), 0.0, 0.1, coords=pairs),
            "sigma": Default(own, left, 0.2 * left, coords={"series": data.names}),
        }

    def _shaped(self, returns: StandardReturns, data: Observations) -> StandardReturns:
        loadings, weights = self._components(data)
        first = np.diag(np.arange(len(data.names)) < self.factors).astype(float)
        return returns._replace(form=FACTORS, first=first, loadings=loadings, weights=weights)

    def _notes(self, data: Observations) -> list[str]:
        share = (self._components(data)[0] ** 2).sum() / len(data.names)
        return [
            f"The factors hold {share:.0%} of the standardised variance. Their principal "
            "components come from the training rows, and are taken as known."
        ]
