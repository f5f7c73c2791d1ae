"""The tables of `kernels.dlm`, read as a PyTensor graph. Imports PyMC."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayests._typing import Ints
from bayests.distributions import DynamicLinear
from bayests.kernels import dlm
from bayests.kernels.dlm import COLUMN, DRIVER, FIRST, FORM, ROW, SECOND, Structure


def observe(structure: Structure, parameters: list[Any]) -> None:
    """Add the observed ``y`` to the current model."""
    values = [x[i] for x in parameters for i in np.ndindex(*x.shape.eval(mode="FAST_COMPILE"))]
    n, terms = structure.m.size, structure.G_terms
    pattern, G = np.zeros((n, n), bool), np.zeros((n, n))
    pattern[*structure.G_at], G[*structure.G_at] = True, structure.G_known
    constant = G = _filled(G, terms[terms[:, DRIVER] < 0], values)
    for term in terms[terms[:, DRIVER] >= 0]:
        driver = np.concatenate([[0.0], structure.F[:-1, 0, term[DRIVER]]])
        G = G + driver[:, None, None] * _filled(np.zeros((n, n)), term[None], values)
    W = _filled(np.zeros((n, n)), structure.W_terms, values)

    C: Any = structure.C
    for first, size in structure.stationary:
        block = np.s_[first : first + size, first : first + size]
        C = pt.as_tensor(C)[block].set(_stationary(constant[block], W[block], size))
    DynamicLinear(
        "y",
        F=structure.F[:, 0] if len(structure.F) > 1 else structure.F[0, 0],
        G=G,
        V=values[0] ** 2,
        W=W,
        initial_mean=structure.m,
        initial_cov=C,
        diffuse=np.isin(np.arange(n), structure.diffuse),
        G_pattern=pattern,
        observed=structure.y[:, 0],
        dims="time",
    )


def _filled(matrix: Any, terms: Ints, values: list[Any]) -> Any:
    if not len(terms):
        return matrix
    entries = pt.stack([_value(term, values) for term in terms])
    return pt.as_tensor(matrix)[terms[:, ROW], terms[:, COLUMN]].set(entries)


def _value(term: Ints, values: list[Any]) -> Any:
    a, form = values[term[FIRST]], term[FORM]
    if form in (dlm.PLAIN, dlm.SQUARE):
        return a if form == dlm.PLAIN else a**2
    angle = 2 * np.pi / values[term[SECOND]]
    return (
        a
        * {dlm.COSINE: pt.cos(angle), dlm.SINE: pt.sin(angle), dlm.MINUS_SINE: -pt.sin(angle)}[form]
    )


def _stationary(G: Any, W: Any, n: int) -> Any:
    """Solve C = G C G' + W."""
    G, W = pt.as_tensor(G), pt.as_tensor(W)
    kronecker = (G[:, None, :, None] * G[None, :, None, :]).reshape((n * n, n * n))
    return pt.linalg.solve(np.eye(n * n) - kronecker, W.ravel(), b_ndim=1).reshape((n, n))
