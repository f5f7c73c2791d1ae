"""The threshold autoregression, at a cost that does not grow with the length of the series.

For each delay the rows are sorted by the threshold variable, so that a regime is a run of them, and
its moments (see `regimes.kernels.autoregression`) are the difference of two running sums.

The values are the intercepts (K), the coefficients (K, p), the sigmas (K), the thresholds (K - 1)
and the delay.
"""

import math
from typing import NamedTuple

import numpy as np

from bayests._typing import Floats, Ints, Rng
from bayests.kernels.compiler import kernel
from bayests.kernels.linalg import cholesky
from bayests.kernels.priors import FAMILY, FIXED, NORMAL, A, B, accepts, draw_scale, log_prior
from bayests.models.regimes.kernels.autoregression import bilinear, error_weights

_JUMPS = 12  # tries at other thresholds or delays in a sweep: for each delay, with two regimes


class Sorted(NamedTuple):
    """What the kernels need beside the parameters."""

    keys: Floats  # (delay, T): the threshold variable, rising
    sums: Floats  # (delay, T + 1, p + 2, p + 2): the moments of the rows before each
    centre: float
    places: Ints  # (K, p + 2): where each regime's row is in the values
    shortest: int  # delay
    reference: Floats  # the threshold variable in the training data, rising
    least: int  # of those, in each regime
    noise: float  # a rough sigma


@kernel
def _cuts(data: Sorted) -> int:
    """Give the place of the first threshold."""
    return data.places.size


@kernel
def _run(values: Floats, k: int, keys: Floats, data: Sorted) -> tuple[int, int]:
    """Give the stretch of the rising keys that falls in regime k."""
    first, last = _cuts(data), len(data.places) - 1
    start = np.searchsorted(keys, values[first + k - 1], side="right") if k else 0
    return start, np.searchsorted(keys, values[first + k], side="right") if k < last else keys.size


@kernel
def allowed(values: Floats, data: Sorted) -> bool:
    """Tell whether the thresholds leave each regime its share of the training data."""
    for k in range(len(data.places)):
        start, stop = _run(values, k, data.reference, data)
        if stop - start < data.least:
            return False
    return True


@kernel
def _moments(values: Floats, k: int, data: Sorted) -> Floats:
    delay = int(values[_cuts(data) + len(data.places) - 1]) - data.shortest
    start, stop = _run(values, k, data.keys[delay], data)
    return data.sums[delay, stop] - data.sums[delay, start]


@kernel
def _squares(values: Floats, k: int, moments: Floats, data: Sorted) -> float:
    row = values[data.places[k]]
    error = np.empty(row.size)
    error_weights(row, data.centre, error)
    return bilinear(error, moments, error)


@kernel
def _log_regime(values: Floats, k: int, moments: Floats, data: Sorted) -> float:
    V = values[data.places[k, -1]] ** 2
    squares = _squares(values, k, moments, data)
    return -0.5 * (moments[0, 0] * math.log(2 * math.pi * V) + squares / V)


@kernel
def log_likelihood(values: Floats, data: Sorted) -> float:
    """Evaluate the likelihood. It is zero where a regime would have too small a share."""
    if not allowed(values, data):
        return -math.inf
    total = 0.0
    for k in range(len(data.places)):
        total += _log_regime(values, k, _moments(values, k, data), data)
    return total


@kernel
def _regression(values: Floats, priors: Floats, k: int, moments: Floats, data: Sorted) -> Floats:
    """Give the raw moments of the regime's free columns, and last of what the fixed ones leave."""
    width = len(moments)
    weights, free = np.zeros((width, width)), 0
    for i in range(width):  # Row r of the weights makes a raw column from the centred ones.
        place, last = data.places[k, i], i == width - 1
        moving = not last and priors[place, FAMILY] != FIXED
        r, size = (free, 1.0) if moving else (width - 1, 1.0 if last else -values[place])
        weights[r, i] += size
        weights[r, 0] += size * data.centre if i else 0.0
        free += moving
    raw = np.empty((free + 1, free + 1))
    for i in range(free + 1):
        for j in range(i + 1):
            u, v = weights[i if i < free else -1], weights[j if j < free else -1]
            raw[i, j] = raw[j, i] = bilinear(u, moments, v)
    return raw


@kernel
def _propose_sigma(
    values: Floats, place: int, raw: Floats, n: float, noise: float, draw: bool, rng: Rng
) -> float:
    """Give the log density of an inverse gamma near sigma's posterior, after any draw from it."""
    shape = max(n - len(raw) + 1, 0.0) / 2 + 0.25
    rate = cholesky(raw)[-1, -1] ** 2 / 2 + 0.25 * noise**2
    if draw:
        values[place] = math.sqrt(rate / rng.standard_gamma(shape))
    ratio = rate / values[place] ** 2
    return shape * math.log(ratio) - ratio - math.lgamma(shape) + math.log(2 / values[place])


@kernel
def _propose_coefficients(
    values: Floats, priors: Floats, places: Ints, raw: Floats, draw: bool, rng: Rng
) -> float:
    """Do likewise for the free coefficients given sigma. It is exact under normal priors."""
    free, V = len(raw) - 1, values[places[-1]] ** 2
    precision, shift, at = raw[:free, :free] / V, raw[free, :free] / V, np.empty(free, np.int64)
    i = 0
    for place in places[:-1]:
        if priors[place, FAMILY] != FIXED:
            if priors[place, FAMILY] == NORMAL:
                precision[i, i] += priors[place, B] ** -2
                shift[i] += priors[place, A] / priors[place, B] ** 2
            at[i], i = place, i + 1
    L, total = cholesky(precision), 0.0
    for i in range(free):
        for j in range(i):
            shift[i] -= L[i, j] * shift[j]
        shift[i] /= L[i, i]
    for i in range(free - 1, -1, -1):
        known = -shift[i]
        for j in range(i + 1, free):
            known += L[j, i] * values[at[j]]
        if draw:
            values[at[i]] = (rng.standard_normal() - known) / L[i, i]
        total += (
            math.log(L[i, i] / math.sqrt(2 * math.pi))
            - 0.5 * (known + L[i, i] * values[at[i]]) ** 2
        )
    return total


@kernel
def log_weight(
    values: Floats, priors: Floats, data: Sorted, scales: bool, draw: bool, rng: Rng
) -> float:
    """Give the log ratio of the posterior to a proposal for the regimes' own parameters.

    With ``draw`` they are first drawn from it: the coefficients, and with ``scales`` the sigmas.
    The ratio is then an unbiased estimate of the likelihood of the thresholds and the delay.
    """
    total = 0.0
    for k in range(len(data.places)):
        moments, places = _moments(values, k, data), data.places[k]
        raw = _regression(values, priors, k, moments, data)
        if scales and priors[places[-1], FAMILY] != FIXED:
            total -= _propose_sigma(values, places[-1], raw, moments[0, 0], data.noise, draw, rng)
        total -= _propose_coefficients(values, priors, places, raw, draw, rng)
        total += _log_regime(values, k, moments, data)
        for place in places:
            if priors[place, FAMILY] != FIXED:
                total += log_prior(values[place], priors[place])
    return total


@kernel
def log_weights(draws: Floats, priors: Floats, data: Sorted, rng: Rng) -> Floats:
    """Give a fresh `log_weight` for each draw of the thresholds and the delay."""
    weights = np.empty(len(draws))
    for d in range(len(draws)):
        weights[d] = log_weight(draws[d], priors, data, True, True, rng)
    return weights


@kernel
def _displace(trial: Floats, priors: Floats, data: Sorted, rng: Rng) -> float:
    """Move the thresholds and the delay symmetrically, and give the log ratio of their priors."""
    first, cuts = _cuts(data), len(data.places) - 1
    delay, total, reach = first + cuts, 0.0, 0.0
    if priors[delay, FAMILY] != FIXED and rng.random() < 0.5:
        step = 1 + int(rng.random() * (len(data.keys) - 1))
        trial[delay] = data.shortest + (trial[delay] - data.shortest + step) % len(data.keys)
        reach = 1.0
    if priors[first, FAMILY] != FIXED:  # The posterior's width may be anything down to 1 / T.
        n = data.reference.size
        span = data.reference[n - data.least] - data.reference[data.least - 1]
        reach = reach or (3 / n) ** (rng.random() ** 2)
        chosen = int(rng.random() * (cuts + 1))
        for place in range(first, delay):
            if chosen in (cuts, place - first):
                total -= log_prior(trial[place], priors[place])
                trial[place] += 0.5 * span * reach * rng.standard_normal()
                total += log_prior(trial[place], priors[place])
    return total


@kernel
def update(values: Floats, priors: Floats, data: Sorted, rng: Rng) -> None:
    """Make one sweep. The thresholds and the delay move together with new coefficients."""
    scales, trial = rng.random() < 0.7, values.copy()
    moving = len(data.keys) > 1 or priors[_cuts(data), FAMILY] != FIXED
    weight = log_weight(values, priors, data, scales, False, rng)
    for jump in range(1 + _JUMPS * len(data.keys) * (len(data.places) - 1) ** 3 * moving):
        for i in range(values.size):
            trial[i] = values[i]
        ratio = _displace(trial, priors, data, rng) if jump else 0.0
        if ratio > -math.inf and allowed(trial, data):
            new = log_weight(trial, priors, data, scales, True, rng)
            if accepts(ratio + new - weight, rng):
                weight = new
                for i in range(values.size):
                    values[i] = trial[i]
    for k in range(len(data.places)):
        moments, place = _moments(values, k, data), data.places[k, -1]
        squares = _squares(values, k, moments, data)
        values[place] = draw_scale(values[place], moments[0, 0], squares, priors[place], rng)
