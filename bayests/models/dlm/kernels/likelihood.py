"""A DLM built from components: from its parameters to its system, likelihood and Gibbs sweep.

The first parameter gives V, as its square. Each entry of G and W that depends on the others
is a row of a table: ``(ROW, COLUMN, FORM, FIRST, SECOND, DRIVER)``. With a and b the parameters at
FIRST and SECOND, its FORM gives a, a^2, a b, or a times the cosine or the sine of 2 pi / b. A
DRIVER of 0 or more multiplies the entry by that state's F at the time before.

A step across a holiday moves the seasons by more than one, and so has another G. Each row has a
kind of step, of which 0 is the ordinary one. W is the same for all.
"""

import math
from typing import NamedTuple

import numpy as np

from bayests._typing import Floats, Ints, Rng
from bayests.kernels import kalman
from bayests.kernels.compiler import inline_kernel, kernel, leaf_kernel
from bayests.kernels.composites import square
from bayests.kernels.kalman import System, at
from bayests.kernels.linalg import cholesky, draw_inverse_wishart
from bayests.kernels.priors import FAMILY, INVERSE_WISHART, A, B, accepts, draw_scale
from bayests.kernels.rows import add_scaled, set_scaled
from bayests.kernels.smoother import draw_states, move
from bayests.models.dlm.kernels.stationary import covariance

ROW, COLUMN, FORM, FIRST, SECOND, DRIVER = range(6)
PLAIN, SQUARE, PRODUCT, COSINE, SINE, MINUS_SINE = range(6)


class Structure(NamedTuple):
    """All of a DLM that does not depend on its parameters."""

    y: Floats  # (T, 1)
    F: Floats  # (T or 1, 1, n)
    G_at: Ints  # (2, entry): first the rows of G_terms, then the known entries
    G_known: Floats  # (entry,)
    G_terms: Ints  # (term, 6)
    W_terms: Ints  # (term, 6)
    m: Floats  # (n,)
    C: Floats  # (n, n): zero for diffuse and stationary states
    diffuse: Ints  # (q,)
    stationary: Ints  # (block, 2): the first state and the size of each stationary block
    m_terms: Ints = np.zeros(
        (0, 2), np.int64
    )  # (term, 2): a state, and the parameter that it starts at
    kinds: Ints = np.zeros(0, np.int64)  # of the step into each row, those ahead too; or empty
    G_by_kind: Floats = np.zeros((0, 0))  # (kind, entry): in place of G_known
    powers: Ints = np.ones(1, np.int64)  # (kind,): to which the whole of G is then raised


@leaf_kernel
def term_value(term: Ints, values: Floats) -> float:
    """Evaluate a row of a table, without its driver."""
    a, form = values[term[FIRST]], term[FORM]
    if form <= PRODUCT:
        return a if form == PLAIN else a * (a if form == SQUARE else values[term[SECOND]])
    angle = 2 * math.pi / values[term[SECOND]]
    return a * (
        math.cos(angle) if form == COSINE else math.sin(angle) * (1 if form == SINE else -1)
    )


@leaf_kernel
def kind_of(structure: Structure, t: int) -> int:
    """Give the kind of the step into row t."""
    return structure.kinds[t] if t < structure.kinds.size else 0


@leaf_kernel
def fill_G(values: Floats, structure: Structure, F_before: Floats, t: int, G: Floats) -> None:
    """Set the entries of G for the step into row t, but for any power."""
    kind = kind_of(structure, t)
    for entry in range(G.size):
        G[entry] = structure.G_by_kind[kind, entry] if kind else structure.G_known[entry]
    for entry, term in enumerate(structure.G_terms):
        G[entry] = term_value(term, values) * (F_before[term[DRIVER]] if term[DRIVER] >= 0 else 1)


@kernel
def raise_G(G_at: Ints, n: int, power: int, G: Floats) -> None:
    """Replace the entries of G by those of its power, for which G_at must have room."""
    product = np.zeros((n, n))
    for i in range(n):
        product[i, i] = 1.0
    for _ in range(power):
        before, product = product, np.zeros((n, n))
        for entry in range(G.size):
            if G[entry] != 0:
                add_scaled(product[G_at[0, entry]], G[entry], before[G_at[1, entry]], n)
    for entry in range(G.size):
        G[entry] = product[G_at[0, entry], G_at[1, entry]]


@inline_kernel
def whole_G(values: Floats, structure: Structure, F_before: Floats, t: int, G: Floats) -> None:
    """Set the entries of G for the step into row t."""
    fill_G(values, structure, F_before, t, G)
    power = structure.powers[kind_of(structure, t)]
    if power != 1:
        raise_G(structure.G_at, structure.m.size, power, G)


@kernel
def G_at_draws(draws: Floats, structure: Structure, F_before: Floats, t: int) -> Floats:
    """Give the entries of G (draw, entry) for the step into row t. F_before is (draw or 1, n)."""
    G = np.empty((draws.shape[0], structure.G_known.size))
    for s in range(draws.shape[0]):
        whole_G(draws[s], structure, at(F_before, s), t, G[s])
    return G


@kernel
def _set_stationary(system: System, first: int, n: int) -> None:
    """Give one block its stationary covariance."""
    G, W = np.zeros((n, n)), np.zeros((n, n))
    for entry in range(system.G.shape[1]):
        i, j = system.G_at[0, entry] - first, system.G_at[1, entry] - first
        if 0 <= i < n and 0 <= j < n:
            G[i, j] = system.G[0, entry]
    for i in range(n):
        for j in range(n):
            W[i, j] = system.W[0, first + i, first + j]
    C = covariance(G, W)
    for i in range(n):
        for j in range(n):
            system.C[first + i, first + j] = C[i, j]


@kernel
def system_of(values: Floats, structure: Structure) -> System:
    """Give the system at one draw of the parameters."""
    n, driven = structure.m.size, False
    for term in structure.G_terms:
        driven = driven or term[DRIVER] >= 0
    varying = driven or structure.kinds.size > 0
    G = np.empty((structure.y.shape[0] if varying else 1, structure.G_known.size))
    first = np.full(structure.powers.size, -1)  # the first row of each kind
    for t in range(G.shape[0]):
        kind = kind_of(structure, t)
        if driven or first[kind] < 0:
            whole_G(values, structure, at(structure.F, max(t - 1, 0))[0], t, G[t])
            first[kind] = t
        else:
            set_scaled(G[t], 1.0, G[first[kind]], G.shape[1])
    V, W = np.full((1, 1), values[0] ** 2), np.zeros((1, n, n))
    for term in structure.W_terms:
        W[0, term[ROW], term[COLUMN]] = term_value(term, values)
    m, C = structure.m.copy(), structure.C.copy()
    for term in structure.m_terms:
        m[term[0]] = values[term[1]]
    system = System(structure.F, G, V, W, m, C, structure.G_at, structure.diffuse)
    for block in structure.stationary:
        _set_stationary(system, block[0], block[1])
    return system


@kernel
def log_likelihood(values: Floats, structure: Structure) -> float:
    """Evaluate the log-likelihood, with the states integrated out."""
    return kalman.log_likelihood(system_of(values, structure), structure.y)


@kernel
def _log_stationary_start(values: Floats, structure: Structure, theta: Floats) -> float:
    """Evaluate the density of the first states, as far as it depends on the parameters."""
    total, C = 0.0, system_of(values, structure).C
    for block in structure.stationary:
        first, n = block[0], block[1]
        root, z = cholesky(C[first : first + n, first : first + n].copy()), np.zeros(n)
        for i in range(n):
            if root[i, i] != 0:
                z[i] = theta[first + i]
                for j in range(i):
                    z[i] -= root[i, j] * z[j]
                z[i] /= root[i, i]
                total -= 0.5 * z[i] ** 2 + math.log(root[i, i])
    return total


@kernel
def update(values: Floats, priors: Floats, structure: Structure, rng: Rng) -> None:
    """Make one Gibbs sweep: the states, then V and each part of W given them.

    The unknowns in G are left to the collapsed Metropolis-Hastings step that follows each sweep.
    """
    system, y, terms = system_of(values, structure), structure.y, structure.W_terms
    theta = draw_states(system, y, rng)
    T, n = theta.shape
    seen, squares, scatter, expected = 0.0, 0.0, np.zeros(terms.shape[0]), np.empty(n)
    for t in range(T):
        if not math.isnan(y[t, 0]):
            error, F = y[t, 0], at(system.F, t)[0]
            for i in range(n):
                error -= F[i] * theta[t, i]
            seen, squares = seen + 1, squares + error * error
        if t > 0:
            move(system.G_at[0], system.G_at[1], at(system.G, t), theta[t - 1], expected)
            for k in range(terms.shape[0]):
                i, j = terms[k, ROW], terms[k, COLUMN]
                scatter[k] += (theta[t, i] - expected[i]) * (theta[t, j] - expected[j])
    values[0] = draw_scale(values[0], seen, squares, priors[0], rng)

    # The terms of one sd, or of one covariance matrix, are adjacent in the table.
    k = 0
    while k < terms.shape[0]:
        new, first, length = values.copy(), terms[k, FIRST], 1
        if terms[k, FORM] == SQUARE:
            squares = scatter[k]
            while k + length < terms.shape[0] and terms[k + length, FIRST] == first:
                squares, length = squares + scatter[k + length], length + 1
            new[first] = draw_scale(values[first], (T - 1.0) * length, squares, priors[first], rng)
        elif priors[first, FAMILY] == INVERSE_WISHART:
            size = terms[k, SECOND]
            length, scale = size * size, square(scatter, k, size)
            for i in range(length):
                scale[i // size, i % size] += priors[first + i, B]
            drawn = draw_inverse_wishart(priors[first, A] + T - 1, scale, rng)
            for i in range(length):
                new[first + i] = drawn[i // size, i % size]
        k += length
        if structure.stationary.size:  # Their start depends on W, which the draw has left out.
            log_ratio = _log_stationary_start(new, structure, theta[0])
            if not accepts(log_ratio - _log_stationary_start(values, structure, theta[0]), rng):
                continue
        for i in range(values.size):
            values[i] = new[i]
