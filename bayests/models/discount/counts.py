"""Counts and proportions, updated one at a time by West, Harrison and Migon's approximation."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from bayests._display import count, label
from bayests._inputs import TableLike
from bayests._typing import Floats, Ints
from bayests.core.parameters import PriorLike
from bayests.core.traits import Traits
from bayests.data.observations import Observations
from bayests.errors import InputError, check_choice, warn
from bayests.models.discount.events import events_of
from bayests.models.discount.fit import DiscountedFit
from bayests.models.dlm.components.base import Training
from bayests.models.dlm.intervened import WithInterventions
from bayests.models.dlm.interventions import Intervention
from bayests.models.dlm.kernels.likelihood import Structure
from bayests.models.glm import DynamicGLM
from bayests.models.sequential.components import DiscountedComponents
from bayests.models.sequential.kernels.filtering import SURPRISE
from bayests.models.sequential.kernels.state import BINOMIAL, POISSON, Setup
from bayests.models.sequential.setup import InitialState, plain_setup
from bayests.results.ahead import LARGEST_COUNT

_LOOSEST = 6.0  # a variance of the linear predictor
_CHECKED, _FEWEST_CHECKED = 1000, 10  # values, for their calibration


class DiscountGLMFit(DiscountedFit):
    """A fitted `DiscountGLM`. Its states are on the scale of the link, and are taken as normal."""

    def _warn(self) -> None:
        """Warn too if far more values miss their one-step intervals than chance would have it."""
        super()._warn()
        end = len(self._data.y)
        rows = np.arange(max(self.model._conditioned(self._data), end - _CHECKED, 1), end)
        if len(rows) < _FEWEST_CHECKED:
            return
        draws, rng = self._draws(self._spaced(1)), self._rng(None, "residuals")
        law = self.model._predict(self._data, draws, rows, 1, rng).first
        scores = law.normal_score(self._data.y[rows, None])[:, 0]
        missed, n = int((np.abs(scores) > special.ndtri(0.95)).sum()), np.isfinite(scores).sum()
        if missed > 0.25 * n and special.bdtrc(missed - 1, n, 0.1) < 1e-4:
            warn(
                f"The 90% one-step intervals hold only {1 - missed / n:.0%} of the last "
                f"{count(n, 'value')}, so the forecasts are too sure. The counts vary more than "
                f"the {self.model.family} family allows, or their level jumps. Lower the "
                "discounts, or use DynamicGLM, which has a negative binomial family."
            )

    @property
    def _as_signal(self) -> pd.Series:
        name = f"{self.model._exact_model._family.link} {self._data.name}"
        return pd.Series(self.model._training(self._data).y, self._times, name=name)


@dataclass(frozen=True, repr=False)
class DiscountGLM(WithInterventions, DiscountedComponents[DiscountGLMFit]):
    """A dynamic GLM with discounts, updated by conjugate laws and linear Bayes.

    This is an approximation: it carries only the mean and variance of the states. `DynamicGLM`
    samples the exact posterior, from the same first states.

    Parameters
    ----------
    components, discount, priors
        See `DiscountDLM`.
    family
        ``"poisson"``, which takes ``exposure=``; ``"binomial"``, which needs ``trials=``; or
        ``"bernoulli"``. The links are the log and the logit.
    interventions
        See `DiscountDLM`. They are on the scale of the link, where an effect that is given no prior
        has a standard normal one.

    Examples
    --------
    >>> fit = bt.DiscountGLM(bt.Level(), 0.95).fit(bt.datasets.load("seatbelts")["van_killed"])
    """

    _: KW_ONLY
    family: str = "poisson"
    interventions: Sequence[Intervention] = ()

    def __post_init__(self) -> None:
        check_choice("family", self.family, ["poisson", "binomial", "bernoulli"])
        if self.transform is not None:
            raise InputError("A DiscountGLM takes no transform: its link does that job.")
        super().__post_init__()
        self._exact_model  # noqa: B018 - It checks the components.

    @cached_property
    def _exact_model(self) -> DynamicGLM:
        """The sampled model, which knows the family and the default first states."""
        return DynamicGLM(self.components, self.family)

    @property
    def traits(self) -> Traits:
        """See `Traits`."""
        return replace(super().traits, counts=True)

    def _leading(self) -> dict[str, PriorLike]:
        return {}

    def _regressors(self, offered: tuple[str, ...]) -> tuple[str, ...]:
        return self._exact_model._regressors(offered)

    def _view_of_part(self, series: pd.Series | pd.DataFrame, X: TableLike | None) -> Observations:
        return self._exact_model._view(series, X)

    def _training(self, data: Observations) -> Training:
        return self._exact_model._training(data)

    def _notes(self, data: Observations) -> list[str]:
        approximate = "The update is an approximation, by linear Bayes; DynamicGLM is exact."
        return [*self._exact_model._notes(data)[:-1], approximate]

    def _unmoved(self, data: Observations) -> list[int]:
        return []  # Every state has a proper prior already.

    def _structure(self, data: Observations) -> Structure:
        structure = super()._structure(data)
        structure.y[self._exact_model._size(data) == 0] = np.nan
        return structure

    def _initial_state(self, training: Observations) -> InitialState:
        n = self._assembly.size
        m, C = self._structure(training).m.copy(), np.zeros((n, n))
        for i, (mean, sd) in self._exact_model._default_start(training).items():
            m[i], C[i, i] = mean, sd**2
        for effect in (x for x in self._effects if x.prior is None):
            i = self._assembly.parts[effect.name].states.start
            C[i, i] = 1.0
        return InitialState(
            self._assembly.longest_lag, m[:, None], C, np.zeros(n), np.inf, np.eye(1), 1.0
        )

    def _setup(self, data: Observations) -> Setup:
        kind = POISSON if self.family == "poisson" else BINOMIAL
        setup = plain_setup(kind, self._structure(data), self._start(data))
        return self._discounted(setup)._replace(
            size=np.array(self._exact_model._size(data), order="C"),
            events=events_of(self._schedule(data)),
        )

    def _check_trace(self, data: Observations, setup: Setup, values: Floats, trace: Floats) -> None:
        """Warn if the variance of the linear predictor has run away, as zeros let it."""
        q = trace[:, SURPRISE]
        if (loose := (q > _LOOSEST) & (q > _LOOSEST * np.minimum.accumulate(q)))[
            len(q) // 2 :
        ].any():
            warn(
                f"At {label(data.times[np.flatnonzero(loose)[-1]])} the linear predictor's sd is "
                f"{q[loose][-1] ** 0.5:.2g}, where the approximation fails and forecasts explode. "
                "A run of zeros does this. Raise the discounts, or use DynamicGLM."
            )

    def _sizes_ahead(self, data: Observations, origins: Ints, horizon: int) -> Floats:
        sizes = self._exact_model._sizes(data, data.X_ahead(origins, horizon))
        if np.ptp(sizes, axis=2).any():
            raise InputError("A DiscountGLM needs its future sizes as numbers, not as a forecast.")
        if (future := data.future) is not None and len(future) and origins[-1] == len(data.y):
            self._exact_model._family.check_sizes(sizes[-1, : len(future)], future[:horizon])
        return sizes[..., 0]

    def _as_values(self, paths: Floats, data: Observations) -> Floats:
        return np.fmin(paths[..., 0], LARGEST_COUNT).astype(np.int64)
