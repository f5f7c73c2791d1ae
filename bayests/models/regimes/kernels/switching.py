"""The Markov-switching autoregression, with one `autoregression` for each state of a hidden chain.

The values are the means or intercepts, the AR coefficients, the sigmas and the transition matrix.
Each of the first three has one set, or one for each regime. For a return over n steps, the columns
of the data are summed over them and divided by the root of n.
"""

import math
from typing import NamedTuple

import numpy as np

from bayests._typing import Bools, Floats, Ints, Rng
from bayests.kernels.compiler import kernel, vectorised_kernel
from bayests.kernels.intervals import draw_between, log_mean_density
from bayests.kernels.priors import FAMILY, FIXED, A, draw_location, draw_scale
from bayests.models.regimes.kernels import hmm
from bayests.models.regimes.kernels.autoregression import bilinear, error_weights

_CELLS = 2000  # times by states that the likelihood filters at once, in the processor's cache


class SwitchingData(NamedTuple):
    """What the kernels need beside the parameters."""

    lagged: Floats  # (p + 2, T): ones, the lags, any regressors and the value, less the centre
    centre: float
    counted: Bools  # (T,)
    rounded: Ints  # (k,): the positions of the values that are intervals
    bounds: Floats  # (k, 2): their ends, less the value
    constant: float  # the log Jacobian of scaling the returns over several steps
    places: Ints  # (K, p + 2): where each regime's mean, coefficients and sigma are in the values
    states: int
    about_mean: int  # how many lags are taken about their regimes' means
    steady: bool  # whether the chain starts from its stationary law
    ordered: int  # the column of places that increases with the regime


@kernel
def rows_of(values: Floats, data: SwitchingData) -> Floats:
    """Give the autoregression (state, p + 2) of each state."""
    K, width = data.places.shape
    rows = np.empty((data.states, width))
    for s in range(data.states):
        for i in range(width):
            rows[s, i] = values[data.places[s % K, i]]
        past = s
        for lag in range(1, data.about_mean + 1):
            past //= K
            rows[s, 0] -= rows[s, lag] * values[data.places[past % K, 0]]
    return rows


@kernel
def all_rows(draws: Floats, data: SwitchingData) -> Floats:
    """Give `rows_of` each draw."""
    rows = np.empty((len(draws), data.states * data.places.shape[1]))
    for d in range(len(draws)):
        for i, x in enumerate(rows_of(draws[d], data).flat):
            rows[d, i] = x
    return rows.reshape(len(draws), data.states, -1)


@kernel
def _transition(values: Floats, data: SwitchingData) -> Floats:
    K, start = len(data.places), data.places[-1, -1] + 1
    return values[start : start + K * K].reshape(K, K)


@kernel
def chain_of(values: Floats, data: SwitchingData) -> tuple[Floats, Floats]:
    """Give the ``moves`` and ``first`` of `regimes.kernels.hmm`."""
    P = _transition(values, data)
    start = hmm.stationary(P) if data.steady else np.full(len(P), 1 / len(P))
    return hmm.expanded(P, start, data.states)


@kernel
def _rounded_before(data: SwitchingData, t: int) -> int:
    lower, upper = 0, data.rounded.size
    while lower < upper:
        middle = (lower + upper) // 2
        lower, upper = (middle + 1, upper) if data.rounded[middle] < t else (lower, middle)
    return lower


@vectorised_kernel
def _table(rows: Floats, data: SwitchingData, start: int, stop: int) -> Floats:
    width, T, counted = len(data.lagged), stop - start, data.counted[start:stop]
    table, weights, z = np.empty((T, len(rows))), np.empty(width), np.empty(T)
    first, last = _rounded_before(data, start), _rounded_before(data, stop)
    for s in range(len(rows)):
        error_weights(rows[s], data.centre, weights)
        scale, height = 1 / rows[s, -1], -math.log(math.sqrt(2 * math.pi) * rows[s, -1])
        z[:] = 0.0
        for i in range(width):
            column, weight = data.lagged[i, start:stop], weights[i] * scale
            for t in range(T):
                z[t] += weight * column[t]
        for t in range(T):
            table[t, s] = height - 0.5 * z[t] * z[t] if counted[t] else 0.0
        for k in range(first, last):
            t, log_scale = data.rounded[k] - start, height + 0.5 * math.log(2 * math.pi)
            lower, upper = z[t] + scale * data.bounds[k, 0], z[t] + scale * data.bounds[k, 1]
            table[t, s] = log_scale + log_mean_density(lower, upper)
    return table


@kernel
def table_of(values: Floats, data: SwitchingData) -> Floats:
    """Give the log density (time, state) of each value, or 0 where it is not counted."""
    return _table(rows_of(values, data), data, 0, data.counted.size)


@vectorised_kernel
def log_likelihood(values: Floats, data: SwitchingData) -> float:
    """Evaluate the likelihood, with the regimes summed out."""
    (moves, law), rows, total = chain_of(values, data), rows_of(values, data), data.constant
    T, block = data.counted.size, max(_CELLS // data.states, 16)
    for start in range(0, T, block):
        terms, ahead = hmm.run_filter(_table(rows, data, start, min(start + block, T)), moves, law)
        law = ahead[-1].copy()
        for t in range(terms.size):
            total += terms[t]
    return total


@kernel
def draw_states(values: Floats, data: SwitchingData, rng: Rng) -> Ints:
    """Draw the state at each time."""
    moves, first = chain_of(values, data)
    return hmm.draw_states(table_of(values, data), moves, first, rng)


@kernel
def predicted(draws: Floats, data: SwitchingData, origins: Ints) -> Floats:
    """Give the law (origin, draw, state) of the next state, after each count of values seen."""
    laws = np.empty((origins.size, len(draws), data.states))
    for d in range(len(draws)):
        moves, first = chain_of(draws[d], data)
        ahead = hmm.run_filter(table_of(draws[d], data), moves, first)[1]
        for i in range(origins.size):
            for s in range(data.states):
                laws[i, d, s] = ahead[origins[i], s]
    return laws


@kernel
def _unrounded(values: Floats, path: Ints, data: SwitchingData, rng: Rng) -> Floats:
    """Give the columns of the data, with each rounded value drawn within its interval."""
    rows, lagged, weights = rows_of(values, data), data.lagged.copy(), np.empty(len(data.lagged))
    for k in range(data.rounded.size):
        t, error = data.rounded[k], 0.0
        error_weights(rows[path[t]], data.centre, weights)
        for i in range(weights.size):
            error += weights[i] * lagged[i, t]
        sd = rows[path[t], -1]
        z = draw_between((error + data.bounds[k, 0]) / sd, (error + data.bounds[k, 1]) / sd, rng)
        lagged[-1, t] += sd * z - error
    return lagged


@kernel
def _moments(path: Ints, lagged: Floats, data: SwitchingData) -> Floats:
    width = len(lagged)
    moments = np.zeros((data.states, width, width))
    for i in range(width):
        for j in range(i + 1):
            u, v = lagged[i], lagged[j]
            for t in range(path.size):
                moments[path[t], i, j] += u[t] * v[t] * data.counted[t]
            for s in range(data.states):
                moments[s, j, i] = moments[s, i, j]
    return moments


@kernel
def _keep_in_order(values: Floats, k: int, new: float, data: SwitchingData) -> None:
    """Take a new value, unless it would swap two labels."""
    old, values[k] = values[k], new
    for regime in range(1, len(data.places)):
        lower, upper = data.places[regime - 1, data.ordered], data.places[regime, data.ordered]
        if k in (lower, upper) and not values[lower] < values[upper]:
            values[k] = old


@kernel
def _update_location(
    values: Floats, k: int, prior: Floats, moments: Floats, data: SwitchingData, rng: Rng
) -> None:
    """Update a mean or a coefficient. The errors are linear in each, so two values give a slope."""
    old, width = values[k], len(data.lagged)
    rows, error, slope = rows_of(values, data), np.empty(width), np.empty(width)
    values[k] = old + 1
    moved, precision, pull = rows_of(values, data), 0.0, 0.0
    values[k] = old
    for s in range(data.states):
        if moments[s, 0, 0]:
            error_weights(rows[s], data.centre, error)
            error_weights(moved[s], data.centre, slope)
            for i in range(width):
                slope[i] -= error[i]
            precision += bilinear(slope, moments[s], slope) / rows[s, -1] ** 2
            pull -= bilinear(slope, moments[s], error) / rows[s, -1] ** 2
    _keep_in_order(
        values, k, draw_location(old, precision, pull + precision * old, prior, rng), data
    )


@kernel
def update(values: Floats, priors: Floats, data: SwitchingData, rng: Rng) -> None:
    """Make one Gibbs sweep: the regimes, the unrounded values, and each parameter given them."""
    path, K = draw_states(values, data, rng), len(data.places)
    lagged = _unrounded(values, path, data, rng) if data.rounded.size else data.lagged
    moments, counts = _moments(path, lagged, data), np.zeros(data.states)
    for t in range(path.size):
        counts[path[t]] += data.counted[t]
    scales, chain = data.places[0, -1], data.places[-1, -1] + 1
    for k in range(scales):
        if priors[k, FAMILY] != FIXED:
            _update_location(values, k, priors[k], moments, data, rng)

    rows, error = rows_of(values, data), np.empty(len(data.lagged))
    for k in range(scales, chain):
        n = squares = 0.0
        for s in range(data.states):
            if data.places[s % K, -1] == k:
                error_weights(rows[s], data.centre, error)
                n, squares = n + counts[s], squares + bilinear(error, moments[s], error)
        _keep_in_order(values, k, draw_scale(values[k], n, squares, priors[k], rng), data)

    if priors[chain, FAMILY] != FIXED:
        weights = priors[chain : chain + K * K, A].copy().reshape(K, K)
        regime_of = np.arange(data.states) % K
        for t in range(1, path.size):
            weights[regime_of[path[t - 1]], regime_of[path[t]]] += 1
        oldest, span = path[0], K
        while span < data.states:  # the moves that the first state remembers
            weights[oldest // K % K, oldest % K] += 1
            oldest, span = oldest // K, span * K
        hmm.draw_transition(_transition(values, data), weights, oldest if data.steady else -1, rng)
