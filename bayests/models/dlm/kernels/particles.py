"""Forecasts of a `General` DLM. Each particle has its own scales, and a Kalman filter given them.

Half of the particles propose scales that suit the value about to be seen, so that an outlier finds
some that can take it as one.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bayests._typing import Floats, Ints, Rng
from bayests.kernels import kalman
from bayests.kernels.compiler import inline_kernel, kernel, leaf_kernel
from bayests.kernels.kalman import Filter, System, at
from bayests.kernels.linalg import cholesky
from bayests.kernels.rows import set_scaled
from bayests.kernels.smoother import add_noise, move
from bayests.models.dlm.kernels.forecast import draw_state, state_root
from bayests.models.dlm.kernels.general import (
    FIRST,
    KIND,
    PARAMETER,
    STOP,
    STUDENT,
    General,
    forecast_of,
    next_garch,
    rescale,
    set_step,
    varying_system,
)
from bayests.models.dlm.kernels.likelihood import fill_G, system_of

_FIRST: Any = np.int64(0)  # Typed, since numba would compile each callee once more for a literal.


class Cloud(NamedTuple):
    """The fields of a `kalman.Filter` for each particle, and its last scales."""

    Z: Floats
    D: Floats
    U: Floats
    counters: Ints
    scales: Floats  # (particle, path + 1): the logs, and then the next GARCH ratio


class ParticleForecasts(NamedTuple):
    """Room for forecasts, each (draw, origin, ...)."""

    paths: Floats  # (step,)
    moments: Floats  # (2, step): the mean and the sd of each value, given those before it
    first: Floats  # (3, component): the weights, means and sds of the first step's mixture
    terms: Floats  # (step, n): F times each state. Filled unless empty.
    log_likelihood: Floats  # (draw,): of the values that were filtered


class _Step(NamedTuple):
    """One draw's model, with a system that is rewritten for each step."""

    general: General
    values: Floats
    base: System
    system: System
    shared: Filter  # what all the particles have in common
    Z: Floats
    u: Floats


@kernel
def new_cloud(particles: int, n: int, q: int, paths: int) -> Cloud:
    """Make room."""
    Z, U = np.zeros((particles, n, n + 1 + q)), np.zeros((particles, q, q + 1))
    counters, scales = np.zeros((particles, 2), np.int64), np.ones((particles, paths + 1))
    return Cloud(Z, np.zeros((particles, q)), U, counters, scales)


@leaf_kernel
def _store(f: Filter, cloud: Cloud, p: int) -> None:
    for i in range(len(f.Z)):
        set_scaled(cloud.Z[p, i], 1.0, f.Z[i], f.Z.shape[1])
    for i in range(f.D.size):
        cloud.D[p, i] = f.D[i]
        set_scaled(cloud.U[p, i], 1.0, f.U[i], f.D.size + 1)
    cloud.counters[p, 0], cloud.counters[p, 1] = f.counters[0], f.counters[1]


@inline_kernel
def _filter(step: _Step, cloud: Cloud, p: int) -> Filter:
    f = step.shared
    return Filter(
        cloud.Z[p], f.scratch, f.k, cloud.D[p], cloud.U[p], f.size, f.noise, cloud.counters[p]
    )


@leaf_kernel
def _copy(step: _Step, source: Cloud, p: int, target: Cloud, k: int) -> None:
    _store(_filter(step, source, p), target, k)
    set_scaled(target.scales[k], 1.0, source.scales[p], source.scales.shape[1])


@leaf_kernel
def _set(step: _Step, t: int, F: Floats, before: Floats) -> None:
    """Set F and G for time t. The powers of G are all 1."""
    set_scaled(step.system.F[0, 0], 1.0, F, F.size)
    fill_G(step.values, step.general.structure, before, t, step.system.G[0])


@leaf_kernel
def _move_scales(step: _Step, t: int, x: Floats, square: float, given: float, rng: Rng) -> float:
    """Draw the scales x of time t, and set V and W. Returns the log of prior over proposal.

    ``square`` is that of the coming error, or 0 to draw from the prior. The first Student weight
    is ``given``, unless that is NaN.
    """
    general, s, log_weight = step.general, step.system, 0.0
    V, W, F = s.V[0], s.W[0], s.F[0, 0]
    set_step(general, step.base, t, s.G[0], V, W)
    V[0] *= x[-1]
    for k in range(len(general.paths) - 1, -1, -1):
        path = general.paths[k]
        law, share = step.values[path[PARAMETER] :], V[0] * (path[FIRST] == path[STOP])
        for i in range(path[FIRST], path[STOP]):
            share += F[i] * F[i] * W[i, i]
        size, leaning = square / share if share > 0 else 0.0, square > 0 and rng.random() < 0.5
        if path[KIND] != STUDENT:
            sd = law[1] if t else law[1] / math.sqrt(1 - law[0] ** 2)
            mean = law[0] * x[k] if t else 0.0
            pull = min(0.5 * sd * size * math.exp(-mean) / (1 + sd * sd), 2.5)
            z = rng.standard_normal() + pull * leaning
            x[k] = mean + sd * z
            log_weight -= math.log(0.5 + 0.5 * math.exp(pull * (z - 0.5 * pull)))
        elif k == _first_student(general) and not math.isnan(given):
            x[k] = given
        else:  # The proposal has the prior's shape, and the scale that the error calls for.
            stretch = 1 + size / law[0]
            g = rng.standard_gamma(law[0] / 2) / (stretch if leaning else 1.0)
            x[k] = math.log(law[0] / (2 * g))
            log_weight -= math.log(
                0.5 + 0.5 * math.exp(min(law[0] / 2 * math.log(stretch) - g * (stretch - 1), 600.0))
            )
        rescale(path, math.exp(x[k]), V, W)
    return log_weight


@leaf_kernel
def _first_student(general: General) -> int:
    for k in range(len(general.paths)):
        if general.paths[k, KIND] == STUDENT:
            return k
    return -1


@leaf_kernel
def _take(step: _Step, f: Filter, t: int, y: Floats, x: Floats) -> float:
    """Filter value t of y, step any GARCH ratio, and give the log density."""
    if step.general.garch:
        mean, Q = forecast_of(step.system, f, t, step.Z, step.u)
        law = step.values[step.general.garch :]
        x[-1] = next_garch(law, x[-1], step.system.V[0, 0], y[t, 0] - mean, Q)
    return kalman.run(step.system, y, f, t, t + 1, y[:0])


@leaf_kernel
def _advance(step: _Step, cloud: Cloud, spare: Cloud, t: int, weights: Floats, rng: Rng) -> float:
    """Weigh the particles by value t, and resample them. Returns the log of their mean weight."""
    structure, s, P = step.general.structure, step.system, weights.size
    y, n, top = structure.y, s.m.size, -math.inf
    _set(step, t, at(structure.F, t)[0], at(structure.F, max(t - 1, 0))[0])
    for p in range(P):
        _copy(step, cloud, p, spare, p)
        f, square = _filter(step, spare, p), 0.0
        if len(step.general.paths) and not math.isnan(y[t, 0]):
            set_step(step.general, step.base, t, s.G[0], s.V[0], s.W[0])
            mean, Q = forecast_of(s, f, t, step.Z, step.u)
            square = (y[t, 0] - mean) ** 2 * min(_fresh(s, n) / Q, 1.0)
        weights[p] = _move_scales(step, t, spare.scales[p], square, math.nan, rng)
        weights[p] += _take(step, f, t, y, spare.scales[p])
        top = max(top, weights[p])
    total = 0.0
    for p in range(P):
        weights[p] = total = total + (math.exp(weights[p] - top) if top > -math.inf else 1.0)
    parent, offset = 0, rng.random()
    for p in range(P):
        while parent < P - 1 and weights[parent] < (p + offset) / P * total:
            parent += 1
        _copy(step, spare, parent, cloud, p)
    return top + math.log(total / P)


@leaf_kernel
def _fresh(system: System, n: int) -> float:
    """Give roughly the variance that the noises of one step add to its value."""
    total = system.V[0, 0]
    for i in range(n):
        total += system.F[0, 0, i] ** 2 * system.W[0, i, i]
    return total


@leaf_kernel
def _first_law(step: _Step, cloud: Cloud, P: int, t: int, x: Floats, out: Floats, rng: Rng) -> None:
    """Write a mixture of normals for value t. A Student weight is integrated by a shifted grid."""
    K, k, shift, total = out.shape[1], _first_student(step.general), rng.random(), 0.0
    start = int(P * rng.random())
    for j in range(K):
        p, given, out[0, j] = (start + j * max(P // K, 1)) % P, math.nan, 1.0
        if k >= 0:
            half, u = step.values[step.general.paths[k, PARAMETER]] / 2, 6 * (j + shift) / K - 2.2
            given = math.sinh(u) / math.sqrt(half)
            out[0, j] = math.cosh(u) * math.exp(half * (1 - given - math.exp(-given)))
        set_scaled(x, 1.0, cloud.scales[p], x.size)
        _move_scales(step, t, x, 0.0, given, rng)
        mean, Q = forecast_of(step.system, _filter(step, cloud, p), t, step.Z, step.u)
        out[1, j], out[2, j], total = mean, math.sqrt(Q), total + out[0, j]
    set_scaled(out[0], 1 / total, out[0], K)


@kernel
def _simulate(
    step: _Step,
    one: Cloud,
    origin: int,
    F: Floats,
    y: Floats,
    out: ParticleForecasts,
    s: int,
    i: int,
    rng: Rng,
) -> None:
    """Draw each value given those before it, or for ``terms`` through the states."""
    f, x, system = _filter(step, one, 0), one.scales[0], step.system
    theta = np.empty(system.m.size)
    if out.terms.size:
        kalman.snapshot(f, step.Z)
        draw_state(step.Z, f, state_root(step.Z, f), rng, theta)
    for k in range(len(F)):
        t = origin + k
        _set(step, t, F[k], F[k - 1] if k else at(step.general.structure.F, max(t - 1, 0))[0])
        _move_scales(step, t, x, 0.0, math.nan, rng)
        if not out.terms.size:
            mean, Q = forecast_of(system, f, t, step.Z, step.u)
            out.moments[s, i, 0, k], out.moments[s, i, 1, k] = mean, math.sqrt(Q)
            noise = math.sqrt(Q) * rng.standard_normal()
            out.paths[s, i, k] = y[t, 0] = mean + noise if math.inf > Q else math.nan
            _take(step, f, t, y, x)
            continue
        move(system.G_at[0], system.G_at[1], system.G[0], theta.copy(), theta)
        add_noise(cholesky(system.W[0]), rng, theta)
        V = system.V[0, 0]
        out.paths[s, i, k] = error = math.sqrt(V) * rng.standard_normal()
        if step.general.garch:
            x[-1] = next_garch(step.values[step.general.garch :], x[-1], V, error, V)
        for j in range(theta.size):
            out.terms[s, i, k, j] = F[k, j] * theta[j]
            out.paths[s, i, k] += F[k, j] * theta[j]


@kernel
def look_ahead(
    draws: Floats,
    general: General,
    fitted: General,
    begin: int,
    particles: int,
    origins: Ints,
    F_ahead: Floats,
    rngs: tuple[Rng, ...],
    out: ParticleForecasts,
) -> None:
    """Fill ``out`` from each rising count of values. F_ahead is (draw or 1, origin, step, n).

    The first ``begin`` values are filtered under the paths of each draw, which cover ``fitted``.
    """
    structure, K = general.structure, len(general.paths)
    n, q, (filtering, simulating) = structure.m.size, structure.diffuse.size, rngs
    cloud, spare = new_cloud(particles, n, q, K), new_cloud(particles, n, q, K)
    weights, y = np.empty(particles), np.empty((origins[-1] + F_ahead.shape[2], 1))
    for s in range(len(draws)):
        base = system_of(draws[s], structure)
        G, V, W, F = base.G[:1].copy(), base.V.copy(), base.W.copy(), base.F[:1].copy()
        set_step(general, base, 1, G[0], V[0], W[0])
        shared = kalman.start(System(base.F, G, V, W, base.m, base.C, base.G_at, base.diffuse))
        system = System(F, G, V, W, base.m, base.C, base.G_at, base.diffuse)
        step = _Step(general, draws[s], base, system, shared, shared.Z.copy(), shared.k.copy())
        cloud.scales[0, -1] = 1.0
        if begin:
            known, seen = varying_system(draws[s], fitted), len(fitted.structure.y)
            kalman.run(known, structure.y, shared, _FIRST, begin, y[:0])
            for k in range(K):
                cloud.scales[0, k] = draws[s, draws.shape[1] - (K - k) * seen + begin - 1]
        _store(shared, cloud, _FIRST)
        for p in range(1, particles):
            _copy(step, cloud, _FIRST, cloud, p)
        t, out.log_likelihood[s] = begin, 0.0
        for i in range(origins.size):
            while t < origins[i]:
                out.log_likelihood[s] += _advance(step, cloud, spare, t, weights, filtering)
                t += 1
            F_own, x = F_ahead[min(s, len(F_ahead) - 1), i], cloud.scales[0].copy()
            _set(step, t, F_own[0], at(structure.F, max(t - 1, 0))[0])
            _first_law(step, cloud, particles, t, x, out.first[s, i], simulating)
            _copy(step, cloud, int(particles * simulating.random()), spare, _FIRST)
            _simulate(step, spare, t, F_own, y, out, s, i, simulating)
