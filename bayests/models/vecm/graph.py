"""The PyMC model of a VECM. Imports PyMC.

Its free variables are a normal matrix whose columns span the space, the coefficients of
`design.Design` in units of each series' changes, and ``cov``. The basis is not identified, and only
the named parameters should be read.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayests._typing import Floats
from bayests.distributions.var import VectorAR
from bayests.models.graph import add_priors
from bayests.models.vecm.design import SPACE, STACKED, VecmParameters


def add_parameters(parameters: VecmParameters) -> dict[str, Any]:
    """Add the parameters to the current model."""
    design, graph, variables = (
        parameters.design,
        pm.modelcontext(None),
        add_priors(parameters.plain),
    )
    for entry in parameters.drawn.values():
        graph.add_coords({k: list(v) for k, v in entry.default.coords.items()})
    if not design.free:
        return variables
    dims = {name: tuple(entry.default.coords) for name, entry in parameters.drawn.items()}
    s, B = design.scales, None
    stacked = pm.MvNormal(STACKED, 0 * s, variables["cov"] / np.outer(s, s), dims=dims[STACKED])
    if design.r:
        space = pm.Normal(SPACE, dims=dims[SPACE])
        B = pt.linalg.solve_triangular(pt.linalg.cholesky(space.T @ space), space.T, lower=True).T
    for name, block in design.named(B, (stacked * s).T).items():
        variables[name] = pm.Deterministic(name, block, dims=dims[name])
    return variables


def observe(A: Any, C: Any, cov: Any, Y: Floats, W: Floats, order: int) -> None:
    """Add the levels Y after the first ``order`` rows, as the VAR that the model is."""
    shift = W[order:] @ C.T if W.size else np.zeros(Y[order:].shape)
    VectorAR(
        "y",
        coefs=A,
        shift=shift,
        cov=cov,
        first=Y[:order],
        observed=Y[order:],
        dims=("time", "series"),
    )
