"""Dynamic conditional correlation, on a GARCH(1, 1) recursion for each series.

    e_t = y_t - intercept,   z_t = e_t / sigma_t,   Q_t = (1 - a - b) R + a z z' + b Q_{t-1}

The correlation of e_t is Q_t scaled to a unit diagonal, and Q_1 = R. Series run along the first
axis and time along the last, so that the small matrices of many times are inverted at once, in
SIMD. A symmetric matrix is packed as its lower triangle, row by row.

A ``system`` is (omega (n), alpha (n), beta (n), intercept (n), R below its diagonal, a, b, nu).
A value that is not counted is integrated out of its row's density, and its part in z z' is
imputed.

The probability of a box of rounded values has no closed form. So the variance of rounding is added
to the diagonal of the row's scale matrix, and each margin of that density is then exchanged for the
exact probability of its interval. For independent normal errors, that is exact.
"""

import math
from typing import NamedTuple

import numpy as np

from bayests._typing import Floats, Ints
from bayests.kernels.compiler import kernel, leaf_kernel, vectorised_kernel
from bayests.kernels.elementary import digamma, log, log_rising
from bayests.models.garch.kernels.recursion import (
    ALPHA,
    AT,
    LOWER,
    NU,
    OMEGA,
    TERM,
    UPPER,
    Recursion,
    decay,
    states,
    through_states,
)
from bayests.models.garch.kernels.shocks import log_density, shock_of, slopes, through_constants
from bayests.models.multivariate_garch.kernels.gaps import (
    Imputed,
    impute,
    packed,
    through_imputation,
)

_BLOCK = 96  # times, whose matrices stay in the processor's cache


class Margins(NamedTuple):
    """What is known of each series beside its values."""

    roots: Floats  # (n, T): the root of the number of steps that a return covers, or 0 if missing
    counted: Floats  # (n, T): 0 where a value is integrated out of its row's density, or else 1
    initial: Floats  # (n,): the volatility before the data
    cells: Floats  # those of `garch.kernels.recursion`, one series after another
    ends: Floats  # (n + 1,): where the cells of each series begin


class DCCData(NamedTuple):
    """What the samplers need beside the parameters."""

    y: Floats  # (n, T): each over its root, or 0 if missing
    margins: Margins
    constant: float  # the log Jacobian of that scaling
    system: Floats  # with the entries that are not parameters filled in
    slots: Ints  # where each parameter goes in the system


@kernel
def margin(system: Floats, i: int, margins: Margins) -> tuple[Floats, Recursion, Floats]:
    """Give the system, the form and the cells of one series, for `garch.kernels.recursion`."""
    n, initial = margins.initial.size, margins.initial[i]
    own = (system[i], system[-1], 0.0, initial, system[n + i], 0.0, system[2 * n + i])
    cells = margins.cells[int(margins.ends[i]) : int(margins.ends[i + 1])]
    return np.array(own), Recursion(2, 1, 1, False), cells


@vectorised_kernel
def standardise(
    system: Floats, i: int, y: Floats, margins: Margins, z: Floats
) -> tuple[Floats, Floats]:
    """Write z (T,) of one series, and give its `states`: the variances (T + 1,) and the news."""
    values, roots, mean = y[i], margins.roots[i], system[3 * len(y) + i]
    for t in range(z.size):
        z[t] = values[t] - mean * roots[t]
    own, form, cells = margin(system, i, margins)
    s, found = states(own, form, z, cells, np.empty(0), np.empty(0))
    for t in range(z.size):
        z[t] /= math.sqrt(s[t])
    return s, found


@vectorised_kernel
def pair_path(system: Floats, i: int, j: int, z: Floats, gaps: Imputed, Q: Floats) -> None:
    """Write entry (i, j) of Q (T + 1,), for j up to i."""
    a, b, later, u, v = system[-3], system[-2], Q[1:], z[i], z[j]
    Q[0] = target = 1.0 if i == j else system[4 * len(z) + packed(i, j) - i]
    for t in range(u.size):
        later[t] = (1 - a - b) * target + a * u[t] * v[t]
    for k in range(gaps.times.size):
        later[gaps.times[k]] += a * gaps.spread[k, packed(i, j)]
    decay(later, b, target)


@leaf_kernel
def _invert(S: Floats, n: int, column: Floats, determinant: Floats) -> None:
    """Sweep packed matrices (entry, time) into minus their inverses, and multiply in the pivots."""
    size = determinant.size
    for k in range(n):
        pivot = S[packed(k, k)]
        for t in range(size):
            determinant[t] *= pivot[t]
            pivot[t] = -1 / pivot[t]
        for i in range(n):
            if i != k:
                entry, kept = S[packed(i, k)], column[i]
                for t in range(size):
                    kept[t] = entry[t]
                    entry[t] *= -pivot[t]
                for j in range(i + 1):
                    if j != k:
                        cell, other = S[packed(i, j)], column[j]
                        for t in range(size):
                            cell[t] -= entry[t] * other[t]


@leaf_kernel
def _block(
    start: int,
    stop: int,
    nu: float,
    z: Floats,
    Q: Floats,
    counted: Floats,
    noise: Floats,
    weights: Floats,
    by_time: Floats,
    d_z: Floats,
    d_Q: Floats,
    S: Floats,
    work: Floats,
) -> None:
    """Work through some times. ``by_time`` has the count, the determinant and z' R^-1 z of each.

    ``noise`` is the variance of rounding over that of the error. It becomes the slope in its log.
    """
    n, size = len(z), stop - start
    m, determinant, q = by_time[0, start:stop], by_time[1, start:stop], by_time[2, start:stop]
    roots, w, u, pull, weight = work[0], work[1], work[2], work[3, 0], weights[start:stop]
    for i in range(n):
        own, seen, zi = Q[packed(i, i), start:stop], counted[i, start:stop], z[i, start:stop]
        diagonal, root, wi, added = S[packed(i, i)], roots[i], w[i], noise[i, start:stop]
        for t in range(size):
            diagonal[t], root[t] = own[t] * (1 + added[t]), math.sqrt(own[t])
            wi[t] = zi[t] * root[t] * seen[t]
        for t in range(size):
            determinant[t] /= own[t]
        for j in range(i):
            cell, given, other = (
                S[packed(i, j)],
                Q[packed(i, j), start:stop],
                counted[j, start:stop],
            )
            for t in range(size):
                cell[t] = given[t] * seen[t] * other[t]
    _invert(S, n, u, determinant)

    for i in range(n):
        ui, wi = u[i], w[i]
        for t in range(size):
            ui[t] = 0.0
        for j in range(n):
            cell, wj = S[packed(i, j)], w[j]
            for t in range(size):
                ui[t] -= cell[t] * wj[t]
        for t in range(size):
            q[t] += ui[t] * wi[t]
    for t in range(size):
        pull[t] = weight[t] * ((nu + m[t]) / (nu - 2 + q[t]) if nu < math.inf else 1.0)

    for i in range(n):
        ui, wi, root, out = u[i], w[i], roots[i], d_z[i, start:stop]
        for t in range(size):
            out[t] = -pull[t] * ui[t] * root[t]
        for j in range(i + 1):
            cell, uj, out = S[packed(i, j)], u[j], d_Q[packed(i, j), start:stop]
            for t in range(size):
                out[t] = pull[t] * ui[t] * uj[t] + weight[t] * cell[t]
        added = noise[i, start:stop]
        for t in range(size):
            square, direct, ratio = root[t] * root[t], 0.5 * out[t], added[t]
            out[t] = direct * (1 + ratio) + 0.5 * (weight[t] - pull[t] * ui[t] * wi[t]) / square
            added[t] = direct * ratio * square


@vectorised_kernel
def _through_pairs(
    system: Floats, z: Floats, gaps: Imputed, Q: Floats, d_Q: Floats, d_z: Floats, d_system: Floats
) -> Floats:
    """Run the recursion of Q backward, and give the derivatives by the spread in the gaps.

    The derivatives by Q are spoilt.
    """
    (n, T), a, b, d_spread = z.shape, system[-3], system[-2], np.zeros(gaps.spread.shape)
    for i in range(n):
        for j in range(i + 1):
            path, G, u, v = Q[packed(i, j)], d_Q[packed(i, j)], z[i], z[j]
            decay(G[::-1], b, 0.0)
            later, total, by_a, by_b = G[1:], 0.0, 0.0, 0.0
            for t in range(T - 1):
                total += later[t]
                by_a += later[t] * u[t] * v[t]
                by_b += later[t] * path[t]
            for k in range(gaps.times.size):
                pull = later[gaps.times[k]] if gaps.times[k] < T - 1 else 0.0
                by_a += pull * gaps.spread[k, packed(i, j)]
                d_spread[k, packed(i, j)] = a * pull
            for own, other in ((d_z[i], v), (d_z[j], u)):
                for t in range(T - 1):
                    own[t] += a * later[t] * other[t]
            d_system[-3] += by_a - path[0] * total
            d_system[-2] += by_b - path[0] * total
            if j < i:
                d_system[4 * n + packed(i, j) - i] = G[0] + (1 - a - b) * total
    return d_spread


@vectorised_kernel
def _terms(nu: float, n: int, by_time: Floats, weights: Floats) -> tuple[Floats, float]:
    """Give the normal or Student log density of each row, and their weighted slope in nu."""
    m, determinant, q = by_time[0], by_time[1], by_time[2]
    terms, slope = np.empty(m.size), 0.0
    if nu == math.inf:
        for t in range(m.size):
            terms[t] = -0.5 * (m[t] * math.log(2 * math.pi) + log(determinant[t]) + q[t])
        return terms, slope
    heights, rises = np.empty(n + 1), np.empty(n + 1)
    for k in range(n + 1):
        heights[k] = log_rising(nu / 2, k / 2) - k / 2 * math.log(2 * math.pi * (nu - 2) / nu)
        rises[k] = 0.5 * (digamma((nu + k) / 2) - digamma(nu / 2) - k / (nu - 2))
    for t in range(m.size):
        tail = log(1 + q[t] / (nu - 2))
        terms[t] = -0.5 * (log(determinant[t]) + (nu + m[t]) * tail)
        slope += weights[t] * 0.5 * ((nu + m[t]) * q[t] / ((nu - 2) * (nu - 2 + q[t])) - tail)
    for t in range(m.size):
        terms[t] += heights[int(m[t])]
        slope += weights[t] * rises[int(m[t])]
    return terms, slope


@leaf_kernel
def _noise(cells: Floats, k: int, nu: float) -> float:
    """Give what rounding adds to a variance, as a twelfth of the squared width to its scale."""
    return (cells[k, UPPER] - cells[k, LOWER]) ** 2 / (12 * (1 - 2 / nu))


@leaf_kernel
def _noise_slope(nu: float) -> float:
    """Differentiate the log of `_noise` by nu."""
    return -2 / (nu * (nu - 2))


@kernel
def _widened(
    e: float, s: float, cells: Floats, k: int, nu: float
) -> tuple[float, float, float, float]:
    """Give the log density of one error with the `_noise`, and its slopes in e, s and nu."""
    law, noise = shock_of(nu, 0.0), _noise(cells, k, nu)
    sd = math.sqrt(s + noise)
    by_z, by_nu, _ = slopes(e / sd, law)
    by_s = -0.5 * (1 + by_z * e / sd) / (s + noise)
    by_nu += through_constants(law, 0.0, 0.0, 1.0)[0] + by_s * noise * _noise_slope(nu)
    return log_density(e / sd, law) - math.log(sd), by_z / sd, by_s, by_nu


@vectorised_kernel
def evaluate(
    system: Floats, y: Floats, margins: Margins, weights: Floats
) -> tuple[Floats, Floats, Floats]:
    """Give the log density of each row, and the gradient of their weighted sum by system and y."""
    (n, T), entries, counted = y.shape, packed(len(y), 0), margins.counted
    z, d_z, noise = np.empty((n, T)), np.empty((n, T)), np.zeros((n, T))
    # In two blocks, the allocator would hand this memory back to the system after every call.
    room, half = np.empty(entries * (2 * T + 1)), entries * (T + 1)
    Q, d_Q = room[:half].reshape((entries, T + 1)), room[half:].reshape((entries, T))
    filtered = [standardise(system, i, y, margins, z[i]) for i in range(n)]
    gaps = impute(system[4 * n : -3], counted, z)
    by_time, units = np.zeros((3, T)), np.zeros(T)
    by_time[1] = 1.0
    for i in range(n):
        own, unit, log_unit = filtered[i][0], margins.initial[i] ** -2, math.log(margins.initial[i])
        for t in range(T):
            by_time[0, t] += counted[i, t]
            by_time[1, t] *= own[t] * unit if counted[i, t] else 1.0
            units[t] += counted[i, t] * log_unit
        for k in range(int(margins.ends[i]), int(margins.ends[i + 1])):
            at = int(margins.cells[k, AT])
            noise[i, at] = _noise(margins.cells, k, system[-1]) / own[at] if counted[i, at] else 0.0
        for j in range(i + 1):
            pair_path(system, i, j, z, gaps, Q[packed(i, j)])
    S, work = np.empty((entries, _BLOCK)), np.empty((4, n, _BLOCK))
    for start in range(0, T, _BLOCK):
        stop = min(start + _BLOCK, T)
        _block(start, stop, system[-1], z, Q, counted, noise, weights, by_time, d_z, d_Q, S, work)

    d_system = np.zeros(system.size)
    terms, d_system[-1] = _terms(system[-1], n, by_time, weights)
    for t in range(T):
        terms[t] -= units[t]
    d_spread = _through_pairs(system, z, gaps, Q, d_Q, d_z, d_system)
    through_imputation(gaps, counted, z, d_spread, d_z, d_system[4 * n : -3])
    e, d_s = np.empty(T), np.empty(T)
    for i in range(n):
        (own, found), d_e, roots, total = filtered[i], d_z[i], margins.roots[i], 0.0
        for t in range(T):
            e[t] = y[i, t] - system[3 * n + i] * roots[t]
            d_s[t] = -(0.5 * (d_e[t] * z[i, t] + weights[t] * counted[i, t]) + noise[i, t]) / own[t]
            d_e[t] /= math.sqrt(own[t])
        alone, form, cells = margin(system, i, margins)
        in_cells = np.zeros(len(cells))
        for k in range(len(cells)):
            at = int(cells[k, AT])
            if counted[i, at]:
                widened, by_e, by_s, by_nu = _widened(e[at], own[at], cells, k, system[-1])
                terms[at] += found[k, TERM] - widened
                in_cells[k] = weight = weights[at]
                d_e[at], d_s[at] = d_e[at] - weight * by_e, d_s[at] - weight * by_s
                d_system[-1] += noise[i, at] * _noise_slope(system[-1]) - weight * by_nu
        by = through_states(alone, form, e, cells, own, found, in_cells, d_s, d_e)
        for t in range(T):
            total += d_e[t] * roots[t]
        d_system[i], d_system[n + i], d_system[2 * n + i] = by[OMEGA], by[ALPHA], by[-1]
        d_system[3 * n + i] = -total
        d_system[-1] += by[NU]
    return terms, d_system, d_z


@vectorised_kernel
def gradient(values: Floats, data: DCCData, out: Floats) -> float:
    """Give the log-likelihood, and write its derivatives."""
    system, total = data.system.copy(), data.constant
    for k in range(data.slots.size):
        system[data.slots[k]] = values[k]
    terms, d_system, _ = evaluate(system, data.y, data.margins, np.ones(data.y.shape[1]))
    for k in range(data.slots.size):
        out[k] = d_system[data.slots[k]]
    for t in range(terms.size):
        total += terms[t]
    return total


def log_likelihood(values: Floats, data: DCCData) -> float:
    """Evaluate the likelihood alone, which no chain does."""
    return gradient(values, data, np.empty(values.size))


@kernel
def log_terms(
    system: Floats,
    y: Floats,
    roots: Floats,
    counted: Floats,
    initial: Floats,
    cells: Floats,
    ends: Floats,
) -> Floats:
    """Give the log density of each row, given those before. The `Margins` come one by one."""
    margins = Margins(roots.copy(), counted.copy(), initial.copy(), cells.copy(), ends.copy())
    return evaluate(system.copy(), y.copy(), margins, np.ones(y.shape[1]))[0]


@kernel
def pullback(
    system: Floats,
    y: Floats,
    roots: Floats,
    counted: Floats,
    initial: Floats,
    cells: Floats,
    ends: Floats,
    weights: Floats,
) -> tuple[Floats, Floats]:
    """Differentiate ``weights @ log_terms`` by the system and by y."""
    margins = Margins(roots.copy(), counted.copy(), initial.copy(), cells.copy(), ends.copy())
    return evaluate(system.copy(), y.copy(), margins, weights.copy())[1:]
