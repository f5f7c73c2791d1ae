"""The GARCH recursion at many draws of the parameters: volatilities and forecasts."""

import math

import numpy as np

from bayests._typing import Floats, Ints
from bayests.kernels.compiler import kernel, leaf_kernel
from bayests.models.garch.kernels.intervals import missing_news, over_interval
from bayests.models.garch.kernels.likelihood import Returns, inputs_between
from bayests.models.garch.kernels.recursion import (
    AT,
    EVEN,
    INITIAL,
    NU,
    ODD,
    SKEW,
    Recursion,
    news_of,
    next_state,
    sigma_of,
    state_of,
    states,
)
from bayests.models.garch.kernels.shocks import Shock, excess, log_density, shock_of

_GAP, _RATIO, _LOG = range(3)  # what is left to close, and a path's weight in two factors


@kernel
def _filtered(system: Floats, coefficients: Floats, data: Returns) -> tuple[Floats, Floats, Floats]:
    e, drive = inputs_between(coefficients, data, np.int64(0), data.y.size)  # type: ignore[arg-type]
    s, found = states(system, data.form, e, data.cells, drive, np.empty(0))
    return e, s, found


@kernel
def volatilities(systems: Floats, coefficients: Floats, data: Returns) -> Floats:
    """Give sigma (draw, time)."""
    sigma = np.empty((len(systems), data.y.size))
    for d in range(len(systems)):
        s = _filtered(systems[d], coefficients[d], data)[1]
        for t in range(data.y.size):
            sigma[d, t] = sigma_of(s[t], data.form.power)
    return sigma


@kernel
def run_ahead(
    systems: Floats,
    coefficients: Floats,
    data: Returns,
    origins: Ints,
    z: Floats,
    drive: Floats,
    stretch: Floats,
    weights: Floats,
    gaps: Floats,
) -> tuple[Floats, Floats]:
    """Give sigma (draw, step, origin) under the shocks z of that shape, or else log densities.

    The ``drive`` is (origin, step, draw), or empty. If there are ``gaps`` (origin, draw), the
    second result is the log of an unbiased estimate of the density there of sum_k weights[k, draw]
    e_k, whose last weight is 1 and whose first is multiplied by ``stretch`` (origin,). Each shock
    is shifted by its share of the gap that is left and the last one closes it, so that paths reach
    even a crash; importance weights undo the shifts.
    """
    form, horizon = data.form, len(weights) or z.shape[1]
    memory, cell_of = max(form.p, form.q), np.full(data.y.size, -1)
    for k in range(len(data.cells)):
        cell_of[int(data.cells[k, AT])] = k
    sigmas, estimates = np.empty((0, 0, 0) if gaps.size else z.shape), np.zeros(gaps.shape)
    past, room = np.empty((origins.size, memory + horizon, 3)), np.zeros(horizon + 1)
    held, now = np.zeros((3, origins.size)), np.minimum(origins, memory)
    for d in range(len(systems)):
        system, law = systems[d], shock_of(systems[d, NU], systems[d, SKEW])
        e, s, found = _filtered(system, coefficients[d], data)
        for k in range(len(weights) - 1, -1, -1):
            room[k] = room[k + 1] + weights[k, d] ** 2
        for i in range(origins.size):
            for t in range(now[i]):
                at = origins[i] - now[i] + t
                even, odd = news_of(e[at], s[at], form.power)
                if cell_of[at] >= 0:
                    even, odd = found[cell_of[at], EVEN], found[cell_of[at], ODD]
                past[i, t, 0], past[i, t, EVEN], past[i, t, ODD] = s[at], even, odd
            held[_GAP, i], held[_RATIO, i], held[_LOG, i] = gaps[i, d] if gaps.size else 0.0, 1, 0
        _paths(system, form, law, past, now, d, z, drive, stretch, weights, room, held, sigmas)
        for i in range(len(gaps) if gaps.size else 0):
            estimates[i, d] = held[_LOG, i]
    return sigmas, estimates


@leaf_kernel
def _paths(
    system: Floats,
    form: Recursion,
    law: Shock,
    past: Floats,
    now: Ints,
    d: int,
    z: Floats,
    drive: Floats,
    stretch: Floats,
    weights: Floats,
    room: Floats,
    held: Floats,
    sigmas: Floats,
) -> None:
    """Run draw d ahead. The origins go side by side, since a path's step waits for its last."""
    horizon = len(weights) or z.shape[1]
    for k in range(horizon):
        last = k == horizon - 1
        for i in range(now.size):
            t, shock = now[i] + k, z[d, k, i]
            state = next_state(system, form, past[i], t, drive[i, k, d] if drive.size else 0.0)
            sigma = sigma_of(state, form.power)
            if not weights.size:
                sigmas[d, k, i] = sigma
            else:
                weight, ratio = weights[k, d] * (1.0 if k else stretch[i]), held[_RATIO, i]
                shift = held[_GAP, i] * weight / ((room[k + 1] + weight**2) * sigma)
                drawn, shock = shock, shift if last else shock + shift
                if last:
                    held[_LOG, i] += log_density(shock, law) - math.log(sigma)
                elif law.nu == math.inf:
                    held[_LOG, i] += log_density(shock, law) - log_density(drawn, law)
                else:  # Student weights are multiplied, which saves two logarithms a step.
                    ratio *= (1 + excess(drawn, law)) / (1 + excess(shock, law))
                if ratio != 1 and (last or not 1e-100 < ratio < 1e100):
                    held[_LOG, i] += 0.5 * (law.nu + 1) * math.log(ratio)
                    ratio = 1.0
                held[_GAP, i], held[_RATIO, i] = held[_GAP, i] - weight * sigma * shock, ratio
            even, odd = news_of(sigma * shock, state, form.power)
            past[i, t, 0], past[i, t, EVEN], past[i, t, ODD] = state, even, odd


@kernel
def news_impact(systems: Floats, form: Recursion, typical: float, shocks: Floats) -> Floats:
    """Give sigma (draw, shock) after each error, if that day and all before it were typical."""
    sigma, past = np.empty((len(systems), shocks.size)), np.empty((1, 3))
    past[0, 0] = state_of(typical, form.power)
    for d in range(len(systems)):
        system = systems[d].copy()
        system[INITIAL] = typical
        for k in range(shocks.size):
            past[0, EVEN], past[0, ODD] = news_of(shocks[k], past[0, 0], form.power)
            sigma[d, k] = sigma_of(next_state(system, form, past, 1, 0.0), form.power)
    return sigma


@kernel
def simulate(
    system: Floats,
    form: Recursion,
    mean: Floats,
    ar: Floats,
    before: Floats,
    drive: Floats,
    z: Floats,
    zeros: Floats,
    spans: Floats,
    bounds: Floats,
) -> Floats:
    """Give the returns that the shocks z make after those ``before``, but for known zeros.

    Each covers its number of ``spans``, or is missing if that is 0. Its news is that of an interval
    with these ``bounds`` (T, 2) about it.
    """
    y, past, power = np.concatenate((before, np.zeros(z.size))), np.empty((z.size, 3)), form.power
    expected, law = mean.copy(), shock_of(system[NU], system[SKEW])
    for t in range(z.size):
        now, root = before.size + t, math.sqrt(spans[t])
        for lag in range(ar.size):
            expected[t] += ar[lag] * y[now - 1 - lag]
        state = next_state(system, form, past, t, drive[t])
        sigma = sigma_of(state, power)
        e = -expected[t] if zeros[t] else sigma * z[t]
        y[now] = expected[t + 1 - int(spans[t]) : t + 1].sum() + root * e
        even, odd = news_of(e, state, power)
        if not spans[t] or bounds[t, 1]:
            even, odd, _ = missing_news(law.nu, power)
            if spans[t]:
                lower, upper = e + bounds[t, 0] / root, e + bounds[t, 1] / root
                _, even, odd = over_interval(lower / sigma, upper / sigma, law, power)
            even, odd = (even * state, odd * state) if power else (even, odd)
        past[t, 0], past[t, EVEN], past[t, ODD] = state, even, odd
    return y[before.size :]
