"""A VAR run forward, for each draw of its parameters.

    y_t = sum_l A_l y_{t-l} + C w_t + N(0, cov)

An origin is a count of the rows seen. The cells that are missing before it are integrated out.
"""

import math
from typing import NamedTuple

import numpy as np

from bayests._typing import Bools, Floats, Ints, Rng
from bayests.kernels.compiler import kernel
from bayests.kernels.linalg import cholesky
from bayests.kernels.triangular import dot, factor, forward
from bayests.models.var.kernels.missing import expect, move, settle


class Systems(NamedTuple):
    """Draws of the parameters, and the data that they run on."""

    A: Floats  # (draw, p, n, n)
    C: Floats  # (draw, n, m)
    cov: Floats  # (draw, n, n)
    Y: Floats  # (row, n), with any finite value in the missing cells
    W: Floats  # (draw or 1, row, m), running on past Y
    cells: Ints  # (cell, 2): the row and the series of each missing value, in time order


@kernel
def _cells_behind(cells: Ints, origin: int, p: int) -> Ints:
    """Give the cells that bear on what follows an origin: p complete rows screen off the rest."""
    stop = cells.shape[0]
    while stop and cells[stop - 1, 0] >= origin:
        stop -= 1
    start, reach = stop, origin
    while start and cells[start - 1, 0] >= reach - p:
        start -= 1
        reach = cells[start, 0]
    return cells[start:stop]


@kernel
def _fill(systems: Systems, s: int, cells: Ints, stop: int, Y: Floats, noise: Floats) -> Floats:
    """Set the cells of Y to their mean plus L'^-1 noise under draw s, and give the band of L."""
    for a in range(cells.shape[0]):
        Y[cells[a, 0], cells[a, 1]] = systems.Y[cells[a, 0], cells[a, 1]]
    W = systems.W[s % systems.W.shape[0]]
    band, c = settle(systems.A[s], systems.C[s], systems.cov[s], Y, W, cells, stop)
    for a in range(noise.size):
        c[a] += noise[a]
    move(band, c, cells, Y)
    return band


@kernel
def _normals(n: int, rng: Rng) -> Floats:
    out = np.empty(n)
    for i in range(n):
        out[i] = rng.standard_normal()
    return out


@kernel
def _start(Y: Floats, origin: int, p: int, window: Floats) -> None:
    for t in range(p):
        for j in range(Y.shape[1]):
            window[t, j] = Y[origin - p + t, j]


@kernel
def complete(systems: Systems, start: int, rng: Rng) -> Floats:
    """Give the rows of Y from ``start`` on (draw, row, n), with their missing cells drawn."""
    (rows, n), Y = systems.Y.shape, systems.Y.copy()
    out = np.empty((systems.A.shape[0], rows - start, n))
    for s in range(out.shape[0]):
        if systems.cells.size:
            _fill(systems, s, systems.cells, rows, Y, _normals(systems.cells.shape[0], rng))
        _start(Y, rows, rows - start, out[s])
    return out


@kernel
def simulate(systems: Systems, origins: Ints, horizon: int, rng: Rng) -> Floats:
    """Give paths (origin, step, draw, n)."""
    draws, p, n = systems.A.shape[:3]
    out, window = np.empty((origins.size, horizon, draws, n)), np.empty((p + horizon, n))
    Y, last = systems.Y.copy(), systems.W.shape[1] - 1
    for s in range(draws):
        root, W = cholesky(systems.cov[s]), systems.W[s % systems.W.shape[0]]
        for o in range(origins.size):
            cells = _cells_behind(systems.cells, origins[o], p)
            if cells.size:
                _fill(systems, s, cells, origins[o], Y, _normals(cells.shape[0], rng))
            _start(Y, origins[o], p, window)
            for t in range(horizon):
                y = window[p + t]
                expect(systems.A[s], systems.C[s], window, p + t, W[min(origins[o] + t, last)], y)
                for j in range(n):
                    shock = rng.standard_normal()
                    for i in range(j, n):
                        y[i] += root[i, j] * shock
                    out[o, t, s, j] = y[j]
    return out


@kernel
def _add_echo(A: Floats, window: Floats, shock: bool, summed: Bools, variance: Floats) -> None:
    """Carry a disturbance through the window, and add its square to the variance at the end.

    It lies in the first p rows; or it is a shock in the next row, and recurs at every step.
    """
    p, n = A.shape[:2]
    echo, steps = np.zeros(n), window.shape[0] - p
    no_effects, no_values = np.empty((n, 0)), np.empty(0)
    for t in range(steps):
        if t or not shock:
            expect(A, no_effects, window, p + t, no_values, window[p + t])
        for j in range(n):
            echo[j] = window[p + t, j] + (echo[j] if summed[j] else 0.0)
        if shock or t == steps - 1:
            for j in range(n):
                for i in range(n):
                    variance[j, i] += echo[j] * echo[i]


@kernel
def _log_density(mean: Floats, variance: Floats, target: Floats) -> float:
    """Evaluate a normal density at the entries of the target that are not NaN."""
    L, gap, seen = variance.copy(), np.zeros(mean.size), 0
    for j in range(mean.size):
        if math.isnan(target[j]):
            for i in range(mean.size):
                L[j, i] = L[i, j] = 1.0 if i == j else 0.0
        else:
            gap[j], seen = target[j] - mean[j], seen + 1
    half = factor(L)
    forward(L, gap)
    total = -half - 0.5 * (dot(gap, gap, gap.size) + seen * math.log(2 * math.pi))
    return -math.inf if math.isnan(total) else total  # An explosive variance has lost its rank.


@kernel
def law(
    systems: Systems, origins: Ints, horizon: int, summed: Bools, targets: Floats
) -> tuple[Floats, Floats, Floats]:
    """Give the exact law of the last step, or of the sum of the steps for the ``summed`` series.

    Returns the mean and the sd (origin, draw, n), and the joint log density (origin, draw) of the
    targets (origin, n), if there are any.
    """
    draws, p, n = systems.A.shape[:3]
    mean, sd = np.zeros((origins.size, draws, n)), np.empty((origins.size, draws, n))
    joint, Y = np.empty((targets.shape[0], draws)), systems.Y.copy()
    window, last = np.empty((p + horizon, n)), systems.W.shape[1] - 1
    for s in range(draws):
        A, W = systems.A[s], systems.W[s % systems.W.shape[0]]
        root, of_shocks = cholesky(systems.cov[s]), np.zeros((n, n))
        for j in range(n):
            window.fill(0.0)
            for i in range(n):
                window[p, i] = root[i, j]
            _add_echo(A, window, True, summed, of_shocks)
        for o in range(origins.size):
            origin, variance = origins[o], of_shocks
            cells = _cells_behind(systems.cells, origin, p)
            if cells.size:
                band, variance = _fill(systems, s, cells, origin, Y, np.empty(0)), variance.copy()
                recent = cells.copy()
                for a in range(cells.shape[0]):
                    recent[a, 0] -= origin - p
                skip = 0
                while recent[skip, 0] < 0:
                    skip += 1
                for a in range(cells.shape[0] - skip):
                    unit = np.zeros(cells.shape[0] - skip)
                    unit[a] = 1.0
                    window.fill(0.0)
                    move(band[skip:], unit, recent[skip:], window)
                    _add_echo(A, window, False, summed, variance)
            _start(Y, origin, p, window)
            for t in range(horizon):
                expect(A, systems.C[s], window, p + t, W[min(origin + t, last)], window[p + t])
                for j in range(n):
                    mean[o, s, j] = window[p + t, j] + (mean[o, s, j] if summed[j] else 0.0)
            for j in range(n):
                sd[o, s, j] = math.sqrt(variance[j, j])
            if targets.size:
                joint[o, s] = _log_density(mean[o, s], variance, targets[o])
    return mean, sd, joint
