"""Linear regression of one series or several, with the conjugate prior.

    y_t = beta x_t + N(0, cov),   beta | cov ~ matrix normal(mean, cov, precision^-1)

It is the DLM whose W is 0, and the VAR with no lags.
"""

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayests._display import listing
from bayests._inputs import TableLike
from bayests._random import stream
from bayests._typing import Draws, Floats, Rng
from bayests.core.marginal import Marginal, pointwise
from bayests.core.parameters import REAL, Default, Parameters, Range
from bayests.core.traits import Traits
from bayests.data.observations import Observations
from bayests.errors import DataError, InputError, check_flag
from bayests.models.regression import law
from bayests.models.regression.fit import RegressionFit
from bayests.models.regression.law import NormalInverseWishart
from bayests.models.var.base import VectorModel, as_table
from bayests.priors import Conjugate, InverseWishart, Prior
from bayests.priors.joint import covariance_matrix
from bayests.samplers.settings import Samples, Settings

if TYPE_CHECKING:
    import pymc as pm

_VAGUE = 0.01  # rows of information in the default prior


@dataclass(frozen=True, kw_only=True)
class RegressionParameters(Parameters):
    """``beta`` and ``cov``, with their joint prior."""

    prior: NormalInverseWishart

    @property
    def plain(self) -> Parameters:
        """The covariance alone."""
        return Parameters({"cov": self.own["cov"]})

    def draw(self, n: int, rng: Rng) -> Draws:
        """See `Parameters.draw`."""
        return law.draw(self.prior, n, rng)


@dataclass(frozen=True, repr=False)
class ConjugateRegression(VectorModel[RegressionFit]):
    """A regression with an exact posterior, predictive law and evidence. See `RegressionFit`.

    It takes a Series or a DataFrame. A row may be missing as a whole.

    Parameters
    ----------
    prior
        The `priors.Conjugate` of the coefficients ``beta``. The regressors come in the order
        constant, trend, seasons, and then the columns of ``X``.
    constant, trend, seasons, regressors
        See `BVAR`.
    transform
        See `Model`.
    priors
        ``cov`` takes numbers or an `InverseWishart`. For one series, the gamma prior with n degrees
        of freedom and the estimate S is ``InverseWishart(n, [[n * S]])``.

    Examples
    --------
    >>> prior = bt.priors.Conjugate(mean=[1000, 0], precision=[0.1, 100])
    >>> fit = bt.ConjugateRegression(prior, trend=True).fit(bt.datasets.load("nile"), seed=1)
    """

    prior: Conjugate = field(default=Conjugate())

    samplers = ("conjugate", "nuts")

    def __post_init__(self) -> None:
        if not isinstance(self.prior, Conjugate):
            raise InputError(f"prior must be a priors.Conjugate(...), not {self.prior!r}.")
        check_flag("constant", self.constant)
        check_flag("trend", self.trend)
        super().__post_init__()
        if "beta" in self.priors:
            raise InputError("The prior of beta is given as prior=priors.Conjugate(...).")
        if not isinstance(self.priors.get("cov"), Prior | None):
            given = self.priors["cov"]
            covariance_matrix("cov", np.atleast_2d(given), singular=False)

    @property
    def traits(self) -> Traits:
        """See `Traits`."""
        return replace(super().traits, options=(), regressors_carry_over=False)

    @property
    def _order(self) -> int:
        return 0

    def _columns(self, data: Observations) -> list[str]:
        return ["constant"] * bool(self.constant) + self._terms(data)

    def _rows(self, data: Observations) -> tuple[Floats, Floats]:
        Y = as_table(data.y)
        seen = ~np.isnan(Y[:, 0])
        return self._exogenous(data, 0, len(Y))[0, seen], Y[seen]

    def _view(self, series: pd.Series | pd.DataFrame, X: TableLike | None = None) -> Observations:
        data = super()._view(series, X)
        missing = np.isnan(as_table(data.y))
        if (partial := missing.any(axis=1) & ~missing.all(axis=1)).any():
            raise DataError(
                f"Only some series are missing at {listing(data.times[partial])}, which leaves no "
                "exact posterior. Make those rows all NaN, or use BVAR(0), which samples the gaps."
            )
        if not self._columns(data):
            raise InputError("There is no regressor. Pass X=, or keep the constant.")
        return data

    def _check(self, data: Observations) -> None:
        rows, k = self._rows(data)[0].shape
        if rows < k + 2 and "cov" not in self.priors:
            raise DataError(
                f"Too short: the default prior of cov needs {k + 2} rows with {k} regressors, and "
                f"{data.name} has {rows}. Give cov a prior of your own."
            )
        if self.prior.precision is None:  # A prior of the user's own copes with collinearity.
            super()._check(data)

    def _notes(self, data: Observations) -> list[str]:
        return []

    def _states(self, data: Observations, draws: Draws, rng: Rng) -> dict[str, Floats]:
        return {}

    def _ranges(self) -> dict[str, Range]:
        return {"beta": REAL, "cov": Range(joint=InverseWishart)}

    def _defaults(self, data: Observations) -> dict[str, Default]:
        (X, Y), names, given = self._rows(data.training), data.names, self.prior
        mean, moments = np.zeros((len(names), X.shape[1])), X.T @ X / len(X)
        mean[:, 0] = Y.mean(axis=0) * bool(self.constant)
        moments += np.diag(np.where(moments.diagonal() > 0, 1e-10 * moments.diagonal(), 0.25))
        prior = Conjugate(
            mean if given.mean is None else given.mean,
            _VAGUE * moments if given.precision is None else given.precision,
        )
        left = Y - X @ np.linalg.lstsq(X, Y)[0]
        spare, rows = len(X) - np.linalg.matrix_rank(X), {"equation": names}
        fitted = (left**2).sum(axis=0) / max(spare, 1)
        variances = np.diag(np.where(fitted > 1e-20 * Y.var(axis=0), fitted, Y.var(axis=0)))
        cov = InverseWishart(len(names) + 2, variances)
        return {
            "beta": Default(prior, 0.0, coords=rows | {"regressor": self._columns(data)}),
            "cov": Default(cov, variances, coords=rows | {"series": names}),
        }

    def _parameters(self, data: Observations) -> RegressionParameters:
        own = super()._parameters(data).own
        given, cov, (n, k) = own["beta"].prior, own["cov"].prior, own["beta"].default.shape
        assert isinstance(given, Conjugate)
        precision = np.array(given.precision)
        precision = precision * (np.eye(k) if precision.ndim < 2 else 1)
        nu, scale = (cov.nu, cov.scale) if isinstance(cov, InverseWishart) else (math.inf, cov)
        mean, root = np.full((n, k), given.mean, float), np.linalg.cholesky(precision).T
        return RegressionParameters(
            own, prior=NormalInverseWishart(mean, root, nu, np.array(scale))
        )

    def _posterior(self, data: Observations) -> tuple[NormalInverseWishart, float]:
        """Give the posterior, and the log marginal likelihood."""
        return law.updated(self._parameters(data).prior, *self._rows(data))

    def _marginal(self, data: Observations) -> Marginal:
        evidence = self._posterior(data)[1]
        return Marginal(Parameters({}), pointwise(lambda *_: evidence))

    def _sample(self, data: Observations, parameters: Parameters, settings: Settings) -> Samples:
        assert isinstance(parameters, RegressionParameters)
        if settings.sampler == "nuts":
            from bayests.samplers import nuts

            layout = replace(parameters.plain.layout(), drawn=tuple(parameters.drawn))
            return nuts.sample(self._graph(data, parameters), layout, settings)
        posterior, shape = (
            law.updated(parameters.prior, *self._rows(data))[0],
            (settings.chains, settings.draws),
        )
        draws = law.draw(posterior, math.prod(shape), stream(settings.seed, "conjugate"))
        found = {
            k: x.reshape(*shape, *x.shape[1:]) for k, x in draws.items() if k in parameters.drawn
        }
        if isinstance(cov := parameters.priors["cov"], InverseWishart):
            found |= cov._decomposed("cov", found["cov"])
        return Samples(found, {})

    def _graph(self, data: Observations, parameters: Parameters) -> "pm.Model":
        from bayests.models.regression.graph import build

        assert isinstance(parameters, RegressionParameters)
        posterior = law.updated(parameters.prior, *self._rows(data))[0]
        return build(
            data, self._exogenous(data, 0, len(data.y))[0], parameters, parameters.prior, posterior
        )

    def _matrices(self, draws: Draws) -> tuple[Floats, Floats, Floats]:
        size, n = draws["cov"].shape[:2]
        return np.empty((size, 0, n, n)), draws["beta"], draws["cov"]
