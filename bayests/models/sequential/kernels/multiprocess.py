"""Harrison and Stevens' filter, in which one of four regimes holds at each time.

There is a posterior for each regime of the time before. Each goes forward under each regime of this
time, and the 16 posteriors are collapsed to 4 by matching moments. ``law`` holds the weight, the
mean and the sd of each of the 16 forecasts.
"""

import math

import numpy as np

from bayests._typing import Floats, Rng
from bayests.kernels.compiler import leaf_kernel
from bayests.kernels.kalman import LOG_2PI, add_outer, evolve, project
from bayests.kernels.rows import add_scaled, set_scaled
from bayests.models.sequential.kernels.state import (
    CHANCE,
    FLAT,
    FRESH,
    HELD,
    LINK,
    POSTERIOR,
    PRIOR,
    REGIMES,
    REVEALING,
    REVISED,
    SCALE,
    STARTED,
    UNSEEN,
    FilterState,
    Regimes,
    Rules,
    copy_rows,
)

OWN = HELD + REGIMES  # the layer of the first regime's posterior
PAIRS = REGIMES**2
# Typed, since numba would compile `_collapse` once more for each literal.
_ZERO, _ONE, _STRIDE = np.array([0, 1, REGIMES])


@leaf_kernel
def _stretch(values: Floats, at: int, power: float) -> float:
    """Give the factor by which a regime's discount widens the sd of a state."""
    return values[at] ** (-0.5 * power) if at >= 0 else 1.0


@leaf_kernel
def carry(
    values: Floats, rules: Rules, regimes: Regimes, b: FilterState, G: Floats, W: Floats, t: int
) -> None:
    """Move each posterior on, before any regime's noise. LINK and PRIOR are the mixture's."""
    at, n = rules.G_at, rules.block.size
    for layer in range(OWN, OWN + REGIMES):
        evolve(at[0], at[1], G, W, b.Z[layer], b.Z[LINK], n + 1)
    P = b.Z[POSTERIOR]
    evolve(at[0], at[1], G, W, P, b.Z[LINK], n + 1)
    for regime in range(REGIMES if b.x[FRESH] else 0):
        for i in range(n):
            set_scaled(
                b.Z[HELD + regime, i], 1.0 * (t >= rules.n_diffuse), regimes.jump[regime, i], n
            )
            if t >= rules.n_diffuse:
                b.Z[HELD + regime, i, i] += P[i, i] * (
                    _stretch(values, rules.discount_at[i], regimes.power[regime, i]) ** 2 - 1
                )


@leaf_kernel
def forecast(
    values: Floats,
    rules: Rules,
    regimes: Regimes,
    b: FilterState,
    t: int,
    F: Floats,
    pairs: Floats,
    k: Floats,
) -> None:
    """Write the prior of each pair of regimes to ``pairs``, its F Z to ``k``, and the law."""
    n = F.size
    for i in range(n):
        if b.marks[UNSEEN, i] and F[i] != 0:
            for layer in range(OWN, OWN + REGIMES):
                b.Z[layer, i, i] += FLAT / F[i] ** 2
            b.Z[POSTERIOR, i, i] += FLAT / F[i] ** 2
            b.marks[UNSEEN, i], b.x[REVEALING] = 0.0, 1.0
    copy_rows(b.Z[POSTERIOR], b.Z[PRIOR])
    for pair in range(PAIRS):
        before, now, Z = pair // REGIMES, pair % REGIMES, pairs[pair]
        copy_rows(b.Z[OWN + before], Z)
        for i in range(n if b.x[STARTED] and t >= rules.n_diffuse else 0):
            stretch = (
                _stretch(values, rules.discount_at[i], regimes.power[now, i]) if b.x[FRESH] else 1.0
            )
            for j in range(n if stretch != 1 else 0):
                Z[i, j] *= stretch
                Z[j, i] *= stretch
        for i in range(n if b.x[STARTED] and t >= rules.n_diffuse else 0):
            add_scaled(Z[i], 1.0, regimes.jump[now, i] if b.x[FRESH] else b.Z[HELD + now, i], n)
        Q = project(F, regimes.noise[now], Z, k[pair], n + 1)
        chance = regimes.chance[now] if t >= rules.n_diffuse else 1.0 * (now == 0)
        b.law[3 * pair] = b.x[CHANCE + before] * chance
        b.law[3 * pair + 1], b.law[3 * pair + 2] = k[pair, n], math.sqrt(Q * b.x[SCALE])


@leaf_kernel
def draw(law: Floats, rng: Rng) -> float:
    """Draw from the law."""
    left, chosen = rng.random(), 0
    for pair in range(PAIRS):
        if left >= 0 and law[3 * pair] > 0:
            left, chosen = left - law[3 * pair], pair
    return law[3 * chosen + 1] + law[3 * chosen + 2] * rng.standard_normal()


@leaf_kernel
def _collapse(parts: Floats, weights: Floats, first: int, step: int, out: Floats) -> float:
    """Match the moments of four of the parts, and return their total weight."""
    n, total = out.shape[0], 0.0
    for part in range(first, first + REGIMES * step, step):
        total += weights[part]
    for i in range(n):
        set_scaled(out[i], 0.0 if total > 0 else 1.0, parts[first, i], n + 1)
    for part in range(first, first + REGIMES * step if total > 0 else first, step):
        for i in range(n):
            add_scaled(out[i], weights[part] / total, parts[part, i], n + 1)
    for part in range(first, first + REGIMES * step if total > 0 else first, step):
        for i in range(n):
            gap = weights[part] / total * (parts[part, i, n] - out[i, n])
            for j in range(n):
                out[i, j] += gap * (parts[part, j, n] - out[j, n]) / weights[-1]
    return total


@leaf_kernel
def observe(b: FilterState, y: float, pairs: Floats, k: Floats, weights: Floats) -> float:
    """Update by y, which may be missing, and return its log density. ``weights`` has 17 places."""
    n, top, total = b.marks.shape[1], -math.inf, 0.0
    for pair in range(PAIRS):
        weight, mean, sd = b.law[3 * pair], b.law[3 * pair + 1], b.law[3 * pair + 2]
        weights[pair] = math.log(weight) if weight > 0 else -math.inf
        if not math.isnan(y):
            weights[pair] -= 0.5 * (LOG_2PI + ((y - mean) / sd) ** 2) + math.log(sd)
            k[pair, n] -= y
            add_outer(pairs[pair], k[pair], -b.x[SCALE] / sd**2, n + 1)
        top = max(top, weights[pair])
    for pair in range(PAIRS):
        weights[pair] = math.exp(weights[pair] - top)
        total += weights[pair]
    weights[-1] = b.x[SCALE]  # The spread of the means is in the units of y, and C is over V.
    for regime in range(REGIMES):
        b.x[CHANCE + regime] = _collapse(pairs, weights, regime, _STRIDE, b.Z[OWN + regime]) / total
        b.x[REVISED + regime] = 0.0
        for now in range(REGIMES):
            b.x[REVISED + regime] += weights[REGIMES * regime + now] / total
    for regime in range(REGIMES):
        weights[regime] = b.x[CHANCE + regime]
    _collapse(b.Z[OWN:], weights, _ZERO, _ONE, b.Z[POSTERIOR])
    b.x[FRESH] = max(b.x[FRESH], not math.isnan(y))
    return top + math.log(total)
