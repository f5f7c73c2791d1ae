"""The textbook form of a model, in which its states are named variables."""

import abc
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from bayests._typing import Draws, Floats, Rng
from bayests.core.parameters import Parameters
from bayests.data.observations import Observations
from bayests.samplers.settings import Settings

if TYPE_CHECKING:
    import pymc as pm

RESERVED = frozenset(
    {"y", "y_data", "time", "state", "state_time", "last_state", "series", "chain", "draw"}
    | {
        "regressors",
        "regressor_name",
        "trials",
        "exposure",
        "forecast",
        "forecast_time",
        "future_time",
    }
)
"""The names of variables and dimensions that a user's name for a state must not take."""

PILOT = Settings("auto", 200, 200, 1, 1, seed=0, target_accept=0.9, cores=1, progress=False)
"""A short run, from which a graph takes the coordinates of its variables."""


@dataclass(frozen=True)
class StateForm(abc.ABC):
    """What a family's ``graph.py`` supplies for ``to_pymc(states=True)`` and `Fit.to_arviz`."""

    model: Any
    data: Observations
    parameters: Parameters

    redraws: ClassVar[bool] = True
    """Whether `draw` needs the parameters alone. If not, it hands back what the sampler kept."""

    def graph(self) -> "pm.Model":
        """Build the PyMC model, by default from the priors and `observe`."""
        from bayests.core.graph import add_priors

        with self.model._empty_graph(self.data) as graph:
            self.observe(add_priors(self.parameters))
        return graph

    def observe(self, variables: dict[str, Any]) -> None:
        """Add the states and the observed ``y`` to the current model."""
        raise NotImplementedError

    @abc.abstractmethod
    def draw(self, draws: Draws, rng: Rng) -> Draws:
        """Draw the graph's hidden variables, given each draw of the parameters and the data."""

    @property
    @abc.abstractmethod
    def continued(self) -> tuple[str, ...]:
        """The variables of the graph that `simulate` reads, beside the parameters."""

    @abc.abstractmethod
    def simulate(
        self, data: Observations, draw: Draws, origin: int, steps: int, rng: Rng
    ) -> Floats:
        """Simulate the transformed series after ``origin`` of its values, at one draw.

        ``data`` has the future regressors, and each entry of ``draw`` a leading axis of length 1.
        """

    @property
    def kept(self) -> tuple[str, ...]:
        """The variables of the graph that a fit keeps as latent draws, if they come with it."""
        return ()

    @cached_property
    def typical(self) -> Draws:
        """One draw, at the medians of a short run. It serves only to choose coordinates."""
        found = {}
        if self.parameters.drawn:
            pilot = replace(PILOT, sampler=self.model.samplers[0])
            found = self.model._sample(self.data, self.parameters, pilot).posterior
        return {
            name: _middle(found[name][0]) if name in found else np.array([prior], float)
            for name, prior in self.parameters.priors.items()
        } or {"none": np.zeros(1)}  # to carry the number of draws


def _middle(draws: Floats) -> Floats:
    """Give the median of a scalar, and the mean of an array, which keeps a covariance one."""
    return (np.median if draws.ndim == 1 else np.mean)(draws, axis=0, keepdims=True)
