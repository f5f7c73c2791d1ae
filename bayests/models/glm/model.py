"""The dynamic generalised linear model.

    y_t ~ family(eta_t),   eta_t = F_t' theta_t,   theta_t = G_t theta_{t-1} + N(0, W)

The components are the DLM's. The states cannot be integrated out, so the last of them is drawn and
kept with the parameters, as ``last_state``: forecasts start from it.
"""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayests._inputs import TableLike
from bayests._typing import Draws, Floats, Ints, Rng
from bayests.core.marginal import Marginal, pointwise
from bayests.core.model import Model
from bayests.core.parameters import POSITIVE, Default, Parameters, Range
from bayests.core.state_form import StateForm
from bayests.core.traits import Traits
from bayests.data.observations import Observations
from bayests.errors import DataError, InputError
from bayests.models.dlm.components import Level
from bayests.models.dlm.components.base import Training
from bayests.models.dlm.components.model import StateSampler, WithComponents, vectors
from bayests.models.dlm.kernels.likelihood import ROW, Structure
from bayests.models.glm.families import Family
from bayests.models.glm.fit import DynamicGLMFit
from bayests.models.glm.forecast import FamilyLaw, GLMDynamics, StateMixture
from bayests.models.glm.kernels import families
from bayests.models.glm.kernels.likelihood import Observed, log_likelihood, update
from bayests.models.glm.pseudo_observations import StateInnovations, estimator, state_sampler
from bayests.priors import LogNormal
from bayests.results.prediction import Prediction
from bayests.samplers.target import Likelihood

if TYPE_CHECKING:
    import pymc as pm

_LEAST_STEP = 0.2  # of eta, for the default priors of stationary states


@dataclass(frozen=True, repr=False)
class DynamicGLM(WithComponents, Model[DynamicGLMFit]):
    """A generalised linear model whose coefficients move as a `DLM`'s states do.

    Its parameters are those of the components, and ``alpha`` for the last two families: the
    variance of a negative binomial is mu + mu^2 / alpha, and that of a gamma mu^2 / alpha. States
    that a `DLM` starts diffuse get a wide normal prior, unless their component has ``initial``.

    Parameters
    ----------
    components
        A sum such as ``Level() + Regression("x")``.
    family
        ``"binomial"``, which needs ``trials=``; ``"bernoulli"``; ``"poisson"`` or
        ``"negative-binomial"``, which take ``exposure=``; or ``"gamma"``.
    link
        ``"logit"``, ``"probit"`` or ``"cloglog"`` for the first two. The others have the log link.
    priors
        See `Model`.

    Examples
    --------
    >>> fit = bt.DynamicGLM(bt.Level(), family="poisson").fit(bt.datasets.load("polio"), seed=1)
    """

    family: str = "binomial"
    link: str | None = field(default=None, kw_only=True)

    samplers = ("gibbs", "nuts")

    def __post_init__(self) -> None:
        if self.transform is not None:
            raise InputError("A DynamicGLM takes no transform: its link does that job.")
        super().__post_init__()
        for component in self._components:
            if component.initial == "diffuse":
                raise InputError(
                    f"{component}: a flat prior can leave a GLM with no posterior. Use a wide one, "
                    "such as initial=priors.Normal(0, 100)."
                )

    @property
    def _family(self) -> Family:
        return Family.of(self.family, self.link)

    @property
    def traits(self) -> Traits:
        """See `Traits`."""
        constant = len(self._components) == 1 and not self._assembly.ranges
        naive = constant and isinstance(self._components[0], Level)
        counts = self._family.kind != families.GAMMA
        return replace(super().traits, counts=counts, baseline_rank=int(naive))

    def _own_ranges(self) -> dict[str, Range]:
        return {"alpha": POSITIVE} if self._family.has_alpha else {}

    def _regressors(self, offered: tuple[str, ...]) -> tuple[str, ...]:
        names, size = super()._regressors(offered), self._family.size_name
        if size == "trials" and size not in offered:
            raise DataError("The binomial family needs trials=. For 0s and 1s, use 'bernoulli'.")
        return tuple(dict.fromkeys([*names, size])) if size and size in offered else names

    def _sizes(self, data: Observations, X: Floats) -> Floats:
        """Take the trials or the exposure out of regressors (..., column)."""
        if (name := self._family.size_name) in data.regressors.names:
            return np.nan_to_num(X[..., data.regressors.names.index(name)])
        return np.ones(X.shape[:-1])

    def _size(self, data: Observations) -> Floats:
        return self._sizes(data, data.X) if data.regressors.names else np.ones(len(data.y))

    def _view(self, series: pd.Series | pd.DataFrame, X: TableLike | None = None) -> Observations:
        data = super()._view(series, X)
        self._family.check(data, self._size(data))
        return data

    def _check(self, data: Observations) -> None:
        for part in self._assembly.parts.values():
            part.component._check(self._training(data))

    def _conditioned(self, data: Observations) -> int:
        return self._assembly.longest_lag

    def _modelled(self, data: Observations) -> Ints:
        rows = super()._modelled(data)
        return rows[self._size(data)[rows] > 0]

    def _training(self, data: Observations) -> Training:
        """Give each value's own estimate of eta, and how far eta moves beyond counting noise."""
        rows, eta = self._modelled(data), np.full(len(data.y), np.nan)
        if len(rows) < 2:
            raise DataError(f"Too short: {data.name} has fewer than two values that count.")
        y, size = data.y[rows], self._size(data)[rows]
        eta[rows] = self._family.rough(y, size)[0]
        drift, roughest = self._family.drift(y, size), np.sqrt(np.mean(np.diff(eta[rows]) ** 2))
        roughest = roughest or np.inf  # Counts that are all 0 set no bound.
        # Where counting noise hides the steps, they are taken to add up to 1 over the series.
        step, drift = (max(drift, min(roughest, x)) for x in (_LEAST_STEP, len(y) ** -0.5))
        return Training(eta, step, drift)

    def _defaults(self, data: Observations) -> dict[str, Default]:
        training = self._training(data)
        alpha = max(4 / (np.mean(np.diff(training.y[self._modelled(data)]) ** 2) or 4.0), 1.0)
        own = {"alpha": Default(LogNormal(np.log(alpha), 2), alpha, alpha)}
        return own | self._assembly.defaults(training, self._assembly.design(data))

    def _parameters(self, data: Observations) -> Parameters:
        states = {"last_state": {"state": self._assembly.labels}}
        return replace(super()._parameters(data), states=states)

    def _unmoved(self, data: Observations) -> list[int]:
        return []  # Every state has a proper prior already.

    def _default_start(self, data: Observations) -> dict[int, tuple[float, float]]:
        """Give the mean and sd of each state that would be diffuse, from the training data."""
        if "diffuse" not in self._assembly.starts:
            return {}
        rows, F = self._modelled(data), self._assembly.design(data)[:, 0]
        size, eta = self._size(data)[rows], self._training(data).y[rows]
        pooled = self._family.pooled(data.y[rows], size)
        wide = 2.5 * max(float(eta.std()), 1.0)
        mean, sd, moving = np.zeros(F.shape[1]), np.full(F.shape[1], wide), np.ptp(F, axis=0) > 0
        sd /= np.where(moving, F.std(axis=0), self._assembly.units(F[:, None]))
        for name, part in self._assembly.parts.items():
            sd[part.states] *= part.component._start_scales(name, len(data.y))
        for i, label in enumerate(self._assembly.labels):
            if label.endswith("level") and not mean.any():  # It takes up the regressors' means.
                mean[i], sd[i] = pooled, np.hypot(wide, np.linalg.norm((sd * F.mean(0))[moving]))
        diffuse = [i for i, start in enumerate(self._assembly.starts) if start == "diffuse"]
        return {i: (mean[i], sd[i]) for i in diffuse}

    def _notes(self, data: Observations) -> list[str]:
        labels, starts = self._assembly.labels, self._default_start(data.training)
        sharing: dict[str, list[str]] = {}
        for i, (mean, sd) in starts.items():
            sharing.setdefault(f"Normal({mean:.3g}, {sd:.3g})", []).append(labels[i])
        words = [f"{k[0]}{f' to {k[-1]}' * (len(k) > 1)} ~ {law}" for law, k in sharing.items()]
        return [
            *super()._notes(data),
            *[f"At the first time: {'; '.join(words)}."] * bool(words),
            "The posterior is exact. Residuals take the filtered state as normal.",
        ]

    def _structure(self, data: Observations) -> Structure:
        structure = super()._structure(data)
        structure.y[self._size(data) == 0] = np.nan
        for i, (mean, sd) in self._default_start(data.training).items():
            structure.m[i], structure.C[i, i] = mean, sd**2
        return structure._replace(diffuse=structure.diffuse[:0].copy())

    def _responses(self, data: Observations) -> Observed:
        structure, size = self._structure(data), np.array(self._size(data), order="C")
        return Observed(structure, self._family.kind, size, np.unique(structure.W_terms[:, ROW]))

    def _likelihood(self, data: Observations) -> Likelihood:
        observed = self._responses(data)
        return Likelihood(log_likelihood, observed, update, StateInnovations(observed))

    def _marginal(self, data: Observations) -> Marginal:
        estimate = pointwise(estimator(self._responses(data)))
        return Marginal(self._parameters(data.training), estimate, estimated=True)

    def _state_form(self, data: Observations, parameters: Parameters) -> StateForm:
        from bayests.models.glm.graph import GLMForm

        return GLMForm(self, data, parameters)

    def _graph(self, data: Observations, parameters: Parameters) -> "pm.Model":
        return self._state_form(data, parameters).graph()

    def _state_sampler(self, data: Observations, values: Floats) -> StateSampler:
        return state_sampler(self._responses(data), values)

    def _dynamics(self, observed: Observed, draws: Draws, rng: Rng) -> GLMDynamics:
        values = vectors(draws)
        return GLMDynamics(observed, values, draws.get("alpha", np.ones(len(values))), rng)

    def _start(
        self, data: Observations, draws: Draws, origins: Ints, rng: Rng
    ) -> tuple[GLMDynamics, StateMixture]:
        dynamics, seen = self._dynamics(self._responses(data), draws, rng), data.posterior_length
        if "last_state" in draws and origins[0] >= seen:
            return dynamics, dynamics.from_posterior(draws["last_state"], seen, origins)
        return dynamics, dynamics.from_prior(origins)

    def _predict(
        self, data: Observations, draws: Draws, origins: Ints, horizon: int, rng: Rng
    ) -> Prediction:
        # A stream for each use, since the numbers that the filter takes depend on later values.
        filtering, moving, observing, jittering = rng.spawn(4)
        F, family = self._assembly.design_ahead(data, origins, horizon), self._family
        sizes, jitter = (
            self._sizes(data, data.X_ahead(origins, horizon)),
            jittering.random(len(origins)),
        )
        if horizon == 1 and origins[0] < data.posterior_length:
            dynamics = self._dynamics(
                _one_longer(self._responses(data), F[0, -1]), draws, filtering
            )
            f, q = dynamics.one_step(origins)
            eta = (f + np.sqrt(q) * moving.standard_normal(f.shape))[:, None]
            known = {1: (f[..., None], q)}
        else:
            dynamics, start = self._start(data, draws, origins, filtering)
            eta, known = dynamics.simulate(start, F, moving), {}

        def law(h: int) -> FamilyLaw:
            if h not in known:
                known[h] = dynamics.moments(start, F[:, :, :h])
            size = np.broadcast_to(sizes[:, h - 1], eta[:, 0].shape)
            return FamilyLaw(family, *known[h], size, dynamics.alpha, jitter[:, None])

        def chance(h: int) -> tuple[Floats, Floats]:
            return law(h).chance, sizes[:, h - 1, 0]

        return Prediction(
            family.draw(eta, sizes, dynamics.alpha, observing),
            law(1),
            lambda h, targets: law(h).log_density(targets[:, None]),
            chance=chance if family.has_trials else None,
        )


def _one_longer(observed: Observed, F: Floats) -> Observed:
    """Add a missing value at the end, with the F (1, n) of its time."""
    y = np.vstack([observed.structure.y, [[np.nan]]])
    earlier = np.broadcast_to(observed.structure.F, (len(y) - 1, *F.shape))
    structure = observed.structure._replace(
        y=y, F=np.ascontiguousarray(np.vstack([earlier, F[None]]))
    )
    return observed._replace(structure=structure, size=np.append(observed.size, 0.0))
