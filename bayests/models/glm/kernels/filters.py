"""Filtering a dynamic GLM: by matching normal moments, and by particles."""

import math

import numpy as np

from bayests._typing import Floats, Ints, Rng
from bayests.kernels.compiler import kernel, leaf_kernel
from bayests.kernels.kalman import add_outer, at, evolve, project
from bayests.kernels.rows import add_scaled, set_scaled
from bayests.kernels.smoother import add_noise, move
from bayests.models.dlm.kernels.likelihood import system_of
from bayests.models.glm.kernels.families import log_core, mode, slopes, tilt
from bayests.models.glm.kernels.likelihood import Observed, alpha_of

PRIOR_MEAN, PRIOR_VARIANCE, MEAN, VARIANCE = range(4)


@kernel
def matched_filter(values: Floats, observed: Observed, stop: int, out: Floats) -> Floats:
    """Filter the first ``stop`` values as if the state stayed normal, matching its moments.

    ``out`` (4, T) gets eta's moments before and after each value. Returns [C | m] for the state at
    the time ``stop - 1``, or for the first if ``stop`` is 0.
    """
    system, y, kind = system_of(values, observed.structure), observed.structure.y, observed.kind
    n, alpha = system.m.size, alpha_of(values, kind)
    Z, scratch, k = np.zeros((n, n + 1)), np.zeros((n, n + 1)), np.zeros(n + 1)
    for i in range(n):
        set_scaled(Z[i], 1.0, system.C[i], n)
        Z[i, n] = system.m[i]
    for t in range(stop):
        if t > 0:
            evolve(system.G_at[0], system.G_at[1], at(system.G, t), system.W[0], Z, scratch, n + 1)
        q = variance = project(at(system.F, t)[0], 0.0, Z, k, n + 1)
        f = mean = k[n]
        if q > 0 and not math.isnan(y[t, 0]):
            _, mean, variance = tilt(kind, y[t, 0], observed.size[t], alpha, f, q)
            variance = min(variance, q)
            k[n] = 0.0
            add_outer(Z, k, (variance / q - 1) / q, n + 1)
            for i in range(n):
                Z[i, n] += k[i] * (mean - f) / q
        out[PRIOR_MEAN, t], out[PRIOR_VARIANCE, t] = f, q
        out[MEAN, t], out[VARIANCE, t] = mean, variance
    return Z


@kernel
def tilted(observed: Observed, alpha: float, f: Floats, q: Floats) -> Floats:
    """Give the mean and variance (2, T) of each eta, from the prior N(f, q) and its own value."""
    out, y = np.empty((2, f.size)), observed.structure.y
    for t in range(f.size):
        out[0, t], out[1, t] = f[t], q[t]
        if not math.isnan(y[t, 0]):
            moments = tilt(observed.kind, y[t, 0], observed.size[t], alpha, f[t], q[t])
            out[0, t], out[1, t] = moments[1], moments[2]
    return out


@leaf_kernel
def _dot(F: Floats, x: Floats) -> float:
    total = 0.0
    for i in range(F.size):
        total += F[i] * x[i]
    return total


@kernel
def advance(G_at: Ints, G: Floats, cloud: Floats) -> None:
    """Multiply each particle (draw, particle, n) by its draw's G (draw, entry), in place."""
    x = np.empty(cloud.shape[2])
    for s in range(cloud.shape[0]):
        _advance(G_at, G[s], cloud[s], x)


@leaf_kernel
def _advance(G_at: Ints, G: Floats, particles: Floats, x: Floats) -> None:
    for i in range(particles.shape[0]):
        move(G_at[0], G_at[1], G, particles[i], x)
        set_scaled(particles[i], 1.0, x, x.size)


@kernel
def observe(
    observed: Observed, t: int, alpha: Floats, roots: Floats, cloud: Floats, out: Floats, rng: Rng
) -> None:
    """Add the noise of time t to each particle, guided by y_t, and write the log weights.

    Left to the prior, hardly any particle would land where a large count puts eta.
    """
    n, y = cloud.shape[2], observed.structure.y[t, 0]
    F, work = at(observed.structure.F, t)[0], np.empty((2, n))
    for s in range(cloud.shape[0]):
        law = (observed.kind, y, observed.size[t], alpha[s])
        _observe(law, F, roots[s], cloud[s], work[0], work[1], out[s], rng)


@leaf_kernel
def _observe(
    law: tuple[int, float, float, float],
    F: Floats,
    root: Floats,
    particles: Floats,
    k: Floats,
    noise: Floats,
    out: Floats,
    rng: Rng,
) -> None:
    (kind, y, size, alpha), (count, n) = law, particles.shape
    for j in range(n):
        noise[j] = 0.0
        for i in range(j, n):
            noise[j] += F[i] * root[i, j]
    for i in range(n):
        k[i] = _dot(root[i], noise)  # W F
    q, slope, precision, centre = _dot(F, k), 0.0, 0.0, 0.0
    if not math.isnan(y):
        # The guide is the likelihood's parabola at the mode, a little widened.
        first = second = 0.0
        for i in range(count):
            out[i] = _dot(F, particles[i])
            first, second = first + (out[i] - out[0]), second + (out[i] - out[0]) ** 2
        spread = q + second / count - (first / count) ** 2
        centre = mode(kind, y, size, alpha, out[0] + first / count, spread)[0]
        slope, precision = slopes(kind, y, size, alpha, centre)
        slope, precision = 0.7 * slope, 0.7 * precision
    ratio = 1 / math.sqrt(1 + q * precision)  # of the guided sd of eta to the prior one
    for i in range(count):
        x = particles[i]
        f = _dot(F, x)
        add_noise(root, rng, x)
        eta, out[i] = f, 0.0
        if q > 0:
            free = _dot(F, x) - f
            eta += ratio * (free + ratio * q * (slope + precision * (centre - f)))
            add_scaled(x, (eta - f - free) / q, k, n)
            out[i] = 0.5 * (free**2 - (eta - f) ** 2) / q
        if not math.isnan(y):
            out[i] += log_core(kind, y, size, alpha, eta)
