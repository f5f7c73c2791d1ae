"""The dynamic linear model.

    y_t     = F_t' theta_t + N(0, sigma_obs^2)
    theta_t = G_t theta_{t-1} + N(0, W)

F, G and W are block diagonal, with a block for each component. The states are integrated out by
the Kalman filter, and so are missing values.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayests._display import count
from bayests._typing import Floats, Ints
from bayests.core.parameters import NON_NEGATIVE, Default, Parameters, Range
from bayests.core.state_form import StateForm
from bayests.data.observations import Observations
from bayests.errors import DataError, InputError
from bayests.kernels.smoother import draw_states
from bayests.models.dlm.base import KalmanModel
from bayests.models.dlm.components.base import Training
from bayests.models.dlm.components.model import StateSampler, WithComponents
from bayests.models.dlm.fit import DLMFit
from bayests.models.dlm.identification import check_identified
from bayests.models.dlm.kernels.likelihood import log_likelihood, system_of, update
from bayests.priors import HalfNormal
from bayests.samplers.target import Likelihood


@dataclass(frozen=True, repr=False)
class DLM(WithComponents, KalmanModel[DLMFit]):
    """A dynamic linear model with unknown variances, added up from components.

    Its parameters are ``sigma_obs`` and those of the components. Its fit is a `DLMFit`.

    Parameters
    ----------
    components
        A sum such as ``Trend() + Seasonal(12)``.
    transform, priors
        See `Model`.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        noises = [name for name in self._ranges() if name.startswith(("sigma_", "cov_"))]
        if not any(np.any(np.array(self.priors.get(name, 1))) for name in noises):
            raise InputError(f"{', '.join(noises)} cannot all be 0: the model needs some noise.")

    def _own_ranges(self) -> dict[str, Range]:
        return {"sigma_obs": NON_NEGATIVE}

    def _check(self, data: Observations) -> None:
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

    def _defaults(self, data: Observations) -> dict[str, Default]:
        training = Training.of(data.y)
        wide = 2.5 * max(training.step, float(np.nanstd(data.y)))
        own = {"sigma_obs": Default(HalfNormal(wide), 0.4 * training.step)}
        return own | self._assembly.defaults(training, self._assembly.design(data))

    def _likelihood(self, data: Observations) -> Likelihood:
        return Likelihood(log_likelihood, self._structure(data), update)

    def _observe(self, data: Observations, variables: dict[str, Any]) -> None:
        from bayests.models.dlm.graph import observe, scalars

        observe(self._structure(data), scalars(list(variables.values())))

    def _state_form(self, data: Observations, parameters: Parameters) -> StateForm:
        from bayests.models.dlm.graph import DLMForm

        return DLMForm(self, data, parameters)

    def _state_sampler(self, data: Observations, values: Floats) -> StateSampler:
        structure = self._structure(data)
        return lambda rng: lambda x: draw_states(system_of(x, structure), structure.y, rng)

    def _design_ahead(self, data: Observations, origins: Ints, horizon: int) -> Floats:
        return self._assembly.design_ahead(data, origins, horizon)
