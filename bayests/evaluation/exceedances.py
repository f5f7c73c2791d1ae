"""Whether losses pass the value at risk as rarely, as unpredictably and as far as they should.

Kupiec's likelihood ratio tests the rate of exceedances. Christoffersen's tests whether one makes
the next more likely, and the sum of the two tests both at once. Du and Escanciano's test of the
expected shortfall adds up how deep in the forecast's tail each exceedance lies.

Few exceedances are expected, so every p-value comes from its statistic's exact law.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from bayests._typing import Bools, Floats, Ints

_NEARLY_NORMAL = 20  # terms, beyond which a sum of uniform variables is taken as normal


def exceedance_tests(hits: Bools, prob: float, horizon: int) -> dict[str, float]:
    """Count and test the exceedances at consecutive origins.

    Forecasts h steps ahead overlap, so that exceedances cluster under a perfect model. Each of the
    h sequences that do not overlap is tested, and the least p-value is multiplied by h.
    """
    each = np.array([_p_values(phase, 1 - prob) for phase in _phases(hits, horizon)])
    p = np.minimum(len(each) * each.min(axis=0), 1).tolist()
    return {
        "n": len(hits),
        "expected": round(len(hits) * (1 - prob), 9),
        "exceedances": int(hits.sum()),
        "rate": float(hits.mean()),
        **dict(zip(("p_kupiec", "p_independence", "p_christoffersen"), p, strict=True)),
    }


def shortfall_test(pit: Floats, prob: float, horizon: int) -> float:
    """Test the whole tail beyond the value at risk, of which the expected shortfall is the mean.

    If the forecasts are right, an exceedance's depth, 1 - PIT / (1 - prob), is uniform. The sum of
    the depths is then that of a binomial number of uniform variables. The test is two-sided.
    """
    if np.isnan(pit).any():
        return math.nan
    p = []
    for phase in _phases(pit, horizon):
        total = float(np.maximum(1 - phase / (1 - prob), 0).sum())
        counts = _likely_counts(len(phase), 1 - prob)
        chances = np.exp(_log_binomial(len(phase), counts, 1 - prob))
        below = chances @ [_uniform_sum_cdf(total, k) for k in counts.tolist()]
        above = chances @ [_uniform_sum_cdf(k - total, k) for k in counts.tolist()]
        p.append(2 * min(below, above))
    return min(len(p) * float(min(p)), 1.0)


class Tally(NamedTuple):
    """All that the likelihood ratios see of n trials: one tally, or arrays of them."""

    n: int
    hits: Ints
    runs: Ints  # of consecutive hits
    first: Ints  # 1 if the first trial is a hit
    last: Ints

    @classmethod
    def of(cls, hits: Bools) -> "Tally":
        """Count a sequence."""
        runs = hits.sum() - (hits[1:] & hits[:-1]).sum()
        return cls(len(hits), *np.array([[hits.sum()], [runs], [hits[0]], [hits[-1]]], np.int64))

    @classmethod
    def likely(cls, n: int, counts: Ints) -> "Tally":
        """List the tallies with these numbers of hits, but for those of negligible probability."""
        rows = []
        for k in counts.tolist():
            usual, reach = k * (n - k + 1) / n, 10 + 9 * k * (n - k) / n**1.5
            runs = np.arange(max(int(usual - reach), 0), min(int(usual + reach), k) + 1)
            for first, last in itertools.product((0, 1), repeat=2):
                rows.append(np.broadcast_arrays(k, runs, first, last))
        return cls(n, *np.concatenate(rows, axis=1))

    def log_sequences(self) -> Floats:
        """Count the sequences that have each tally: the ways to cut the hits, and the rest, up."""
        gaps = self.runs + 1 - self.first - self.last
        return _log_cuts(self.hits, self.runs) + _log_cuts(self.n - self.hits, gaps)

    def independence(self) -> Floats:
        """Give Christoffersen's statistic, of a Markov chain against independent trials."""
        repeated, fresh = self.hits - self.runs, self.runs - self.first
        after_hit = self.hits - self.last
        markov = _best_fit(after_hit, repeated) + _best_fit(self.n - 1 - after_hit, fresh)
        return 2 * (markov - _best_fit(self.n - 1, repeated + fresh))


def coverage_statistic(n: int, hits: Ints, rate: float) -> Floats:
    """Give Kupiec's statistic, of the observed rate against the stated one."""
    return 2 * (_best_fit(n, hits) - _log_likelihood(n, hits, rate))


def _p_values(hits: Bools, rate: float) -> tuple[float, float, float]:
    """Test the rate; independence, given the number of hits; and both."""
    seen, n = Tally.of(hits), len(hits)
    coverage, independence = coverage_statistic(n, seen.hits, rate), seen.independence()
    counts, alike = np.arange(n + 1), Tally.likely(n, seen.hits)
    statistics, log_chances = _law_of_both(n, rate)
    return (
        _tail(coverage_statistic(n, counts, rate), _log_binomial(n, counts, rate), coverage),
        _tail(alike.independence(), alike.log_sequences(), independence),
        _tail(statistics, log_chances, coverage + independence),
    )


@functools.lru_cache(4)
def _law_of_both(n: int, rate: float) -> tuple[Floats, Floats]:
    every = Tally.likely(n, _likely_counts(n, rate))
    statistics = coverage_statistic(n, every.hits, rate) + every.independence()
    return statistics, every.log_sequences() + _log_likelihood(n, every.hits, rate)


def _tail(statistics: Floats, log_weights: Floats, seen: Floats) -> float:
    """Give the probability of a statistic as large as that seen, rounding apart."""
    return min(float(special.softmax(log_weights)[statistics >= seen - 1e-8].sum()), 1.0)


def _phases(values: np.ndarray, horizon: int) -> list[np.ndarray]:
    return [values[start::horizon] for start in range(min(horizon, len(values)))]


def _likely_counts(n: int, rate: float) -> Ints:
    reach = 15 + 9 * math.sqrt(n * rate * (1 - rate))
    return np.arange(max(int(n * rate - reach), 0), min(int(n * rate + reach), n) + 1)


def _log_likelihood(n: int | Ints, hits: Ints, rate: float | Floats) -> Floats:
    return special.xlogy(hits, rate) + special.xlog1py(n - hits, -rate)


def _best_fit(n: int | Ints, hits: Ints) -> Floats:
    """Evaluate independent trials at the rate that was observed."""
    return _log_likelihood(n, hits, hits / np.maximum(n, 1))


def _log_choose(n: int | Ints, k: Ints) -> Floats:
    return special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(n - k + 1)


def _log_binomial(n: int, hits: Ints, rate: float) -> Floats:
    return _log_choose(n, hits) + _log_likelihood(n, hits, rate)


def _log_cuts(items: Ints, runs: Ints) -> Floats:
    """Count the ways to cut a row of items into runs, none of them empty."""
    possible = (runs >= 1) & (runs <= items)
    ways = _log_choose(np.where(possible, items - 1, 0), np.where(possible, runs - 1, 0))
    return np.where(possible | ((items == 0) & (runs == 0)), ways, -np.inf)


def _uniform_sum_cdf(x: float, terms: int) -> float:
    """Evaluate the law of Irwin and Hall."""
    if x >= terms or x <= 0:
        return float(x >= terms)
    if terms > _NEARLY_NORMAL:
        return float(special.ndtr((x - terms / 2) / math.sqrt(terms / 12)))
    if x > terms / 2:  # The alternating sum is short and stable in the lower half.
        return 1 - _uniform_sum_cdf(terms - x, terms)
    parts = ((-1) ** j * math.comb(terms, j) * (x - j) ** terms for j in range(int(x) + 1))
    return sum(parts) / math.factorial(terms)
