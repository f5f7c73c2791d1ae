"""States from their shocks, theta_t = G_t theta_{t-1} + shock_t, for a non-centred graph.

The arguments are loose float arrays: the shocks (T, n), and the G and G_at of `kalman.System`.
"""

import numpy as np

from bayests._typing import Floats
from bayests.kernels.compiler import kernel


@kernel
def evolved(shocks: Floats, G: Floats, G_at: Floats) -> Floats:
    """Give the states (T, n). The first shock is the first state."""
    theta = shocks.copy()
    for t in range(1, theta.shape[0]):
        for entry in range(G.shape[1]):
            i, j = int(G_at[0, entry]), int(G_at[1, entry])
            theta[t, i] += G[min(t, G.shape[0] - 1), entry] * theta[t - 1, j]
    return theta


@kernel
def pullback(shocks: Floats, G: Floats, G_at: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Differentiate the weighted sum of the states by the shocks and by G."""
    theta, by_shocks, by_G = evolved(shocks, G, G_at), weights.copy(), np.zeros(G.shape)
    for t in range(theta.shape[0] - 1, 0, -1):
        for entry in range(G.shape[1]):
            i, j, when = int(G_at[0, entry]), int(G_at[1, entry]), min(t, G.shape[0] - 1)
            by_shocks[t - 1, j] += G[when, entry] * by_shocks[t, i]
            by_G[when, entry] += by_shocks[t, i] * theta[t - 1, j]
    return by_shocks, by_G
