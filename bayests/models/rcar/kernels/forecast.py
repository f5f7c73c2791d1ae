"""Random-coefficient autoregression at many draws: states, simulated paths and densities.

Paths are drawn in innovations form: each y from its one-step forecast, which the filter then takes
as observed. That is the joint law, with theta integrated out. ``systems`` is (draw, 6), and
``starts`` is (origin, draw, 3): y, m and C at each origin.
"""

import math

import numpy as np

from bayests._typing import Floats, Ints, Rng
from bayests.kernels.compiler import kernel
from bayests.models.rcar.kernels.likelihood import (
    LOG_2PI,
    RCARData,
    correct,
    draw_states,
    predict,
    system_of,
    unpack,
)


@kernel
def systems_of(values: Floats, series: RCARData) -> Floats:
    """Give ``systems`` from draws of (lam, gamma, tau)."""
    systems = np.empty((values.shape[0], 6))
    for s in range(values.shape[0]):
        for i, entry in enumerate(system_of(values[s], series)):
            systems[s, i] = entry
    return systems


@kernel
def state_paths(systems: Floats, y: Floats, rng: Rng) -> Floats:
    """Draw theta_2..theta_T (draw, time) given all of y."""
    paths = np.empty((systems.shape[0], y.size - 1))
    for s in range(systems.shape[0]):
        theta = draw_states(systems[s], y, rng)
        for t in range(1, y.size):
            paths[s, t - 1] = theta[t]
    return paths


@kernel
def started_given(systems: Floats, y: Floats, rng: Rng) -> Floats:
    """Give ``systems`` whose theta_1 is known, at a draw given all of y."""
    known = systems.copy()
    for s in range(systems.shape[0]):
        known[s, 4], known[s, 5] = draw_states(systems[s], y, rng)[0], 0.0
    return known


@kernel
def filter_to(systems: Floats, y: Floats, origins: Ints) -> Floats:
    """Give ``starts`` after each rising count of observations in ``origins``."""
    n = systems.shape[0]
    c, G, W, V = (
        systems[:, 0].copy(),
        systems[:, 1].copy(),
        systems[:, 2].copy(),
        systems[:, 3].copy(),
    )
    m, C = systems[:, 4].copy(), systems[:, 5].copy()
    starts, seen = np.empty((origins.size, n, 3)), 1
    for i in range(origins.size):
        for t in range(seen, origins[i]):
            F, observed = y[t - 1], y[t]
            for s in range(n):  # Draws innermost, so that the loop uses SIMD.
                law = (c[s], G[s], W[s], V[s])
                a, R, Q = predict(law, m[s], C[s], F)
                m[s], C[s] = correct(law, a, R, Q, F, observed - a * F)
        seen = origins[i]
        for s in range(n):
            starts[i, s, 0], starts[i, s, 1], starts[i, s, 2] = y[seen - 1], m[s], C[s]
    return starts


@kernel
def simulate(
    systems: Floats, starts: Floats, horizon: int, rng: Rng
) -> tuple[Floats, Floats, Floats]:
    """Give paths (origin, step, draw), and the first step's mean and sd (origin, draw)."""
    origins, n = starts.shape[:2]
    paths = np.empty((origins, horizon, n))
    mean, sd = np.empty((origins, n)), np.empty((origins, n))
    for i in range(origins):
        for s in range(n):
            law = (systems[s, 0], systems[s, 1], systems[s, 2], systems[s, 3])
            y, m, C = starts[i, s, 0], starts[i, s, 1], starts[i, s, 2]
            for k in range(horizon):
                a, R, Q = predict(law, m, C, y)
                if k == 0:
                    mean[i, s], sd[i, s] = a * y, math.sqrt(Q)
                if math.inf > Q:
                    e = math.sqrt(Q) * rng.standard_normal()
                    m, C = correct(law, a, R, Q, y, e)
                    y = a * y + e
                else:  # The path has exploded, and stays so.
                    rng.standard_normal()
                    y = math.copysign(math.inf, y)
                paths[i, k, s] = y
    return paths, mean, sd


@kernel
def log_density_ahead(
    systems: Floats, starts: Floats, horizon: int, targets: Floats, summed: bool, rng: Rng
) -> Floats:
    """Estimate without bias, for each origin and draw, the density of y ``horizon`` steps ahead.

    If ``summed``, the target is the sum of those steps. Beyond one step the law is not normal, but
    nearly so. The model is linearised about its noiseless path; a path is drawn from the bridge
    that this implies to the target, and weighed by the exact one-step densities. Where the model
    is linear, the estimate is exact.
    """
    origins, n = starts.shape[:2]
    out = np.empty((origins, n))
    path_y, path_m, path_Q = np.empty(horizon + 1), np.empty(horizon + 1), np.empty(horizon + 1)
    gain, by_y, by_m = np.empty(horizon + 1), np.empty(horizon + 1), np.empty(horizon + 1)
    rest = np.empty(horizon + 1)
    carry = 1.0 if summed else 0.0
    for i in range(origins):
        for s in range(n):
            law = unpack(systems[s])[0]
            path_y[0], path_m[0], C = starts[i, s, 0], starts[i, s, 1], starts[i, s, 2]
            for k in range(1, horizon + 1):
                a, R, Q = predict(law, path_m[k - 1], C, path_y[k - 1])
                path_m[k], C = correct(law, a, R, Q, path_y[k - 1], 0.0)
                path_y[k], path_Q[k], gain[k] = a * path_y[k - 1], Q, R * path_y[k - 1] / Q

            # How the target answers to y_k and m_k, and its variance from the errors after step k.
            by_y[horizon], by_m[horizon], rest[horizon] = 1.0, 0.0, 0.0
            miss = targets[i] - path_y[horizon]
            for k in range(horizon, 1, -1):
                rest[k - 1] = rest[k] + (by_y[k] + by_m[k] * gain[k]) ** 2 * path_Q[k]
                by_y[k - 1] = by_y[k] * path_m[k] + carry
                by_m[k - 1] = (by_y[k] * path_y[k - 1] + by_m[k]) * law[1]
                miss -= carry * path_y[k - 1]

            y, m, C = starts[i, s, 0], starts[i, s, 1], starts[i, s, 2]
            total, log_weight = 0.0, 0.0
            for k in range(1, horizon):
                a, R, Q = predict(law, m, C, y)
                gap = miss - by_y[k] * (a * y - path_y[k]) - by_m[k] * (a - path_m[k])
                slope = by_y[k] + by_m[k] * R * y / Q
                variance = rest[k] + slope * slope * Q
                pull, kept = (
                    (slope * Q / variance, rest[k] / variance) if rest[k] > 0 else (0.0, 1.0)
                )
                noise = rng.standard_normal()
                e = pull * gap + math.sqrt(Q * kept) * noise
                log_weight += 0.5 * (noise * noise + math.log(kept) - e * e / Q)
                m, C = correct(law, a, R, Q, y, e)
                y = a * y + e
                total += carry * y
                miss -= carry * (y - path_y[k])
            a, R, Q = predict(law, m, C, y)
            log_weight -= 0.5 * (LOG_2PI + math.log(Q) + (targets[i] - total - a * y) ** 2 / Q)
            out[i, s] = -math.inf if math.isnan(log_weight) else log_weight
    return out
