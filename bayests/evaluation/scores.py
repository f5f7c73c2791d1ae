"""Scores of forecasts against what happened, for many origins at once."""

from collections.abc import Sequence

import numpy as np
import scoringrules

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
        scaled = np.exp(log_densities - np.where(np.isfinite(top), top, 0.0)[:, None])
        mean, n = scaled.mean(axis=1), scaled.shape[1]
        spread = np.einsum("ij,ij->i", scaled, scaled) / n / mean**2 - 1
        return {
            "log_score": top + np.log(mean) + log_jacobian,
            "log_score_mcse": np.sqrt(np.maximum(spread, 0) / n),
        }


def sample_scores(draws: Floats, actual: Floats, probs: Sequence[float]) -> dict[str, Floats]:
    """Score simulated values (origin, draw). The point forecast is the median."""
    ordered = np.sort(draws, axis=1)
    levels = np.array([0.5, *(level for prob in probs for level in interval(prob))])
    cuts = sorted_quantiles(ordered, levels)
    error = actual - cuts[:, 0]
    # NumPy is as fast here as scoringrules' numba backend, which takes a second to load.
    with scoringrules.config_context(numba=False), np.errstate(all="ignore"):
        crps = scoringrules.crps_ensemble(actual, ordered, estimator="qd", sorted_ensemble=True)
        scores = {
            "median": cuts[:, 0],
            "error": error,
            "crps": np.where(np.isinf(ordered[:, [0, -1]]).any(axis=1), np.inf, crps),
            "pinball": scoringrules.quantile_score(actual[:, None], cuts, levels).mean(axis=1),
            "percentage_error": np.where(actual == 0, np.nan, 100 * np.abs(error / actual)),
            "pit": (ordered <= actual[:, None]).mean(axis=1),
        }
    for prob, lower, upper in zip(probs, cuts.T[1::2], cuts.T[2::2], strict=True):
        scores |= {f"lower_{percent(prob)}": lower, f"upper_{percent(prob)}": upper}
    return scores
