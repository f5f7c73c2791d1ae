"""The integral of a density that is known up to a constant, with its Monte Carlo error.

Each function takes the log density, or the log of an unbiased estimate of it, as a function of
points (point, d) in unconstrained coordinates.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from bayests._typing import Floats, Rng
from bayests.samplers.independence import FITTED_FROM, StudentProposal

type LogDensity = Callable[[Floats], Floats]

_BATCHES = 20
_ROUNDS = 12


class Integral(NamedTuple):
    """The log of an integral, its standard error, and how many points carry the estimate."""

    log: float
    se: float
    ess: float


def by_bridge(log_density: LogDensity, draws: Floats, n: int, rng: Rng) -> Integral:
    """Use Meng and Wong's optimal bridge between draws (draw, d) of the density and a Student.

    The Student is fitted to one half of the draws, and the other half enters the bridge. Its terms
    are bounded, so that a Student which misses a funnel widens the error and does not hide it.
    """
    first, second = np.array_split(draws, 2)
    proposal = StudentProposal.fitted(first, np.full(len(first), 1 / len(first)))
    points, heights = proposal.draw(n, rng)
    theirs = _log_ratios(log_density(points), heights, proposal)
    ours = _log_ratios(log_density(second), proposal.log_density(second), proposal)
    odds, log = math.log(len(ours) / n), float(np.median(ours))
    for _ in range(1000):
        above = special.expit(theirs - log + odds)
        below = special.expit(log - odds - ours)
        log += (step := math.log(above.mean() / below.mean()) - odds)
        if abs(step) < 1e-8:
            break
    batches = [batch.mean() for batch in np.array_split(below, _BATCHES)]
    variance = np.var(batches, ddof=1) / _BATCHES / below.mean() ** 2
    variance += above.var() / n / above.mean() ** 2
    return Integral(log, math.sqrt(variance), float(above.sum() ** 2 / (above**2).sum()))


def by_importance(
    log_density: LogDensity, start: Floats, n: int, rng: Rng, adapt: bool = False
) -> Integral:
    """Weigh n points from a Student that is fitted to the points ``start`` (point, d).

    With ``adapt`` they may be far wider than the density, as draws of a prior are. The Student is
    then refitted to tempered weights, until it suits.
    """
    proposal = StudentProposal.fitted(start, np.full(len(start), 1 / len(start)))
    for remaining in range(_ROUNDS if adapt and start.size else 0, -1, -1):
        points, heights = proposal.draw(n, rng)
        logs = _log_ratios(log_density(points), heights, proposal)
        if not remaining or _ess(logs) > n / 5 or not np.isfinite(logs).any():
            break
        while _ess(logs) < min(FITTED_FROM * points.shape[1], np.isfinite(logs).sum() / 2):
            logs = 0.7 * logs
        proposal = StudentProposal.fitted(points, special.softmax(logs))
    if not np.isfinite(logs).any():
        return Integral(math.nan, math.nan, 0.0)
    ess = _ess(logs)
    return Integral(special.logsumexp(logs) - math.log(n), math.sqrt(max(1 / ess - 1 / n, 0)), ess)


def _log_ratios(logs: Floats, heights: Floats, proposal: StudentProposal) -> Floats:
    return np.where(np.isnan(logs), -np.inf, logs) - heights - proposal.log_constant


def _ess(logs: Floats) -> float:
    return float(1 / np.sum(special.softmax(logs) ** 2))
