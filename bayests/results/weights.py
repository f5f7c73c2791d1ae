"""The weights of a mixture of models, from how they have scored.

    stacking:  w maximises  sum_t log sum_k w_k p_kt  +  sum_k log(w_k) / K
    bma:       w_k is proportional to  prod_t p_kt

p_kt is the density that model k of K gave to outcome t. The last term of stacking is a prior
worth one forecast: it makes the weights unique, and equal while nothing is known.
"""

import numpy as np
from scipy import special

from bayests._typing import Floats, Ints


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
