"""The model confidence set of Hansen, Lunde and Nason, by their range statistic.

While the largest t statistic among the remaining pairs is too large for chance, the worse model of
that pair leaves. Their block bootstrap takes each variance as known, which a few cosines do not
allow. So the law of the largest is simulated here, with each variance estimated anew.
"""

from collections.abc import Mapping

import numpy as np
from scipy import special

from bayests._random import stream
from bayests._typing import Floats
from bayests.evaluation.comparison import Difference
from bayests.evaluation.persistence import cosines

CONFIDENCE = 0.9
_SIMULATIONS = 4000
_MOST_DOF = 30  # Beyond it, the dependence between the statistics no longer changes.

type Pairs = Mapping[tuple[int, int], Difference]
"""For models a < b, the test of a's score less b's."""


def confidence_set_p_values(scores: Floats, pairs: Pairs) -> Floats:
    """Give each model's p-value, from scores (model, forecast) for which higher is better.

    The set of confidence 1 - a holds the models whose p-value is at least a. A pair on which the
    test abstains removes neither model. A model without scores has NaN.
    """
    with np.errstate(invalid="ignore", over="ignore"):
        means = scores.mean(axis=1)
    scored = ~np.isnan(means)
    p_values = np.where(scored, 1.0, np.nan)
    if not scored.any():
        return p_values
    top = means[scored].max()
    if np.isinf(top):
        return np.where(scored, means == top, np.nan)
    p_values[np.isinf(means)] = 0.0

    left = [(a, b) for a, b in pairs if np.isfinite(means[[a, b]]).all()]
    raw = {pair: 1.0 if pairs[pair].too_short else pairs[pair].p for pair in left}
    dof = round(min([_MOST_DOF, *(pairs[pair].dof for pair in left)]))
    simulated = _null_statistics(scores, left, dof) if len(left) > 1 else {}
    largest = 0.0
    while left:
        a, b = min(left, key=raw.__getitem__)
        p = raw[a, b]
        if len(left) > 1 and p < 1:
            maxima = np.max([simulated[pair] for pair in left], axis=0)
            beyond = np.mean(maxima >= -special.stdtrit(dof, p / 2)) if p else 0.0
            # The truth lies between one test's p-value and Bonferroni's, which far out is close.
            bound = p * len(left)
            p = bound if bound < 10 / _SIMULATIONS else float(np.clip(beyond, p, bound))
        worse = a if means[a] < means[b] else b
        p_values[worse] = largest = max(largest, p)
        left = [pair for pair in left if worse not in pair]
    return p_values


def _null_statistics(
    scores: Floats, pairs: list[tuple[int, int]], dof: int
) -> dict[tuple[int, int], Floats]:
    """Simulate each pair's absolute t statistic, if all the models had one expected score."""
    models = sorted({k for pair in pairs for k in pair})
    relative = scores[models] - scores[models].mean(axis=0)
    relative /= np.abs(relative).max() or 1.0
    slow = cosines(relative)[:, : max(round(scores.shape[1] ** (2 / 3)), 8 * len(models))]
    if not slow.size:
        return dict.fromkeys(pairs, np.zeros(1))
    root = np.linalg.qr(slow.T, mode="r")  # of the long-run covariance, up to a factor
    shocks = stream(0, "confidence set").standard_normal((len(root), (dof + 1) * _SIMULATIONS))
    draws = dict(zip(models, (root.T @ shocks).reshape(len(models), dof + 1, -1), strict=True))
    statistics = {}
    for a, b in pairs:
        squares = (draws[a] - draws[b]) ** 2  # of the mean, and then of each cosine
        statistics[a, b] = np.sqrt(squares[0] / (squares[1:].mean(axis=0) + 1e-24))
    return statistics
