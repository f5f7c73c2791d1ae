"""A hidden Markov chain, seen only through a table (time, state) of log-likelihoods.

A state may remember earlier regimes. With K regimes it is the number s_t + K s_{t-1} + K^2 s_{t-2}
+ ..., so that it has only K successors. ``moves`` (state, K) gives the chance of each next regime,
and ``first`` (state,) is the law of the state at the first time.
"""

import math

import numpy as np

from bayests._typing import Floats, Ints, Rng
from bayests.kernels.compiler import kernel, leaf_kernel, vectorised_kernel
from bayests.kernels.elementary import exp, log


@kernel
def stationary(transition: Floats) -> Floats:
    """Give the stationary law, by the elimination of Grassmann, Taksar and Heyman."""
    P, K = transition.copy(), len(transition)
    for n in range(K - 1, 0, -1):
        leaving = P[n, :n].sum()
        for i in range(n):
            P[i, n] /= leaving
            for j in range(n):
                P[i, j] += P[i, n] * P[n, j]
    law = np.zeros(K)
    law[0] = 1.0
    for n in range(1, K):
        for i in range(n):
            law[n] += law[i] * P[i, n]
    return law / law.sum()


@kernel
def expanded(transition: Floats, start: Floats, states: int) -> tuple[Floats, Floats]:
    """Give ``moves`` and ``first``, for a chain whose oldest remembered regime has a given law."""
    K = len(transition)
    moves, first = np.empty((states, K)), np.ones(states)
    for s in range(states):
        for j in range(K):
            moves[s, j] = transition[s % K, j]
        rest, span = s, K
        while span < states:
            first[s] *= transition[rest // K % K, rest % K]
            rest, span = rest // K, span * K
        first[s] *= start[rest]
    return moves, first


@vectorised_kernel
def _scale(table: Floats) -> Floats:
    """Turn the table into likelihoods whose largest at each time is 1, and give its log."""
    tops = table[:, 0].copy()
    for s in range(1, table.shape[1]):  # Time is innermost, since the states may be only two.
        for t in range(len(table)):
            tops[t] = max(tops[t], table[t, s])
    for s in range(table.shape[1]):
        for t in range(len(table)):
            table[t, s] -= tops[t]
    cells = table.reshape(-1)
    for i in range(cells.size):
        cells[i] = exp(cells[i])
    return tops


@leaf_kernel
def _forward(likelihoods: Floats, moves: Floats, ahead: Floats, totals: Floats) -> None:
    states, K = moves.shape
    if states == 2:  # the usual case, in registers
        a, b = ahead[0, 0], ahead[0, 1]
        stay, leave, back, remain = moves[0, 0], moves[0, 1], moves[1, 0], moves[1, 1]
        for t in range(len(totals)):
            u, v = a * likelihoods[t, 0], b * likelihoods[t, 1]
            totals[t] = total = u + v
            ahead[t + 1, 0] = a = (u * stay + v * back) / total
            ahead[t + 1, 1] = b = (u * leave + v * remain) / total
        return
    kept = states // K
    for t in range(len(totals)):
        total = 0.0
        for s in range(states):
            total += ahead[t, s] * likelihoods[t, s]
        totals[t], scale = total, 1 / total
        for oldest in range(K):
            for r in range(kept):
                s = oldest * kept + r
                chance = ahead[t, s] * likelihoods[t, s] * scale
                for j in range(K):
                    ahead[t + 1, r * K + j] += chance * moves[s, j]


@vectorised_kernel
def run_filter(table: Floats, moves: Floats, first: Floats) -> tuple[Floats, Floats]:
    """Give each log p(y_t | the past), and the law (T + 1, state) of each state given the past.

    The table is overwritten: times that law, it then gives the filtered probabilities.
    """
    terms, totals = _scale(table), np.empty(len(table))
    ahead = np.zeros((len(table) + 1, first.size))
    for s in range(first.size):
        ahead[0, s] = first[s]
    _forward(table, moves, ahead, totals)
    for t in range(len(table)):
        terms[t] += log(totals[t])
    return terms, ahead


@kernel
def log_terms(table: Floats, moves: Floats, first: Floats) -> Floats:
    """Give each log p(y_t | the past)."""
    return run_filter(table.copy(), moves.copy(), first.copy())[0]


@kernel
def pullback(
    table: Floats, moves: Floats, first: Floats, weights: Floats
) -> tuple[Floats, Floats, Floats]:
    """Differentiate ``weights @ log_terms``.

    Under weights of 1, the derivative by the table is each state's smoothed probability.
    """
    likelihoods, (states, K) = table.copy(), moves.shape
    ahead, kept = run_filter(likelihoods, moves.copy(), first.copy())[1], states // K
    d_moves, d_ahead, d_filtered = np.zeros(moves.shape), np.zeros(states), np.empty(states)
    for t in range(len(table) - 1, -1, -1):
        total, mean = 0.0, 0.0
        for s in range(states):
            total += ahead[t, s] * likelihoods[t, s]
        for s in range(states):
            likelihoods[t, s] /= total
            filtered, d_filtered[s] = ahead[t, s] * likelihoods[t, s], 0.0
            for j in range(K):
                d_filtered[s] += d_ahead[s % kept * K + j] * moves[s, j]
                d_moves[s, j] += d_ahead[s % kept * K + j] * filtered
            mean += d_filtered[s] * filtered
        for s in range(states):
            d_ahead[s] = (d_filtered[s] - mean + weights[t]) * likelihoods[t, s]
            likelihoods[t, s] = d_ahead[s] * ahead[t, s]
    return likelihoods, d_moves, d_ahead


@kernel
def draw_states(table: Floats, moves: Floats, first: Floats, rng: Rng) -> Ints:
    """Draw the path of the state given all the data, by sampling backward. The table is spoilt."""
    states, K = moves.shape
    ahead, kept, T = run_filter(table, moves, first)[1], states // K, len(table)
    path, chances = np.empty(T, np.int64), np.empty(states)
    start, stride, options, following = 0, 1, states, -1  # The last state may be any.
    for t in range(T - 1, -1, -1):
        total = 0.0
        for i in range(options):
            s = start + i * stride
            total += ahead[t, s] * table[t, s] * (moves[s, following] if following >= 0 else 1.0)
            chances[i] = total
        level, i = rng.random() * total, 0
        while i < options - 1 and chances[i] <= level:
            i += 1
        path[t] = s = start + i * stride
        start, following = (0, s) if kept == 1 else (s // K, s % K)
        stride, options = kept, K
    return path


@kernel
def draw_transition(transition: Floats, weights: Floats, steady: int, rng: Rng) -> None:
    """Update a transition matrix, given Dirichlet weights that include the counts of the moves.

    If the chain began in the regime ``steady`` by its stationary law, that is a correction to
    accept by. Otherwise ``steady`` is negative.
    """
    new = np.empty(weights.shape)
    for i in range(len(new)):
        for j in range(len(new)):
            new[i, j] = rng.standard_gamma(weights[i, j])
        new[i] /= new[i].sum()
    if not (new.min() > 0 and new.max() < 1):  # rounded onto the edge, where the density is 0
        return
    if steady >= 0:
        ratio = stationary(new)[steady] / stationary(transition)[steady]
        if not rng.standard_exponential() > -math.log(ratio):
            return
    for i in range(new.size):
        transition.flat[i] = new.flat[i]
