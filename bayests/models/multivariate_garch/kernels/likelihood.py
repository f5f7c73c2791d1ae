"""Dynamic conditional correlation, on a GARCH(1, 1) recursion for each series.

    e_t = y_t - intercept,   z_t = e_t / sigma_t,   Q_t = (1 - a - b) R + a z z' + b Q_{t-1}

The correlation of e_t is Q_t scaled to a unit diagonal, and Q_1 = R. Series run along the first
axis and time along the last, so that the small matrices of many times are inverted at once, in
SIMD. A symmetric matrix is packed as its lower triangle, row by row.

A ``system`` is (omega (n), alpha (n), beta (n), intercept (n), R below its diagonal, a, b, nu).
"""

import math
from typing import NamedTuple

import numpy as np

from bayests._typing import Floats, Ints
from bayests.kernels.compiler import inline_kernel, kernel, leaf_kernel, vectorised_kernel
from bayests.kernels.elementary import digamma, log, log_rising
from bayests.models.garch.kernels.likelihood import (
    ALPHA,
    OMEGA,
    Recursion,
    decay,
    states,
    through_states,
)

_BLOCK = 96  # times, whose matrices stay in the processor's cache


class DCCData(NamedTuple):
    """What the samplers need beside the parameters."""

    y: Floats  # (n, T)
    counted: Floats  # (n, T): 0 where a value is integrated out of its row's density, or else 1
    initial: Floats  # (n,): the volatility before the data
    system: Floats  # with the entries that are not parameters filled in
    slots: Ints  # where each parameter goes in the system


@inline_kernel
def packed(i: int, j: int) -> int:
    """Give the place of an entry of a symmetric matrix."""
    return max(i, j) * (max(i, j) + 1) // 2 + min(i, j)


@kernel
def margin(system: Floats, i: int, initial: Floats) -> tuple[Floats, Recursion]:
    """Give the system and the form of one series, for `garch.kernels.likelihood`."""
    n = initial.size
    own = (system[i], system[-1], 0.0, initial[i], system[n + i], 0.0, system[2 * n + i])
    return np.array(own), Recursion(2, 1, 1, False)


@vectorised_kernel
def standardise(system: Floats, i: int, y: Floats, initial: Floats, z: Floats) -> Floats:
    """Write z (T,) of one series, and give its variances (T + 1,)."""
    for t in range(z.size):
        z[t] = y[i, t] - system[3 * initial.size + i]
    own, form = margin(system, i, initial)
    s = states(own, form, z)
    for t in range(z.size):
        z[t] /= math.sqrt(s[t])
    return s


@vectorised_kernel
def pair_path(system: Floats, n: int, i: int, j: int, u: Floats, v: Floats, Q: Floats) -> None:
    """Write entry (i, j) of Q (T + 1,), for j up to i, given the z of those series."""
    a, b, later = system[-3], system[-2], Q[1:]
    Q[0] = target = 1.0 if i == j else system[4 * n + packed(i, j) - i]
    for t in range(u.size):
        later[t] = (1 - a - b) * target + a * u[t] * v[t]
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
    weights: Floats,
    by_time: Floats,
    d_z: Floats,
    d_Q: Floats,
    S: Floats,
    work: Floats,
) -> None:
    """Work through some times. ``by_time`` has the count, the determinant and z' R^-1 z of each."""
    n, size = len(z), stop - start
    m, determinant, q = by_time[0, start:stop], by_time[1, start:stop], by_time[2, start:stop]
    roots, w, u, pull, weight = work[0], work[1], work[2], work[3, 0], weights[start:stop]
    for i in range(n):
        own, seen, zi = Q[packed(i, i), start:stop], counted[i, start:stop], z[i, start:stop]
        diagonal, root, wi = S[packed(i, i)], roots[i], w[i]
        for t in range(size):
            diagonal[t], root[t] = own[t], math.sqrt(own[t])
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
        for t in range(size):
            out[t] = 0.5 * (out[t] + (weight[t] - pull[t] * ui[t] * wi[t]) / (root[t] * root[t]))


@vectorised_kernel
def _through_pairs(
    system: Floats, z: Floats, Q: Floats, d_Q: Floats, d_z: Floats, d_system: Floats
) -> None:
    """Run the recursion of Q backward. The derivatives by Q are spoilt."""
    (n, T), a, b = z.shape, system[-3], system[-2]
    for i in range(n):
        for j in range(i + 1):
            path, G, u, v = Q[packed(i, j)], d_Q[packed(i, j)], z[i], z[j]
            decay(G[::-1], b, 0.0)
            later, total, by_a, by_b = G[1:], 0.0, 0.0, 0.0
            for t in range(T - 1):
                total += later[t]
                by_a += later[t] * u[t] * v[t]
                by_b += later[t] * path[t]
            for own, other in ((d_z[i], v), (d_z[j], u)):
                for t in range(T - 1):
                    own[t] += a * later[t] * other[t]
            d_system[-3] += by_a - path[0] * total
            d_system[-2] += by_b - path[0] * total
            if j < i:
                d_system[4 * n + packed(i, j) - i] = G[0] + (1 - a - b) * total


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


@vectorised_kernel
def evaluate(
    system: Floats, y: Floats, counted: Floats, initial: Floats, weights: Floats
) -> tuple[Floats, Floats, Floats]:
    """Give the log density of each row, and the gradient of their weighted sum by system and y."""
    (n, T), entries = y.shape, packed(len(y), 0)
    z, d_z, Q, d_Q = (
        np.empty((n, T)),
        np.empty((n, T)),
        np.empty((entries, T + 1)),
        np.empty((entries, T)),
    )
    s, by_time, units = (
        [standardise(system, i, y, initial, z[i]) for i in range(n)],
        np.zeros((3, T)),
        np.zeros(T),
    )
    by_time[1] = 1.0
    for i in range(n):
        own, unit, log_unit = s[i], initial[i] ** -2, math.log(initial[i])
        for t in range(T):
            by_time[0, t] += counted[i, t]
            by_time[1, t] *= own[t] * unit if counted[i, t] else 1.0
            units[t] += counted[i, t] * log_unit
        for j in range(i + 1):
            pair_path(system, n, i, j, z[i], z[j], Q[packed(i, j)])
    S, work = np.empty((entries, _BLOCK)), np.empty((4, n, _BLOCK))
    for start in range(0, T, _BLOCK):
        stop = min(start + _BLOCK, T)
        _block(start, stop, system[-1], z, Q, counted, weights, by_time, d_z, d_Q, S, work)

    d_system = np.zeros(system.size)
    terms, d_system[-1] = _terms(system[-1], n, by_time, weights)
    for t in range(T):
        terms[t] -= units[t]
    _through_pairs(system, z, Q, d_Q, d_z, d_system)
    e, d_s = np.empty(T), np.empty(T)
    for i in range(n):
        own, d_e, total = s[i], d_z[i], 0.0
        for t in range(T):
            e[t] = y[i, t] - system[3 * n + i]
            d_s[t] = -0.5 * (d_e[t] * z[i, t] + weights[t] * counted[i, t]) / own[t]
            d_e[t] /= math.sqrt(own[t])
        alone, form = margin(system, i, initial)
        by = through_states(alone, form, e, own, d_s, d_e)
        for t in range(T):
            total += d_e[t]
        d_system[i], d_system[n + i], d_system[2 * n + i] = by[OMEGA], by[ALPHA], by[-1]
        d_system[3 * n + i] = -total
    return terms, d_system, d_z


@vectorised_kernel
def gradient(values: Floats, data: DCCData, out: Floats) -> float:
    """Give the log-likelihood, and write its derivatives."""
    system, total = data.system.copy(), 0.0
    for k in range(data.slots.size):
        system[data.slots[k]] = values[k]
    terms, d_system, _ = evaluate(
        system, data.y, data.counted, data.initial, np.ones(data.y.shape[1])
    )
    for k in range(data.slots.size):
        out[k] = d_system[data.slots[k]]
    for t in range(terms.size):
        total += terms[t]
    return total


def log_likelihood(values: Floats, data: DCCData) -> float:
    """Evaluate the likelihood alone, which no chain does."""
    return gradient(values, data, np.empty(values.size))


@kernel
def log_terms(system: Floats, y: Floats, counted: Floats, initial: Floats) -> Floats:
    """Give the log density of each row, given those before."""
    return evaluate(system.copy(), y.copy(), counted.copy(), initial.copy(), np.ones(y.shape[1]))[0]


@kernel
def pullback(
    system: Floats, y: Floats, counted: Floats, initial: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """Differentiate ``weights @ log_terms`` by the system and by y."""
    return evaluate(system.copy(), y.copy(), counted.copy(), initial.copy(), weights.copy())[1:]
