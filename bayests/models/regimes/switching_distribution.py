"""The Markov-switching autoregression, with its regimes summed out."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayests._typing import Floats, Rng
from bayests.core.distribution import series_variable
from bayests.core.intervals import log_mean_normal
from bayests.core.ops import log_terms_op
from bayests.data.quotes import Quotes
from bayests.models.regimes.kernels import hmm
from bayests.models.regimes.kernels.switching import SwitchingData

_LOG_TERMS = log_terms_op(hmm.log_terms, hmm.pullback, differentiable=3)


def SwitchingAR(
    name: str,
    parameters: list[Any],
    series: SwitchingData,
    quotes: Quotes,
    X: Floats,
    **kwargs: Any,
) -> Any:
    """Add the counted values of the quotes, given the parameters in the order of the kernel."""
    K, p, counted = len(series.places), len(series.lagged) - 2 - X.shape[1], series.counted
    values, P = pt.concatenate([x.ravel() for x in parameters[:-1]]), parameters[-1]
    regimes = np.arange(series.states) // K ** np.arange(p + 1)[:, None] % K  # (lag, state)
    rows = values[series.places[regimes[0]]]
    if series.about_mean:
        rows = rows[:, 0].inc(
            -(rows[:, 1 : p + 1] * values[series.places[regimes[1:].T, 0]]).sum(axis=1)
        )

    start = pt.linalg.solve(np.eye(K) - P.T + 1, np.ones(K)) if series.steady else pt.ones(K) / K
    first = start[regimes[p if series.states > K else 0]]
    if series.states > K:
        first *= pt.exp(pt.log(P[regimes[1:], regimes[:-1]]).sum(axis=0))
    known, at, steps = quotes.y, p + np.flatnonzero(counted), quotes.steps[p:-1]
    roots, rounded = np.sqrt(steps)[:, None], series.rounded

    def log_terms(value: Any, rows: Any, moves: Any, first: Any, times: Any) -> Any:
        whole = pt.as_tensor(known)[at].set(value)
        errors = whole[p:, None] - rows[:, 0]
        errors -= X[p:] @ rows[:, p + 1 : -1].T if X.size else 0.0
        for lag in range(1, p + 1):
            errors -= whole[p - lag : -lag, None] * rows[:, lag]
        if (steps > 1).any():
            totals = pt.concatenate([pt.zeros_like(errors[:1]), errors.cumsum(axis=0)])
            errors = (totals[1:] - totals[np.arange(len(steps)) + 1 - steps]) / roots
        table = -0.5 * (errors / rows[:, -1]) ** 2 - pt.log(np.sqrt(2 * np.pi) * rows[:, -1])
        if rounded.size:
            lower, upper = (errors[rounded] + end[:, None] for end in series.bounds.T)
            table = table[rounded].set(log_mean_normal(lower, upper, rows[:, -1]))
        return _LOG_TERMS((table - np.log(roots)) * counted[:, None], moves, first)[at - p]

    def draw(rng: Rng, rows: Floats, moves: Floats, first: Floats, times: Floats) -> Floats:
        unseen, whole = np.zeros((len(counted), len(rows))), known.copy()
        path = hmm.draw_states(unseen, np.array(moves), np.array(first), rng)
        for t, row in zip(at, rows[path[counted]], strict=True):
            span = range(t + 1 - steps[t - p], t + 1)
            mean = sum(row[0] + row[1:-1] @ np.append(whole[u - p : u][::-1], X[u]) for u in span)
            whole[t] = rng.normal(mean, row[-1] * np.sqrt(len(span)))
        return whole[at]

    arguments = [rows, P[regimes[0]], first, np.zeros(len(at))]
    signature = "(s,c),(s,k),(s),(t)->(t)"
    return series_variable(
        name, arguments, signature, log_terms, draw, observed=known[at], **kwargs
    )
