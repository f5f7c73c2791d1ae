"""A DLM at many draws of its parameters: filtered moments and forecasts."""

import math
from typing import NamedTuple

import numpy as np

from bayests._typing import Floats, Ints, Rng
from bayests.kernels.compiler import kernel, leaf_kernel
from bayests.kernels.kalman import (
    WIDTH,
    Filter,
    System,
    at,
    evolve,
    project,
    run,
    snapshot,
    spread,
    start,
)
from bayests.kernels.linalg import cholesky
from bayests.kernels.rows import set_scaled
from bayests.kernels.smoother import add_noise, move
from bayests.models.dlm.kernels.likelihood import Structure, system_of, whole_G


class ForecastArrays(NamedTuple):
    """Room for forecasts, each (draw, origin, step)."""

    paths: Floats
    mean: Floats  # of each value, or of their running sum
    sd: Floats  # infinite while the value depends on a state that is still diffuse
    terms: Floats  # (draw, origin, step, n): F times each state. Filled unless empty.


@kernel
def filtered_moments(system: System, y: Floats, H: Floats) -> tuple[Floats, Floats]:
    """Give the mean and variance (T, row) of each row of H times the state, given y so far."""
    f, n = start(system), system.m.size
    mean, variance = np.empty((y.shape[0], H.shape[0])), np.empty((y.shape[0], H.shape[0]))
    Z, u = np.zeros(f.Z.shape), np.zeros(f.k.size)
    for t in range(y.shape[0]):
        run(system, y, f, t, t + 1, y[:0])
        snapshot(f, Z)
        for row in range(H.shape[0]):
            size = 0.0
            for i in range(n):
                size = max(size, abs(H[row, i]) * f.size[i])
            total = project(H[row], 0.0, Z, u, f.counters[WIDTH])
            total += spread(u, f, system.diffuse, size)
            mean[t, row], variance[t, row] = u[n] if total < math.inf else math.nan, max(total, 0.0)
    return mean, variance


@kernel
def look_ahead(
    draws: Floats,
    structure: Structure,
    origins: Ints,
    filtered: Floats,
    F_ahead: Floats,
    summed: bool,
    rng: Rng,
    out: ForecastArrays,
) -> None:
    """Fill ``out`` from each rising count of values. F_ahead is (draw or 1, origin, step, n).

    ``filtered`` may hold [C | m] (draw, n, n + 1) at the first origin, or NaN, or nothing.
    """
    n = structure.m.size
    work = np.zeros((5, n + 1 + structure.diffuse.size))
    G = np.zeros((out.paths.shape[2], structure.G_known.size))
    for s in range(draws.shape[0]):
        system = system_of(draws[s], structure)
        f, root, seen = start(system), cholesky(system.W[0]), 0
        Z = np.zeros(f.Z.shape)
        if filtered.size and not math.isnan(filtered[s, 0, n]):
            seen, f.counters[WIDTH] = origins[0], n + 1
            for i in range(n):
                set_scaled(f.Z[i], 1.0, filtered[s, i], n + 1)
        for i, origin in enumerate(origins):
            run(system, structure.y, f, seen, origin, structure.y[:0])
            seen, F = origin, F_ahead[min(s, F_ahead.shape[0] - 1), i]
            for k in range(F.shape[0]):
                before = F[k - 1] if k else at(structure.F, max(origin - 1, 0))[0]
                whole_G(draws[s], structure, before, origin + k, G[k])
            snapshot(f, Z)
            direct = F.shape[0] == 1 and out.terms.size == 0  # One value needs no state draw.
            if not direct:
                theta = work[3, :n].copy()
                draw_state(Z, f, state_root(Z, f), rng, theta)
                terms = out.terms[s, i] if out.terms.size else F[:0]
                _simulate(system, F, G, root, origin, theta, work[4], rng, out.paths[s, i], terms)
            _moments(system, f, F, G, origin, summed, Z, work, out.mean[s, i], out.sd[s, i])
            if direct:
                out.paths[s, i, 0] = out.mean[s, i, 0] + out.sd[s, i, 0] * rng.standard_normal()
            for k in range(F.shape[0]):
                if not out.sd[s, i, k] < math.inf:
                    out.paths[s, i, k] = out.mean[s, i, k] = math.nan


@kernel
def state_root(Z: Floats, f: Filter) -> Floats:
    """Factor C. A state that is known exactly has only rounding error there, which is dropped."""
    C = Z[:, : Z.shape[0]].copy()
    for i in range(C.shape[0]):
        if C[i, i] * f.size[i] ** 2 < 1e-20 * f.noise:
            C[i, i] = 0.0
    return cholesky(C)


@leaf_kernel
def draw_state(Z: Floats, f: Filter, root: Floats, rng: Rng, theta: Floats) -> None:
    """Draw the state from a `snapshot` of a filter, given its `state_root`."""
    n = theta.size
    for i in range(n):
        theta[i] = Z[i, n]
    add_noise(root, rng, theta)
    for j in range(f.counters[WIDTH] - n - 1):
        noise = rng.standard_normal() * (f.D[j] > 0)
        for i in range(n):
            theta[i] += Z[i, n + 1 + j] * noise


@leaf_kernel
def _simulate(
    system: System,
    F: Floats,
    G: Floats,
    root: Floats,
    origin: int,
    theta: Floats,
    scratch: Floats,
    rng: Rng,
    path: Floats,
    terms: Floats,
) -> None:
    for k in range(path.size):
        if origin + k > 0:
            move(system.G_at[0], system.G_at[1], G[k], theta, scratch)
            for i in range(theta.size):
                theta[i] = scratch[i]
            add_noise(root, rng, theta)
        path[k] = math.sqrt(system.V[0, 0]) * rng.standard_normal()
        for i in range(theta.size):
            path[k] += F[k, i] * theta[i]
            if terms.size:
                terms[k, i] = F[k, i] * theta[i]


@leaf_kernel
def _moments(
    system: System,
    f: Filter,
    F: Floats,
    G: Floats,
    origin: int,
    summed: bool,
    Z: Floats,
    work: Floats,
    mean: Floats,
    sd: Floats,
) -> None:
    """Carry Z ahead. For a running sum, ``total`` is its own row of Z, and Q its variance."""
    n, width, rows, columns = Z.shape[0], f.counters[WIDTH], system.G_at[0], system.G_at[1]
    u, total, moved, Q = work[0], work[1], work[2], 0.0
    for k in range(mean.size):
        if origin + k > 0:
            evolve(rows, columns, G[k], system.W[0], Z, f.scratch, width)
        fresh = k == 0 or not summed
        Q = project(F[k], system.V[0, 0], Z, u, width) + (0.0 if fresh else Q)
        if not fresh:
            move(rows, columns, G[k], total, moved)
            for i in range(n):
                total[i] = moved[i]
                Q += 2 * F[k, i] * moved[i]
        for j in range(width):
            total[j] = u[j] + (0.0 if fresh else total[j])
        mean[k], sd[k] = total[n], math.sqrt(Q + spread(total, f, system.diffuse, 1.0))
