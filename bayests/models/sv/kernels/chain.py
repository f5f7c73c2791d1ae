"""The Gibbs sampler of stochastic volatility. See `sv.kernels.likelihood` for the terms.

A sweep draws v and the unrounded returns given the rest, then the path in stretches given the
parameters, then the parameters given the path's noise, which moves the path with them. Each draw is
proposed from an approximation, and accepted or refused under the exact density.
"""

import math

from bayests._typing import Floats, Ints, Rng
from bayests.kernels.closures import call
from bayests.kernels.compiler import kernel, leaf_kernel
from bayests.kernels.elementary import exp, log
from bayests.kernels.metropolis import DONE, STOP, Moves, Point
from bayests.kernels.mixture import displace, draw_mixture, log_mixture
from bayests.kernels.priors import accepts
from bayests.models.sv.kernels.likelihood import (
    BLOCK,
    PATH,
    PUSH,
    RESIDUAL,
    SCALE,
    TRIAL,
    WHOLE,
    Law,
    State,
    SVData,
    colour,
    eliminate,
    factorise,
    law_of,
    log_likelihood,
    log_terms,
    opaque,
    place,
    whiten,
)

TRIED, ACCEPTED, JUMPS_TRIED, JUMPS_ACCEPTED, SWEEPS, PATH_ACCEPTED = range(6)

_PATH_ACCEPTANCE = 0.8  # what the length of the stretches is tuned to


@kernel
def draw_v(law: Law, series: SVData, v: Floats, frame: Floats, rng: Rng) -> None:
    """Propose each g from its prior, and accept it by the density of the step that follows."""
    mu, phi, sigma, tail, rho = law
    shape = 1.5 + 0.5 / tail
    d = shape - 1 / 3
    for t in range(v.size):
        g = rng.standard_gamma(shape)
        log_ratio = 0.0
        if series.seen[t]:
            e = frame[RESIDUAL, t] * exp(-0.5 * (mu + frame[PATH, t]))
            kick = rho * e / math.sqrt(1 + tail * e * e)
            step = (frame[PATH, t + 1] - phi * frame[PATH, t]) / sigma
            old, new = step - kick * frame[PUSH, t], step - kick * math.sqrt(2 * tail * g)
            log_ratio = 0.5 * (old * old - new * new) / (1 - rho * rho)
        if rng.standard_exponential() > -log_ratio:
            v[t] = (exp(math.log(g / d) / 3) - 1) * math.sqrt(9 * d)


@leaf_kernel
def _log_error(e: float, step: float, push: float, tail: float, rho: float) -> float:
    """Give the terms of the log density that hold an error, given the standardised step of h."""
    step -= rho * e * push / math.sqrt(1 + tail * e * e)
    own = (3 + 1 / tail) * log(1 + tail * e * e) if tail > 0 else e * e
    return -0.5 * (own + step * step / (1 - rho * rho))


@kernel
def draw_unrounded(law: Law, series: SVData, within: Floats, frame: Floats, rng: Rng) -> None:
    """Move each return within its interval, by slice sampling."""
    mu, phi, sigma, tail, rho = law
    for k in range(within.size):
        t, lower, upper = series.rounded[k], series.bounds[k, 0], series.bounds[k, 1]
        rate, push = exp(-0.5 * (mu + frame[PATH, t])), frame[PUSH, t]
        e, step = frame[RESIDUAL, t] * rate, (frame[PATH, t + 1] - phi * frame[PATH, t]) / sigma
        rate *= frame[SCALE, t] if len(series.drivers) else 1.0
        level = _log_error(e, step, push, tail, rho) - rng.standard_exponential()
        for _ in range(100):
            new = lower + (upper - lower) * rng.random()
            if _log_error(e + (new - within[k]) * rate, step, push, tail, rho) > level:
                within[k] = new
                break
            lower, upper = (new, upper) if new < within[k] else (lower, new)


@kernel
def draw_stretches(law: Law, series: SVData, state: State, frame: Floats, rng: Rng) -> float:
    """Update the path in stretches of random length, and return the share of it that moved."""
    noise, seen, n = state.noise, series.seen, series.y.size
    at, path, trial = opaque(BLOCK), opaque(PATH), opaque(TRIAL)
    # Now and then they are short, for places where the approximation is poor.
    longest = 2 * state.block[0] / (6 if rng.random() < 0.2 else 1)
    start, moved = opaque(0), 0
    while start < n:
        stop = min(start + 1 + int(longest * rng.random()), n)
        eliminate(frame, at, start, stop)
        squares = -whiten(frame, at, noise, start, stop)
        for t in range(start, stop):
            noise[t] = rng.standard_normal()
            squares += noise[t] * noise[t]
        for t in (max(start - 1, 0), min(stop, n - 1)):
            frame[TRIAL, t] = frame[PATH, t]
        colour(frame, at, noise, trial, start, stop)
        gain = log_terms(law, seen, frame, trial, start, stop)
        gain -= log_terms(law, seen, frame, path, start, stop)
        if accepts(gain + 0.5 * squares, rng):
            for t in range(start, stop):
                frame[PATH, t] = frame[TRIAL, t]
            moved += stop - start
        start = stop
    return moved / n


@kernel
def update_path(
    values: Floats, series: SVData, state: State, frame: Floats, rest: float, tune: bool, rng: Rng
) -> tuple[float, float]:
    """Update v, the returns and the path in a frame, for which `factorise` gave ``rest``.

    Returns the new ``rest``, and the share of the path that moved.
    """
    law, n = law_of(values, series), series.y.size
    if series.student and series.leverage:
        draw_v(law, series, state.v, frame, rng)
        rest = factorise(values, series, state, frame)
    # A few rounded returns hardly matter, and are not worth a new factorisation in every sweep.
    if state.within.size and rng.random() < 0.05 + 10 * state.within.size / n:
        draw_unrounded(law, series, state.within, frame, rng)
        rest = factorise(values, series, state, frame)
    moved = draw_stretches(law, series, state, frame, rng)
    whiten(frame, opaque(WHOLE), state.noise, opaque(0), n)
    if tune:
        length = state.block[0] * math.exp(0.5 * (moved - _PATH_ACCEPTANCE))
        state.block[0] = min(max(length, 2.0), 2.0 * n)
    return rest, moved


@kernel
def draw_paths(
    values: Floats,
    series: SVData,
    state: State,
    sweeps: int,
    tune: bool,
    first: int,
    paths: Floats,
    rng: Rng,
) -> None:
    """Update the path at each row of ``values`` in turn, and keep h from the time ``first``."""
    frame = state.frames[0]
    for s in range(values.shape[0]):
        log_likelihood(values[s], (series, state))
        for _ in range(sweeps):
            update_path(values[s], series, state, frame, 0.0, tune, rng)
        for t in range(paths.shape[1]):
            paths[s, t] = values[s, 0] + frame[PATH, first + t]


@kernel
def run_chain(
    series: SVData,
    here: Point,
    there: Point,
    state: State,
    moves: Moves,
    thin: int,
    tune: bool,
    first: int,
    out: tuple[Floats, Floats, Floats, Floats],
    rng: Rng,
    pulse: Ints,
) -> None:
    """Fill ``out``: z, the parameters, the statistics, and h from the time ``first``."""
    points, parameters, stats, paths = out
    frame, spare, n = state.frames[0], state.frames[1], series.y.size
    z, values, trial, trial_values = here.z, here.values, there.z, there.values
    prior, lq = call(here.log_prior), log_mixture(z, moves.mixture)
    rest = factorise(values, series, state, frame)
    place(law_of(values, series), series, state.noise, frame)
    for iteration in range(points.shape[0] * thin):
        draw = iteration // thin
        for _ in range(moves.sweeps):
            if pulse[STOP]:
                return
            rest, moved = update_path(values, series, state, frame, rest, tune, rng)
            law = law_of(values, series)
            terms = log_terms(law, series.seen, frame, opaque(PATH), opaque(0), n)
            stats[draw, SWEEPS] += 1
            stats[draw, PATH_ACCEPTED] += moved
            for _ in range(moves.steps):
                jump = rng.random() >= moves.local_share
                if jump:
                    draw_mixture(moves.mixture, rng, trial)
                else:
                    scale = 2.4 / math.sqrt(z.size) * 0.25 ** rng.random()
                    displace(z, moves.root, scale, rng, trial)
                new_prior = call(there.log_prior)
                new_rest = factorise(trial_values, series, state, spare)
                new_terms = place(law_of(trial_values, series), series, state.noise, spare)
                new_lq = log_mixture(trial, moves.mixture)
                gain = new_prior + new_rest + new_terms - (prior + rest + terms)
                stats[draw, TRIED] += 1
                stats[draw, JUMPS_TRIED] += jump
                if accepts(gain + (lq - new_lq if jump else 0.0), rng):
                    stats[draw, ACCEPTED] += 1
                    stats[draw, JUMPS_ACCEPTED] += jump
                    prior, rest, terms, lq = new_prior, new_rest, new_terms, new_lq
                    frame, spare = spare, frame
                    for i in range(z.size):
                        z[i] = trial[i]
                    call(here.log_prior)
        for i in range(z.size):
            points[draw, i] = z[i]
        for i in range(values.size):
            parameters[draw, i] = values[i]
        for t in range(paths.shape[1]):
            paths[draw, t] = values[0] + frame[PATH, first + t]
        pulse[DONE] += 1
