"""The PyMC model of a dynamic GLM, non-centred. Imports PyMC."""

from typing import Any

import numpy as np
import pymc as pm
from pymc.distributions.dist_math import normal_lcdf

from bayests.models.dlm.graph import non_centred
from bayests.models.glm.kernels import families
from bayests.models.glm.kernels.likelihood import Observed


def observe(observed: Observed, variables: dict[str, Any], labels: list[str]) -> None:
    """Add the shocks, ``last_state`` and the observed ``y`` to the current model."""
    structure, kind = observed.structure, observed.kind
    theta = non_centred(structure, list(variables.values()))
    pm.modelcontext(None).add_coord("state", labels)
    pm.Deterministic("last_state", theta[-1], dims="state")

    rows = np.flatnonzero(~np.isnan(structure.y))
    eta, size = (structure.F[:, 0] * theta).sum(axis=1)[rows], observed.size[rows]
    data = {"observed": structure.y[rows, 0], "dims": "time"}
    if kind == families.LOGIT:
        pm.Binomial("y", size.astype(int), logit_p=eta, **data)
    elif kind == families.PROBIT:
        # Through the log odds, since the probability itself rounds to 1 in the tail.
        odds = normal_lcdf(0.0, 1.0, eta) - normal_lcdf(0.0, 1.0, -eta)
        pm.Binomial("y", size.astype(int), logit_p=odds, **data)
    elif kind == families.POISSON:
        pm.Poisson("y", size * pm.math.exp(eta), **data)
    elif kind == families.NEGATIVE_BINOMIAL:
        pm.NegativeBinomial("y", mu=size * pm.math.exp(eta), alpha=variables["alpha"], **data)
    else:
        pm.Gamma("y", variables["alpha"], variables["alpha"] * pm.math.exp(-eta), **data)
