"""What the models share whose covariance follows the recursion of `bekk.kernels`."""

import abc
import collections
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bayests._typing import Draws, Floats, Ints, Rng
from bayests.core.model import Model
from bayests.core.parameters import NON_NEGATIVE, POSITIVE, REAL, Default, Parameters, Range
from bayests.core.region import Inequality
from bayests.core.traits import Traits
from bayests.data.columns import check_distinct
from bayests.data.observations import Observations
from bayests.errors import DataError, check_choice
from bayests.models.bekk import kernels
from bayests.models.bekk.kernels import (
    FACTORS,
    FULL,
    MEAN,
    NAMES,
    NU,
    OMEGA,
    A,
    B,
    D,
    P,
    StandardReturns,
    Z,
)
from bayests.models.dlm.components.model import vectors
from bayests.models.multivariate_garch.fit import MultivariateGARCHFit, states_of
from bayests.models.returns.mean import Mean
from bayests.models.returns.model import warn_of_prices
from bayests.priors import Each, Gamma, HalfNormal, Normal, Uniform
from bayests.results.laws import StudentLaw, log_joint_density
from bayests.results.prediction import Law, NormalLaw, Prediction
from bayests.samplers.target import Likelihood

_CELLS = 4_000_000  # of the covariances that are held at once


class CovarianceSystems(NamedTuple):
    """The systems (matrix, draw, n, n) of some draws, for NumPy."""

    S: Floats
    form: int

    def covariance(self, X: Floats) -> Floats:
        """Give H."""
        return self.S[Z] @ X @ self.S[Z].mT + self.S[D] if self.form == FACTORS else X

    def simulate(self, X: Floats, rng: Rng) -> Iterator[tuple[Floats, Floats]]:
        """Give H and a draw of the errors at each step, from an X (..., draw, n, n)."""
        S, nu = self.S, self.S[NU, :, 0, 0]
        while True:
            H = self.covariance(X)
            e = np.linalg.cholesky(H * (1 + 1e-12 * np.eye(X.shape[-1]))) @ rng.standard_normal(
                (*X.shape[:-1], 1)
            )
            if nu.any():
                e *= np.sqrt((nu - 2) / rng.chisquare(nu, X.shape[:-2]))[..., None, None]
            yield H, e[..., 0]
            u = S[P] @ e
            X = S[OMEGA] + S[A] * u * u.mT + (S[B].mT @ X @ S[B] if self.form == FULL else S[B] * X)


@dataclass(frozen=True, kw_only=True, repr=False)
class CovarianceModel(Model[MultivariateGARCHFit], abstract=True):
    """Given the form of the recursion, this gives its likelihood, forecasts and answers."""

    errors: str = "normal"
    mean: str = "constant"

    samplers = ("metropolis", "nuts")
    _takes_missing = False

    def __post_init__(self) -> None:
        check_choice("errors", self.errors, ["normal", "student"])
        check_choice("mean", self.mean, ["constant", "zero"])
        super().__post_init__()

    @property
    def traits(self) -> Traits:
        """See `Traits`."""
        return replace(super().traits, multivariate=True)

    @abc.abstractmethod
    def _shaped(self, returns: StandardReturns, data: Observations) -> StandardReturns:
        """Fill in the form, the first X and any loadings."""

    def _ranges(self) -> dict[str, Range]:
        ranges = {"omega": POSITIVE, "alpha": NON_NEGATIVE, "beta": NON_NEGATIVE}
        ranges |= {"intercept": REAL} if self.mean == "constant" else {}
        return ranges | ({"nu": Range(2.0)} if self.errors == "student" else {})

    def _check(self, data: Observations) -> None:
        name = type(self).__name__
        if not data.multivariate:
            raise DataError(f"{name} needs two or more series. For {data.name}, use GARCH.")
        if len(data.y) < len(data.names) + 3:
            raise DataError(f"Too short: {len(data.names)} series have {len(data.y)} returns each.")
        check_distinct(data.y, data.names)
        for column in data.columns:
            warn_of_prices(name, column, Mean(0))

    def _moments(self, data: Observations) -> tuple[Floats, Floats]:
        """Give the training rows' root mean square, about any mean, and their correlation."""
        y = data.training.y - data.training.y.mean(axis=0) * (self.mean == "constant")
        units = np.sqrt((y**2).mean(axis=0))
        return units, (y / units).T @ (y / units) / len(y)

    def _common_defaults(
        self, data: Observations, variances: Floats, axis: dict[str, Any], shared: bool = False
    ) -> dict[str, Default]:
        """Describe a GARCH(1, 1) for each of some variances, the mean, and nu."""
        units, own = self._moments(data)[0], {} if shared else axis
        intercept = Each([Normal(0, x) for x in np.sqrt((data.y**2).mean(axis=0))])
        error, against = 3 * units / np.sqrt(len(data.y)), None if shared else "beta"
        omega = Each([HalfNormal(x) for x in variances])
        return {
            "omega": Default(
                omega, 0.05 * variances, 0.02 * variances, coords=axis, against=against
            ),
            "alpha": Default(HalfNormal(0.25), 0.05, 0.01, coords=own),
            "beta": Default(Uniform(0, 1), 0.9, 0.02, coords=own),
            "intercept": Default(
                intercept, data.y.mean(axis=0), error, coords={"series": data.names}
            ),
            "nu": Default(Gamma(2, 0.1), 8.0, 5.0),
        }

    def _parameters(self, data: Observations) -> Parameters:
        parameters = super()._parameters(data)
        shape = parameters.own["alpha"].default.shape
        rows: Any = np.eye(shape[0]) if shape else [1.0]
        return parameters.subject_to(
            [Inequality({"alpha": u, "beta": u}, 1.0, "alpha + beta < 1") for u in rows]
        )

    def _returns(self, data: Observations) -> StandardReturns:
        (units, correlation), defaults = self._moments(data), self._defaults(data.training)
        sizes = [np.prod(defaults[name].shape, dtype=int) for name in self._ranges()]
        starts = dict(zip(self._ranges(), np.cumsum([0, *sizes]), strict=False))
        returns = StandardReturns(
            np.ascontiguousarray((data.y / units).T),
            units,
            kernels.ENTRYWISE,
            np.array([starts.get(name, -1) for name in NAMES]),
            not defaults["alpha"].shape,
            int(sum(sizes)),
            correlation,
            np.empty((len(units), 0)),
            np.empty((0, len(units))),
        )
        return self._shaped(returns, data)

    def _likelihood(self, data: Observations) -> Likelihood:
        return Likelihood(kernels.log_likelihood, self._returns(data), gradient=kernels.gradient)

    def _observe(self, data: Observations, variables: dict[str, Any]) -> None:
        import pytensor.tensor as pt

        from bayests.core.distribution import kernel_variable

        returns, T = self._returns(data), len(data.y)

        def given(y: Floats) -> StandardReturns:
            return returns._replace(y=np.ascontiguousarray((y / returns.units).T))

        def log_terms(values: Floats, y: Floats) -> Floats:
            kernels.log_terms(values, given(y), terms := np.empty(T))
            return terms

        def pullback(values: Floats, y: Floats, weights: Floats) -> Floats:
            kernels.weighted_gradient(values, given(y), weights, slopes := np.empty(len(values)))
            return slopes

        def draw(rng: Rng, values: Floats) -> Floats:
            return self._predict(data, {"values": values[None]}, np.zeros(1, int), T, rng).paths[
                0, :, 0
            ]

        vector = pt.concatenate([x.ravel() for x in variables.values()])
        observed = {"observed": data.y, "dims": ("time", "series")}
        kernel_variable("y", vector, log_terms, draw, pullback, **observed)

    def _filtered(
        self, returns: StandardReturns, values: Floats, origins: Ints
    ) -> tuple[CovarianceSystems, Floats]:
        systems, X = kernels.filter_to(values, returns, origins)
        return CovarianceSystems(systems.swapaxes(0, 1), returns.form), X

    def _entries(
        self, data: Observations, draws: Draws, rows: list[int], columns: list[int]
    ) -> Floats:
        """Give some entries (entry, draw, time) of the covariance."""
        returns, values, found = self._returns(data), vectors(draws), []
        for block in np.array_split(
            values, min(len(values), 1 + len(values) * returns.y.size * len(data.names) // _CELLS)
        ):
            recursion, X = self._filtered(returns, block, np.arange(len(data.y)))
            found.append(recursion.covariance(X)[..., rows, columns])
        return (np.hstack(found) * returns.units[rows] * returns.units[columns]).T

    def _volatility(self, data: Observations, draws: Draws, j: int) -> Floats:
        return np.sqrt(self._entries(data, draws, [j], [j])[0])

    def _correlation(self, data: Observations, draws: Draws, pair: tuple[int, int]) -> Floats:
        both, first, second = self._entries(data, draws, [pair[0], *pair], [pair[1], *pair])
        return both / np.sqrt(first * second)

    def _covariances_ahead(self, data: Observations, draws: Draws, rng: Rng) -> Iterator[Floats]:
        returns = self._returns(data)
        recursion, X = self._filtered(returns, vectors(draws), np.array([len(data.y)]))
        return (
            H * np.outer(returns.units, returns.units) for H, _ in recursion.simulate(X[0], rng)
        )

    def _states(self, data: Observations, draws: Draws, rng: Rng) -> dict[str, Floats]:
        return states_of(self, data, draws)

    def _predict(
        self, data: Observations, draws: Draws, origins: Ints, horizon: int, rng: Rng
    ) -> Prediction:
        returns, seed = self._returns(data), int(rng.integers(2**63))
        (recursion, X), units = self._filtered(returns, vectors(draws), origins), returns.units
        mean, nu = recursion.S[MEAN, :, 0] * units, recursion.S[NU, :, 0, 0]
        summed = np.array([part.differenced for part in data.transform.columns])

        def steps(h: int) -> Iterator[tuple[Floats, Floats]]:
            return itertools.islice(recursion.simulate(X, np.random.default_rng(seed)), h)

        paths = np.stack([mean + e * units for _, e in steps(horizon)], axis=1)

        def moments(h: int) -> tuple[Floats, Floats]:
            """Give the centre and the scale of a target, given the steps before its last."""
            H = collections.deque(steps(h), 1)[0][0] * np.outer(units, units)
            centre = mean + summed * paths[:, : h - 1].sum(axis=1)
            return centre, H * ((nu - 2) / nu)[:, None, None] if nu.any() else H

        def law(h: int) -> Law:
            centre, scale = moments(h)
            sd = np.sqrt(scale.diagonal(axis1=2, axis2=3))
            return StudentLaw(centre, sd, nu[:, None]) if nu.any() else NormalLaw(centre, sd)

        def joint(h: int, targets: Floats) -> Floats:
            centre, scale = moments(h)
            return log_joint_density(targets[:, None] - centre, scale, nu if nu.any() else None)

        return Prediction(paths, law(1), lambda h, y: law(h).log_density(y[:, None]), joint)
