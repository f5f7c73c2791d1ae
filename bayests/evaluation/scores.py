"""Scores of forecasts against what happened, for many origins at once."""

import math
from collections.abc import Sequence

import numpy as np

from bayests._typing import Floats
from bayests.results.summaries import interval, sorted_quantiles

type Columns = dict[str, np.ndarray]

BATCHES = 10
"""Scores are worked out again in this many batches of the draws, for their Monte Carlo error.

Origins share their parameter draws, so their errors do not average out. Batches that are the same
at every origin measure that, and the chains' autocorrelation too.
"""


def percent(prob: float) -> str:
    """Name an interval's columns: 0.9 gives ``coverage_90``."""
    return f"{100 * prob:.6g}"


def log_scores(log_densities: Floats, log_jacobian: Floats) -> Columns:
    """Average densities (origin, draw) over the draws.

    The Monte Carlo error takes the draws as independent.
    """
    top = log_densities.max(axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        scaled = log_densities - np.where(np.isfinite(top), top, 0.0)[:, None]
        mean, n = np.exp(scaled, out=scaled).mean(axis=1), scaled.shape[1]
        spread = np.einsum("ij,ij->i", scaled, scaled) / n / mean**2 - 1
        return {
            "log_score": top + np.log(mean) + log_jacobian,
            "log_score_mcse": np.sqrt(np.maximum(spread, 0) / n),
        }


def interval_levels(probs: Sequence[float]) -> list[float]:
    """Give the levels of the median, and of the ends of each central interval."""
    return [0.5, *(level for prob in probs for level in interval(prob))]


def sample_scores(
    ordered: Floats, actual: Floats, probs: Sequence[float], risks: Sequence[float]
) -> Columns:
    """Score simulated values (origin, draw), sorted. The point forecast is the median."""
    cuts = sorted_quantiles(ordered, [*interval_levels(probs), *(1 - prob for prob in risks)])
    with np.errstate(all="ignore"):
        scores = {
            "crps": _crps(ordered, actual),
            "pit": np.count_nonzero(ordered <= actual[:, None], axis=1) / ordered.shape[1],
        }
        tails = {f"tail_mean_{percent(prob)}": _tail_mean(ordered, 1 - prob) for prob in risks}
    return quantile_scores(cuts, actual, probs, risks) | scores | tails


def quantile_scores(
    cuts: Floats, actual: Floats, probs: Sequence[float], risks: Sequence[float]
) -> Columns:
    """Score quantiles (origin, level): at the `interval_levels`, and then at each value at risk."""
    levels = np.array(interval_levels(probs))
    cuts, floors = cuts[:, : len(levels)], cuts[:, len(levels) :]
    with np.errstate(all="ignore"):
        misses = actual[:, None] - cuts
        scores = {
            "median": cuts[:, 0],
            "error": misses[:, 0],
            "pinball": (misses * (levels - (misses < 0))).mean(axis=1),
            "percentage_error": np.where(actual == 0, np.nan, 100 * np.abs(misses[:, 0] / actual)),
        }
    for prob, lower, upper in zip(probs, cuts.T[1::2], cuts.T[2::2], strict=True):
        scores |= {f"lower_{percent(prob)}": lower, f"upper_{percent(prob)}": upper}
    return scores | {f"floor_{percent(p)}": x for p, x in zip(risks, floors.T, strict=True)}


def _tail_mean(ordered: Floats, share: float) -> Floats:
    """Average the lowest share of sorted draws. The last of them counts in part."""
    tail = round(ordered.shape[1] * share, 9) or 1.0
    weights = np.minimum(tail - np.arange(math.ceil(tail)), 1)
    return (ordered[:, : len(weights)] * weights).sum(axis=1) / tail


def log_score_noise(log_densities: Floats) -> Floats:
    """Give the relative deviation (origin, batch) of the mean density in each batch of draws."""
    batches = _in_batches(log_densities)
    with np.errstate(all="ignore"):
        means = np.exp(batches - batches.max(axis=(1, 2), keepdims=True)).mean(axis=2)
        return _deviations(means / means.mean(axis=1, keepdims=True))


def sample_noise(draws: Floats, actual: Floats, probs: Sequence[float]) -> Columns:
    """Give the deviations (origin, batch) of the scores in each batch of draws (origin, draw)."""
    ordered = np.sort(_in_batches(draws), axis=2).reshape(len(draws) * BATCHES, -1)
    repeated = actual.repeat(BATCHES)
    scores = quantile_scores(sorted_quantiles(ordered, interval_levels(probs)), repeated, probs, ())
    with np.errstate(all="ignore"):
        scores["crps"] = _crps(ordered, repeated)
    return {k: _deviations(scores[k].reshape(-1, BATCHES)) for k in ("crps", "pinball", "error")}


def quantile_noise(shares: Floats, actual: Floats, probs: Sequence[float]) -> Columns:
    """Give those of exact quantiles, from the draws' shares (origin, level, draw) of them."""
    with np.errstate(all="ignore"):
        cuts = _in_batches(shares.swapaxes(1, 2)).mean(axis=2).reshape(-1, shares.shape[1])
    scores = quantile_scores(cuts, actual.repeat(BATCHES), probs, ())
    return {k: _deviations(scores[k].reshape(-1, BATCHES)) for k in ("pinball", "error")}


def brier_noise(draws: Floats, chance: Floats, trials: Floats, successes: Floats) -> Floats:
    """Bound the deviations of the Brier score, by those of the mean of simulated successes."""
    sizes = np.maximum(trials, 1)
    slope = 2 * (chance - successes / sizes) * (trials > 0)
    return _deviations((slope / sizes)[:, None] * _in_batches(draws).mean(axis=2))


def energy_noise(errors: Floats) -> Floats:
    """Give the deviations of the `energy_score` in each batch of draws."""
    batches = _in_batches(errors)
    return _deviations(energy_score(batches.reshape(-1, *batches.shape[2:])).reshape(-1, BATCHES))


def _in_batches(draws: Floats) -> Floats:
    """Cut draws (origin, draw, ...) into (origin, batch, draw, ...), in the order of the chains."""
    size = draws.shape[1] // BATCHES
    if not size:  # A few draws serve more than once.
        return draws[:, np.arange(BATCHES) % draws.shape[1], None]
    return draws[:, : size * BATCHES].reshape(len(draws), BATCHES, size, *draws.shape[2:])


def _deviations(scores: Floats) -> Floats:
    with np.errstate(all="ignore"):
        deviations = scores - scores.mean(axis=1, keepdims=True)
    return np.where(np.isfinite(deviations), deviations, 0.0)


def shares_below(draws: Floats, actual: Floats, tick: Floats) -> Floats:
    """Give the cdf (origin, 2) just below each outcome's interval, and at the top of it.

    A point between the two, taken at random, is uniform even for counts and rounded prices.
    """
    lower, upper = (actual - tick / 2)[:, None], (actual + tick / 2)[:, None]
    return np.column_stack([(draws < lower).mean(axis=1), (draws <= upper).mean(axis=1)])


def brier_scores(chance: Floats, trials: Floats, successes: Floats) -> Columns:
    """Give the squared error of the probability of success, averaged over each time's trials."""
    share = successes / np.maximum(trials, 1)
    brier = (share * (1 - chance) ** 2 + (1 - share) * chance**2) * (trials > 0)
    return {"chance": chance, "trials": trials, "brier": brier}


def _crps(ordered: Floats, actual: Floats) -> Floats:
    """Give E|X - y| - E|X - X'| / 2. In sorted draws, the second term is a weighted sum."""
    n = ordered.shape[1]
    gaps = ordered - actual[:, None]
    spread = np.einsum("ij,j->i", gaps, (2 * np.arange(n) + 1 - n) / n**2)
    crps = np.abs(gaps, out=gaps).mean(axis=1) - spread
    return np.where(np.isinf(ordered[:, [0, -1]]).any(axis=1), np.inf, crps)


def energy_score(errors: Floats) -> Floats:
    """Give E|X - y| - E|X - X'| / 2 from draws of X - y (origin, draw, series)."""
    with np.errstate(over="ignore", invalid="ignore"):
        score = np.linalg.norm(errors, axis=2).mean(axis=1) - mean_distance(errors, errors) / 2
    return np.where(np.isnan(score), np.inf, score)


def mean_distance(a: Floats, b: Floats) -> Floats:
    """Estimate E|A - B| from draws (origin, draw, series), pairing each with two far from it."""
    shifts = (a.shape[1] // 2, (a.shape[1] + 2) // 3)
    pairs = [np.linalg.norm(a - np.roll(b, shift, axis=1), axis=2) for shift in shifts]
    return np.mean(pairs, axis=(0, 2))
