"""The form of a definition's graph in which the parts of the state are named variables."""

from typing import TYPE_CHECKING

import numpy as np

from bayests._typing import Draws, Floats, Rng
from bayests.core.state_form import StateForm
from bayests.data.observations import Observations

if TYPE_CHECKING:
    import pymc as pm


class DefinedForm(StateForm):
    """See `StateForm`. The states are deterministic, given the data and any innovations."""

    redraws = False

    def graph(self) -> "pm.Model":
        """Build the model's graph, with its states."""
        return self.model._graph(self.data, self.parameters, with_states=True)

    def draw(self, draws: Draws, rng: Rng) -> Draws:
        """Give the innovations and the paths that NUTS drew with the parameters."""
        return {name: draws[name] for name in self.kept if name in draws}

    @property
    def kept(self) -> tuple[str, ...]:
        """The innovations and the paths of a hidden state."""
        return self.model._source(self.data)().latent_names

    @property
    def continued(self) -> tuple[str, ...]:
        """The last state, if it is hidden."""
        return tuple(self.parameters.states)

    def simulate(
        self, data: Observations, draw: Draws, origin: int, steps: int, rng: Rng
    ) -> Floats:
        """Simulate as a forecast does."""
        draw = draw or {"none": np.zeros(1)}  # to carry the number of draws
        return self.model._predict(data, draw, np.array([origin]), steps, rng).paths[0, :, 0]
