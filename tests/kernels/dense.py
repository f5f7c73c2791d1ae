"""A state-space model as one dense Gaussian, with a regression on its diffuse states."""

import numpy as np
from scipy import linalg


def matrices(system, T):
    """Give F, G, V and W with an entry for each time."""
    F, entries, V, W = (np.broadcast_to(x, (T, *x.shape[1:])) for x in system[:4])
    G = np.zeros(W.shape)
    G[:, *system.G_at] = entries
    return F, G, V, W


def dense(system, y):
    """Give the log-likelihood, and the mean (T, n) and covariance (T n, T n) of the states."""
    T, n, q = len(y), system.m.size, system.diffuse.size
    F, G, V, W = matrices(system, T)
    steps = np.eye(T * n)
    for t in range(1, T):
        steps[t * n : (t + 1) * n, (t - 1) * n : t * n] = -G[t]
    spread = np.linalg.inv(steps)
    mean, A = spread[:, :n] @ system.m, spread[:, system.diffuse]
    S = spread @ linalg.block_diag(system.C, *W[1:]) @ spread.T

    seen = ~np.isnan(y.ravel())
    H = linalg.block_diag(*F)[seen]
    Q, X, e = H @ S @ H.T + np.diag(V.ravel()[seen]), H @ A, y.ravel()[seen] - H @ mean
    P = np.linalg.inv(Q)
    delta = np.linalg.solve(X.T @ P @ X, X.T @ P @ e)
    e, gain = e - X @ delta, S @ H.T @ P
    determinants = np.linalg.slogdet(Q)[1] + np.linalg.slogdet(X.T @ P @ X)[1]
    log_likelihood = -0.5 * ((seen.sum() - q) * np.log(2 * np.pi) + determinants + e @ P @ e)
    rest = A - gain @ X
    covariance = S - gain @ H @ S + rest @ np.linalg.solve(X.T @ P @ X, rest.T)
    return log_likelihood, (mean + A @ delta + gain @ e).reshape(T, n), covariance
