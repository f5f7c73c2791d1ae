"""The normal pseudo-observations of the sampler, and how far it moves the states."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bayests._typing import Floats, Rng
from bayests.kernels.smoother import smoothed_moments
from bayests.models.dlm.components.model import StateSampler
from bayests.models.dlm.kernels.likelihood import system_of
from bayests.models.glm.kernels.families import GAMMA, NEGATIVE_BINOMIAL, log_constant
from bayests.models.glm.kernels.filters import matched_filter, tilted
from bayests.models.glm.kernels.likelihood import (
    COSINES,
    MOVED,
    MOVES,
    Chain,
    Observed,
    alpha_of,
    draw_states,
    log_likelihood,
)
from bayests.results.summaries import log_mean

_ROUNDS = 3
_PATHS = 16  # of the states, in an estimate of the likelihood
_WEAKEST = 1e-8  # the least precision of a pseudo-observation
_KEPT = 0.25  # the correlation of u from one iteration to the next, at which the moves aim
_MOVES, _MOST_MOVES = 2, 30
_WORK = 10_000  # more moves than the usual are for short series, so that time stays linear


def pseudo_observations(values: Floats, observed: Observed) -> Floats:
    """Fit the pseudo-observations at these parameters, by expectation propagation."""
    y, alpha = observed.structure.y, alpha_of(values, observed.kind)
    system, moments = system_of(values, observed.structure), np.empty((4, len(y)))
    matched_filter(values, observed, len(y), moments)
    precision, shift = _quotient(moments[2:], moments[:2])
    for _ in range(_ROUNDS):
        noisy = system._replace(V=1 / precision[:, None])
        smoothed = smoothed_moments(noisy, 0 * y + (shift / precision)[:, None], system.F)
        mean, variance = (x[:, 0] for x in smoothed)
        with np.errstate(divide="ignore", invalid="ignore"):
            q = variance / np.maximum(1 - variance * precision, 1e-9)
            f = mean + q * (precision * mean - shift)
        new = _quotient(tilted(observed, alpha, f, q), np.array([f, q]))
        precision, shift = (precision + new[0]) / 2, (shift + new[1]) / 2

    # The variance follows alpha as the inverse of Fisher's information does.
    share = np.full(len(y), float(observed.kind == GAMMA))
    if observed.kind == NEGATIVE_BINOMIAL:
        expected = observed.size * np.exp(np.minimum(mean, 100))
        share = np.nan_to_num(expected / (expected + alpha))
    return np.array([shift, 1 - share, share * alpha]) / precision


def _quotient(after: Floats, before: Floats) -> tuple[Floats, Floats]:
    """Give the precision, and that times the value, of what turns one normal into another."""
    with np.errstate(divide="ignore", invalid="ignore"):
        precision = np.maximum(1 / after[1] - 1 / before[1], _WEAKEST)
        shift = precision * after[0] + (after[0] - before[0]) / before[1]
    known = np.isfinite(precision + shift)
    return np.where(known, precision, _WEAKEST), np.where(known, shift, 0.0)


@dataclass(frozen=True)
class StateInnovations:
    """The `Latent` side of the sampler: the standard normals behind each chain's states."""

    observed: Observed

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """What the likelihood writes at the end of the parameter vector."""
        return {"last_state": self.observed.structure.m.shape}

    def start(self, values: Floats) -> Chain:
        """Give a chain at the centre of the states' posterior."""
        T, n = len(self.observed.size), self.observed.structure.m.size
        u = np.zeros(n + T * (self.observed.noisy.size + 1))
        return Chain(
            self.observed, pseudo_observations(values, self.observed), u, np.array([_MOVES, 0.0, 0])
        )

    def adapt(self, values: Floats, chains: Sequence[Chain]) -> None:
        """Refit the pseudo-observations, and tune the number of moves to their size so far."""
        fitted, tally = (
            pseudo_observations(values, self.observed),
            sum(c.tally for c in chains) + np.zeros(3),
        )
        for chain in chains:
            chain.pseudo_observations[:], chain.tally[:] = (
                fitted,
                (_moves(tally, fitted.shape[1]), 0, 0),
            )


def estimator(observed: Observed) -> Callable[[Floats, Rng], float]:
    """Estimate the likelihood by importance sampling from the pseudo-observations' posterior."""
    y, noise, constant = observed.structure.y[:, 0], StateInnovations(observed), 0.0
    if observed.kind < NEGATIVE_BINOMIAL:  # The sampler has no need of these constants.
        seen = np.flatnonzero(~np.isnan(y))
        constant = sum(log_constant(observed.kind, y[t], observed.size[t], 1.0) for t in seen)

    def estimate(parameters: Floats, rng: Rng) -> float:
        values, logs = np.append(parameters, observed.structure.m), np.empty(_PATHS)
        chain = noise.start(values)
        for i in range(_PATHS):
            rng.standard_normal(out=chain.u)
            logs[i] = log_likelihood(values, chain)
        return constant + log_mean(logs)[0]

    return estimate


def state_sampler(observed: Observed, values: Floats) -> StateSampler:
    """Draw the states at each of the draws.

    Their noise u hardly depends on the parameters, so it is carried from one draw to the next,
    where three sweeps renew it.
    """
    noise, typical = StateInnovations(observed), np.median(values, axis=0)
    first = noise.start(typical)

    def begin(rng: Rng) -> Callable[[Floats], Floats]:
        chain = first._replace(u=first.u.copy(), tally=np.array([_MOST_MOVES * 2, 0.0, 0]))
        draw_states(typical, chain, rng)
        chain.tally[MOVES] = 3 * _moves(chain.tally, len(observed.size))
        return lambda draw: draw_states(draw, chain, rng)

    return begin


def _moves(tally: Floats, T: int) -> int:
    kept = np.clip(tally[COSINES] / max(tally[MOVED], 1), 0.01, 0.99)
    most = min(max(_WORK // T, _MOVES), _MOST_MOVES)
    return min(max(math.ceil(math.log(_KEPT) / math.log(kept)), _MOVES), most)
