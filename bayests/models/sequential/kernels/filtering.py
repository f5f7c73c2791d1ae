"""Running a sequential model: through the data, and ahead of any origin.

A path ahead is the filter run on its own draws. Within one forecast W is held, since discounting
again at each step would inflate the variance exponentially.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bayests._typing import Floats, Ints, Rng
from bayests.kernels.compiler import inline_kernel, kernel, leaf_kernel
from bayests.kernels.kalman import at
from bayests.kernels.rows import add_scaled, set_scaled
from bayests.models.dlm.kernels.likelihood import Structure, fill_G, system_of
from bayests.models.sequential.kernels import conjugate, linear_bayes, multiprocess
from bayests.models.sequential.kernels.state import (
    DOF,
    F_BEFORE,
    FRESH,
    MIXTURE,
    NOISE,
    NORMAL,
    POSTERIOR,
    PRIOR,
    REGIMES,
    REVEALING,
    SCALE,
    STARTED,
    FilterState,
    Q,
    Regimes,
    Rules,
    Setup,
    copy_rows,
    discount,
    intervene,
    state_in,
)

# Ahead: draw nothing; draw and hold W; do that for a model whose gains do not depend on its one
# series; or draw as if the data came.
BLIND, HELD, LINEAR, LIVE = range(4)
TERM, SURPRISE, MEAN = range(3)  # columns of a trace: the log density, Q over V, and f
# Typed, since numba would compile each callee once more for a literal.
_FIRST: Any = np.int64(0)
_NOT_HELD: Any = np.bool_(False)


class Work(NamedTuple):
    """Room for one step."""

    G: Floats  # (entry,)
    W: Floats  # (2, n, n): the known W, and then that over V
    F: Floats  # (n,)
    k: Floats  # (pair, n + q)
    pairs: Floats  # (pair, n, n + q)
    z: Floats


class Stretch(NamedTuple):
    """Some times to run through, from the time ``offset`` on, and where to record them."""

    offset: int
    F: Floats  # (time or 1, n)
    size: Floats  # (time or 1,)
    y: Floats  # (time, q)
    held: bool
    flat: Floats
    trace: Floats
    records: Floats


@kernel
def _prepare(setup: Setup) -> tuple[Rules, Work]:
    structure, own = setup.structure, (setup.block, setup.discount_at, setup.variance_law)
    n, q = setup.block.size, structure.y.shape[1]
    pairs = multiprocess.PAIRS if setup.kind == MIXTURE else 1
    G, k, wide = structure.G_known.copy(), np.zeros((pairs, n + q)), np.zeros((pairs, n, n + q))
    work = Work(G, np.zeros((2, n, n)), np.zeros(n), k, wide, np.zeros(pairs + q))
    return Rules(setup.kind, setup.n_diffuse, structure.G_at, *own, setup.monitor), work


@kernel
def begin(values: Floats, setup: Setup) -> tuple[Floats, Floats]:
    """Give the filter state that the setup starts from, and the known W."""
    flat, system = setup.start.copy(), system_of(values, setup.structure)
    b, n = state_in(flat, setup), setup.block.size
    if b.x[STARTED]:
        return flat, system.W[0]
    if setup.kind == MIXTURE:
        b.x[SCALE] = values[0] ** 2
    for i in range(n):
        add_scaled(b.Z[POSTERIOR, i], 1 / b.x[SCALE], system.C[i], n)
    for regime in range(REGIMES if setup.kind == MIXTURE else 0):
        copy_rows(b.Z[POSTERIOR], b.Z[multiprocess.OWN + regime])
    return flat, system.W[0]


@inline_kernel
def _evolve(
    values: Floats, rules: Rules, regimes: Regimes, b: FilterState, work: Work, t: int, F: Floats
) -> None:
    """Carry the filter state to time t, and fill in its F."""
    n, x = F.size, b.x
    if x[STARTED]:
        for i in range(n):
            set_scaled(work.W[1, i], 1 / x[SCALE], work.W[0, i], n)
        if rules.kind == MIXTURE:
            multiprocess.carry(values, rules, regimes, b, work.G, work.W[1], t)
        else:
            discount(values, rules, b, work.G, work.W[1], t)
            if x[FRESH] and t >= rules.n_diffuse and x[DOF] < math.inf and values[0] != 1:
                conjugate.forget_variance(values[0], b)
    if rules.monitor.threshold:
        conjugate.rearm(rules.monitor, x)
    x[REVEALING] = 0.0
    for i in range(n):
        work.F[i] = b.marks[F_BEFORE, i] = b.recent[i] if i < b.recent.size else F[i]


@inline_kernel
def _forecast(
    values: Floats,
    rules: Rules,
    regimes: Regimes,
    b: FilterState,
    work: Work,
    t: int,
    size: float,
    y: float,
) -> None:
    """Write the law of the next value. In the diffuse period, y stands in for a forecast's mean."""
    if rules.kind == MIXTURE:
        multiprocess.forecast(values, rules, regimes, b, t, work.F, work.pairs, work.k)
    else:
        if rules.kind == NORMAL:
            forecast_mean = y if t < rules.n_diffuse else math.nan
            conjugate.forecast(rules.variance_law, b, work.F, forecast_mean, work.k[0])
        else:
            linear_bayes.forecast(rules.kind, b, work.F, size, work.k[0])
        copy_rows(b.Z[POSTERIOR], b.Z[PRIOR])
    b.x[FRESH], b.x[STARTED] = 1 - b.x[STARTED], 1.0


@inline_kernel
def _observe(rules: Rules, b: FilterState, work: Work, t: int, y: Floats, held: bool) -> float:
    for i in range(b.recent.size - 1, -1, -1):
        b.recent[i] = y[i] if i < y.size else b.recent[i - y.size]
    if rules.kind == MIXTURE:
        return multiprocess.observe(b, y[0], work.pairs, work.k, work.z) * (t >= rules.n_diffuse)
    if b.recent.size and t < rules.n_diffuse:
        b.x[FRESH] = 1.0
    elif rules.kind == NORMAL and not math.isnan(y[0]):
        return conjugate.observe(rules, b, t, work.F, y, work.k[0], work.z, held)
    elif not math.isnan(y[0]):
        return linear_bayes.observe(rules.kind, b, y[0], work.k[0], held)
    return 0.0


@kernel
def _draw(kind: int, law: Floats, rng: Rng, y: Floats) -> None:
    if kind == NORMAL:
        conjugate.draw(law, rng, y)
    else:
        y[0] = multiprocess.draw(law, rng) if kind == MIXTURE else linear_bayes.draw(kind, law, rng)


@leaf_kernel
def _steps(
    values: Floats,
    rules: Rules,
    regimes: Regimes,
    structure: Structure,
    history: Stretch,
    b: FilterState,
    work: Work,
    first: int,
    stop: int,
) -> float:
    """Run from one stage to another. A time has three: evolving, forecasting and observing.

    The caller may thus step in, to intervene before a forecast or to draw the value after it.
    """
    total = 0.0
    for t in range(first // 3, (stop + 2) // 3):
        row = t - history.offset
        if first <= 3 * t:
            if structure.G_terms.size or structure.kinds.size:
                fill_G(values, structure, b.marks[F_BEFORE], t, work.G)
            _evolve(values, rules, regimes, b, work, t, at(history.F, row))
        if first <= 3 * t + 1 < stop:
            size = history.size[min(row, history.size.size - 1)]
            _forecast(values, rules, regimes, b, work, t, size, history.y[row, 0])
        if 3 * t + 2 < stop:
            term = _observe(rules, b, work, t, history.y[row], history.held)
            total += term
            if history.trace.size:
                for i in range(work.F.size):  # An overflow may hide behind an F of 0.
                    term += 0 * b.Z[POSTERIOR, i, i]
                history.trace[t, TERM], history.trace[t, MEAN] = term, b.law[1]
                history.trace[t, SURPRISE] = b.x[Q] / b.x[NOISE]
            if history.records.size:
                set_scaled(history.records[t], 1.0, history.flat, history.flat.size)
    return total


@inline_kernel
def _advance(
    values: Floats,
    setup: Setup,
    rules: Rules,
    history: Stretch,
    b: FilterState,
    work: Work,
    first: int,
    stop: int,
) -> float:
    """Do as `_steps` does, but pause for each event."""
    total, events = 0.0, setup.events
    while first < stop:
        pause = stop
        for e, t in enumerate(events.times):
            if 3 * t + 1 == first:
                intervene(events, e, b)
            elif first < 3 * t + 1 < pause:
                pause = 3 * t + 1
        total += _steps(
            values, rules, setup.regimes, setup.structure, history, b, work, first, pause
        )
        first = pause
    return total


@inline_kernel
def _of_data(setup: Setup, flat: Floats, trace: Floats, records: Floats) -> Stretch:
    F, y = setup.structure.F, setup.structure.y
    F = F.reshape((F.shape[0], F.shape[2]))
    return Stretch(_FIRST, F, setup.size, y, _NOT_HELD, flat, trace, records)


@kernel
def run(
    values: Floats,
    setup: Setup,
    W: Floats,
    flat: Floats,
    first: int,
    end: int,
    trace: Floats,
    records: Floats,
) -> float:
    """Update ``flat`` through the times ``first`` to ``end - 1``, and return their log density.

    ``trace`` (T, 3) and ``records`` (T, size) are filled, unless they are empty.
    """
    (rules, work), history = _prepare(setup), _of_data(setup, flat, trace, records)
    copy_rows(W, work.W[0])
    return _advance(values, setup, rules, history, state_in(flat, setup), work, 3 * first, 3 * end)


@kernel
def log_likelihood(values: Floats, setup: Setup) -> float:
    """Evaluate the log density of the values after the diffuse period."""
    (flat, W), none = begin(values, setup), np.empty((0, 0))
    return run(values, setup, W, flat, _FIRST, setup.structure.y.shape[0], none, none)


class StepsAhead(NamedTuple):
    """The steps after some origins."""

    seen: int  # the count of values that the setup's first state has seen
    origins: Ints  # rising counts of the values seen
    F: Floats  # (draw or 1, origin, step, n)
    size: Floats  # (origin, step)
    paths: Floats  # (draw, origin, step, q), unless BLIND
    laws: Floats  # (draw, origin, law) of the last step given the path before it, unless empty


@kernel
def look_ahead(
    draws: Floats, bounds: Ints, setup: Setup, mode: int, rng: Rng, out: StepsAhead
) -> None:
    """Fill ``out``, whose rows ``bounds[g]`` to ``bounds[g + 1]`` share ``draws[g]``."""
    n, steps, none = setup.block.size, out.F.shape[2], np.empty((0, 0))
    flats, W = np.empty((draws.shape[0], setup.start.size)), np.empty((draws.shape[0], n, n))
    for g in range(draws.shape[0]):
        flat, known = begin(draws[g], setup)
        set_scaled(flats[g], 1.0, flat, flat.size)
        copy_rows(known, W[g])
    (rules, work), flat, seen = _prepare(setup), setup.start.copy(), out.seen
    b, past = state_in(flat, setup), _of_data(setup, flat, none, none)
    missing = np.full((steps, setup.structure.y.shape[1]), np.nan)
    guide, gaps = np.zeros((steps, conjugate.GAINS + n + work.G.size)), np.zeros((2, n))
    for i, origin in enumerate(out.origins):
        for g in range(draws.shape[0]):
            copy_rows(W[g], work.W[0])
            set_scaled(flat, 1.0, flats[g], flat.size)
            _advance(draws[g], setup, rules, past, b, work, 3 * seen, 3 * origin)
            set_scaled(flats[g], 1.0, flat, flat.size)
            for s in range(bounds[g], bounds[g + 1]):
                y = missing if mode == BLIND else out.paths[s, i]
                if mode == LINEAR and s > bounds[g]:
                    F, first = out.F[0, i], out.paths[bounds[g], i]
                    conjugate.retrace(guide, rules.G_at, F, first, gaps, rng, y)
                    continue
                for k in range(steps):
                    if steps > 1 or s == bounds[g] or out.F.shape[0] > 1:  # Else the law stands.
                        if k == 0:
                            set_scaled(flat, 1.0, flats[g], flat.size)
                        F, stop = at(out.F, s)[i], 3 * (origin + k) + 2
                        history = Stretch(origin, F, out.size[i], y, mode != LIVE, flat, none, none)
                        _advance(draws[g], setup, rules, history, b, work, stop - 2 - (k > 0), stop)
                    if mode != BLIND:
                        _draw(setup.kind, b.law, rng, y[k])
                    if mode == LINEAR:
                        conjugate.note(b.law, b.x[Q], work.k[0], work.G, y[k, 0], guide[k])
                if out.laws.size:
                    set_scaled(out.laws[s, i], 1.0, b.law, b.law.size)
        seen = origin


@kernel
def look_back(gain: Floats, own: Floats, both_sides: bool) -> Floats:
    """Solve x_t = own_t + gain_t x_{t+1}, or gain_t x_{t+1} gain_t', for (T, n, column) arrays."""
    x, (T, n, width) = own.copy(), own.shape
    moved = np.zeros((n, width))
    for t in range(T - 2, -1, -1):
        for i in range(n):
            set_scaled(moved[i], 0.0, x[t + 1, i], width)
            for j in range(n):
                add_scaled(moved[i], gain[t, i, j], x[t + 1, j], width)
            if not both_sides:
                add_scaled(x[t, i], 1.0, moved[i], width)
            for j in range(n if both_sides else 0):
                for column in range(n):
                    x[t, i, j] += moved[i, column] * gain[t, j, column]
    return x
