"""Mixing the forecasts of a backtest's models, with the weights of `results.weights`."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayests._typing import Floats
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
