"""Mixing the models' forecasts, with weights learnt from how they have scored so far.

    stacking:  w maximises  sum_t log sum_k w_k p_kt  +  sum_k log(w_k) / K
    bma:       w_k is proportional to  prod_t p_kt

p_kt is the density that model k of K gave to outcome t. The last term of stacking is a prior
worth one forecast: it makes the weights unique, and equal while nothing is known.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayests._typing import Floats, Ints
from bayests.errors import InputError, check_choice

METHODS = ("stacking", "bma")
_BINS = 250


def check_methods(given: Any, models: Iterable[str], rivals: Iterable[str] = ()) -> tuple[str, ...]:
    """Check the ways of combining that are asked for."""
    methods = given if isinstance(given, list | tuple) else [] if given is None else [given]
    names = list(models)
    for method in methods:
        if check_choice("way to combine", method, METHODS) in (*names, *rivals):
            raise InputError(f"A model is named {method!r}, which names a combination. Rename it.")
        if len(names) < 2:
            raise InputError("Combining needs at least two models.")
    return tuple(dict.fromkeys(methods))


def stacking_weights(log_densities: Floats, known: Ints) -> Floats:
    """Give the weights (len(known), model) once each rising count of the outcomes is known."""
    densities, K = np.exp(_relative(log_densities)), log_densities.shape[1]
    weights, w = np.empty((len(known), K)), np.full(K, 1 / K)
    for i, n in enumerate(known):
        weights[i] = w = _stack(densities[:n], w)
    return weights


def _stack(densities: Floats, w: Floats) -> Floats:
    """Climb by Newton's method, damped so that the weights stay positive.

    With (n + 1) sum(w) taken from the objective, its free maximum has weights that add up to 1.
    """
    n, K = densities.shape
    for _ in range(1000):
        shares = densities * w
        shares /= shares.sum(axis=1, keepdims=True)
        gradient = shares.sum(axis=0) + 1 / K - (n + 1) * w  # in steps relative to w
        step = np.linalg.solve(shares.T @ shares + np.eye(K) / K, gradient)
        decrement = np.sqrt(K * abs(gradient @ step))
        w = w * (1 + step / (1 + decrement))
        if decrement < 1e-6:
            break
    return w / w.sum()


def bma_weights(log_densities: Floats, known: Ints, horizon: int) -> Floats:
    """Give posterior model probabilities, as `stacking_weights` does, from equal ones.

    Forecasts h steps ahead count each step h times, so their evidence is divided by h.
    """
    evidence = np.vstack([np.zeros(log_densities.shape[1]), _relative(log_densities)])
    return special.softmax(_relative(evidence.cumsum(axis=0)[known]) / horizon, axis=1)


def _relative(log_densities: Floats) -> Floats:
    """Take each row's best from it. A row in which every model fails tells nothing."""
    values = np.where(np.isnan(log_densities), -np.inf, log_densities)
    top = values.max(axis=1, keepdims=True)
    with np.errstate(invalid="ignore"):
        return np.where(values == top, 0.0, values - top)


class Sketch(NamedTuple):
    """Sorted draws in brief: the middle one of each bin, and the share of the draws in it."""

    values: Floats  # (forecast, bin)
    shares: Floats  # (bin,)

    @classmethod
    def of(cls, ordered: Floats) -> "Sketch":
        """Summarise draws (forecast, draw). The bins narrow to single draws in the tails."""
        n = ordered.shape[1]
        edges = np.unique(np.rint(n * np.sin(np.linspace(0, np.pi / 2, _BINS + 1)) ** 2))
        return cls(ordered[:, (edges[:-1] + edges[1:]).astype(int) // 2], np.diff(edges) / n)


def mixture_draws(sketches: Sequence[Sketch], weights: Floats, n: int) -> Floats:
    """Give n evenly spaced quantiles (forecast, n) of the mixtures, to stand for sorted draws."""
    levels, ordered = (np.arange(n) + 0.5) / n, np.empty((len(weights), n))
    for i, row in enumerate(weights):
        values = np.concatenate([sketch.values[i] for sketch in sketches])
        shares = np.concatenate([w * s.shares for w, s in zip(row, sketches, strict=True)])
        order = values.argsort(kind="stable")
        ordered[i] = values[order[shares[order].cumsum().searchsorted(levels)]]
    return ordered


def mixture_log_scores(log_scores: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Give each mixture's log score, and each model's share (forecast, model) of its density."""
    with np.errstate(divide="ignore", invalid="ignore"):
        terms = np.where(
            (weights > 0) & ~np.isnan(log_scores), np.log(weights) + log_scores, -np.inf
        )
        total = special.logsumexp(terms, axis=1)
        return total, np.nan_to_num(np.exp(terms - total[:, None]))
