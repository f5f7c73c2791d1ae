"""Random-coefficient autoregressions, after Mena and Andrade Filho.

    y_t = theta_t y_{t-1} + N(0, tau^2)

    hierarchical:  theta_t = lam + N(0, gamma^2)
    dynamic:       theta_t = lam theta_{t-1} + N(0, gamma^2),   theta_1 ~ N(1, 0.5^2)

The likelihood is conditional on y_1, and theta is integrated out. A missing value would multiply
two unknowns, so it cannot be integrated out.
"""

import abc
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bayests._typing import Draws, Floats, Ints, Rng
from bayests.core.model import Model
from bayests.core.parameters import NON_NEGATIVE, REAL, Default, Parameters, Range
from bayests.core.state_form import StateForm
from bayests.core.traits import Traits
from bayests.data.observations import Observations
from bayests.errors import DataError, InputError
from bayests.models.rcar.kernels.forecast import (
    filter_to,
    log_density_ahead,
    simulate,
    started_given,
    state_paths,
    systems_of,
)
from bayests.models.rcar.kernels.likelihood import RCARData, log_likelihood, update
from bayests.priors import HalfNormal, Normal
from bayests.results.prediction import NormalLaw, Prediction
from bayests.samplers.target import Likelihood

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True, repr=False)
class _RCAR(Model, abstract=True):
    """What the two forms share: theta_t = intercept + persistence theta_{t-1} + noise."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.priors.get("gamma") == 0 and self.priors.get("tau") == 0:
            raise InputError("gamma and tau cannot both be fixed at 0: the model needs some noise.")

    @abc.abstractmethod
    def _series(self, y: Floats) -> RCARData:
        """Give the data with the form of the model and the prior of theta_1."""

    def _ranges(self) -> dict[str, Range]:
        return {"lam": REAL, "gamma": NON_NEGATIVE, "tau": NON_NEGATIVE}

    @property
    def traits(self) -> Traits:
        """See `Traits`."""
        # At an acceptance rate of 0.95, NUTS warns on about one fit in eight of some daily prices.
        # One trajectory leaves gamma about 800 effective draws, whose R-hat can reach 1.01.
        return replace(super().traits, takes_missing=False, target_accept=0.99, nuts_trajectories=2)

    def _conditioned(self, data: Observations) -> int:
        return 1

    def _check(self, data: Observations) -> None:
        if not data.y[:-1].any() or _least_squares(data.y)[1] <= 1e-14 * np.abs(data.y).max():
            raise DataError(f"Nothing to fit: {data.name} follows an autoregression with no noise.")

    def _notes(self, data: Observations) -> list[str]:
        if data.transform.power is None or data.transform.differenced:
            return super()._notes(data)
        return [
            *super()._notes(data),
            "The variance of this model grows with the square of the transformed price, so it "
            "depends on the currency unit: the same prices in cents or in thousands give other "
            "forecasts and scores.",
        ]

    def _defaults(self, data: Observations) -> dict[str, Default]:
        y, n = data.y, len(data.y) - 1
        step, size = _rms(np.diff(y)), _rms(y[:-1])
        slope, noise = _least_squares(y)
        lam, gamma, tau = Normal(1, 0.5), HalfNormal(2.5 * step / size), HalfNormal(2.5 * step)
        error = noise / size / np.sqrt(n)
        if self._series(y).dynamic:  # n steps of gamma or of lam - 1 must add up to little
            return {
                "lam": Default(lam, 1.0, 60 * error / n),
                "gamma": Default(gamma, error / np.sqrt(n)),
                "tau": Default(tau, noise),
            }
        return {  # the data fix gamma^2 y^2 + tau^2, and y hardly moves
            "lam": Default(lam, slope, 5 * error),
            "gamma": Default(gamma, 0.7 * noise / size, arc_weight=size),
            "tau": Default(tau, 0.7 * noise, arc_weight=1.0),
        }

    def _likelihood(self, data: Observations) -> Likelihood:
        return Likelihood(log_likelihood, self._series(data.y), update)

    def _observe(self, data: Observations, variables: dict[str, Any]) -> None:
        from bayests.models.rcar.distribution import RandomCoefficientAR

        series = self._series(data.y)
        RandomCoefficientAR(
            "y",
            intercept=0.0 if series.dynamic else variables["lam"],
            persistence=variables["lam"] if series.dynamic else 0.0,
            gamma=variables["gamma"],
            tau=variables["tau"],
            first=data.y[0],
            initial_mean=series.m,
            initial_sd=np.sqrt(series.C),
            initial_from_data=series.dynamic,
            observed=data.y[1:],
            dims="time",
        )

    def _state_form(self, data: Observations, parameters: Parameters) -> StateForm:
        from bayests.models.rcar.graph import RCARForm

        return RCARForm(self, data, parameters)

    def _systems(self, data: Observations, draws: Draws) -> Floats:
        values = np.column_stack([draws[name] for name in self._ranges()])
        return systems_of(values, self._series(data.y))

    def _states(self, data: Observations, draws: Draws, rng: Rng) -> dict[str, Floats]:
        return {"theta": state_paths(self._systems(data, draws), data.y, rng)}

    def _replicate_fitted(self, data: Observations, draws: Draws, n: int, rng: Rng) -> Floats:
        systems = self._systems(data, draws)
        if self._series(data.y).dynamic:  # From its wide prior, theta_1 would explode the series.
            systems = started_given(systems, data.y, rng)
        paths = simulate(systems, filter_to(systems, data.y, np.array([len(data.y) - n])), n, rng)[
            0
        ]
        return data.transform.restore(paths, data.values[[-n - 1]])[0].T

    def _predict(
        self, data: Observations, draws: Draws, origins: Ints, horizon: int, rng: Rng
    ) -> Prediction:
        systems, summed = self._systems(data, draws), data.transform.differenced
        starts = filter_to(systems, data.y, origins)
        paths, mean, sd = simulate(systems, starts, horizon, rng)

        def later(h: int, targets: Floats) -> Floats:
            return log_density_ahead(systems, starts, h, targets, summed, rng)

        return Prediction(paths, NormalLaw(mean, sd), later)


@dataclass(frozen=True, repr=False)
class HierarchicalRCAR(_RCAR):
    """An AR(1) whose coefficient ``theta`` is drawn afresh at each step, about ``lam``.

    With s the root mean square of the steps of y, and r that of y, the default priors are
    ``lam ~ Normal(1, 0.5)``, ``gamma ~ HalfNormal(2.5 s / r)`` and ``tau ~ HalfNormal(2.5 s)``.

    Parameters
    ----------
    transform, priors
        See `Model`. For prices, use ``transform="log"``.

    Examples
    --------
    >>> prices = bt.datasets.load("eustockmarkets")["dax"].iloc[-500:]
    >>> fit = bt.HierarchicalRCAR(transform="log").fit(prices, seed=1)
    """

    def _series(self, y: Floats) -> RCARData:
        return RCARData(y, False, 0.0, 0.0)

    def _exported_graph(self, data: Observations, parameters: Parameters) -> "pm.Model":
        from bayests.models.rcar import graph

        if not graph.has_arc(data.y, parameters):
            return self._graph(data, parameters)
        with self._empty_graph(data) as straightened:
            self._observe(data, graph.on_arc(data.y, _least_squares(data.y)[1], parameters))
        return straightened


@dataclass(frozen=True, repr=False)
class DynamicRCAR(_RCAR):
    """An AR(1) whose coefficient ``theta`` is itself an AR(1), with the slope ``lam``.

    The default priors are those of `HierarchicalRCAR`.

    Parameters
    ----------
    initial
        The normal prior of the first coefficient.
    transform, priors
        See `Model`. For prices, use ``transform="log"``.

    Examples
    --------
    >>> prices = bt.datasets.load("eustockmarkets")["dax"].iloc[-500:]
    >>> fit = bt.DynamicRCAR(transform="log").fit(prices, seed=1)
    """

    initial: Normal = field(default=Normal(1, 0.5), kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.initial, Normal):
            raise InputError(f"initial must be a bayests.priors.Normal, not {self.initial!r}.")

    def _series(self, y: Floats) -> RCARData:
        return RCARData(y, True, self.initial.mu, self.initial.sigma**2)


def _rms(x: Floats) -> float:
    return float(np.sqrt(np.mean(x**2)))


def _least_squares(y: Floats) -> tuple[float, float]:
    """Give the slope of y on its lag, and the size of what is left."""
    slope = float(np.sum(y[1:] * y[:-1]) / np.sum(y[:-1] ** 2))
    return slope, _rms(y[1:] - slope * y[:-1])
