"""The dynamic linear model.

    y_t     = F_t' theta_t + N(0, sigma_obs^2)
    theta_t = G_t theta_{t-1} + N(0, W)

F, G and W are block diagonal, with a block for each component. The states are integrated out by
the Kalman filter, and so are missing values. `dlm.general` lets G, V and W vary with time.
"""

import collections
import functools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayests._display import count
from bayests._inputs import TableLike
from bayests._typing import Draws, Floats, Ints, Rng
from bayests.core.marginal import Marginal
from bayests.core.parameters import NON_NEGATIVE, Default, Parameters, Range, default_from
from bayests.core.region import Inequality
from bayests.core.state_form import StateForm
from bayests.core.traits import Traits
from bayests.data.observations import Observations
from bayests.errors import DataError, InputError
from bayests.kernels.kalman import System
from bayests.kernels.smoother import draw_states, replicate
from bayests.models.dlm import added_states, general
from bayests.models.dlm.base import KalmanModel
from bayests.models.dlm.components.base import Component, Known, Training
from bayests.models.dlm.components.model import StateSampler, vectors
from bayests.models.dlm.fit import DLMFit
from bayests.models.dlm.general import ScaledNoise, ScalePaths
from bayests.models.dlm.identification import check_identified
from bayests.models.dlm.intervened import WithInterventions
from bayests.models.dlm.interventions import Intervention
from bayests.models.dlm.kernels import general as varying
from bayests.models.dlm.kernels import steady
from bayests.models.dlm.kernels.likelihood import (
    FIRST,
    FORM,
    ROW,
    SQUARE,
    Structure,
    log_likelihood,
    system_of,
    update,
)
from bayests.models.dlm.states import SystemAt
from bayests.models.errors.model import WithErrors
from bayests.models.errors.part import PATHS, Errors, split
from bayests.priors import HalfNormal, Prior
from bayests.priors.joint import JointPrior
from bayests.results.prediction import Prediction
from bayests.samplers.settings import Samples, Settings
from bayests.samplers.target import Likelihood

_FOR_EVIDENCE = 256  # particles


@dataclass(frozen=True, repr=False)
class DLM(WithErrors, WithInterventions, KalmanModel[DLMFit]):
    """A dynamic linear model with unknown variances, added up from components.

    Its parameters are ``sigma_obs`` and those of the components. Its fit is a `DLMFit`. If every
    parameter has a prior of yours and no state is diffuse, it can be fitted to one value or none.

    Parameters
    ----------
    components
        A sum such as ``Trend() + Seasonal(12)``.
    errors
        The law of the observations' errors: ``"normal"``, or ``"student"`` with ``nu``.
    volatility
        Their size: ``"constant"``; ``"stochastic"``, with ``volatility_phi`` and
        ``volatility_sigma``; or ``"garch"``, with ``garch_alpha`` and ``garch_beta``.
    weights
        A column of ``X`` that multiplies their variance, such as one over the size of a sample.
    interventions
        Any of `Ignore`, `AddNoise` and `AddEffect`.
    transform, priors
        See `Model`.

    Examples
    --------
    >>> fit = bt.DLM(bt.Level(), errors="student").fit(bt.datasets.load("nile"), seed=1)
    """

    weights: str | None = field(default=None, kw_only=True)
    interventions: Sequence[Intervention] = field(default=(), kw_only=True)

    _takes_varying = True

    def __post_init__(self) -> None:
        Errors.checked(self.errors, self.volatility, ["garch"])
        if not isinstance(self.weights, str | None):
            raise InputError(f"weights must name a column of X, not {self.weights!r}.")
        super().__post_init__()
        noises = [name for name in self._ranges() if name.startswith(("sigma_", "cov_"))]
        off = {name for name in noises if not np.any(np.array(self.priors.get(name, 1)))}
        if off == set(noises) and not any(x.kind != varying.IN_G for x in self._assembly.known):
            raise InputError(f"{', '.join(noises)} cannot all be 0: the model needs some noise.")
        for noise in self._moving:
            if noise.sd in off:
                raise InputError(
                    f"{noise.sd} is fixed at 0, so that noise cannot be Student or have a moving "
                    "volatility. Free it, or give those to another noise."
                )
        if self.volatility == "garch" and self._noises:
            raise InputError(
                'volatility="garch" needs components with plain noises. The nearest model that '
                'takes these has volatility="stochastic".'
            )

    # What varies with time.

    @cached_property
    def _moving(self) -> list[ScaledNoise]:
        """The noises that are Student or have a moving volatility, the observations' first."""
        added = any(x.kind == varying.ADDED_TO_V for x in self._assembly.known)
        sd = None if added else "sigma_obs"
        found = [ScaledNoise("obs", Errors(self.errors, self.volatility), slice(0, 0), sd)]
        for name, (component, block, states) in self._assembly.parts.items():
            alone = len(block.noises) == 1 and not component.correlated
            sd = f"sigma_{next(iter(block.noises))}" if alone else None
            errors = Errors(component.errors, component.volatility, f"{name}_")
            found.append(ScaledNoise(name, errors, states, sd))
        return [noise for noise in found if noise.errors.ranges]

    @property
    def _scaled(self) -> list[ScaledNoise]:
        return [noise for noise in self._moving if noise.errors.paths]

    @property
    def _noises(self) -> list[Errors]:
        return [noise.errors for noise in self._scaled]

    @property
    def _known(self) -> list[Known]:
        weights = [Known(varying.WEIGHT_OF_V, 0, 0, self.weights)] if self.weights else []
        return (
            self._assembly.known
            + weights
            + added_states.entries(self.interventions, self._assembly)
        )

    def _added_components(self) -> list[Component]:
        return added_states.components(self.interventions, self._components)

    def _structure(self, data: Observations) -> Structure:
        return added_states.with_room(super()._structure(data), self.interventions, self._assembly)

    def _unmoved(self, data: Observations) -> list[int]:
        return super()._unmoved(data) + self._schedule(data.training).unmoved()

    @property
    def _varies(self) -> bool:
        return bool(self._moving or self._known)

    def _general(self, data: Observations, structure: Structure | None = None) -> varying.General:
        own = {name: i for i, name in enumerate(self._own_ranges())}
        positions = own | self._assembly.positions(len(own))
        structure = self._structure(data) if structure is None else structure
        return general.tables(structure, data, self._known, self._scaled, positions)

    def _system_at(self, data: Observations) -> SystemAt:
        if self._varies:
            return functools.partial(general.system_at, self._general(data))
        structure = self._structure(data)
        return lambda values: system_of(values, structure)

    def _rough_system(self, data: Observations, structure: Structure) -> System:
        if not self._known:
            return super()._rough_system(data, structure)
        tables = self._general(data, structure)
        plain = tables._replace(paths=tables.paths[:0], garch=0)
        return general.system_at(plain, self._parameters(data).layout().guess)

    def _scale_paths(
        self, data: Observations, draws: Draws
    ) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """Give draws (draw, time) of the weights and of the volatilities, by noise."""
        weights, volatilities = {}, {}
        if self.volatility == "garch":
            systems = map(self._system_at(data), vectors(draws))
            volatilities["obs"] = np.sqrt([system.V[:, 0] for system in systems])
        paths = split(self._noises, draws[PATHS]) if self._noises else []
        for (name, errors, _, sd), (log_weights, h) in zip(self._scaled, paths, strict=True):
            if errors.student:
                weights[name] = np.exp(-log_weights)
            if errors.stochastic:
                volatilities[name] = np.exp(h / 2) * (draws[sd][:, None] if sd else 1.0)
        return weights, volatilities

    # The hooks.

    @property
    def samplers(self) -> tuple[str, ...]:  # type: ignore[override]
        """The samplers that suit the errors, fastest first."""
        if self._noises:
            return "gibbs", "nuts"
        return ("metropolis", "nuts") if self._varies else ("metropolis", "gibbs", "nuts")

    @property
    def traits(self) -> Traits:
        """See `Traits`."""
        stated = self._ranges().keys() - self.priors.keys()
        scaled = any(name.startswith(("sigma_", "cov_", "cycle")) for name in stated)
        needs_data = scaled or "diffuse" in self._assembly.starts
        return replace(super().traits, needs_data=needs_data, states_only_integrated=self._varies)

    def _own_ranges(self) -> dict[str, Range]:
        moving = {k: own for noise in self._moving for k, own in noise.errors.ranges.items()}
        return {"sigma_obs": NON_NEGATIVE} | moving

    def _regressors(self, offered: tuple[str, ...]) -> tuple[str, ...]:
        columns = (x.value for x in self._known if isinstance(x.value, str))
        return tuple(dict.fromkeys([*super()._regressors(offered), *columns]))

    def _view(self, series: pd.Series | pd.DataFrame, X: TableLike | None = None) -> Observations:
        data = super()._view(series, X)
        added_states.check_first_time(self.interventions, data)
        general.known_values(data, self._known)
        return data

    def _check(self, data: Observations) -> None:
        if not self.traits.needs_data:
            return
        for part in self._assembly.parts.values():
            part.component._check(Training.of(data.y))
        structure = self._structure(data)
        seen, needed = np.isfinite(structure.y).sum(), structure.diffuse.size + 2
        if seen < needed:
            raise DataError(
                f"Too short: these components start with {count(needed - 2, 'unknown state')}, so "
                f"they need at least {needed} values, and {data.name} has {seen}."
            )
        system, unknown = self._rough_system(data, structure), bool(self._parameters(data).drawn)
        check_identified(system, structure.y, self._assembly.owner, unknown)

    def _notes(self, data: Observations) -> list[str]:
        notes = super()._notes(data)
        if self.volatility == "garch":
            notes.append(
                "As an approximation, an error moves the later volatility by its expected square, "
                "given the values so far (Harvey, Ruiz and Sentana)."
            )
        if np.isnan(data.y).all():
            notes.append("There is no value yet, so the posterior is the prior.")
        return notes

    def _defaults(self, data: Observations) -> dict[str, Default]:
        training, seen = Training.of(data.y), data.y[~np.isnan(data.y)]
        wide = 2.5 * max(training.step, float(np.nanstd(data.y)) if seen.size else 0.0)
        weights = data.X[:, data.regressors.names.index(self.weights)] if self.weights else 1.0
        unit = float(np.nanmean(weights)) ** -0.5 if np.nansum(weights) else 1.0
        own = {"sigma_obs": Default(HalfNormal(wide * unit), 0.4 * training.step * unit)}
        own |= {k: x for noise in self._moving for k, x in noise.errors.defaults.items()}
        defaults = own | self._assembly.defaults(training, self._assembly.design(data))
        for name, prior in self.priors.items() if len(set(seen)) < 3 else ():
            if isinstance(prior, Prior) and not isinstance(prior, JointPrior):
                start = default_from(prior, self._ranges()[name])
                defaults[name] = replace(defaults[name], guess=start.guess, spread=start.spread)
        return defaults

    def _parameters(self, data: Observations) -> Parameters:
        parameters = self._with_paths(super()._parameters(data))
        if self.volatility != "garch":
            return parameters
        both = {"garch_alpha": 1.0, "garch_beta": 1.0}
        return parameters.subject_to([Inequality(both, 1.0, "garch_alpha + garch_beta < 1")])

    def _likelihood(self, data: Observations) -> Likelihood:
        if not self._varies:
            structure = self._structure(data)
            long = steady.suits(structure, len(structure.y))
            chosen = steady.log_likelihood if long else log_likelihood
            return Likelihood(chosen, structure, update, restarts=2)
        paths = ScalePaths(self._general(data))
        if not self._noises:
            return Likelihood(varying.log_likelihood, paths.start(np.empty(0)))
        return Likelihood(varying.log_likelihood, None, varying.update, paths, 4, 30, restarts=1)

    def _sample(self, data: Observations, parameters: Parameters, settings: Settings) -> Samples:
        if not self._noises:
            return super()._sample(data, parameters, settings)
        self._check_room(data, settings)
        if settings.sampler == "nuts":
            return self._sample_graph(data, parameters, parameters.layout(), settings)
        samples = super()._sample(data, parameters, settings)
        return samples._replace(latent={PATHS: samples.posterior.pop(PATHS)})

    def _errors_by_sd(self, data: Observations) -> dict[int, int]:
        if self._varies:
            raise InputError('EM needs a constant G, V and W. Use method="direct".')
        structure, counts = self._structure(data), collections.Counter[int]()
        terms, counts[0] = structure.W_terms, int(np.isfinite(structure.y).sum())
        for position in terms[terms[:, FORM] == SQUARE, FIRST].tolist():
            counts[position] += len(data.y) - 1
        for first, size in structure.stationary:  # Their start depends on W too.
            own = terms[np.isin(terms[:, ROW], range(first, first + size))]
            positions = set(own[:, FIRST].tolist())
            if len(positions) == 1 and own[0, FORM] == SQUARE:
                counts[positions.pop()] += int(size)
            for position in positions:
                del counts[position]
        return counts

    def _marginal(self, data: Observations) -> Marginal:
        marginal, end = super()._marginal(data), np.array([len(data.y)])
        if not self._noises:
            return marginal
        tables, F = self._general(data), np.zeros((1, 1, 1, self._assembly.size))

        def estimate(values: Floats, rng: Rng) -> Floats:
            out = general.ahead(tables, {"values": values}, end, F, rng, particles=_FOR_EVIDENCE)
            return out.log_likelihood

        return marginal._replace(log_likelihood=estimate, estimated=True)

    def _observe(self, data: Observations, variables: dict[str, Any]) -> None:
        from bayests.models.dlm import general_graph, graph

        if self._varies:
            general_graph.observe(self, data, variables)
        else:
            graph.observe(self._structure(data), graph.scalars(list(variables.values())))

    def _state_form(self, data: Observations, parameters: Parameters) -> StateForm | None:
        from bayests.models.dlm.graph import DLMForm
        from bayests.models.errors.graph import ScalesForm

        if self._varies:
            return ScalesForm(self, data, parameters) if self._noises else None
        return DLMForm(self, data, parameters)

    def _state_sampler(self, data: Observations, values: Floats) -> StateSampler:
        system_at, y = self._system_at(data), self._structure(data).y
        return lambda rng: lambda x: draw_states(system_at(x), y, rng)

    def _forecast_arrays(
        self, data: Observations, draws: Draws, origins: Ints, horizon: int, rng: Rng, terms: bool
    ) -> Any:
        if not self._varies:
            return super()._forecast_arrays(data, draws, origins, horizon, rng, terms)
        F = self._design_ahead(data, origins, horizon)
        return general.ahead(self._general(data), draws, origins, F, rng, terms=terms)

    def _predict(
        self, data: Observations, draws: Draws, origins: Ints, horizon: int, rng: Rng
    ) -> Prediction:
        if not self._varies:
            return super()._predict(data, draws, origins, horizon, rng)
        out = self._forecast_arrays(data, draws, origins, horizon, rng, terms=False)
        return general.prediction_of(out, data.transform.differenced)

    def _simulated(self, data: Observations, draws: Draws, rng: Rng) -> Floats:
        structure, own = self._structure(data), {k: x for k, x in draws.items() if k != PATHS}
        if self.volatility == "garch":  # Its V follows the values, from the first with a forecast.
            first = self._conditioned(data) if structure.diffuse.size else 0
            paths = self._predict(data, own, np.array([first]), len(data.y) - first, rng).paths[0]
            return np.hstack([np.tile(data.y[:first], (paths.shape[1], 1)), paths.T])
        scales = [noise.simulate(own, len(data.y), rng) for noise in self._noises]
        values = vectors(own | ({PATHS: np.concatenate(scales, axis=1)} if scales else {}))
        return np.array(
            [replicate(x, structure.y, rng)[:, 0] for x in map(self._system_at(data), values)]
        )
