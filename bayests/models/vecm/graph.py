"""The PyMC model of a VECM. Imports PyMC.

Its free variables are a matrix whose columns span the space, the coefficients of
`design.Design` in units of each series' changes, and ``cov``. The basis is not identified, and only
the named parameters should be read.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayests._typing import Floats
from bayests.core.graph import add_priors
from bayests.models.var.distribution import VectorAR
from bayests.models.vecm.design import (
    ROUNDNESS,
    SPACE,
    STACKED,
    VecmParameters,
    bartlett,
    orthonormal,
)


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
        space = _basis(design.m, design.r, dims[SPACE])
        B = pt.linalg.solve_triangular(pt.linalg.cholesky(space.T @ space), space.T, lower=True).T
    for name, block in design.named(B, (stacked * s).T).items():
        variables[name] = pm.Deterministic(name, block, dims=dims[name])
    return variables


def _basis(m: int, r: int, dims: tuple[str, ...]) -> Any:
    """Add a matrix whose columns span a uniform space. Its log density lacks a constant."""

    def logp(B: Any, _: Any) -> Any:
        root = pt.linalg.cholesky(B.mT @ B).diagonal(axis1=-2, axis2=-1)
        return ROUNDNESS * pt.log(root).sum(axis=-1) - 0.5 * (B**2).sum(axis=(-2, -1))

    def random(_: Any, rng: Any = None, size: Any = None) -> Floats:
        batch = () if size is None else tuple(size)
        axes = orthonormal(rng.standard_normal((*batch, m, r)))
        return axes @ bartlett(m + ROUNDNESS, (*batch, r), rng).mT

    return pm.CustomDist(
        SPACE,
        np.sqrt(ROUNDNESS) * np.eye(m, r),
        logp=logp,
        random=random,
        support_point=lambda variable, size, typical: pt.zeros_like(variable) + typical,
        signature="(m,r)->(m,r)",
        dims=dims,
    )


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
