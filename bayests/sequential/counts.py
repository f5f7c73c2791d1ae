"""Counts and proportions, updated one at a time by West, Harrison and Migon's approximation."""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayests._display import label
from bayests._typing import Floats, Ints
from bayests.data.observations import Observations
from bayests.errors import InputError, check_choice, warn
from bayests.kernels.beliefs import BINOMIAL, POISSON, Setup
from bayests.kernels.dlm import Structure
from bayests.kernels.sequential import SURPRISE
from bayests.models.components.base import Training
from bayests.models.components.fit import ComponentFit
from bayests.models.glm import DynamicGLM
from bayests.models.parameters import PriorLike
from bayests.results.ahead import LARGEST_COUNT
from bayests.sequential.base import Start
from bayests.sequential.blocks import DiscountedComponents
from bayests.sequential.fit import SequentialFit

_LOOSEST = 6.0  # a variance of the linear predictor


class DiscountGLMFit(SequentialFit, ComponentFit):
    """A fitted `DiscountGLM`. Its states are on the scale of the link, and are taken as normal."""

    @property
    def _as_signal(self) -> pd.Series:
        name = f"{self.model._twin._family.link} {self._data.name}"
        return pd.Series(self.model._training(self._data).y, self._times, name=name)


@dataclass(frozen=True, repr=False)
class DiscountGLM(DiscountedComponents):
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
    """

    _: KW_ONLY
    family: str = "poisson"

    _result = DiscountGLMFit

    def __post_init__(self) -> None:
        check_choice("family", self.family, ["poisson", "binomial", "bernoulli"])
        if self.transform is not None:
            raise InputError("A DiscountGLM takes no transform: its link does that job.")
        super().__post_init__()
        self._twin  # noqa: B018 - It checks the components.

    @cached_property
    def _twin(self) -> DynamicGLM:
        """The sampled model, which knows the family and the default first states."""
        return DynamicGLM(self.components, self.family)

    @property
    def _counts(self) -> bool:
        return True

    def _leading(self) -> dict[str, PriorLike]:
        return {}

    def _regressors(self, offered: tuple[str, ...]) -> tuple[str, ...]:
        return self._twin._regressors(offered)

    def _view(self, series: Any, X: Any = None) -> Observations:
        return self._twin._view(series, X)

    def _training(self, data: Observations) -> Training:
        return self._twin._training(data)

    def _notes(self, data: Observations) -> list[str]:
        approximate = "The update is an approximation, by linear Bayes; DynamicGLM is exact."
        return [*self._twin._notes(data)[:-1], approximate]

    def _structure(self, data: Observations) -> Structure:
        structure = super()._structure(data)
        structure.y[self._twin._size(data) == 0] = np.nan
        return structure

    def _open(self, training: Observations) -> Start:
        n = self._assembly.size
        m, C = self._structure(training).m.copy(), np.zeros((n, n))
        for i, (mean, sd) in self._twin._default_start(training).items():
            m[i], C[i, i] = mean, sd**2
        return Start(self._assembly.longest_lag, m[:, None], C, np.zeros(n), np.inf, np.eye(1), 1.0)

    def _configure(self, data: Observations) -> Setup:
        kind = POISSON if self.family == "poisson" else BINOMIAL
        setup = self._plain_setup(kind, self._structure(data), self._start(data))
        return self._discounted(setup)._replace(size=np.array(self._twin._size(data), order="C"))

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
        sizes = self._twin._sizes(data, data.X_ahead(origins, horizon))
        if np.ptp(sizes, axis=2).any():
            raise InputError("A DiscountGLM needs its future sizes as numbers, not as a forecast.")
        if (future := data.future) is not None and len(future) and origins[-1] == len(data.y):
            self._twin._family.check_sizes(sizes[-1, : len(future)], future[:horizon])
        return sizes[..., 0]

    def _as_values(self, paths: Floats, data: Observations) -> Floats:
        return np.fmin(paths[..., 0], LARGEST_COUNT).astype(np.int64)
