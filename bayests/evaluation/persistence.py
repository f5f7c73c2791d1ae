"""How long differences of scores remember, which decides what a period of days can tell.

A series is taken to be white noise plus an AR(1). The AR's memory and its share of the variance
are averaged over a grid, by Whittle's likelihood of the series' cosine coefficients.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from bayests._typing import Floats, Ints

_MOST_COSINES = 2000  # Higher frequencies say nothing about a long memory.
_RELATED = 0.5  # the rank correlation beyond which differences follow the size of the move


class Persistence(NamedTuple):
    """The posterior of a persistent component, on a grid."""

    log_bayes_factor: float  # against white noise alone
    memories: Floats  # (point,): the steps in which the autocorrelation falls to 1 / e
    shares: Floats  # (point,), of the variance
    weights: Floats  # (point,)

    @classmethod
    def of(cls, values: Floats, horizon: int = 1) -> "Persistence":
        """Fit a series. Forecasts that overlap are judged only at frequencies below the overlap."""
        n = len(values)
        used = min(n - 1 if horizon == 1 else n // (2 * horizon), _MOST_COSINES)
        memories, shares, precisions, log_determinants = _grid(n, used)
        power = cosines(values)[:used] ** 2 if n else np.empty(0)
        if not power.sum() > 1e-20 * (values @ values):  # a constant
            return cls(-np.inf, memories, shares, np.zeros(len(shares)))
        log_ratios = -(log_determinants + used * np.log(precisions @ power / power.sum())) / 2
        log_bayes_factor = float(np.logaddexp.reduce(log_ratios) - np.log(len(log_ratios)))
        return cls(log_bayes_factor, memories, shares, special.softmax(log_ratios))

    def captured(self, n: int, most: int) -> Floats:
        """Give the share of the long-run variance that the lowest 1, 2, ... cosines of n see."""
        spectra = _spectra(self.memories, self.shares, np.pi * np.arange(most + 1) / n)
        return (self.weights @ (spectra[:, 1:] / spectra[:, :1])).cumsum() / np.arange(1, most + 1)


class Volatility(NamedTuple):
    """What all the rows of a series show of its volatility, which a calm test period hides."""

    persistence: Persistence
    moves: Floats  # (forecast,): the ranks of the size of the move that each forecast was about

    @classmethod
    def of(cls, values: Floats, origins: Ints, horizon: int) -> "Volatility":
        """Look at the changes of series (row, series), or of their logs if those are steadier."""
        scales = [values] if (values <= 0).any() else [values, np.log(values)]
        found = []
        for x in scales:
            steps = _sizes(np.diff(x, axis=0))
            moves = _sizes(x[origins + horizon] - x[origins])
            found.append(cls(Persistence.of(steps[~np.isnan(steps)]), np.nan_to_num(moves)))
        return min(found, key=lambda one: one.persistence.log_bayes_factor)


def signs_of_persistence(
    differences: Floats, horizon: int, volatility: Volatility | None
) -> tuple[list[Persistence], list[Persistence]]:
    """Give each fit that finds persistence more likely than not: of the level, and of the size.

    A few large differences drown the autocorrelation of the rest, so their ranks are fitted too.
    The series' own volatility counts if the differences follow it. Persistence in their size alone
    is a weaker sign, since it need not move their mean.
    """
    ranks = normal_scores(differences)
    sizes = normal_scores(np.abs(differences - np.median(differences)))
    fits = [Persistence.of(x, horizon) for x in (differences, ranks)]
    if volatility is not None:
        moves = volatility.moves
        if abs(ranks @ moves) > _RELATED * np.linalg.norm(ranks) * np.linalg.norm(moves):
            fits.append(volatility.persistence)
    level, size = (
        [fit for fit in own if fit.log_bayes_factor > 0]
        for own in (fits, [Persistence.of(sizes, horizon)])
    )
    return level, size


def cosines(values: Floats) -> Floats:
    """Project series (..., time) on orthonormal cosines, slowest first, leaving out the mean."""
    return fft.dct(values, norm="ortho")[..., 1:]


def normal_scores(values: Floats) -> Floats:
    """Replace values by the normal quantiles of their ranks. NaN stays."""
    seen, scores = ~np.isnan(values), np.full(len(values), np.nan)
    _, places, ties = np.unique(values[seen], return_inverse=True, return_counts=True)
    scores[seen] = special.ndtri((ties.cumsum() - (ties - 1) / 2) / (len(places) + 1))[places]
    return scores


def _sizes(changes: Floats) -> Floats:
    """Rank the sizes of changes (row, series), averaging over the series that are there."""
    scores = np.array([normal_scores(np.abs(x)) for x in changes.T])
    with np.errstate(invalid="ignore"):
        return np.nansum(scores, axis=0) / (~np.isnan(scores)).sum(axis=0)


def _spectra(memories: Floats, shares: Floats, frequencies: Floats) -> Floats:
    phi, share = np.exp(-1 / memories)[:, None], shares[:, None]
    return 1 - share + share * (1 - phi**2) / (1 + phi**2 - 2 * phi * np.cos(frequencies))


@functools.lru_cache(8)
def _grid(n: int, used: int) -> tuple[Floats, Floats, Floats, Floats]:
    """Lay out memories from two steps to 200, or to what the length of the series can show."""
    longest = max(min(n / 2, 200), n / 20, 2)
    axes = np.geomspace(2, longest, 14), np.geomspace(0.02, 0.8, 12)
    memories, shares = (x.ravel() for x in np.meshgrid(*axes))
    spectra = _spectra(memories, shares, np.pi * np.arange(1, used + 1) / n)
    return memories, shares, 1 / spectra, np.log(spectra).sum(axis=1)
