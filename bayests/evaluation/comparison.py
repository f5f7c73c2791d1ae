"""Whether two models' scores differ by more than chance."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayests._typing import Bools, Floats

LEVEL = 0.05
_FEWEST_BLOCKS = 4  # stretches of one horizon, below which a standard error is a guess


class Difference(NamedTuple):
    """A mean difference, its standard error, and the two-sided p-value of no difference."""

    mean: float
    se: float
    p: float


def mean_difference(differences: Floats, horizon: int) -> Difference:
    """Test the mean of score differences at consecutive origins, as Diebold and Mariano do.

    Forecasts h steps ahead overlap in h - 1 steps, and volatility clusters besides. The variance
    is the larger of two estimates: the plain sum of the first h - 1 autocovariances, which is
    unbiased for the overlap but can be negative, and Newey and West's, with their usual number of
    lags added to those. It takes the small-sample factor of Harvey, Leybourne and Newbold, and the
    test has one degree of freedom for each stretch of h origins, less one.
    """
    n, mean = len(differences), float(np.mean(differences))
    if not differences.any():
        return Difference(0.0, 0.0, 1.0)
    if math.isinf(mean):  # One model gave no density at all to something that happened.
        return Difference(mean, math.nan, 0.0)
    if math.isnan(mean) or n < _FEWEST_BLOCKS * horizon:
        return Difference(mean, math.nan, math.nan)
    centred = differences - mean
    lags = min(horizon - 1 + int(4 * (n / 100) ** (2 / 9)), n - 1)
    products = np.array([centred[k:] @ centred[: n - k] for k in range(lags + 1)]) / n
    overlap = 2 * products[:horizon].sum() - products[0]
    newey_west = 2 * (products * (1 - np.arange(lags + 1) / (lags + 1))).sum() - products[0]
    se = math.sqrt(max(overlap, newey_west) / (n + 1 - 2 * horizon + horizon * (horizon - 1) / n))
    p = 2 * special.stdtr(n / horizon - 1, -abs(mean) / se) if se else 0.0
    return Difference(mean, se, float(p))


def miscalibrated(covered: Bools, prob: float, horizon: int) -> bool:
    """Tell whether intervals held too few or too many outcomes for it to be chance."""
    excess = mean_difference(covered.astype(float) - prob, horizon)
    binomial = math.sqrt(prob * (1 - prob) / len(covered))
    return bool(abs(excess.mean) > 2.6 * np.maximum(excess.se, binomial))


def holm(p: Floats) -> Floats:
    """Adjust p-values for being several, so that one chance finding is as rare as with one test."""
    order = np.argsort(p)  # NaN last
    adjusted = np.empty(len(p))
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return np.minimum(adjusted, 1)


def against(values: Floats, reference: int, horizon: int) -> Floats:
    """Compare each row of scores (model, origin) with one: the differences, errors and p-values."""
    table = np.tile([0.0, 0.0, math.nan], (len(values), 1))
    others = np.delete(np.arange(len(values)), reference)
    with np.errstate(invalid="ignore", over="ignore"):
        for k in others:
            table[k] = mean_difference(values[k] - values[reference], horizon)
    table[others, 2] = holm(table[others, 2])
    return table.T


def in_words(table: pd.DataFrame, baseline: str, horizon: int, n: int) -> str:
    """Say what a table of log-score differences, best first, does and does not show."""
    best, others = table.index[0], table.iloc[1:]
    setting = f"Over {n} forecast{'s' * (n != 1)} {horizon} step{'s' * (horizon != 1)} ahead"
    if others.empty:
        return f"{setting}, {best} was the only model, so there is nothing to compare."
    if n < _FEWEST_BLOCKS * horizon:
        return f"{setting}, the models cannot be told apart: too few for a standard error."

    margins = {k: _margin(r.diff_baseline, r.se_baseline) for k, r in table.iterrows()}
    clear = table[table.p_baseline < LEVEL]
    better = [f"{name} ({margins[name]})" for name in clear.index[clear.diff_baseline > 0]]
    worse = [f"{name} ({margins[name]})" for name in clear.index[clear.diff_baseline < 0]]
    tied = list(others.index[~(others.p_best < LEVEL)])
    if better:
        sentences = [f"{setting}, {_and(better)} {_verb(better, 'beat')} the baseline, {baseline}."]
    else:
        sentences = [f"{setting}, no model beats the baseline, {baseline}, by more than chance."]
    if worse:
        sentences.append(f"The baseline predicts better than {_and(worse)}.")
    near = table.index[table.diff_baseline > 2 * table.se_baseline].drop(clear.index, "ignore")
    if len(near):
        leaders = _and([f"{name} ({margins[name]})" for name in near])
        sentences.append(
            f"The gain of {leaders} is over two standard errors, which could still be chance"
            f"{f' among {len(others)} rivals' * (len(others) > 1)}."
        )
    said = best == baseline or best in clear.index or best in near
    lead = "" if said else f" ({margins[best]} on the baseline)"
    ending = f"but it cannot be told apart from {_and(tied, 'or')}" if tied else "by a clear margin"
    return " ".join([*sentences, f"The best log score is that of {best}{lead}, {ending}."])


def _margin(mean: float, se: float) -> str:
    return f"{mean:+#.2g}".rstrip(".") + " ± " + f"{se:#.2g}".rstrip(".")


def _and(names: list[str], word: str = "and") -> str:
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} {word} {names[-1]}"


def _verb(subjects: list[str], verb: str) -> str:
    return verb + "s" * (len(subjects) == 1)
