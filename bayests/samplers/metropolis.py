"""Metropolis-Hastings on the collapsed posterior, alone or after each Gibbs sweep.

Warm-up has two parts. Each chain first finds the posterior from its own dispersed start, by slice
sampling. The chains then run in lengthening stages, and after each the proposal is refitted to
their draws. The kept draws come from moves that no longer change. If they mix badly, a model may
ask that they count as more warm-up, and that the chains run again.

Given the draws of a posterior like this one, the chains start among those. The proposal is fitted
to the same draws, moved to where the chains go. The warm-up ends as soon as that proposal serves.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bayests._typing import Floats, Rng
from bayests.kernels import metropolis as compiled
from bayests.kernels.closures import bind
from bayests.kernels.coordinates import constrain, maps_of
from bayests.kernels.metropolis import Moves, Point, Sweep, Trace
from bayests.samplers.chains import Chains
from bayests.samplers.settings import Samples, Settings
from bayests.samplers.target import Likelihood, ParameterLayout, position, starting_point
from bayests.samplers.tuning import (
    covariance_root,
    mixes_badly,
    moved_to,
    paced,
    sweeps_needed,
    tune_moves,
)

_EXPLORING, _FITTING = 0.04, 0.25  # shares of the warm-up; the rest is the last stage of fitting
_DEAR = 8  # steps an iteration
_RESUMING = (0.06, 0.1, 0.3)  # the shares from earlier draws
_SEEKING = 12  # slice iterations, to find where the posterior has gone since those
_PROBING = 20  # iterations, to measure a new proposal's rate of jumps
_TOO_FAR, _SERVES, _EASY = 0.1, 0.5, 0.7  # rates of jumps
_FULL_LENGTH = 1000  # A shorter run is left as it was asked for.
_UNBOUND = np.empty(0, np.int64)


def sample(likelihood: Likelihood, layout: ParameterLayout, settings: Settings) -> Samples:
    """Run ``"metropolis"`` or ``"gibbs"``, as the settings say."""
    layout = layout.followed_by(likelihood.latent.shapes if likelihood.latent else {})
    with Chains(settings) as chains:
        run = _Run(likelihood, layout, chains, gibbs=settings.sampler == "gibbs")
        moves = run.resume(settings.tune) or run.warm_up(settings.tune)
        length = settings.draws * settings.thin
        chains.lengthen(length * (run.repeats - 1))
        traces = run.advance(moves, settings.draws, settings.thin * run.repeats)
        for _ in range(likelihood.restarts * (min(settings.tune, settings.draws) >= _FULL_LENGTH)):
            if not mixes_badly(np.stack([trace.z for trace in traces])):
                break
            moves, run.repeats = run.refitted(traces), 3 * run.repeats
            chains.lengthen(length * run.repeats)
            traces = run.advance(moves, settings.draws, settings.thin * run.repeats)
    stats = np.stack([trace.stats for trace in traces])
    tried = stats[..., compiled.INDEPENDENT_TRIED] + stats[..., compiled.LOCAL_TRIED]
    accepted = stats[..., compiled.INDEPENDENT_ACCEPTED] + stats[..., compiled.LOCAL_ACCEPTED]
    rates = {"acceptance_rate": accepted / tried} if layout.spread.size else {}
    return Samples(
        layout.split(np.stack([trace.values for trace in traces])),
        {"lp": stats[..., compiled.LP].copy(), **rates},
    )


class _Chain(NamedTuple):
    """One chain's own arguments of the kernels, and the data that they are bound to."""

    here: Point
    trial: Point
    sweep: Sweep
    data: Any


class _Run:
    """The chains' positions, and the stages that move them."""

    def __init__(
        self, likelihood: Likelihood, layout: ParameterLayout, chains: Chains, gibbs: bool
    ) -> None:
        self.given, self.layout, self.chains = layout, layout.for_metropolis(), chains
        self.likelihood, self.gibbs, self.repeats = likelihood, gibbs, 1
        self.each: list[_Chain] = []

    def start(self, among: Floats | None = None) -> None:
        self.each = [self._chain(rng, among) for rng in self.chains.rngs]

    def _chain(self, rng: Rng, among: Floats | None) -> _Chain:
        likelihood, space, tried = self.likelihood, self.layout.space, []

        def log_likelihood(values: Floats) -> float:
            latent = likelihood.latent
            tried.append(likelihood.data if latent is None else latent.start(values))
            return likelihood.log_likelihood(values, tried[-1])

        z, values = starting_point(self.given, self.layout, rng, log_likelihood, among)
        bound, sweep = (likelihood.log_likelihood, tried[-1], space), Sweep(_UNBOUND, _UNBOUND)
        if self.gibbs:
            update = bind(likelihood.sweep, values, space.priors, tried[-1], rng)
            sweep = Sweep(update, bind(maps_of(space)[1], values, space, z))
        trial = position(*bound, z.copy(), values.copy())
        return _Chain(position(*bound, z, values), trial, sweep, tried[-1])

    def resume(self, tune: int) -> Moves | None:
        """Warm up from earlier draws, unless there are none or the posterior has left them."""
        points = self.layout.earlier_points()
        if points is None or self.likelihood.most_sweeps > 1 or _RESUMING[0] * tune < _PROBING:
            return None
        self.start(points)
        spread, sweeps = self.layout.spread, int(self.gibbs)
        found = self.explore(covariance_root(points, spread), _SEEKING)[:, _SEEKING // 3 :]
        points = moved_to(points, np.vstack(list(found)))
        self.adapt(points)
        for share in _RESUMING:
            moves = tune_moves(points, spread, 0.6, sweeps)
            traces = self.advance(moves, int(share * tune), thin=1)
            if (rate := _rate_of_jumps(traces)) >= _SERVES:
                return paced(moves, rate)
            points = moved_to(points, np.vstack([trace.z for trace in traces]))
        return None if rate < _TOO_FAR else self.refitted(traces)

    def warm_up(self, tune: int) -> Moves:
        self.start()
        spread, sweeps = self.layout.spread, int(self.gibbs)
        points, root = np.array([chain.here.z for chain in self.each]), np.diag(spread)
        exploring = [int(_EXPLORING * tune)] * self.layout.searches
        for stage, length in enumerate(filter(None, exploring)):
            draws = self.explore(root, length)[:, 0 if stage else length // 2 :]
            points = np.vstack(list(draws))
            root = covariance_root(np.vstack([z - z.mean(axis=0) for z in draws]), spread)
            self.adapt(points)

        moves, left = tune_moves(points, spread, 0.6, sweeps), tune - sum(exploring)
        length, easy = int(_FITTING * tune) or left, False
        while left:
            # Where most jumps succeed, half the steps give draws enough to fit a proposal to.
            steps = math.ceil(moves.steps / 2) if easy else moves.steps
            traces, left = self.advance(moves._replace(steps=steps), length, thin=1), left - length
            points, moves = np.vstack([trace.z for trace in traces]), self.refitted(traces)
            if self.likelihood.most_sweeps > 1:
                z = np.stack([trace.z for trace in traces])
                self.repeats = sweeps_needed(z, self.likelihood.most_sweeps, iterations=5)
            if left:
                self.adapt(points)
            easy = _rate_of_jumps(traces) >= _EASY and self.likelihood.most_sweeps == 1
            if moves.steps > _DEAR and tune >= 10 * _PROBING:
                moves = self.probed(moves)
            # While jumps are rare an iteration is dear, so the next refit should come soon.
            soon = moves.steps > _DEAR and left >= 2.5 * length
            length = length if soon else left
        return moves

    def probed(self, moves: Moves) -> Moves:
        """Take fewer steps, if a new proposal proves to be much better than the last."""
        self.chains.lengthen(_PROBING)
        rate = _rate_of_jumps(self.advance(paced(moves, _SERVES), _PROBING, thin=1))
        return paced(moves, rate) if rate >= _SERVES else moves

    def refitted(self, traces: list[Trace]) -> Moves:
        points = np.vstack([trace.z for trace in traces])
        return tune_moves(points, self.layout.spread, _rate_of_jumps(traces), int(self.gibbs))

    def adapt(self, points: Floats) -> None:
        if self.likelihood.latent is not None:
            values, middle = self.layout.guess.copy(), np.sort(points, axis=0)[len(points) // 2]
            constrain(middle, self.layout.space, values)
            self.likelihood.latent.adapt(values, [chain.data for chain in self.each])

    def explore(self, root: Floats, length: int) -> Floats:
        axes = np.ascontiguousarray(root.T)
        draws = np.empty((len(self.each), length, len(axes)))
        own = zip(self.each, draws, strict=True)
        self.chains.run(compiled.explore, [(c.trial, c.here.z, axes, out) for c, out in own])
        return draws

    def advance(self, moves: Moves, length: int, thin: int) -> list[Trace]:
        if self.gibbs and self.likelihood.most_steps is not None:
            moves = moves._replace(steps=min(moves.steps, self.likelihood.most_steps))
        d, size = self.layout.spread.size, self.layout.guess.size
        traces = [
            Trace(np.empty((length, d)), np.empty((length, size)), np.zeros((length, 5)))
            for _ in self.each
        ]
        own = zip(self.each, traces, strict=True)
        self.chains.run(compiled.run_chain, [(*c[:3], moves, thin, out) for c, out in own])
        return traces


def _rate_of_jumps(traces: list[Trace]) -> float:
    totals = sum(trace.stats.sum(axis=0) for trace in traces) + np.ones(5)
    return totals[compiled.INDEPENDENT_ACCEPTED] / totals[compiled.INDEPENDENT_TRIED]
