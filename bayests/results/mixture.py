"""The exact law of the next value: a model's one-step law, averaged over the posterior draws.

Its quantiles and tail means carry none of the noise of simulated paths, which only give the search
its first guess. They are kept where a model's law has no distribution function.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from bayests._typing import Floats
from bayests.data.transforms import Transform
from bayests.results.prediction import Law
from bayests.results.summaries import sorted_quantiles

_STEPS = 60


class _Root(NamedTuple):
    """A quantile on the model's scale, and what the last step of the search for it saw."""

    y: Floats
    density: Floats
    surplus: Floats  # (origin, draw): each draw's cdf less the mixture's


class PredictiveMixture:
    """The law of the value after each origin. Several series add an axis to every array, the last.

    Parameters
    ----------
    law
        The law (origin, draw) of the transformed value, given each draw of the parameters.
    simulated
        Values (origin, path) from it.
    transform, last
        The transform, and the input (origin,) at each origin.
    tolerance
        The search ends with a Newton step that is below this, in standard normal scores. The error
        that is left is of the order of its square.
    nodes
        Those of the quadrature over a tail.
    """

    def __init__(
        self,
        law: Law,
        simulated: Floats,
        transform: Transform,
        last: Floats,
        tolerance: float = 1e-5,
        nodes: int = 80,
    ) -> None:
        self._nodes = nodes
        self._law, self._transform, self._last, self._tolerance = law, transform, last, tolerance
        self._ordered = np.sort(np.moveaxis(simulated, 1, -1))
        self._roots: dict[float, _Root] = {}
        self._tails: dict[float, Floats] = {}

    def cdf(self, x: Floats) -> Floats:
        """Give the probability (origin,) of at most x, which is in the units of the input."""
        with np.errstate(all="ignore"):
            return self.below(self._transform.target(x, self._last))

    def below(self, y: Floats) -> Floats:
        """Give the probability (origin,) of at most y, which is on the model's scale."""
        with np.errstate(all="ignore"):
            return self._below(y).mean(axis=1)

    def quantile(self, level: float) -> Floats:
        """Give a quantile (origin,), in the units of the input."""
        return self._restored(self._root(level).y)

    def quantile_shares(self, level: float) -> Floats:
        """Give each draw's share (origin, draw) of a quantile.

        The quantile is their mean, and their spread gives its Monte Carlo error. They are NaN where
        the law has no distribution function.
        """
        root, quantile = self._root(level), self.quantile(level)
        with np.errstate(all="ignore"):
            slope = (self._restored(root.y + 1e-6 / root.density) - quantile) / 1e-6
            return quantile[:, None] - slope[:, None] * root.surplus

    def tail_shares(self, level: float) -> Floats:
        """Give the same for the mean below a quantile."""
        if level not in self._tails:
            with np.errstate(all="ignore"):
                self._tails[level] = self._tail_shares(level)
        return self._tails[level]

    def lower_tail(self, level: float) -> tuple[Floats, Floats]:
        """Give both the `quantile_shares` and the `tail_shares`."""
        return self.quantile_shares(level), self.tail_shares(level)

    def _tail_shares(self, level: float) -> Floats:
        (root, density, surplus), quantile = self._root(level), self.quantile(level)
        width = level / density  # the scale of the tail
        nodes, weights = np.polynomial.legendre.leggauss(self._nodes)
        beyond = np.zeros(())
        for t, weight in zip((nodes + 1) / 2, weights / 2, strict=True):
            # This change of variable reaches the power tail of a Student with nu just above 2.
            y, stretch = root - width * (t / (1 - t)) ** 2, 2 * width * t / (1 - t) ** 3
            gap = (quantile - self._restored(y)) * stretch * weight
            beyond = beyond + gap[:, None] * self._density(y)
        return np.where(np.isnan(surplus), np.nan, quantile[:, None] - beyond / level)

    def _below(self, y: Floats) -> Floats:
        return special.ndtr(self._law.normal_score(y[:, None]))

    def _density(self, y: Floats) -> Floats:
        return np.exp(self._law.log_density(y[:, None]))

    def _restored(self, y: Floats) -> Floats:
        return self._transform.restore(y[:, None, None], self._last)[:, 0, 0]

    def _root(self, level: float) -> _Root:
        level = round(level, 12)  # 1 - 0.95 is the lower end of a 90% interval
        if level not in self._roots:
            with np.errstate(all="ignore"):
                self._roots[level] = self._solve(level)
        return self._roots[level]

    def _solve(self, level: float) -> _Root:
        """Use Newton's method on the normal score of the cdf, and bisection where that overshoots.

        Each origin stops on its own, so that none depends on the origins after it.
        """
        y, low, high = np.moveaxis(sorted_quantiles(self._ordered, [level, 0.05, 0.95]), -1, 0)
        reach = np.where(high > low, high - low, np.inf)
        lower, upper, done = np.full(y.shape, -np.inf), np.full(y.shape, np.inf), ~np.isfinite(y)
        density, surplus = np.full(y.shape, np.nan), np.array(np.nan)
        for _ in range(_STEPS):
            below = self._below(y)
            surplus = np.where(done[:, None], surplus, below - below.mean(axis=1, keepdims=True))
            density = np.where(done, density, self._density(y).mean(axis=1))
            score = special.ndtri(below.mean(axis=1))
            miss = special.ndtri(level) - score
            done |= np.isnan(miss)
            lower, upper = np.where(miss > 0, y, lower), np.where(miss < 0, y, upper)
            slope = density * math.sqrt(2 * math.pi) * np.exp(score**2 / 2)
            step = np.where(np.isfinite(miss), miss / slope, miss)
            new = y + np.clip(np.nan_to_num(step), -reach, reach)
            inside = (lower <= new) & (new <= upper)
            y = np.where(done, y, np.where(inside, new, (lower + upper) / 2))
            done |= inside & (np.abs(miss) < self._tolerance)
            if done.all():
                break
            reach = 2 * reach
        return _Root(y, density, surplus)
