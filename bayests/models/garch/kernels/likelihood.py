"""The GARCH family, as one recursion on a state s driven by the errors e = sigma z.

    power d of 2 or 1:  s = sigma^d,      news_i = (alpha_i + gamma_i [e < 0]) |e|^d
    power 0 (EGARCH):   s = log sigma^2,  news_i = alpha_i (|z| - sqrt(2 / pi)) + gamma_i z

    s_t = omega + sum_i news_i(t - i) + sum_j beta_j s_{t-j}

Before the data, sigma and |e| are ``initial``, e is as likely to be negative as not, and EGARCH's
news is 0. If the form is ``pinned``, the first sigma is ``initial`` too.

A ``system`` is the vector (omega, nu, skew, initial, alpha (p), gamma (p), beta (q)).
"""

import math
from typing import NamedTuple

import numpy as np

from bayests._typing import Bools, Floats, Ints
from bayests.kernels.compiler import kernel, vectorised_kernel
from bayests.models.garch.kernels.shocks import log_density, shock_of, slopes, through_constants

OMEGA, NU, SKEW, INITIAL, ALPHA = range(5)
POWERS = {"arch": 2, "garch": 2, "gjr": 2, "tgarch": 1, "egarch": 0}
MEAN_SIZE = math.sqrt(2 / math.pi)  # of a normal shock
_BLOCK = 128  # terms multiplied together before a log is taken
_STRETCH = 4096  # values scored at a time, which stay in the processor's cache


class Recursion(NamedTuple):
    """Which recursion."""

    power: int
    p: int
    q: int
    pinned: bool


class Returns(NamedTuple):
    """What the samplers need beside the parameters."""

    y: Floats  # (T,)
    design: Floats  # (column, T): of the mean
    counted: Bools  # (T,): which values have a term in the likelihood
    form: Recursion
    system: Floats  # with the entries that are not parameters filled in
    slots: Ints  # where each leading parameter goes in the system; the mean's follow them


@kernel
def state_of(sigma: float, power: int) -> float:
    """Give the state of a volatility."""
    return sigma * sigma if power == 2 else sigma if power == 1 else 2 * math.log(sigma)


@kernel
def sigma_of(s: float, power: int) -> float:
    """Give the volatility of a state."""
    return math.sqrt(s) if power == 2 else s if power == 1 else math.exp(0.5 * s)


@kernel
def news_of(e: float, s: float, power: int) -> tuple[float, float]:
    """Give what alpha and gamma multiply."""
    if power == 0:
        z = e * math.exp(-0.5 * s)
        return abs(z) - MEAN_SIZE, z
    size = e * e if power == 2 else abs(e)
    return size, size if e < 0 else 0.0


@kernel
def next_state(system: Floats, form: Recursion, e: Floats, s: Floats, t: int) -> float:
    """Give s_t from the errors and states before it."""
    power, p, q, pinned = form
    start = state_of(system[INITIAL], power) if t < max(p, q) else 0.0
    if pinned and t == 0:
        return start
    total, size = system[OMEGA], start if power else 0.0
    for i in range(p):
        at = t - 1 - i
        even, odd = news_of(e[at], s[at], power) if at >= 0 else (size, 0.5 * size)
        total += system[ALPHA + i] * even + system[ALPHA + p + i] * odd
    for j in range(q):
        total += system[ALPHA + 2 * p + j] * (s[t - 1 - j] if t > j else start)
    return total


@kernel
def states(system: Floats, form: Recursion, e: Floats) -> Floats:
    """Give s (T + 1,), which runs one step past the errors."""
    return _resumed(system, form, e, np.empty(0))


@vectorised_kernel
def _resumed(system: Floats, form: Recursion, e: Floats, known: Floats) -> Floats:
    """Give the `states` that follow the first max(p, q), if those are known, or else all."""
    power, p, q, _ = form
    s, head = np.empty(e.size + 1), min(max(p, q), e.size + 1)
    for t in range(head):
        s[t] = known[t] if known.size else next_state(system, form, e, s, t)
    rest = s[head:]
    for t in range(rest.size):
        rest[t] = system[OMEGA]

    if power == 0:  # Each error's news is worked out once, and handed forward.
        for t in range(e.size):
            even, odd = news_of(e[t], s[t], 0)
            for i in range(max(head - t - 1, 0), min(p, e.size - t)):
                s[t + 1 + i] += system[ALPHA + i] * even + system[ALPHA + p + i] * odd
            for j in range(max(head - t - 1, 0), min(q, e.size - t)):
                s[t + 1 + j] += system[ALPHA + 2 * p + j] * s[t]
        return s

    for i in range(p):  # This news does not depend on the state, so it is added in SIMD.
        up, lagged = system[ALPHA + i], e[head - 1 - i :]
        down = up + system[ALPHA + p + i]
        for t in range(rest.size):
            x = lagged[t]
            rest[t] += (down if x < 0 else up) * (x * x if power == 2 else abs(x))
    if q == 1:
        decay(rest, system[ALPHA + 2 * p], s[head - 1])
    elif q:
        for t in range(head, s.size):
            for j in range(q):
                s[t] += system[ALPHA + 2 * p + j] * s[t - 1 - j]
    return s


@kernel
def decay(x: Floats, beta: float, last: float) -> None:
    """Add beta x_{t-1} to each x_t in turn: by fours, so that few operations wait on another."""
    beta2 = beta * beta
    beta3, beta4 = beta2 * beta, beta2 * beta2
    for block in range(x.size // 4):
        t = 4 * block
        a = x[t]
        b = x[t + 1] + beta * a
        c = x[t + 2] + beta * b
        d = x[t + 3] + beta * c
        x[t], x[t + 1], x[t + 2] = a + beta * last, b + beta2 * last, c + beta3 * last
        x[t + 3] = last = d + beta4 * last
    for t in range(x.size - x.size % 4, x.size):
        x[t] = last = x[t] + beta * last


@kernel
def errors(coefficients: Floats, data: Returns) -> Floats:
    """Take the mean from the returns."""
    return _errors_between(coefficients, data, 0, data.y.size)


@vectorised_kernel
def _errors_between(coefficients: Floats, data: Returns, start: int, stop: int) -> Floats:
    e = data.y[start:stop].copy()
    for k in range(data.design.shape[0]):
        column, coefficient = data.design[k][start:stop], coefficients[k]
        for t in range(e.size):
            e[t] -= coefficient * column[t]
    return e


@vectorised_kernel
def _sum_of_logs(x: Floats) -> float:
    """Add up the logs of numbers near 1, with one log for each block whose product is in range."""
    total = 0.0
    for start in range(0, x.size, _BLOCK):
        block, product = x[start : start + _BLOCK], 1.0
        for t in range(block.size):
            product *= block[t]
        if 1e-200 < product < 1e200:
            total += math.log(product)
        else:
            for t in range(block.size):
                total += math.log(block[t])
    return total


@kernel
def log_likelihood(values: Floats, data: Returns) -> float:
    """Give the sum of the counted `log_terms`."""
    system, form, T = data.system.copy(), data.form, data.y.size
    for k in range(data.slots.size):
        system[data.slots[k]] = values[k]
    lags, known, total = max(form.p, form.q), np.empty(0), 0.0
    for start in range(0, T, _STRETCH + lags):
        stop, old = min(start + _STRETCH + lags, T), known.size
        e = _errors_between(values[data.slots.size :], data, start - old, stop)
        s = _resumed(system, form, e, known)[: e.size]
        known = s[s.size - lags :].copy()
        total += _sum_of_terms(system, form.power, e[old:], s[old:], data.counted[start:stop])
    return total


@vectorised_kernel
def _sum_of_terms(system: Floats, power: int, e: Floats, s: Floats, counted: Bools) -> float:
    """Work in loops that have no log in them, and overwrite e and s."""
    if power == 0:
        for t in range(e.size):
            s[t] = math.exp(s[t])
    squared, n, total = power != 1, 0, 0.0
    nu, skew, a, b, log_height = shock_of(system[NU], system[SKEW])

    if skew:
        left, right = (1 - skew) ** -2 / (nu - 2), (1 + skew) ** -2 / (nu - 2)
        for t in range(e.size):
            w = b * e[t] / (math.sqrt(s[t]) if squared else s[t]) + a
            e[t] = 1 + w * w * (left if w < 0 else right) if counted[t] else 1.0
    elif nu < math.inf:
        for t in range(e.size):
            ratio = e[t] * e[t] / ((nu - 2) * (s[t] if squared else s[t] * s[t]))
            e[t] = 1 + ratio if counted[t] else 1.0
    else:
        for t in range(e.size):
            ratio = e[t] * e[t] / (s[t] if squared else s[t] * s[t])
            total += ratio if counted[t] else 0.0
    if nu < math.inf:
        total = (nu + 1) * _sum_of_logs(e)

    unit = system[INITIAL] ** (-2.0 if squared else -1.0)
    for t in range(e.size):
        s[t] = s[t] * unit if counted[t] else 1.0
        n += counted[t]
    total += (1 if squared else 2) * _sum_of_logs(s)
    return n * (log_height - math.log(system[INITIAL])) - 0.5 * total


@kernel
def _form(numbers: Floats) -> Recursion:
    return Recursion(int(numbers[0]), int(numbers[1]), int(numbers[2]), numbers[3] > 0)


@kernel
def log_terms(system: Floats, e: Floats, numbers: Floats) -> Floats:
    """Give log p(e_t | e_1..e_{t-1}). The form comes as floats."""
    form, law = _form(numbers), shock_of(system[NU], system[SKEW])
    s, terms = states(system.copy(), form, e.copy()), np.empty(e.size)
    for t in range(e.size):
        sigma = sigma_of(s[t], form.power)
        terms[t] = log_density(e[t] / sigma, law) - math.log(sigma)
    return terms


@kernel
def pullback(system: Floats, e: Floats, numbers: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Differentiate ``weights @ log_terms`` by the system and by e, running backward."""
    form, law = _form(numbers), shock_of(system[NU], system[SKEW])
    e, power = e.copy(), form.power
    s, d_e, d_s = states(system.copy(), form, e), np.empty(e.size), np.empty(e.size)
    d_a = d_b = d_height = d_nu = d_skew = 0.0
    for t in range(e.size):
        sigma, weight = sigma_of(s[t], power), weights[t]
        z = e[t] / sigma
        by_w, by_nu, by_skew = slopes(z, law)
        d_a, d_b, d_height = d_a + weight * by_w, d_b + weight * by_w * z, d_height + weight
        d_nu, d_skew = d_nu + weight * by_nu, d_skew + weight * by_skew
        d_z = weight * by_w * law.b
        d_e[t], d_s[t] = d_z / sigma, -(weight + d_z * z) / (power * s[t] if power else 2.0)
    d_system = through_states(system.copy(), form, e, s, d_s, d_e)
    by_nu, by_skew = through_constants(law, d_a, d_b, d_height)
    d_system[NU], d_system[SKEW] = d_nu + by_nu, d_skew + by_skew
    return d_system, d_e


@vectorised_kernel
def through_states(
    system: Floats, form: Recursion, e: Floats, s: Floats, d_s: Floats, d_e: Floats
) -> Floats:
    """Run the recursion backward. Direct derivatives by s and e become whole ones, in place.

    Gives the derivatives by the system.
    """
    (power, p, q, pinned), T = form, e.size
    start, d_system, d_start = state_of(system[INITIAL], power), np.zeros(system.size), 0.0
    if power and q == 1:
        decay(d_s[::-1], system[ALPHA + 2 * p], 0.0)
    else:
        for t in range(T - 2, -1, -1):
            for j in range(min(q, T - 1 - t)):
                d_s[t] += d_s[t + 1 + j] * system[ALPHA + 2 * p + j]
            z = 0.0 if power else e[t] * math.exp(-0.5 * s[t])
            for i in range(0 if power else min(p, T - 1 - t)):  # Its news depends on the state.
                d_s[t] -= (
                    0.5 * d_s[t + 1 + i] * (system[ALPHA + i] * abs(z) + system[ALPHA + p + i] * z)
                )

    for i in range(p):
        later, alpha, gamma, by_alpha, by_gamma = (
            d_s[1 + i :],
            system[ALPHA + i],
            system[ALPHA + p + i],
            0.0,
            0.0,
        )
        for t in range(later.size if power else 0):
            sign, falling = -1.0 if e[t] < 0 else 1.0, 1.0 if e[t] < 0 else 0.0
            size = later[t] * (e[t] * e[t] if power == 2 else abs(e[t]))
            by_alpha, by_gamma = by_alpha + size, by_gamma + size * falling
            d_e[t] += later[t] * (alpha + gamma * falling) * (2 * e[t] if power == 2 else sign)
        for t in range(0 if power else later.size):
            even, odd = news_of(e[t], s[t], 0)
            by_alpha, by_gamma = by_alpha + later[t] * even, by_gamma + later[t] * odd
            d_e[t] += later[t] * ((-alpha if odd < 0 else alpha) + gamma) * math.exp(-0.5 * s[t])
        d_system[ALPHA + i], d_system[ALPHA + p + i] = by_alpha, by_gamma
    for j in range(q):
        later, by_beta = d_s[1 + j :], 0.0
        for t in range(later.size):
            by_beta += later[t] * s[t]
        d_system[ALPHA + 2 * p + j] = by_beta

    later, by_omega = d_s[int(pinned) :], 0.0
    for t in range(later.size):
        by_omega += later[t]
    d_system[OMEGA] = by_omega
    for t in range(min(max(p, q), T)):  # the lags that reach back before the data
        if pinned and t == 0:
            d_start += d_s[0]
            continue
        for i in range(t, p if power else 0):
            d_system[ALPHA + i] += d_s[t] * start
            d_system[ALPHA + p + i] += d_s[t] * start / 2
            d_start += d_s[t] * (system[ALPHA + i] + system[ALPHA + p + i] / 2)
        for j in range(t, q):
            d_system[ALPHA + 2 * p + j] += d_s[t] * start
            d_start += d_s[t] * system[ALPHA + 2 * p + j]
    d_system[INITIAL] = d_start * (power * start if power else 2.0) / system[INITIAL]
    return d_system
