"""The state of the filter at one time, and how it is carried to the next.

It is Z = [C | m], with a column of m for each of q series. C is in units of the variance V of an
observation, so that learning V leaves it alone. A discount gives its block the evolution variance
W = P (1 / delta - 1), P = G C G'. That W is held until another value has been used.

All of it lies in one flat array, so that it is copied or recorded in one move.
"""

from typing import NamedTuple

import numpy as np

from bayests._typing import Floats, Ints
from bayests.kernels.compiler import inline_kernel, kernel, leaf_kernel
from bayests.kernels.kalman import evolve
from bayests.kernels.linalg import cholesky, gram, lower_inverse, product
from bayests.kernels.rows import add_scaled, set_scaled
from bayests.models.dlm.kernels.likelihood import Structure

NORMAL, POISSON, BINOMIAL, MIXTURE = range(4)
POSTERIOR, PRIOR, LINK, HELD = range(4)  # layers of Z. LINK is Cov(theta_t, theta_{t-1}).
REGIMES = 4  # of a mixture, which has a HELD layer for each, and then a posterior for each
F_BEFORE, UNSEEN = range(2)  # rows of marks. An unseen state is flat until its F is not 0.
STARTED, FRESH, SCALE, DOF, Q, NOISE, REVEALING, SIGNAL, CAUSE = range(9)  # entries of x
LOG_H, LOG_L, RUN, SCALARS = 9, 12, 15, 18  # a monitor's, three of each
CHANCE, REVISED = 9, 13  # a mixture's instead, four of each
ADD_NOISE, SET_PRIOR = range(2)
FLAT = 1e6  # the variance of an unseen state's first effect


class Events(NamedTuple):
    """Interventions on the prior, in the units of y."""

    times: Ints
    kinds: Ints
    chosen: Floats  # (event, n): 1 for each state concerned
    mean: Floats  # (event, n): NaN keeps the mean
    variance: Floats  # (event, n, n)


class MonitorRule(NamedTuple):
    """A monitor. With a threshold of 0 there is none."""

    shift: float
    scale: float
    threshold: float
    run: int
    discount: float
    automatic: bool
    widened: Ints  # (n,): the block of each state that a change widens, or -1


class Regimes(NamedTuple):
    """How the regimes of a mixture differ."""

    chance: Floats  # (regime,)
    noise: Floats  # (regime,): the variance of an observation, over V
    jump: Floats  # (regime, n, n): W over V
    power: Floats  # (regime, n): of each state's discount


class Setup(NamedTuple):
    """All of a sequential model that does not depend on its parameters.

    The first parameter is the variance discount, or a mixture's root of V.
    """

    kind: int
    structure: Structure  # Its y is (T, q).
    size: Floats  # (T or 1,): the trials or the exposure
    start: Floats  # the filter state before the first time, but for the C of the structure
    n_diffuse: int  # the rows that only reveal flat states: they have no discount and no density
    lags: int  # the first lags * q entries of F are the latest values
    block: Ints  # (n,): the states of a block share a number
    discount_at: Ints  # (n,): the position of each state's discount among the parameters, or -1
    variance_law: Floats  # (a, b, p, c) in k(f) = a + b |f|^p + c f^2
    events: Events
    monitor: MonitorRule
    regimes: Regimes


class Rules(NamedTuple):
    """The part of a `Setup` that each step needs. A call passes every field of every array."""

    kind: int
    n_diffuse: int
    G_at: Ints
    block: Ints
    discount_at: Ints
    variance_law: Floats
    monitor: MonitorRule


class FilterState(NamedTuple):
    """Views of the flat array."""

    Z: Floats  # (layer, n, n + q)
    root: Floats  # (q, q): the Cholesky factor of the sum of squares, or of a known V
    marks: Floats  # (2, n)
    recent: Floats  # (lags * q,)
    x: Floats  # (SCALARS,)
    law: Floats  # of the next value


def extents(kind: int, n: int, q: int, lags: int) -> tuple[int, int, int, int, int, int, int]:
    """Count the layers, and then give where each field of a `FilterState` ends."""
    layers = HELD + 2 * REGIMES if kind == MIXTURE else HELD + 1
    law = 3 * REGIMES**2 if kind == MIXTURE else 1 + q + q * q
    a = layers * n * (n + q)
    c = a + q * q + 2 * n
    return (
        layers,
        a,
        a + q * q,
        c,
        c + lags * q,
        c + lags * q + SCALARS,
        c + lags * q + SCALARS + law,
    )


_extents = kernel(extents)


@kernel
def state_in(flat: Floats, setup: Setup) -> FilterState:
    """Name the parts of a flat array."""
    n, q = setup.block.size, setup.structure.y.shape[1]
    layers, a, b, c, d, e, _ = _extents(setup.kind, n, q, setup.lags)
    Z, root = flat[:a].reshape((layers, n, n + q)), flat[a:b].reshape((q, q))
    return FilterState(Z, root, flat[b:c].reshape((2, n)), flat[c:d], flat[d:e], flat[e:])


def views_of(flat: Floats, kind: int, n: int, q: int, lags: int) -> FilterState:
    """Name the parts of flat arrays (..., size). The fields keep the leading axes."""
    layers, *ends = extents(kind, n, q, lags)
    shapes = [(layers, n, n + q), (q, q), (2, n), (lags * q,), (SCALARS,), (ends[-1] - ends[-2],)]
    parts = zip(np.split(flat, ends[:-1], axis=-1), shapes, strict=True)
    return FilterState(*(part.reshape(*flat.shape[:-1], *shape) for part, shape in parts))


@leaf_kernel
def copy_rows(source: Floats, target: Floats) -> None:
    """Copy a matrix."""
    for i in range(source.shape[0]):
        set_scaled(target[i], 1.0, source[i], source.shape[1])


@inline_kernel
def discount(values: Floats, rules: Rules, b: FilterState, G: Floats, W: Floats, t: int) -> None:
    """Turn the posterior of the time before into the prior of time t. W is known, over V."""
    Z, held, n = b.Z[POSTERIOR], b.Z[HELD], rules.block.size
    at = rules.G_at
    evolve(at[0], at[1], G, W, Z, b.Z[LINK], Z.shape[1])
    if b.x[FRESH]:
        for i in range(n):
            which = rules.discount_at[i]
            gain = 1 / values[which] - 1 if which >= 0 and t >= rules.n_diffuse else 0.0
            for j in range(n):
                same = rules.block[i] == rules.block[j]
                held[i, j] = gain * (Z[i, j] - W[i, j]) if same else 0.0
    for i in range(n):
        add_scaled(Z[i], 1.0, held[i], n)


@inline_kernel
def reveal(b: FilterState, F: Floats, noise: float) -> None:
    """Give a flat prior to each unseen state that this observation is the first to show."""
    for i in range(F.size):
        if b.marks[UNSEEN, i] and F[i] != 0:
            b.Z[POSTERIOR, i, i] += FLAT * noise / F[i] ** 2
            b.marks[UNSEEN, i], b.x[REVEALING] = 0.0, 1.0


@kernel
def intervene(events: Events, e: int, b: FilterState) -> None:
    """Apply one event to the prior.

    Setting the variance R to R* multiplies the states by K = U Z^-1, with R* = U U' and R = Z Z',
    so that they keep their correlation with the other states and with the past.
    """
    Z, n = b.Z[POSTERIOR], b.marks.shape[1]
    chosen, added = events.chosen[e], events.variance[e].copy()
    for i in range(n):
        for j in range(n):
            added[i, j] /= b.x[SCALE]
        if not np.isnan(events.mean[e, i]) and chosen[i]:
            Z[i, n] = events.mean[e, i] + (Z[i, n] if events.kinds[e] == ADD_NOISE else 0.0)
    if events.kinds[e] == SET_PRIOR:
        R, link, old = np.zeros((n, n)), np.zeros((n, n)), np.zeros((n, n))
        for i in range(n):
            for j in range(n):
                R[i, j], link[i, j] = Z[i, j], b.Z[LINK, i, j]
                old[i, j] = Z[i, j] * chosen[i] * chosen[j]
            if chosen[i]:
                b.marks[UNSEEN, i] = 0.0
            else:
                old[i, i] = added[i, i] = 1.0
        root, regular = cholesky(old), True
        for i in range(n):
            regular = regular and root[i, i] > 0
        K = product(cholesky(added), lower_inverse(root))
        for i in range(n):
            for j in range(n):
                if not regular:  # There is nothing to stretch, so the states start afresh.
                    K[i, j] = (i == j) * (1 - chosen[i])
                added[i, j] *= chosen[i] * (not regular)
        moved, link = product(K, cholesky(R)), product(K, link)
        R = gram(moved.T.copy())
        for i in range(n):
            for j in range(n):
                Z[i, j], b.Z[LINK, i, j] = R[i, j], link[i, j]
    for i in range(n):
        for j in range(n):
            Z[i, j] += added[i, j]
