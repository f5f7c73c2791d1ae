"""The Kalman filter, with a sparse G and an exactly diffuse start.

    y_t     = F_t theta_t + N(0, diag V_t)        y is (T, p), and NaN where missing
    theta_t = G_t theta_{t-1} + N(0, W_t),        theta_1 ~ N(m, C) + the diffuse part

The p entries of an observation are taken one at a time. The q diffuse states are unknown constants
delta with a flat prior, as in de Jong's augmented filter: given delta the state is N(m + A delta,
C), and the errors are a regression on delta, solved by Gentleman's rotations. That needs no large
variance, and stays accurate when early observations hardly tell the states apart, as with yearly
harmonics on daily data. Once delta is well known it is folded into m and C, for speed.

All moments sit side by side in one array, Z = [C | m | A], so that a step treats them alike.
The likelihood is the integral over delta; an observation that reveals a new direction of delta
contributes no 2 pi.
"""

import math
from typing import NamedTuple

import numpy as np

from bayests._typing import Floats, Ints
from bayests.kernels.compiler import inline_kernel, kernel, leaf_kernel
from bayests.kernels.rows import add_scaled, set_scaled

LOG_2PI = math.log(2 * math.pi)
NEGLIGIBLE = 1e-10  # a regressor of delta below this, relative to its F, is rounding error
_WELL_KNOWN = 1e3  # delta is folded in once its variance is at most this many times the noise's
WIDTH, NEXT_TRY = range(2)


class System(NamedTuple):
    """A dynamic linear model. The first axis of F, G, V and W has length T, or 1 if constant."""

    F: Floats  # (T, p, n)
    G: Floats  # (T, entry): the nonzero entries. Row 0 is unused if there are T.
    V: Floats  # (T, p)
    W: Floats  # (T, n, n)
    m: Floats  # (n,)
    C: Floats  # (n, n)
    G_at: Ints  # (2, entry): the row and the column of each entry of G
    diffuse: Ints  # (q,): the states with a flat prior


class Filter(NamedTuple):
    """A filter in progress."""

    Z: Floats  # (n, n + 1 + q)
    scratch: Floats  # like Z
    k: Floats  # (n + 1 + q,): F Z, less y under m
    D: Floats  # (q,): the precision of delta is U' D U
    U: Floats  # (q, q + 1): unit upper triangular, and then U times the mean of delta
    size: Floats  # (n,): the largest |F| of each state, or 1
    noise: float  # a typical variance of one step, in the units of y
    counters: Ints  # how many columns of Z are in use, and when next to try folding


@inline_kernel
def at(array: Floats, t: int) -> Floats:
    """Give the value at time t of something that may be constant."""
    return array[min(t, array.shape[0] - 1)]


@kernel
def start(system: System) -> Filter:
    """Give the filter before the first observation."""
    n, q = system.m.size, system.diffuse.size
    size, noise, W = np.zeros(n), 0.0, at(system.W, 1)
    for t in range(system.F.shape[0]):
        for j in range(system.F.shape[1]):
            for i in range(n):
                size[i] = max(size[i], abs(system.F[t, j, i]))
    for j in range(system.V.shape[1]):
        noise = max(noise, system.V[0, j])
    Z = np.zeros((n, n + 1 + q))
    for i in range(n):
        size[i] = size[i] if size[i] > 0 else 1.0
        noise += W[i, i] * size[i] ** 2
        Z[i, n] = system.m[i]
        for j in range(n):
            Z[i, j] = system.C[i, j]
    for j in range(q):
        # Noise on top of a flat prior changes nothing, and keeps Q positive when V is 0.
        i = system.diffuse[j]
        Z[i, i] += noise / size[i] ** 2
        Z[i, n + 1 + j] = 1.0
    counters = np.zeros(2, np.int64)
    counters[WIDTH], counters[NEXT_TRY] = n + 1 + q, q - 1
    scratch, k = np.zeros(Z.shape), np.zeros(n + 1 + q)
    return Filter(Z, scratch, k, np.zeros(q), np.zeros((q, q + 1)), size, noise, counters)


@leaf_kernel
def evolve(
    rows: Ints, columns: Ints, G: Floats, W: Floats, Z: Floats, scratch: Floats, width: int
) -> None:
    """Replace Z by [G C G' + W | G m | G A]. ``scratch`` is left holding G Z."""
    n = Z.shape[0]
    for i in range(n):
        set_scaled(scratch[i], 0.0, Z[i], width)
    for entry in range(G.size):
        if G[entry] != 0:  # Many entries may serve only a few of the times.
            add_scaled(scratch[rows[entry]], G[entry], Z[columns[entry]], width)
    for i in range(n):
        set_scaled(Z[i], 1.0, scratch[i], width)
        set_scaled(Z[i], 1.0, W[i], n)
    for entry in range(G.size):
        # Unsigned, so that no index is checked for counting from the end.
        row, column, g = np.uint64(rows[entry]), np.uint64(columns[entry]), G[entry]
        for j in range(rows[entry] + 1 if g != 0 else 0):
            Z[j, row] = Z[row, j] = Z[row, j] + g * scratch[j, column]


@leaf_kernel
def flush(Z: Floats, t: int, width: int) -> None:
    """Now and then, zero what is left of A: it dies away, and subnormal numbers are very slow."""
    for i in range(Z.shape[0] if t % 32 == 0 else 0):
        for j in range(Z.shape[0] + 1, width):
            if abs(Z[i, j]) < 1e-150:
                Z[i, j] = 0.0


@leaf_kernel
def project(F: Floats, V: float, Z: Floats, k: Floats, width: int) -> float:
    """Set k = F Z, and return the forecast variance Q given delta."""
    set_scaled(k, F[0], Z[0], width)
    for i in range(1, F.size):
        if F[i] != 0:
            add_scaled(k, F[i], Z[i], width)
    Q = 0.0
    for i in range(F.size):
        if F[i] != 0:
            Q += F[i] * k[i]
    return Q + V


@leaf_kernel
def add_outer(Z: Floats, k: Floats, factor: float, width: int) -> None:
    """Add factor k[:n] k' to Z. With the factor -1 / Q this is the update by an observation."""
    for i in range(Z.shape[0]):
        add_scaled(Z[i], factor * k[i], k, width)


@leaf_kernel
def absorb(f: Filter, diffuse: Ints, Q: float) -> float:
    """Add the error in ``f.k``, which is overwritten, to the regression on delta.

    Returns the log predictive density of the observation.
    """
    n, q = f.Z.shape[0], f.D.size
    x, e, weight = f.k[n + 1 :], -float(f.k[n]), 1 / Q
    for i in range(q):
        if x[i] == 0 or (f.D[i] == 0 and abs(x[i]) <= NEGLIGIBLE * f.size[diffuse[i]]):
            continue
        before, pivot = f.D[i], x[i]
        f.D[i] += weight * pivot * pivot
        c, s = before / f.D[i], weight * pivot / f.D[i]
        for j in range(i + 1, q):
            x[j], f.U[i, j] = x[j] - pivot * f.U[i, j], c * f.U[i, j] + s * x[j]
        e, f.U[i, q] = e - pivot * f.U[i, q], c * f.U[i, q] + s * e
        if before == 0:
            return -math.log(abs(pivot)) if Q > 0 else math.nan
        weight *= c
    return -0.5 * (LOG_2PI - math.log(weight) + weight * e * e)


@leaf_kernel
def whiten(row: Floats, f: Filter) -> None:
    """Put what is known of delta into a row like those of Z.

    Its m becomes the mean, and its A the loadings on independent standard normals. A direction
    with ``f.D`` of 0 is still flat, and its loading is left unscaled.
    """
    n, q = f.Z.shape[0], f.D.size
    for i in range(q):
        loading = row[n + 1 + i]
        for j in range(i + 1, q):
            row[n + 1 + j] -= loading * f.U[i, j]
        row[n] += loading * f.U[i, q]
        if f.D[i] > 0:
            row[n + 1 + i] /= math.sqrt(f.D[i])


@leaf_kernel
def snapshot(f: Filter, out: Floats) -> None:
    """Copy Z, whitened unless delta has been folded in."""
    n, width = f.Z.shape[0], f.counters[WIDTH]
    for i in range(n):
        for j in range(width):
            out[i, j] = f.Z[i, j]
        if width > n + 1:
            whiten(out[i], f)


@leaf_kernel
def spread(row: Floats, f: Filter, diffuse: Ints, size: float) -> float:
    """Give the variance that delta adds to a whitened row, whose own loadings are about size."""
    n, total = f.Z.shape[0], 0.0
    for j in range(f.counters[WIDTH] - n - 1):
        if f.D[j] > 0:
            total += row[n + 1 + j] ** 2
        elif abs(row[n + 1 + j]) * size > 100 * NEGLIGIBLE * f.size[diffuse[j]]:
            return math.inf
    return total


@leaf_kernel
def _try_folding(f: Filter, diffuse: Ints) -> None:
    n, width = f.Z.shape[0], f.counters[WIDTH]
    for j in range(f.D.size):
        if not f.D[j] > 0:
            return
    snapshot(f, f.scratch)
    for i in range(n):
        if not spread(f.scratch[i], f, diffuse, 1.0) * f.size[i] ** 2 <= _WELL_KNOWN * f.noise:
            return
    for i in range(n):
        f.Z[i, n] = f.scratch[i, n]
        for j in range(n):
            for column in range(n + 1, width):
                f.Z[i, j] += f.scratch[i, column] * f.scratch[j, column]
    f.counters[WIDTH] = n + 1


@leaf_kernel
def _run_scalar(system: System, y: Floats, f: Filter, begin: int, end: int, terms: Floats) -> float:
    """Do what `run` does for one state and one series, with the moments held in registers."""
    C, m, total, product = f.Z[0, 0], f.Z[0, 1], 0.0, 1.0
    for t in range(begin, end):
        if t > 0:
            G = at(system.G, t)[0]
            m, C = G * m, G * G * C + at(system.W, t)[0, 0]
        if not math.isnan(y[t, 0]):
            F, V = at(system.F, t)[0, 0], at(system.V, t)[0]
            Q, e = F * F * C + V, y[t, 0] - F * m
            ratio, misfit = C / Q, LOG_2PI + e * e / Q
            m, C = m + ratio * F * e, ratio * V
            if terms.size:
                terms[t, 0] = -0.5 * (misfit + math.log(Q))
            total += misfit
            product *= Q
            if not 1e-100 < product < 1e100:
                total, product = total + math.log(product), 1.0
    f.Z[0, 0], f.Z[0, 1] = C, m
    return -0.5 * (total + math.log(product))


@leaf_kernel
def run(system: System, y: Floats, f: Filter, begin: int, end: int, terms: Floats) -> float:
    """Filter through the times ``begin`` to ``end - 1``, and return their log-likelihood.

    Its terms are written to ``terms`` (T, p), unless that is empty.
    """
    n, total = f.Z.shape[0], 0.0
    rows, columns = system.G_at[0], system.G_at[1]
    for t in range(begin, end):
        width = f.counters[WIDTH]
        if width == 2 and y.shape[1] == rows.size == 1:
            return total + _run_scalar(system, y, f, t, end, terms)
        if t > 0:
            evolve(rows, columns, at(system.G, t), at(system.W, t), f.Z, f.scratch, width)
            flush(f.Z, t, width)
        for j in range(y.shape[1]):
            if math.isnan(y[t, j]):
                continue
            Q = project(at(system.F, t)[j], at(system.V, t)[j], f.Z, f.k, width)
            f.k[n] -= y[t, j]
            add_outer(f.Z, f.k, -1 / Q, width)
            if width > n + 1:
                term = absorb(f, system.diffuse, Q)
            else:
                term = -0.5 * (LOG_2PI + math.log(Q) + float(f.k[n]) ** 2 / Q)
            total += term
            if terms.size:
                terms[t, j] = term
        if width > n + 1 and t >= f.counters[NEXT_TRY]:
            f.counters[NEXT_TRY] = t + 1 + t // 4
            _try_folding(f, system.diffuse)
    return total


@kernel
def log_likelihood(system: System, y: Floats) -> float:
    """Evaluate the log-likelihood."""
    return run(system, y, start(system), 0, y.shape[0], y[:0])


@kernel
def unfolded(system: System, y: Floats) -> Filter:
    """Filter all of y with delta kept apart, so that D and U hold its whole posterior."""
    f = start(system)
    f.counters[NEXT_TRY] = y.shape[0]
    run(system, y, f, 0, y.shape[0] if f.D.size else 0, y[:0])
    return f
