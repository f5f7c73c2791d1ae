"""The tables of `dlm.kernels.likelihood`, read as a PyTensor graph. Imports PyMC."""

from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayests._typing import Ints
from bayests.core.ops import log_terms_op
from bayests.models.dlm.distribution import DynamicLinear
from bayests.models.dlm.kernels import evolution, stationary
from bayests.models.dlm.kernels.likelihood import (
    COLUMN,
    COSINE,
    DRIVER,
    FIRST,
    FORM,
    MINUS_SINE,
    PLAIN,
    PRODUCT,
    ROW,
    SECOND,
    SINE,
    SQUARE,
    Structure,
)

_EVOLVED = log_terms_op(evolution.evolved, evolution.pullback, differentiable=2, ndim=2)
_STATIONARY = log_terms_op(stationary.covariance, stationary.pullback, differentiable=2, ndim=2)


class Symbolic(NamedTuple):
    """The parts of a system that depend on the parameters."""

    G: Any  # (n, n), or (T, n, n) if a regressor drives it or the seasons cross a holiday
    W: Any
    m: Any
    C: Any


def scalars(parameters: list[Any]) -> list[Any]:
    """Lay the parameters end to end."""
    return [x[i] for x in parameters for i in np.ndindex(*x.shape.eval(mode="FAST_COMPILE"))]


def symbolic(structure: Structure, values: list[Any]) -> Symbolic:
    """Read the tables, as `dlm.kernels.likelihood.system_of` does."""
    n, terms = structure.m.size, structure.G_terms
    G: Any = np.zeros((n, n))
    G[*structure.G_at] = structure.G_known
    constant = G = _filled(G, terms[terms[:, DRIVER] < 0], values)
    if structure.kinds.size:
        G = _by_kind(structure, constant)[structure.kinds[: len(structure.y)]]
    for term in terms[terms[:, DRIVER] >= 0]:
        driver = np.concatenate([[0.0], structure.F[:-1, 0, term[DRIVER]]])
        G = G + driver[:, None, None] * _filled(np.zeros((n, n)), term[None], values)
    W = _filled(np.zeros((n, n)), structure.W_terms, values)

    C: Any = structure.C
    for first, size in structure.stationary:
        block = np.s_[first : first + size, first : first + size]
        C = pt.as_tensor(C)[block].set(_STATIONARY(constant[block], W[block]))
    m: Any = structure.m
    for state, position in structure.m_terms:
        m = pt.as_tensor(m)[state].set(values[position])
    return Symbolic(G, W, m, C)


def observe(structure: Structure, values: list[Any]) -> None:
    """Add a DLM's observed ``y`` to the current model."""
    (G, W, m, C), n = symbolic(structure, values), structure.m.size
    pattern = np.zeros((n, n), bool)
    pattern[*structure.G_at] = True
    DynamicLinear(
        "y",
        F=structure.F[:, 0] if len(structure.F) > 1 else structure.F[0, 0],
        G=G,
        V=values[0] ** 2,
        W=W,
        initial_mean=m,
        initial_cov=C,
        diffuse=np.isin(np.arange(n), structure.diffuse),
        G_pattern=pattern,
        observed=structure.y[:, 0],
        dims="time",
    )


def non_centred(structure: Structure, parameters: list[Any]) -> Any:
    """Add standard normal shocks to the current model, and give the states (T, n) they make."""
    values = scalars(parameters)
    (G, W, _, C), T, n = symbolic(structure, values), len(structure.y), structure.m.size
    first_root = pt.as_tensor(np.sqrt(structure.C))
    for first, size in structure.stationary:
        block = np.s_[first : first + size, first : first + size]
        first_root = first_root[block].set(pt.linalg.cholesky(C[block]))
    shocks = pt.zeros((T, n))[0].set(structure.m + first_root @ pm.Normal("start", shape=n))

    terms = structure.W_terms
    if (noisy := np.unique(terms[:, ROW])).size:
        scales, full = terms[terms[:, FORM] == SQUARE], terms[terms[:, FORM] == PLAIN]
        scales[:, FORM] = PLAIN
        root = pt.as_tensor(_filled(np.zeros((n, n)), scales, values))
        if len(full):
            block = np.ix_(*[np.unique(full[:, ROW])] * 2)
            root = root[block].set(pt.linalg.cholesky(W[block]))
        shocks = shocks[1:].set(pm.Normal("shocks", shape=(T - 1, noisy.size)) @ root[:, noisy].T)
    entries = pt.as_tensor(G).reshape((-1, n, n))[:, structure.G_at[0], structure.G_at[1]]
    return pt.specify_shape(_EVOLVED(shocks, entries, structure.G_at), (T, n))


def _by_kind(structure: Structure, ordinary: Any) -> Any:
    """Give G (kind, n, n) for each kind of step."""
    changes = np.zeros((len(structure.powers), *structure.C.shape))
    changes[:, *structure.G_at] = structure.G_by_kind - structure.G_known
    library = np if isinstance(ordinary, np.ndarray) else pt
    pairs = zip(changes, structure.powers.tolist(), strict=True)
    return library.stack([library.linalg.matrix_power(ordinary + x, k) for x, k in pairs])


def _filled(matrix: Any, terms: Ints, values: list[Any]) -> Any:
    if not len(terms):
        return matrix
    entries = pt.stack([_value(term, values) for term in terms])
    return pt.as_tensor(matrix)[terms[:, ROW], terms[:, COLUMN]].set(entries)


def _value(term: Ints, values: list[Any]) -> Any:
    a, form = values[term[FIRST]], term[FORM]
    if form in (PLAIN, SQUARE):
        return a if form == PLAIN else a**2
    if form == PRODUCT:
        return a * values[term[SECOND]]
    angle = 2 * np.pi / values[term[SECOND]]
    return a * {COSINE: pt.cos(angle), SINE: pt.sin(angle), MINUS_SINE: -pt.sin(angle)}[form]
