"""Whole chains on a posterior whose states are integrated out.

A model enters as two kernels, ``log_likelihood(values, data)`` and, for Gibbs,
``sweep(values, priors, data, rng)``, each bound in a closure. Each chain counts its iterations in
``pulse[DONE]``, and returns early once another thread sets ``pulse[STOP]``.
"""

import math
from typing import NamedTuple

import numpy as np

from bayests._typing import Floats, Ints, Rng
from bayests.kernels.closures import Closure, call
from bayests.kernels.compiler import kernel
from bayests.kernels.mixture import Mixture, displace, draw_mixture, log_mixture
from bayests.kernels.priors import accepts

DONE, STOP = range(2)
LP, INDEPENDENT_TRIED, INDEPENDENT_ACCEPTED, LOCAL_TRIED, LOCAL_ACCEPTED = range(5)


class Point(NamedTuple):
    """A point that a chain can move, with the posterior bound to it."""

    z: Floats  # (d,)
    values: Floats  # (parameter,)
    log_prior: Closure  # of z. It writes the values.
    log_likelihood: Closure  # of the values


class Sweep(NamedTuple):
    """A Gibbs sweep, bound to a `Point`."""

    update: Closure  # of the values
    locate: Closure  # which writes their z


class Moves(NamedTuple):
    """What one iteration does. Fixed before the first kept draw."""

    mixture: Mixture
    root: Floats  # (d, d): the Cholesky factor that shapes local steps
    local_share: float  # the probability that a step is local
    steps: int  # Metropolis-Hastings steps an iteration
    sweeps: int  # Gibbs sweeps an iteration


class Trace(NamedTuple):
    """Room for one chain's draws."""

    z: Floats  # (draw, d)
    values: Floats  # (draw, parameter)
    stats: Floats  # (draw, 5), zeroed: LP to LOCAL_ACCEPTED


@kernel
def copy_into(source: Floats, target: Floats) -> None:
    """Copy a vector. This compiles in a fraction of the time of slice assignment."""
    for i in range(source.size):
        target[i] = source[i]


@kernel
def log_posterior(at: Point) -> float:
    """Evaluate the log density of a position's z, and write its values."""
    total = call(at.log_prior)
    if total > -math.inf:
        total += call(at.log_likelihood)
    return total if math.isfinite(total) else -math.inf


@kernel
def explore(trial: Point, z: Floats, axes: Floats, out: Floats, rng: Rng, pulse: Ints) -> None:
    """Begin warm-up by slice sampling along each row of ``axes``, which finds its own scale."""
    copy_into(z, trial.z)
    lp, widths = log_posterior(trial), np.empty(z.size)
    for axis in range(z.size):
        widths[axis] = 3.0
    for draw in range(out.shape[0]):
        for axis in range(z.size):
            if pulse[STOP]:
                return
            level = lp - rng.standard_exponential()
            left = -widths[axis] * rng.random()
            right = left + widths[axis]
            step = 0.0
            for _ in range(200):
                step = left + (right - left) * rng.random()
                for i in range(z.size):
                    trial.z[i] = z[i] + step * axes[axis, i]
                new = log_posterior(trial)
                if new > level:
                    lp = new
                    copy_into(trial.z, z)
                    break
                left, right = (step, right) if step < 0 else (left, step)
            # The bracket never steps out. It settles at several typical moves, and so more than
            # doubles each time while the chain is still travelling.
            widths[axis] = 0.5 * widths[axis] + 4 * abs(step)
        copy_into(z, out[draw])
        pulse[DONE] += 1


@kernel
def run_chain(
    here: Point,
    trial: Point,
    sweep: Sweep,
    moves: Moves,
    thin: int,
    trace: Trace,
    rng: Rng,
    pulse: Ints,
) -> None:
    """Fill ``trace``, moving ``here`` in place."""
    z, values = here.z, here.values
    lp, lq = log_posterior(here), log_mixture(z, moves.mixture)
    copy_into(values, trial.values)
    for iteration in range(trace.z.shape[0] * thin):
        if pulse[STOP]:
            return
        draw = iteration // thin
        for _ in range(moves.sweeps):
            call(sweep.update)
            call(sweep.locate)
            lp, lq = log_posterior(here), log_mixture(z, moves.mixture)
        for _ in range(moves.steps):
            local = rng.random() < moves.local_share
            if local:  # From a quarter of the optimal step to all of it: some suit a narrow neck.
                scale = 2.4 / math.sqrt(z.size) * 0.25 ** rng.random()
                displace(z, moves.root, scale, rng, trial.z)
            else:
                draw_mixture(moves.mixture, rng, trial.z)
            new_lp, new_lq = log_posterior(trial), log_mixture(trial.z, moves.mixture)
            trace.stats[draw, LOCAL_TRIED if local else INDEPENDENT_TRIED] += 1
            if accepts(new_lp - lp + (0.0 if local else lq - new_lq), rng):
                trace.stats[draw, LOCAL_ACCEPTED if local else INDEPENDENT_ACCEPTED] += 1
                lp, lq = new_lp, new_lq
                copy_into(trial.z, z)
                copy_into(trial.values, values)
        copy_into(z, trace.z[draw])
        copy_into(values, trace.values[draw])
        trace.stats[draw, LP] = lp
        pulse[DONE] += 1
