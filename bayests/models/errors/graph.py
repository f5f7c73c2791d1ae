"""Moving variances as variables of a PyMC model. Imports PyMC."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayests._typing import Draws, Floats, Rng
from bayests.core.state_form import StateForm
from bayests.data.observations import Observations
from bayests.models.errors.part import PATHS, Errors, split
from bayests.models.sv.graph import log_variance


def add_scales(noise: Errors, variables: dict[str, Any], dim: str) -> Any:
    """Add a noise's weights and volatility along a dimension, and give lambda exp(h)."""
    scales = pt.ones(len(pm.modelcontext(None).coords[dim]))
    if noise.student:
        nu = noise.nu(variables)
        scales /= pm.Gamma(f"{noise.prefix}weight", nu / 2, nu / 2, dims=dim)
    if noise.stochastic:
        eta = pm.Normal(f"{noise.prefix}eta", shape=scales.type.shape, dims=dim)
        h = pm.Deterministic(
            f"{noise.prefix}h", log_variance(0, *noise.law(variables), eta), dims=dim
        )
        scales *= pt.exp(h)
    return scales


def names_of(noises: Sequence[Errors]) -> tuple[str, ...]:
    """Name the variables of the graph that hold each of a fit's paths."""
    kinds = ((x.prefix, ["weight"] * x.student + ["h"] * x.stochastic) for x in noises)
    return tuple(prefix + word for prefix, words in kinds for word in words)


def paths_of(noises: Sequence[Errors], found: Any) -> Floats:
    """Gather the paths (..., path, time) from draws of those variables."""
    rows = (-np.log(found[k]) if k.endswith("weight") else found[k] for k in names_of(noises))
    return np.stack(list(rows), axis=-2)


def variables_of(noises: Sequence[Errors], draws: Draws, paths: Floats) -> Draws:
    """Invert `paths_of`, and add the steps of each h."""
    found = {}
    for noise, (log_weights, h) in zip(noises, split(noises, paths), strict=True):
        if noise.student:
            found[f"{noise.prefix}weight"] = np.exp(-log_weights)
        if noise.stochastic:
            phi, sigma = (x[:, None] for x in noise.law(draws))
            steps = np.hstack([h[:, :1] * np.sqrt(1 - phi**2), h[:, 1:] - phi * h[:, :-1]])
            found |= {f"{noise.prefix}h": h, f"{noise.prefix}eta": steps / sigma}
    return found


@dataclass(frozen=True)
class ScalesForm(StateForm):
    """The weights and the log volatilities. The states stay integrated out."""

    redraws = False

    def graph(self) -> pm.Model:
        """See `StateForm`."""
        return self.model._graph(self.data, self.parameters)

    @property
    def _noises(self) -> list[Errors]:
        return self.model._noises

    def draw(self, draws: Draws, rng: Rng) -> Draws:
        """See `StateForm`."""
        return variables_of(self._noises, draws, draws[PATHS])

    @property
    def continued(self) -> tuple[str, ...]:
        """See `StateForm`."""
        return names_of(self._noises)

    kept = continued

    def simulate(
        self, data: Observations, draw: Draws, origin: int, steps: int, rng: Rng
    ) -> Floats:
        """See `StateForm`."""
        own = {name: draw[name] for name in self.parameters.own}
        own[PATHS] = paths_of(self._noises, draw)[..., : origin - self.model._unscaled(data)]
        return self.model._predict(data, own, np.array([origin]), steps, rng).paths[0, :, 0]
