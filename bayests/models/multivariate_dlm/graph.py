"""The PyMC model of a `MultivariateDLM`. Imports PyMC."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayests.models.dlm import graph
from bayests.models.dlm.distribution import DynamicLinear
from bayests.models.multivariate_dlm.kernels import JointStructure


def observe(joint: JointStructure, names: tuple[str, ...], variables: dict[str, Any]) -> None:
    """Add the observed ``y`` to the current model, for tables whose units are all 1."""
    values, structure = graph.scalars(list(variables.values())), joint.structure
    p, k, n = len(names), joint.factors, structure.m.size
    vector, L = pt.stack(values), pt.as_tensor(np.eye(p, k))
    if k:
        columns, rows = np.triu_indices(k, 1, p)
        L = L[rows, columns].set(vector[joint.loadings : joint.loadings + len(rows)])
    for first in joint.noises.tolist():
        if k:
            cov = (L * vector[first : first + k] ** 2) @ L.T
            values += [cov[i, j] for i, j in np.ndindex(p, p)]
        else:
            values += values[first : first + p * p]
    (G, W, m, C), pattern = graph.symbolic(structure, values), np.zeros((n, n), bool)
    pattern[*structure.G_at] = True
    pm.modelcontext(None).add_coord("series", list(names))
    DynamicLinear(
        "y",
        F=structure.F if len(structure.F) > 1 else structure.F[0],
        G=G,
        V=vector[:p] ** 2 if k else np.zeros(p),
        W=W,
        initial_mean=m,
        initial_cov=C,
        diffuse=np.isin(np.arange(n), structure.diffuse),
        G_pattern=pattern,
        observed=structure.y,
        dims=None if np.isnan(structure.y).any() else ("time", "series"),
    )
