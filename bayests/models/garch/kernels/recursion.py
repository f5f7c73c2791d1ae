"""The GARCH family, as one recursion on a state s driven by the errors e = sigma z.

    power d of 2 or 1:  s = sigma^d,      news_i = (alpha_i + gamma_i [e < 0]) |e|^d
    power 0 (EGARCH):   s = log sigma^2,  news_i = alpha_i (|z| - sqrt(2 / pi)) + gamma_i z

    s_t = omega + drive_t + sum_i news_i(t - i) + sum_j beta_j s_{t-j}

Before the data, sigma and |e| are ``initial``, e is as likely to be negative as not, and EGARCH's
news is 0. If the form is ``pinned``, the first sigma is ``initial`` too.

A ``system`` is the vector (omega, nu, skew, initial, alpha (p), gamma (p), beta (q)). The ``drive``
(T,) is what regressors add, and may be empty. ``cells`` has a row for each error that is not known
exactly, in the order of time: its position, and the ends of its interval less e. Those of a missing
error are infinite. Such an error's news is its expected value, given the interval and the past.
"""

import math
from typing import NamedTuple

import numpy as np

from bayests._typing import Floats
from bayests.kernels.compiler import leaf_kernel, vectorised_kernel
from bayests.models.garch.kernels.intervals import (
    interval_slopes,
    missing_news,
    news,
    over_interval,
)
from bayests.models.garch.kernels.shocks import shock_of, through_constants

OMEGA, NU, SKEW, INITIAL, ALPHA = range(5)
AT, LOWER, UPPER = range(3)  # the columns of the cells
TERM, EVEN, ODD = range(3)  # the columns of what is found in them
POWERS = {"arch": 2, "garch": 2, "gjr": 2, "tgarch": 1, "egarch": 0}


class Recursion(NamedTuple):
    """Which recursion."""

    power: int
    p: int
    q: int
    pinned: bool


def cells_of(spans: Floats, bounds: Floats) -> Floats:
    """Give the cells of returns over these numbers of steps, or 0, with these bounds (T, 2)."""
    at = np.flatnonzero((spans == 0) | (bounds[:, 1] > 0))
    scaled = bounds[at] / np.sqrt(np.maximum(spans[at, None], 1))
    return np.column_stack([at, np.where(spans[at, None], scaled, [-np.inf, np.inf])])


@leaf_kernel
def state_of(sigma: float, power: int) -> float:
    """Give the state of a volatility."""
    return sigma * sigma if power == 2 else sigma if power == 1 else 2 * math.log(sigma)


@leaf_kernel
def sigma_of(s: float, power: int) -> float:
    """Give the volatility of a state."""
    return math.sqrt(s) if power == 2 else s if power == 1 else math.exp(0.5 * s)


@leaf_kernel
def news_of(e: float, s: float, power: int) -> tuple[float, float]:
    """Give what alpha and gamma multiply, for an error that is known."""
    return news(e if power else e * math.exp(-0.5 * s), power)


@leaf_kernel
def next_state(system: Floats, form: Recursion, past: Floats, t: int, drive: float) -> float:
    """Give s_t from the rows before it of ``past``, each a state with its even and odd news."""
    power, p, q, pinned = form
    start = state_of(system[INITIAL], power) if t < max(p, q) else 0.0
    if pinned and t == 0:
        return start
    total, size = system[OMEGA] + drive, start if power else 0.0
    for i in range(p):
        at = t - 1 - i
        even, odd = (past[at, EVEN], past[at, ODD]) if at >= 0 else (size, 0.5 * size)
        total += system[ALPHA + i] * even + system[ALPHA + p + i] * odd
    for j in range(q):
        total += system[ALPHA + 2 * p + j] * (past[t - 1 - j, 0] if t > j else start)
    return total


@vectorised_kernel
def states(
    system: Floats, form: Recursion, e: Floats, cells: Floats, drive: Floats, known: Floats
) -> tuple[Floats, Floats]:
    """Give s (T + 1,), whose last entry lacks its drive, and what is found in each cell.

    That is the log of the mean density of e there, and its news. The first max(p, q) states may be
    ``known`` already.
    """
    power, p, q, _ = form
    s, found, T = np.empty(e.size + 1), np.zeros((len(cells), 3)), e.size
    done, head, nothing = max(known.size, 1), min(max(p, q), T + 1), np.zeros((max(p, q), 3))
    for t in range(s.size):
        s[t] = system[OMEGA]
    for t in range(drive.size):
        s[t] += drive[t]
    for t in range(head):
        own = drive[t] if t < drive.size else 0.0
        s[t] = known[t] if known.size else next_state(system, form, nothing, t, own)

    for i in range(p if power else 0):  # This news does not depend on the state: it goes in SIMD.
        first, up = max(done, i + 1), system[ALPHA + i]
        rest, lagged, down = s[first:], e[first - 1 - i :], up + system[ALPHA + p + i]
        for t in range(rest.size):
            x = lagged[t]
            rest[t] += (down if x < 0 else up) * (x * x if power == 2 else abs(x))

    law, start = shock_of(system[NU], system[SKEW]), 0
    mean_even, mean_odd, _ = missing_news(law.nu, power)
    for k in range(len(cells) + 1):
        at = int(cells[k, AT]) if k < len(cells) else T
        _carry(system, form, e, s, start, at, done)
        if at == T:
            break
        even, odd, start = mean_even, mean_odd, at + 1
        if cells[k, UPPER] < math.inf:
            sigma = sigma_of(s[at], power)
            lower, upper = (e[at] + cells[k, LOWER]) / sigma, (e[at] + cells[k, UPPER]) / sigma
            term, even, odd = over_interval(lower, upper, law, power)
            found[k, TERM] = term - math.log(sigma)
        if power:
            even, odd = even * s[at], odd * s[at]
        found[k, EVEN], found[k, ODD] = even, odd
        if power:  # which has had the news of a known error
            added_even, added_odd = news(e[at], power)
            even, odd = even - added_even, odd - added_odd
        _hand_on(system, form, s, at, done, even, odd)
    return s, found


@leaf_kernel
def _hand_on(
    system: Floats, form: Recursion, s: Floats, t: int, done: int, even: float, odd: float
) -> None:
    """Add state t and its news to the later states, but for the first that are ``done``."""
    _, p, q, _ = form
    for i in range(max(done - t - 1, 0), min(p, s.size - 1 - t)):
        s[t + 1 + i] += system[ALPHA + i] * even + system[ALPHA + p + i] * odd
    for j in range(max(done - t - 1, 0), min(q, s.size - 1 - t)):
        s[t + 1 + j] += system[ALPHA + 2 * p + j] * s[t]


@leaf_kernel
def _carry(
    system: Floats, form: Recursion, e: Floats, s: Floats, start: int, stop: int, done: int
) -> None:
    """`_hand_on` each state of a stretch of known errors."""
    power, p, q, _ = form
    if power and q == 1:
        first = max(start + 1, done)
        decay(s[first : stop + 1], system[ALPHA + 2 * p], s[first - 1])
    elif q or not power:
        for t in range(start, stop):
            even, odd = (0.0, 0.0) if power else news_of(e[t], s[t], power)
            _hand_on(system, form, s, t, done, even, odd)


@leaf_kernel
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


@vectorised_kernel
def through_states(
    system: Floats,
    form: Recursion,
    e: Floats,
    cells: Floats,
    s: Floats,
    found: Floats,
    weights: Floats,
    d_s: Floats,
    d_e: Floats,
) -> Floats:
    """Run the recursion backward. Direct derivatives by s and e become whole ones, in place.

    Gives the derivatives by the system. The term of each cell enters with its entry of ``weights``.
    """
    (power, p, q, pinned), T = form, e.size
    d_system, law, stop = np.zeros(system.size), shock_of(system[NU], system[SKEW]), T
    size_slope, d_a, d_b, d_height = missing_news(law.nu, power)[2], 0.0, 0.0, 0.0
    for k in range(len(cells) - 1, -2, -1):
        at = int(cells[k, AT]) if k >= 0 else -1
        _carry_back(system, form, e, s, d_s, d_e, d_system, at + 1, stop)
        if k < 0:
            break
        stop, even, odd, unit = at, found[k, EVEN], found[k, ODD], s[at] if power else 1.0
        by_even, by_odd = _take_back(system, form, d_s, d_system, at, even, odd)
        d_s[at] += (by_even * even + by_odd * odd) / unit if power else 0.0
        if cells[k, UPPER] == math.inf:
            d_system[NU] += (by_even + 0.5 * power * by_odd) * unit * size_slope
            continue
        sigma, by = sigma_of(s[at], power), (weights[k], by_even * unit, by_odd * unit)
        lower, upper = (e[at] + cells[k, LOWER]) / sigma, (e[at] + cells[k, UPPER]) / sigma
        shift, scale, by_a, by_b, by_nu, by_skew = interval_slopes(lower, upper, law, power, by)
        d_e[at] += shift / sigma
        d_s[at] -= (weights[k] + scale) / (power * s[at] if power else 2.0)
        d_a, d_b, d_height = d_a + by_a, d_b + by_b, d_height + weights[k]
        d_system[NU] += by_nu
        d_system[SKEW] += by_skew
    by_nu, by_skew = through_constants(law, d_a, d_b, d_height)
    d_system[NU] += by_nu
    d_system[SKEW] += by_skew

    for j in range(q):
        later, by_beta = d_s[1 + j :], 0.0
        for t in range(later.size):
            by_beta += later[t] * s[t]
        d_system[ALPHA + 2 * p + j] = by_beta
    later, by_omega = d_s[int(pinned) :], 0.0
    for t in range(later.size):
        by_omega += later[t]
    d_system[OMEGA] = by_omega

    start, d_start = state_of(system[INITIAL], power), 0.0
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


@leaf_kernel
def _take_back(
    system: Floats, form: Recursion, d_s: Floats, d_system: Floats, t: int, even: float, odd: float
) -> tuple[float, float]:
    """Differentiate `_hand_on`, and give the derivatives by the news."""
    _, p, q, _ = form
    by_even = by_odd = 0.0
    for j in range(min(q, d_s.size - 1 - t)):
        d_s[t] += d_s[t + 1 + j] * system[ALPHA + 2 * p + j]
    for i in range(min(p, d_s.size - 1 - t)):
        later = d_s[t + 1 + i]
        by_even += later * system[ALPHA + i]
        by_odd += later * system[ALPHA + p + i]
        d_system[ALPHA + i] += later * even
        d_system[ALPHA + p + i] += later * odd
    return by_even, by_odd


@vectorised_kernel
def _carry_back(
    system: Floats,
    form: Recursion,
    e: Floats,
    s: Floats,
    d_s: Floats,
    d_e: Floats,
    d_system: Floats,
    start: int,
    stop: int,
) -> None:
    """Differentiate a stretch of known errors, given the whole derivatives of the later states."""
    power, p, q, _ = form
    if power and q == 1:
        decay(d_s[start:stop][::-1], system[ALPHA + 2 * p], d_s[stop] if stop < e.size else 0.0)
        own, d_own = e[start:stop], d_e[start:stop]
        for i in range(p):
            later, by_alpha, by_gamma = d_s[start + 1 + i : stop + 1 + i], 0.0, 0.0
            alpha, gamma = system[ALPHA + i], system[ALPHA + p + i]
            for t in range(later.size):
                x = own[t]
                sign, falling = -1.0 if x < 0 else 1.0, 1.0 if x < 0 else 0.0
                size = later[t] * (x * x if power == 2 else abs(x))
                by_alpha, by_gamma = by_alpha + size, by_gamma + size * falling
                d_own[t] += later[t] * (alpha + gamma * falling) * (2 * x if power == 2 else sign)
            d_system[ALPHA + i] += by_alpha
            d_system[ALPHA + p + i] += by_gamma
        return
    for t in range(stop - 1, start - 1, -1):
        even, odd = news_of(e[t], s[t], power)
        by_even, by_odd = _take_back(system, form, d_s, d_system, t, even, odd)
        sign = -1.0 if e[t] < 0 else 1.0
        if power:
            d_e[t] += (by_even + (by_odd if e[t] < 0 else 0.0)) * (2 * e[t] if power == 2 else sign)
        else:  # Its news depends on the state.
            d_e[t] += (by_even * sign + by_odd) * math.exp(-0.5 * s[t])
            d_s[t] -= 0.5 * (by_even * sign + by_odd) * odd
