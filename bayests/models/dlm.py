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
from bayests._typing import Draws, Floats, Ints, Rng
from bayests.data.observations import Observations
from bayests.errors import DataError, InputError
from bayests.kernels import dlm
from bayests.kernels.dlm_draws import Outlook, look_ahead
from bayests.kernels.smoother import draw_states, replicate
from bayests.models.components.base import Training
from bayests.models.components.model import ComponentModel, StateSampler, vectors
from bayests.models.dlm_fit import DLMFit
from bayests.models.identification import check_identified, diffuse_times
from bayests.models.maximum_likelihood import MaximumLikelihood, maximise
from bayests.models.parameters import NON_NEGATIVE, Default, Range
from bayests.priors import HalfNormal
from bayests.results.prediction import NormalLaw, Prediction
from bayests.samplers.blocks import in_blocks
from bayests.samplers.target import Likelihood


@dataclass(frozen=True, repr=False)
class DLM(ComponentModel):
    """A dynamic linear model with unknown variances, added up from components.

    Its parameters are ``sigma_obs`` and those of the components. Its fit is a `DLMFit`.

    Parameters
    ----------
    components
        A sum such as ``Trend() + Seasonal(12)``.
    transform, priors
        See `Model`.
    """

    _result = DLMFit

    def __post_init__(self) -> None:
        super().__post_init__()
        noises = [name for name in self._ranges() if name.startswith(("sigma_", "cov_"))]
        if not any(np.any(np.array(self.priors.get(name, 1))) for name in noises):
            raise InputError(f"{', '.join(noises)} cannot all be 0: the model needs some noise.")

    def maximum_likelihood(self, y: Any, *, X: Any = None) -> MaximumLikelihood:
        """Estimate the parameters that are not fixed, with standard errors, for comparison.

        The priors' densities play no part, but the search stays within their bounds.
        """
        data = self._prepare(y, X)
        return maximise(self._likelihood(data), self._parameters(data))

    def _own_ranges(self) -> dict[str, Range]:
        return {"sigma_obs": NON_NEGATIVE}

    def _check(self, data: Observations) -> None:
        for part in self._assembly.parts.values():
            part.component._check(_training(data))
        structure = self._structure(data)
        seen, needed = np.isfinite(structure.y).sum(), structure.diffuse.size + 2
        if seen < needed:
            raise DataError(
                f"Too short: these components start with {count(needed - 2, 'unknown state')}, so "
                f"they need at least {needed} values, and {data.name} has {seen}."
            )
        parameters = self._parameters(data)
        system = dlm.system_of(parameters.layout().guess, structure)
        check_identified(system, structure.y, self._assembly.owner, bool(parameters.drawn))

    def _defaults(self, data: Observations) -> dict[str, Default]:
        training = _training(data)
        wide = 2.5 * max(training.step, float(np.nanstd(data.y)))
        own = {"sigma_obs": Default(HalfNormal(wide), 0.4 * training.step)}
        return own | self._assembly.defaults(training, self._assembly.design(data))

    def _modelled(self, data: Observations) -> Ints:
        return np.flatnonzero(~np.isnan(self._structure(data).y))

    def _conditioned(self, data: Observations) -> int:
        """Count the values up to the first that can be predicted."""
        structure = self._structure(data)
        system = dlm.system_of(self._parameters(data).layout().guess, structure)
        predictable = np.setdiff1d(self._modelled(data), diffuse_times(system, structure.y))
        return max(int(predictable[0]), 1)

    def _likelihood(self, data: Observations) -> Likelihood:
        return Likelihood(dlm.log_likelihood, self._structure(data), dlm.update)

    def _observe(self, data: Observations, variables: dict[str, Any]) -> None:
        from bayests.models.dlm_graph import observe

        observe(self._structure(data), list(variables.values()))

    def _state_sampler(self, data: Observations, values: Floats) -> StateSampler:
        structure = self._structure(data)
        return lambda rng: lambda x: draw_states(dlm.system_of(x, structure), structure.y, rng)

    def _replicate(self, data: Observations, draws: Draws, n: int, rng: Rng) -> Floats:
        structure = self._structure(data)
        systems = (dlm.system_of(values, structure) for values in vectors(draws))
        paths = np.hstack([replicate(system, structure.y, rng)[-n:] for system in systems])
        before = data.series.iloc[:-n].dropna().to_numpy()[-1:]
        return data.transform.restore(paths[None], before)[0].T

    def _outlook(
        self, data: Observations, draws: Draws, origins: Ints, horizon: int, rng: Rng, terms: bool
    ) -> Outlook:
        structure, values = self._structure(data), vectors(draws)
        F, summed = self._assembly.design_ahead(data, origins, horizon), data.transform.differenced
        shape = (len(values), len(origins), horizon)
        paths, mean, sd = np.empty((3, *shape))
        out = Outlook(paths, mean, sd, np.empty((*shape, self._assembly.size * terms)))

        def work(block: slice, own: Rng) -> None:
            part, own_F = Outlook(*(x[block] for x in out)), F[block] if len(F) > 1 else F
            look_ahead(values[block], structure, origins, own_F, summed, own, part)

        in_blocks(len(values), rng, work)
        return out

    def _predict(
        self, data: Observations, draws: Draws, origins: Ints, horizon: int, rng: Rng
    ) -> Prediction:
        out = self._outlook(data, draws, origins, horizon, rng, terms=False)

        def law(h: int) -> NormalLaw:
            return NormalLaw(out.mean[:, :, h - 1].T, out.sd[:, :, h - 1].T)

        paths = np.ascontiguousarray(np.moveaxis(out.paths, 0, -1))
        return Prediction(paths, law(1), lambda h, targets: law(h).log_density(targets[:, None]))


def _training(data: Observations) -> Training:
    observed = data.y[~np.isnan(data.y)]
    step = float(np.sqrt(np.mean(np.diff(observed) ** 2)))
    return Training(data.y, step, step)
