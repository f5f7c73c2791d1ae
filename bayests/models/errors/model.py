"""What the models share whose errors can be Student, or have a volatility that moves."""

import abc
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from bayests._limits import check_paths
from bayests.core.parameters import Parameters
from bayests.data.observations import Observations
from bayests.errors import InputError
from bayests.models.errors.part import PATHS, Errors
from bayests.results.fit import Fit
from bayests.samplers.settings import Samples, Settings
from bayests.samplers.target import ParameterLayout

if TYPE_CHECKING:
    from bayests.core.contract import ModelContract as _Hooks
else:
    _Hooks = object


@dataclass(frozen=True, kw_only=True, repr=False)
class WithErrors(_Hooks):
    """A mixin that keeps the paths of a model's scales among the latent draws of its fit."""

    errors: str = field(default="normal")
    volatility: str = field(default="constant")

    @property
    @abc.abstractmethod
    def _noises(self) -> Sequence[Errors]:
        """Those that have paths, in their order."""

    def _unscaled(self, data: Observations) -> int:
        """Count the first values, which the paths do not cover."""
        return 0

    def _check_room(self, data: Observations, settings: Settings) -> None:
        paths = sum(noise.paths for noise in self._noises)
        check_paths(settings.chains * settings.draws, len(data.y), paths)

    def _sample_graph(
        self,
        data: Observations,
        parameters: Parameters,
        layout: ParameterLayout,
        settings: Settings,
    ) -> Samples:
        """Run NUTS, and keep the variables that the paths are made from."""
        from bayests.models.errors.graph import names_of
        from bayests.samplers import nuts

        return nuts.sample(self._graph(data, parameters), layout, settings, names_of(self._noises))

    def _make_fit(
        self, data: Observations, parameters: Parameters, samples: Samples, record: dict[str, Any]
    ) -> Fit:
        if self._noises and PATHS not in samples.latent:
            from bayests.models.errors.graph import names_of, paths_of

            if absent := set(names_of(self._noises)) - set(samples.latent):
                raise InputError(f"idata has no draws of {min(absent)}. Sample model.to_pymc(y).")
            samples = samples._replace(latent={PATHS: paths_of(self._noises, samples.latent)})
        return super()._make_fit(data, parameters, samples, record)

    def _with_paths(self, parameters: Parameters) -> Parameters:
        return replace(parameters, latent=bool(self._noises))
