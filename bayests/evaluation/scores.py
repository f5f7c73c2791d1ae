"""Scores of forecasts against what happened, for many origins at once."""

from collections.abc import Sequence

import numpy as np

from bayests._typing import Floats
from bayests.results.summaries import interval, sorted_quantiles


def percent(prob: float) -> str:
    """Name an interval's columns: 0.9 gives ``coverage_90``."""
    return f"{100 * prob:.6g}"


def log_scores(log_densities: Floats, log_jacobian: Floats) -> dict[str, Floats]:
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


def sample_scores(
    ordered: Floats, actual: Floats, probs: Sequence[float], risks: Sequence[float]
) -> dict[str, Floats]:
    """Score simulated values (origin, draw), sorted. The point forecast is the median."""
    levels = np.array([0.5, *(level for prob in probs for level in interval(prob))])
    cuts = sorted_quantiles(ordered, levels)
    floors = sorted_quantiles(ordered, 1 - np.array(risks))
    with np.errstate(all="ignore"):
        misses = actual[:, None] - cuts
        scores = {
            "median": cuts[:, 0],
            "error": misses[:, 0],
            "crps": _crps(ordered, actual),
            "pinball": (misses * (levels - (misses < 0))).mean(axis=1),
            "percentage_error": np.where(actual == 0, np.nan, 100 * np.abs(misses[:, 0] / actual)),
            "pit": np.count_nonzero(ordered <= actual[:, None], axis=1) / ordered.shape[1],
        }
    for prob, lower, upper in zip(probs, cuts.T[1::2], cuts.T[2::2], strict=True):
        scores |= {f"lower_{percent(prob)}": lower, f"upper_{percent(prob)}": upper}
    return scores | {f"floor_{percent(p)}": x for p, x in zip(risks, floors.T, strict=True)}


def randomised_pit(ordered: Floats, actual: Floats, jitter: Floats) -> Floats:
    """Spread the cdf of counts (origin, draw) over its jump at the outcome, to make it uniform."""
    below, at = ((f(ordered, actual[:, None])).mean(axis=1) for f in (np.less, np.equal))
    return below + jitter * at


def brier_scores(chance: Floats, trials: Floats, successes: Floats) -> dict[str, Floats]:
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
