"""Whether ranks are uniform, by the test of Säilynoja, Bürkner and Vehtari (2022).

At each point, the count of ranks up to it is binomial. The statistic is the least tail probability
over all the points, and its law is simulated, which allows for looking at all of them.
"""

import functools

import numpy as np
from scipy import special

from bayests._typing import Floats, Ints

_SIMULATIONS = 50_000
_MOST_POINTS = 50


class Uniformity:
    """The test for n ranks that run from 0 to ``draws``."""

    def __init__(self, n: int, draws: int) -> None:
        self.n, self.cuts = n, np.unique(np.linspace(0, draws + 1, _MOST_POINTS + 1).astype(int))
        self.levels = self.cuts[1:-1] / (draws + 1)
        counts = np.arange(n + 1)[:, None]
        below = special.bdtr(counts, n, self.levels)
        self._tails = np.minimum(below, special.bdtr(n - counts, n, 1 - self.levels))

    def ecdf(self, ranks: Ints) -> Ints:
        """Count the ranks below each level."""
        return np.searchsorted(np.sort(ranks), self.cuts[1:-1])

    def _least_tail(self, counts: Ints) -> Floats:
        return self._tails[counts, np.arange(len(self.levels))].min(axis=-1)

    @functools.cached_property
    def _null(self) -> Floats:
        chances = np.diff(self.cuts) / self.cuts[-1]
        counts = np.random.default_rng(0).multinomial(self.n, chances, _SIMULATIONS)
        return np.sort(self._least_tail(counts.cumsum(axis=1)[:, :-1]))

    def p_value(self, ranks: Ints) -> float:
        """Give the chance that uniform ranks stray as far."""
        least = float(self._least_tail(self.ecdf(ranks)))
        simulated = (1 + np.searchsorted(self._null, least, side="right")) / (1 + _SIMULATIONS)
        return min(float(simulated), 2 * len(self.levels) * least)  # Bonferroni's bound goes lower.

    def band(self, level: float) -> tuple[Ints, Ints]:
        """Give the counts between which the whole ECDF stays, but with the chance ``level``."""
        inside = self._tails >= max(
            self._null[int(level * _SIMULATIONS)] * (level * _SIMULATIONS >= 1),
            level / (2 * len(self.levels)),
        )
        return inside.argmax(axis=0), self.n - inside[::-1].argmax(axis=0)
