"""The stages of the Gibbs sampler of stochastic volatility, and paths of h at given parameters.

Each chain first finds the posterior from its own dispersed start, by slice sampling. The chains
then run in lengthening stages, after each of which the reference path and the proposal are refitted
to their draws. The kept draws come from moves that no longer change. Given the draws of a posterior
like this one, the chains start among those, and need only the shorter stages.
"""

from typing import NamedTuple

import numpy as np

from bayests._typing import Draws, Floats, Rng
from bayests.kernels import metropolis
from bayests.kernels.coordinates import constrain
from bayests.kernels.metropolis import Moves, Point
from bayests.models.sv.kernels.chain import (
    ACCEPTED,
    JUMPS_ACCEPTED,
    JUMPS_TRIED,
    PATH_ACCEPTED,
    SWEEPS,
    TRIED,
    draw_paths,
    run_chain,
)
from bayests.models.sv.kernels.likelihood import (
    PUSH,
    RESIDUAL,
    ROWS,
    State,
    SVData,
    fit_reference,
    log_likelihood,
)
from bayests.samplers.chains import Chains
from bayests.samplers.settings import Samples, Settings
from bayests.samplers.target import ParameterLayout, position, starting_point
from bayests.samplers.tuning import covariance_root, sweeps_needed, tune_moves

_EXPLORING = (0.005, 0.005, 0.01, 0.02)  # shares of the warm-up; the rest is the last stage
_FITTING = (0.1, 0.25)
_RESUMING = (0.05, 0.25)  # the shares from earlier draws
_SWEEPS_A_PATH = 5  # when the parameters are given
_MOST_SWEEPS = 12  # an iteration
# Few returns leave long tails, where phi nears 1 or sigma 0, which the warm-up seldom sees. A
# series up to this length gets more sweeps and more local steps, to find its way out of them.
_SHORT = 1500


class SVTrace(NamedTuple):
    """Draws, with the chain first."""

    z: Floats
    values: Floats
    stats: Floats
    paths: Floats


def sample(series: SVData, layout: ParameterLayout, settings: Settings, times: range) -> Samples:
    """Run the chains, and keep h at the given times as the latent ``"h"``."""
    with Chains(settings) as chains:
        run = _SVRun(series, layout, chains)
        trace = run.advance(run.warm_up(settings.tune), settings.draws, settings.thin, times)
    stats = trace.stats
    rates = {
        "acceptance_rate": stats[..., ACCEPTED] / stats[..., TRIED],
        "path_acceptance_rate": stats[..., PATH_ACCEPTED] / stats[..., SWEEPS],
        "sweeps": stats[..., SWEEPS].astype(int),
    }
    return Samples(layout.split(trace.values), rates, {"h": trace.paths})


def paths_at(series: SVData, values: Floats, times: range, rng: Rng) -> Floats:
    """Draw h (draw, time) at each row of parameters.

    The path's noise hardly depends on the parameters, so it is carried from one row to the next,
    where a few sweeps renew it.
    """
    state, paths = new_state(series), np.empty((len(values), len(times)))
    settle(series, state, np.median(values, axis=0), 40, rng)
    draw_paths(values, series, state, _SWEEPS_A_PATH, False, times.start, paths, rng)
    return paths


def hidden_at(series: SVData, values: Floats, rng: Rng) -> tuple[Floats, Draws]:
    """Do as `paths_at` does for every time, and give the graph's other hidden variables too."""
    state, paths = new_state(series), np.empty((len(values), series.y.size))
    frame, seen, (lower, upper) = state.frames[0], series.seen > 0, series.bounds.T
    found: dict[str, list[Floats]] = {"rounding": [], "weight": []}
    settle(series, state, np.median(values, axis=0), 40, rng)
    for s, row in enumerate(values):
        draw_paths(
            values[s : s + 1], series, state, _SWEEPS_A_PATH, False, 0, paths[s : s + 1], rng
        )
        if lower.size:
            found["rounding"].append((state.within - lower) / (upper - lower))
        if series.student and series.leverage:
            squares = frame[RESIDUAL] ** 2 * np.exp(-paths[s])
            found["weight"].append((frame[PUSH] ** 2 / (1 + squares / (row[3] - 2)))[seen])
    return paths, {name: np.array(x) for name, x in found.items() if x}


def new_state(series: SVData) -> State:
    """Start with a flat reference, at the variance of the returns."""
    n, variance = series.y.size, series.y[series.seen > 0].var()
    reference = np.repeat([[np.log(variance)], [variance**-0.5], [0.0]], n, axis=1)
    frames, block = np.zeros((2, ROWS, n)), np.array([30.0])
    within = series.bounds[:, 1] / 2
    return State(np.zeros(n), np.zeros(n), within, reference, frames, block)


def settle(series: SVData, state: State, values: Floats, sweeps: int, rng: Rng) -> None:
    """Fit the reference to the parameters, and run the path on at them, tuning its stretches."""
    _refer(series, state, values)
    draw_paths(values[None].copy(), series, state, sweeps, True, 0, np.empty((1, 0)), rng)


def _refer(series: SVData, state: State, values: Floats) -> None:
    fit_reference(values, series, state._replace(v=np.zeros_like(state.v)))


class _SVRun:
    """The chains' positions, and the stages that move them."""

    def __init__(self, series: SVData, layout: ParameterLayout, chains: Chains) -> None:
        self.series, self.layout, self.chains = series, layout, chains
        self.earlier = layout.earlier_points()
        self.positions = [self._start(rng) for rng in chains.rngs]

    def _start(self, rng: Rng) -> tuple[Point, Point, State]:
        series, layout, tried = self.series, self.layout, []

        def density(values: Floats) -> float:
            tried.append(new_state(series))
            settle(series, tried[-1], values, 3 if self.earlier is None else 20, rng)
            return log_likelihood(values, (series, tried[-1]))

        z, values = starting_point(layout, layout, rng, density, self.earlier)
        bound = log_likelihood, (series, tried[-1]), layout.space
        return position(*bound, z, values), position(*bound, z.copy(), values.copy()), tried[-1]

    def find_posterior(self, tune: int) -> tuple[Floats, list[int]]:
        """Give points of the posterior, and the lengths of the stages that are left."""
        if self.earlier is not None:
            return self.earlier, [int(share * tune) for share in _RESUMING]
        spread = self.layout.spread
        points, root = np.array([here.z for here, *_ in self.positions]), np.diag(spread)
        exploring = [int(share * tune) for share in _EXPLORING]
        for length in filter(None, exploring):
            draws = self.explore(root, length)
            points = draws.reshape(-1, spread.size)
            within = draws - draws.mean(axis=1, keepdims=True)
            root = covariance_root(within.reshape(points.shape), spread)
        fitting = [int(share * tune) for share in _FITTING]
        return points, [*fitting, tune - sum(exploring) - sum(fitting)]

    def warm_up(self, tune: int) -> Moves:
        spread, (points, stages) = self.layout.spread, self.find_posterior(tune)
        moves, sweeps, acceptance = self.moves_for(points, 0.6), 1, 0.0
        for length in filter(None, stages):
            self.share_reference(np.median(points, axis=0))
            if self.series.y.size > _SHORT:  # The rate is that of an earlier, poorer proposal.
                moves = moves._replace(steps=min(moves.steps, 2 if acceptance > 0.55 else 4))
            trace = self.advance(moves, length, thin=1, times=range(0))
            totals = trace.stats.sum(axis=(0, 1)) + 1
            acceptance = totals[JUMPS_ACCEPTED] / totals[JUMPS_TRIED]
            points, sweeps = (
                trace.z.reshape(-1, spread.size),
                sweeps_needed(trace.z, _MOST_SWEEPS, 20, 2),
            )
            moves = self.moves_for(points, acceptance)
        return moves._replace(sweeps=max(sweeps, min(1 + _SHORT // self.series.y.size, 3)))

    def moves_for(self, points: Floats, acceptance: float) -> Moves:
        moves = tune_moves(points, self.layout.spread, acceptance, 1)
        if self.series.y.size > _SHORT:
            return moves
        return moves._replace(steps=moves.steps + 1, local_share=max(moves.local_share, 0.35))

    def explore(self, root: Floats, length: int) -> Floats:
        axes = np.ascontiguousarray(root.T)
        draws = np.empty((len(self.positions), length, len(axes)))
        own = zip(self.positions, draws, strict=True)
        self.chains.run(metropolis.explore, [(at[1], at[0].z, axes, out) for at, out in own])
        for (here, _, state), rng in zip(self.positions, self.chains.rngs, strict=True):
            constrain(here.z, self.layout.space, here.values)
            settle(self.series, state, here.values, 3, rng)
        return draws

    def share_reference(self, z: Floats) -> None:
        values, first = self.layout.guess.copy(), self.positions[0][2]
        constrain(z, self.layout.space, values)
        _refer(self.series, first, values)
        for *_, state in self.positions[1:]:
            state.reference[:] = first.reference

    def advance(self, moves: Moves, length: int, thin: int, times: range) -> SVTrace:
        """Run each chain on. A stage that keeps no h is warm-up, and tunes the stretches."""
        widths = (self.layout.spread.size, self.layout.guess.size, 6, len(times))
        trace = SVTrace(*(np.zeros((len(self.positions), length, width)) for width in widths))
        design = (moves, thin, not times, times.start)
        own = zip(self.positions, zip(*trace, strict=True), strict=True)
        self.chains.run(run_chain, [(self.series, *at, *design, out) for at, out in own])
        return trace
