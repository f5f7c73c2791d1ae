"""Metropolis-Hastings on the collapsed posterior, alone or after each Gibbs sweep.

Warm-up has two parts. Each chain first finds the posterior from its own dispersed start, by slice
sampling. The chains then run in lengthening stages, and after each the proposal is refitted to
their draws. The kept draws come from moves that no longer change. If they mix badly, a model may
ask that they count as more warm-up, and that the chains run again.
"""

from typing import Any

import numpy as np

from bayests._typing import Floats, Rng
from bayests.kernels import metropolis as compiled
from bayests.kernels.compiler import pointer
from bayests.kernels.coordinates import Space, constrain
from bayests.kernels.metropolis import Moves, Trace
from bayests.samplers.chains import Chains
from bayests.samplers.settings import Samples, Settings
from bayests.samplers.target import Likelihood, ParameterLayout, starting_point
from bayests.samplers.tuning import covariance_root, mixes_badly, sweeps_needed, tune_moves

_EXPLORING = 0.04  # shares of the warm-up; the rest is the last stage of fitting
_FITTING = (0.25,)
_FULL_LENGTH = 1000  # A shorter run is left as it was asked for.


def sample(likelihood: Likelihood, layout: ParameterLayout, settings: Settings) -> Samples:
    """Run ``"metropolis"`` or ``"gibbs"``, as the settings say."""
    layout = layout.followed_by(likelihood.latent.shapes if likelihood.latent else {})
    with Chains(settings) as chains:
        run = _Run(likelihood, layout, chains, gibbs=settings.sampler == "gibbs")
        moves, length = run.warm_up(settings.tune), settings.draws * settings.thin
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


class _Run:
    """The chains' positions, and the stages that move them."""

    def __init__(
        self, likelihood: Likelihood, layout: ParameterLayout, chains: Chains, gibbs: bool
    ) -> None:
        self.layout, self.chains = layout.for_metropolis(), chains
        self.likelihood, self.gibbs, self.repeats = likelihood, gibbs, 1
        data, sweep = self._data_at(layout.guess), likelihood.sweep if gibbs else compiled.no_sweep
        self.log_likelihood = pointer(likelihood.log_likelihood, layout.guess, data)
        self.sweep = pointer(sweep, layout.guess, layout.space.priors, data, chains.rngs[0])
        self.positions = [self._start(layout, rng) for rng in chains.rngs]

    def _data_at(self, values: Floats) -> Any:
        latent = self.likelihood.latent
        return self.likelihood.data if latent is None else latent.start(values)

    def _start(self, given: ParameterLayout, rng: Rng) -> tuple[Any, Space, Floats, Floats]:
        """Give a chain's own arguments of the kernels: its data, the space, z and the values."""
        tried = []

        def log_likelihood(values: Floats) -> float:
            tried.append(self._data_at(values))
            return self.likelihood.log_likelihood(values, tried[-1])

        z, values = starting_point(given, self.layout, rng, log_likelihood)
        return tried[-1], self.layout.space, z, values

    def warm_up(self, tune: int) -> Moves:
        spread, sweeps = self.layout.spread, int(self.gibbs)
        points, root = np.array([z for _, _, z, _ in self.positions]), np.diag(spread)
        exploring = [int(_EXPLORING * tune)] * self.layout.searches
        for stage, length in enumerate(filter(None, exploring)):
            draws = self.explore(root, length)[:, 0 if stage else length // 2 :]
            points = np.vstack(list(draws))
            root = covariance_root(np.vstack([z - z.mean(axis=0) for z in draws]), spread)
            self.adapt(points)

        moves = tune_moves(points, spread, 0.6, sweeps)
        fitting = [int(share * tune) for share in _FITTING]
        last = tune - sum(exploring) - sum(fitting)
        for stage, length in enumerate(filter(None, [*fitting, last])):
            if stage:
                self.adapt(points)
            traces = self.advance(moves, length, thin=1)
            points, moves = np.vstack([trace.z for trace in traces]), self.refitted(traces)
            if self.likelihood.most_sweeps > 1:
                z = np.stack([trace.z for trace in traces])
                self.repeats = sweeps_needed(z, self.likelihood.most_sweeps, iterations=5)
        return moves

    def refitted(self, traces: list[Trace]) -> Moves:
        totals = sum(trace.stats.sum(axis=0) for trace in traces) + np.ones(5)
        acceptance = totals[compiled.INDEPENDENT_ACCEPTED] / totals[compiled.INDEPENDENT_TRIED]
        points = np.vstack([trace.z for trace in traces])
        return tune_moves(points, self.layout.spread, acceptance, int(self.gibbs))

    def adapt(self, points: Floats) -> None:
        if self.likelihood.latent is not None:
            values, middle = self.layout.guess.copy(), np.sort(points, axis=0)[len(points) // 2]
            constrain(middle, self.layout.space, values)
            self.likelihood.latent.adapt(values, [data for data, *_ in self.positions])

    def explore(self, root: Floats, length: int) -> Floats:
        axes = np.ascontiguousarray(root.T)
        draws = np.empty((len(self.positions), length, len(axes)))
        own = zip(self.positions, draws, strict=True)
        self.chains.run(compiled.explore, [(self.log_likelihood, *at, axes, x) for at, x in own])
        return draws

    def advance(self, moves: Moves, length: int, thin: int) -> list[Trace]:
        if self.gibbs and self.likelihood.most_steps is not None:
            moves = moves._replace(steps=min(moves.steps, self.likelihood.most_steps))
        traces = [
            Trace(np.empty((length, z.size)), np.empty((length, x.size)), np.zeros((length, 5)))
            for _, _, z, x in self.positions
        ]
        shared, own = (self.log_likelihood, self.sweep), zip(self.positions, traces, strict=True)
        self.chains.run(compiled.run_chain, [(*shared, *at, moves, thin, out) for at, out in own])
        return traces
