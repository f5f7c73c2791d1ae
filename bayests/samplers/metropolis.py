"""Metropolis-Hastings on the collapsed posterior, alone or after each Gibbs sweep.

Warm-up has two parts. Each chain first finds the posterior from its own dispersed start, by slice
sampling. The chains then run in lengthening stages, and after each the proposal is refitted to
their draws. The kept draws come from moves that no longer change.
"""

import numpy as np

from bayests._typing import Floats, Rng
from bayests.errors import InputError
from bayests.kernels import metropolis as compiled
from bayests.kernels.compiler import pointer
from bayests.kernels.metropolis import Moves, Trace
from bayests.samplers.chains import Chains
from bayests.samplers.settings import Samples, Settings
from bayests.samplers.target import Layout, Likelihood
from bayests.samplers.tuning import covariance_root, tune_moves

_EXPLORING = (0.04, 0.04)  # shares of the warm-up; the rest is the last stage of fitting
_FITTING = (0.25,)


def sample(likelihood: Likelihood, layout: Layout, settings: Settings) -> Samples:
    """Run ``"metropolis"`` or ``"gibbs"``, as the settings say."""
    with Chains(settings) as chains:
        run = _Run(likelihood, layout, chains, gibbs=settings.sampler == "gibbs")
        traces = run.advance(run.warm_up(settings.tune), settings.draws, settings.thin)
    stats = np.stack([trace.stats for trace in traces])
    tried = stats[..., compiled.INDEPENDENT_TRIED] + stats[..., compiled.LOCAL_TRIED]
    accepted = stats[..., compiled.INDEPENDENT_ACCEPTED] + stats[..., compiled.LOCAL_ACCEPTED]
    return Samples(
        layout.split(np.stack([trace.values for trace in traces])),
        {"lp": stats[..., compiled.LP].copy(), "acceptance_rate": accepted / tried},
    )


class _Run:
    """The chains' positions, and the stages that move them."""

    def __init__(self, likelihood: Likelihood, layout: Layout, chains: Chains, gibbs: bool) -> None:
        self.layout, self.chains = layout.for_metropolis(), chains
        self.data, self.gibbs = likelihood.data, gibbs
        self.log_likelihood = pointer(likelihood.log_likelihood, layout.guess, self.data)
        sweep = likelihood.sweep if gibbs else compiled.no_sweep
        self.sweep = pointer(sweep, layout.guess, layout.space.priors, self.data, chains.rngs[0])
        self.positions = [(self._start(layout, rng), layout.guess.copy()) for rng in chains.rngs]

    def _start(self, given: Layout, rng: Rng) -> Floats:
        for _ in range(100):
            z, values = given.start(rng), given.guess.copy()
            z = z if given is self.layout else given.moved(z, self.layout)
            density = compiled.log_posterior(
                self.log_likelihood, self.data, self.layout.space, z, values
            )
            if density > -np.inf:
                return z
        raise InputError(
            "The posterior density is zero at every starting point tried. Check that the priors "
            "and the fixed values suit the scale of the data."
        )

    def warm_up(self, tune: int) -> Moves:
        spread, sweeps = self.layout.spread, int(self.gibbs)
        points, root = np.array([z for z, _ in self.positions]), np.diag(spread)
        exploring = [int(share * tune) for share in _EXPLORING]
        for stage, length in enumerate(filter(None, exploring)):
            draws = self.explore(root, length)[:, 0 if stage else length // 2 :]
            points = draws.reshape(-1, spread.size)
            within = draws - draws.mean(axis=1, keepdims=True)
            root = covariance_root(within.reshape(points.shape), spread)

        moves = tune_moves(points, spread, 0.6, sweeps)
        fitting = [int(share * tune) for share in _FITTING]
        for length in filter(None, [*fitting, tune - sum(exploring) - sum(fitting)]):
            traces = self.advance(moves, length, thin=1)
            totals = sum(trace.stats.sum(axis=0) for trace in traces) + np.ones(5)
            acceptance = totals[compiled.INDEPENDENT_ACCEPTED] / totals[compiled.INDEPENDENT_TRIED]
            moves = tune_moves(np.vstack([t.z for t in traces]), spread, acceptance, sweeps)
        return moves

    def explore(self, root: Floats, length: int) -> Floats:
        axes = np.ascontiguousarray(root.T)
        draws = np.empty((len(self.positions), length, len(axes)))
        shared = (self.log_likelihood, self.data, self.layout.space)
        own = zip(self.positions, draws, strict=True)
        self.chains.run(compiled.explore, [(*shared, *at, axes, out) for at, out in own])
        return draws

    def advance(self, moves: Moves, length: int, thin: int) -> list[Trace]:
        traces = [
            Trace(np.empty((length, z.size)), np.empty((length, x.size)), np.zeros((length, 5)))
            for z, x in self.positions
        ]
        shared = (self.log_likelihood, self.sweep, self.data, self.layout.space)
        own = zip(self.positions, traces, strict=True)
        self.chains.run(compiled.run_chain, [(*shared, *at, moves, thin, out) for at, out in own])
        return traces
