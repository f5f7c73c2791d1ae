"""The PyMC model of a dynamic GLM. Imports PyMC."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
from pymc.distributions.dist_math import normal_lcdf

from bayests._typing import Draws, Floats, Rng
from bayests.data.observations import Observations
from bayests.models.dlm.components.model import vectors
from bayests.models.dlm.graph import THETA, ComponentForm
from bayests.models.glm.kernels import families
from bayests.models.glm.kernels.likelihood import PER_ALPHA, VALUE, VARIANCE, alpha_of
from bayests.models.glm.pseudo_observations import pseudo_observations


@dataclass(frozen=True)
class GLMForm(ComponentForm):
    """The states, ``last_state``, and each value given its linear predictor."""

    def observe(self, variables: dict[str, Any]) -> None:
        """See `StateForm`."""
        observed, typical = self.model._responses(self.data), vectors(self.typical)[0]
        kind, rows = observed.kind, self.model._modelled(self.data)
        pseudo = pseudo_observations(typical, observed)
        variances = pseudo[VARIANCE] + pseudo[PER_ALPHA] / alpha_of(typical, kind)
        eta, columns = self.add_states(variables, pseudo[VALUE], variances)
        pm.Deterministic("last_state", pm.modelcontext(None)[THETA][-1], dims="state")

        name = self.model._family.size_name
        size = columns[name][rows] if name in columns else np.ones(len(rows))
        # Counts are held as floats, since `pm.Data` would cut integers to 32 bits.
        data = {"observed": pm.Data("y_data", self.data.y[rows], dims="time"), "dims": "time"}
        if kind == families.LOGIT:
            pm.Binomial("y", size.astype("int64"), logit_p=eta, **data)
        elif kind == families.PROBIT:
            # Through the log odds, since the probability itself rounds to 1 in the tail.
            odds = normal_lcdf(0.0, 1.0, eta) - normal_lcdf(0.0, 1.0, -eta)
            pm.Binomial("y", size.astype("int64"), logit_p=odds, **data)
        elif kind == families.CLOGLOG:
            rate = pm.math.exp(eta)
            pm.Binomial("y", size.astype("int64"), logit_p=pm.math.log1mexp(-rate) + rate, **data)
        elif kind == families.POISSON:
            pm.Poisson("y", size * pm.math.exp(eta), **data)
        elif kind == families.NEGATIVE_BINOMIAL:
            pm.NegativeBinomial("y", mu=size * pm.math.exp(eta), alpha=variables["alpha"], **data)
        else:
            pm.Gamma("y", variables["alpha"], variables["alpha"] * pm.math.exp(-eta), **data)

    def draw(self, draws: Draws, rng: Rng) -> Draws:
        """See `StateForm`."""
        theta = super().draw(draws, rng)[THETA]
        return {THETA: theta, "last_state": theta[:, -1]}

    def simulate(
        self, data: Observations, draw: Draws, origin: int, steps: int, rng: Rng
    ) -> Floats:
        """See `StateForm`."""
        eta = self.signal_ahead(data, draw, origin, steps, rng)
        sizes = self.model._sizes(data, data.X_ahead(np.array([origin]), steps))[0, :, 0]
        return self.model._family.draw(eta, sizes, draw.get("alpha", np.ones(1)), rng)
