"""Stochastic volatility at many draws: the filter's steps, simulated paths and densities.

``laws`` is (draw, 5), each row a `sv.Law`. ``starts`` is (origin, draw, particle): a sample of h
at the step after each origin.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayests._typing import Floats, Rng
from bayests.kernels.compiler import kernel, vectorised_kernel
from bayests.kernels.elementary import exp, log
from bayests.kernels.intervals import MOST_NODES, NODES, WEIGHTS
from bayests.models.sv.kernels.likelihood import LOG_2PI, log_height

type Starts = NDArray[np.floating[Any]]


@vectorised_kernel
def log_weights(tail: float, residual: float, h: Floats, out: Floats) -> None:
    """Write the log density of a residual at each h, less `log_height`."""
    for i in range(h.size):
        out[i] = residual * residual * exp(-h[i])
    if tail > 0:
        for i in range(h.size):
            out[i] = (3 + 1 / tail) * log(1 + tail * out[i])
    for i in range(h.size):
        out[i] = -0.5 * (h[i] + out[i])


@kernel
def weigh(laws: Floats, residuals: Floats, cloud: Floats, out: Floats) -> None:
    """Write the `log_weights` of a cloud (draw, particle)."""
    for s in range(laws.shape[0]):
        log_weights(laws[s, 3], residuals[s], cloud[s], out[s])


@vectorised_kernel
def weigh_between(laws: Floats, lower: Floats, upper: Floats, cloud: Floats, out: Floats) -> None:
    """Do the same for residuals in intervals, by as many nodes as the calmest particle needs."""
    n = cloud.shape[1]
    logs, top, total = np.empty(n), np.empty(n), np.empty(n)
    for s in range(laws.shape[0]):
        h, tail, width, least = cloud[s], laws[s, 3], upper[s] - lower[s], math.inf
        for i in range(n):
            least, total[i] = min(least, h[i]), 0.0
        needed = 2.5 + width * exp(-0.5 * least) * (1 + 2 * math.sqrt(tail))
        nodes = int(needed) if needed < MOST_NODES else MOST_NODES
        log_weights(tail, min(max(0.0, lower[s]), upper[s]), h, top)
        for k in range(nodes):
            log_weights(tail, lower[s] + width * NODES[nodes, k], h, logs)
            for i in range(n):
                total[i] += WEIGHTS[nodes, k] * exp(logs[i] - top[i])
        for i in range(n):
            out[s, i] = top[i] + log(total[i])


@kernel
def _error_between(lower: float, upper: float, tail: float, rng: Rng) -> float:
    """Draw an error within an interval, by rejection. Far out, its nearer end serves."""
    near = min(max(0.0, lower), upper)
    for _ in range(50):
        e = lower + (upper - lower) * rng.random()
        loss = e * e - near * near
        if tail > 0:
            loss = (3 + 1 / tail) * log(1 + tail * loss / (1 + tail * near * near))
        if 2 * rng.standard_exponential() > loss:
            return e
    return near


@vectorised_kernel
def move(laws: Floats, lower: Floats, upper: Floats, seen: bool, cloud: Floats, rng: Rng) -> None:
    """Take a cloud one step on, after residuals between two ends, which may be equal.

    Neighbours, often copies of one particle, get opposite noise. Where a normal error would pass
    12, the filter has lost h, as it may at a wild draw of the prior. Leverage would then throw h
    further out at every step, so such a particle is first raised to where the error is 12.
    """
    n = cloud.shape[1]
    noise, push, errors = np.empty(n), np.ones(n), np.empty(n)
    for s in range(laws.shape[0]):
        mu, phi, sigma, tail = laws[s, 0], laws[s, 1], laws[s, 2], laws[s, 3]
        rho, h = laws[s, 4] if seen else 0.0, cloud[s]
        own = math.sqrt(1 - rho * rho)
        for i in range(n // 2):
            u = own * rng.standard_normal()
            noise[2 * i], noise[2 * i + 1] = u, -u
        if rho != 0:
            for i in range(n // 2 if tail > 0 else 0):
                g = rng.standard_gamma(1.5 + 0.5 / tail)
                push[2 * i] = push[2 * i + 1] = math.sqrt(2 * tail * g)
            size = abs(min(max(0.0, lower[s]), upper[s]))
            lowest = 2 * log(size / 12) if tail == 0 and size > 0 else -math.inf
            for i in range(n):
                h[i] = max(h[i], lowest)
                errors[i] = lower[s] * exp(-0.5 * h[i])
            for i in range(n if lower[s] < upper[s] else 0):
                errors[i] = _error_between(errors[i], upper[s] * exp(-0.5 * h[i]), tail, rng)
            for i in range(n):
                e = errors[i]
                noise[i] += rho * e * push[i] / math.sqrt(1 + tail * e * e)
        for i in range(n):
            h[i] = mu + phi * (h[i] - mu) + sigma * noise[i]


@kernel
def _stretch(tail: float, rng: Rng) -> float:
    """Draw the scale that turns a normal error into a Student one of the same variance."""
    return math.sqrt(0.5 / (tail * rng.standard_gamma(1 + 0.5 / tail))) if tail > 0 else 1.0


@kernel
def simulate(laws: Floats, starts: Starts, horizon: int, rng: Rng) -> tuple[Floats, Floats]:
    """Give the shocks and their h (origin, step, draw), each path from one particle."""
    origins, n, particles = starts.shape
    shocks, paths = np.empty((origins, horizon, n)), np.empty((origins, horizon, n))
    for i in range(origins):
        for s in range(n):
            mu, phi, sigma, tail, rho = laws[s, 0], laws[s, 1], laws[s, 2], laws[s, 3], laws[s, 4]
            h, own = np.float64(starts[i, s, int(particles * rng.random())]), math.sqrt(1 - rho**2)
            for k in range(horizon):
                z = rng.standard_normal()
                shocks[i, k, s], paths[i, k, s] = math.exp(h / 2) * _stretch(tail, rng) * z, h
                h = mu + phi * (h - mu) + sigma * (rho * z + own * rng.standard_normal())
    return shocks, paths


@vectorised_kernel
def _log_mean(logs: Floats) -> float:
    top, total = -math.inf, 0.0
    for i in range(logs.size):
        top = logs[i] if logs[i] > top or logs[i] != logs[i] else top
    for i in range(logs.size):
        total += exp(logs[i] - top)
    return top + math.log(total / logs.size) if top > -math.inf else top


@kernel
def log_density(laws: Floats, starts: Starts, residuals: Floats) -> Floats:
    """Average the density of residuals (origin, draw) over the particles."""
    origins, n, particles = starts.shape
    out, h, logs = np.empty((origins, n)), np.empty(particles), np.empty(particles)
    for s in range(n):
        height = log_height(laws[s, 3])
        for i in range(origins):
            for j in range(particles):
                h[j] = starts[i, s, j]
            log_weights(laws[s, 3], residuals[i, s], h, logs)
            out[i, s] = height + _log_mean(logs)
    return out


@kernel
def log_tail(table: Floats, spacing: float, starts: Starts, residuals: Floats) -> Floats:
    """Average over the particles the chance of a residual further out on the same side.

    ``table`` is (draw, node): log P(e > x) at log(1 + x) = spacing * (node - 1).
    """
    origins, n, particles = starts.shape
    out, logs = np.empty((origins, n)), np.empty(particles)
    for s in range(n):
        row = table[s]
        for i in range(origins):
            for j in range(particles):
                logs[j] = log(1 + abs(residuals[i, s]) * exp(-0.5 * starts[i, s, j])) / spacing
            for j in range(particles):
                k = int(logs[j]) if logs[j] < row.size - 4 else row.size - 4
                u = 1.0 if logs[j] > k + 1 else logs[j] - k
                inner = (2 - u) * row[k + 1] * (1 - u) + (2 - u) * row[k + 2] * u
                outer = (2 - u) * row[k] + (1 + u) * row[k + 3]
                logs[j] = (1 + u) * inner / 2 - u * (1 - u) * outer / 6  # Lagrange's cubic
            out[i, s] = _log_mean(logs)
    return out


@kernel
def log_density_ahead(
    laws: Floats, starts: Starts, weights: Floats, scales: Floats, gaps: Floats, rng: Rng
) -> Floats:
    """Estimate without bias the density at ``gaps`` (origin, draw) of a weighted sum of shocks.

    ``weights`` is (step, draw), and is multiplied by any ``scales`` (origin, step, draw). Given the
    path of h and the errors' own scales the sum is normal, so only those are simulated, once from
    each particle.
    """
    origins, n, particles = starts.shape
    out, logs = np.empty((origins, n)), np.empty(particles)
    for i in range(origins):
        for s in range(n):
            mu, phi, sigma, tail, rho = laws[s, 0], laws[s, 1], laws[s, 2], laws[s, 3], laws[s, 4]
            for j in range(particles):
                h, gap, variance = np.float64(starts[i, s, j]), gaps[i, s], 0.0
                for k in range(weights.shape[0]):
                    sd, u = weights[k, s] * exp(h / 2) * _stretch(tail, rng), rng.standard_normal()
                    sd *= scales[i, k, s] if scales.size else 1.0
                    gap -= sd * rho * u
                    variance += sd * sd * (1 - rho * rho)
                    h = mu + phi * (h - mu) + sigma * u
                logs[j] = -0.5 * (LOG_2PI + log(variance) + gap * gap / variance)
            out[i, s] = _log_mean(logs)
    return out


@kernel
def recursion(phi: Floats, steps: Floats) -> Floats:
    """Give x_t = phi[0] x_{t-1} + steps_t, from rest."""
    x, last = np.empty(steps.size), 0.0
    for t in range(steps.size):
        last = x[t] = phi[0] * last + steps[t]
    return x


@kernel
def recursion_pullback(phi: Floats, steps: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Give the gradients of the weighted sum of `recursion`."""
    x, by_phi, by_steps, last = recursion(phi, steps), np.zeros(1), np.empty(steps.size), 0.0
    for t in range(steps.size - 1, -1, -1):
        by_phi[0] += last * x[t]
        last = by_steps[t] = phi[0] * last + weights[t]
    return by_phi, by_steps
