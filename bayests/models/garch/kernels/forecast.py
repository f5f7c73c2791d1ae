"""The GARCH recursion at many draws of the parameters: volatilities and forecasts."""

import math

import numpy as np

from bayests._typing import Floats, Ints
from bayests.kernels.compiler import kernel
from bayests.models.garch.kernels.likelihood import (
    INITIAL,
    NU,
    SKEW,
    Recursion,
    Returns,
    errors,
    next_state,
    sigma_of,
    state_of,
    states,
)
from bayests.models.garch.kernels.shocks import log_density, shock_of


@kernel
def volatilities(systems: Floats, coefficients: Floats, data: Returns, origins: Ints) -> Floats:
    """Give sigma (draw, origin) of the step after each count of values seen."""
    sigma = np.empty((len(systems), origins.size))
    for d in range(len(systems)):
        s = states(systems[d], data.form, errors(coefficients[d], data))
        for i in range(origins.size):
            sigma[d, i] = sigma_of(s[origins[i]], data.form.power)
    return sigma


@kernel
def run_ahead(
    systems: Floats,
    coefficients: Floats,
    data: Returns,
    origins: Ints,
    z: Floats,
    weights: Floats,
    gaps: Floats,
) -> tuple[Floats, Floats]:
    """Give sigma (origin, step, draw) under the shocks z of that shape, and log densities.

    If there are ``gaps`` (origin, draw), the second result is the log of an unbiased estimate of
    the density there of sum_k weights[k, draw] e_k, whose last weight is 1. Each shock is shifted
    by its share of the gap that is left and the last one closes it, so that paths reach even a
    crash; importance weights undo the shifts.
    """
    form, horizon = data.form, z.shape[1]
    memory = max(form.p, form.q)
    sigmas, estimates = np.empty(z.shape), np.zeros(gaps.shape)
    e, s, room = np.empty(memory + horizon), np.empty(memory + horizon), np.zeros(horizon + 1)
    for d in range(len(systems)):
        system, past_e = systems[d], errors(coefficients[d], data)
        past_s, law = states(system, form, past_e), shock_of(system[NU], system[SKEW])
        for k in range(len(weights) - 1, -1, -1):
            room[k] = room[k + 1] + weights[k, d] ** 2
        for i in range(origins.size):
            now = min(origins[i], memory)
            for t in range(now):
                e[t], s[t] = past_e[origins[i] - now + t], past_s[origins[i] - now + t]
            gap = gaps[i, d] if gaps.size else 0.0
            for k in range(horizon):
                s[now + k] = next_state(system, form, e, s, now + k)
                sigma = sigmas[i, k, d] = sigma_of(s[now + k], form.power)
                shock = z[i, k, d]
                if gaps.size:
                    last = k == horizon - 1
                    shift = gap * weights[k, d] / room[k] / sigma
                    proposed = math.log(sigma) if last else log_density(shock, law)
                    shock = shift if last else shock + shift
                    estimates[i, d] += log_density(shock, law) - proposed
                    gap -= weights[k, d] * sigma * shock
                e[now + k] = sigma * shock
    return sigmas, estimates


@kernel
def news_impact(systems: Floats, form: Recursion, typical: float, shocks: Floats) -> Floats:
    """Give sigma (draw, shock) after each error, if that day and all before it were typical."""
    sigma, s = np.empty((len(systems), shocks.size)), np.full(1, state_of(typical, form.power))
    for d in range(len(systems)):
        system = systems[d].copy()
        system[INITIAL] = typical
        for k in range(shocks.size):
            sigma[d, k] = sigma_of(next_state(system, form, shocks[k : k + 1], s, 1), form.power)
    return sigma


@kernel
def simulate(
    system: Floats,
    form: Recursion,
    mean: Floats,
    ar: Floats,
    before: Floats,
    z: Floats,
    zeros: Floats,
) -> Floats:
    """Give the returns that the shocks z make after those ``before``, but for known zeros."""
    y, e, s = np.concatenate((before, mean)), np.empty(z.size), np.empty(z.size)
    for t in range(z.size):
        now = before.size + t
        for lag in range(ar.size):
            y[now] += ar[lag] * y[now - 1 - lag]
        s[t] = next_state(system, form, e, s, t)
        e[t] = -y[now] if zeros[t] else sigma_of(s[t], form.power) * z[t]
        y[now] += e[t]
    return y[before.size :]
