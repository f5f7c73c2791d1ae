"""The Kalman filter of a stationary ARMA without gaps, in Chandrasekhar's form.

The state's covariance then changes by a matrix of rank one at each step, so a step costs r
operations for r states, not r^2 (Morf, Sidhu and Kailath, 1974). ``ar`` has the coefficients of
lags 1 to r, and ``ma`` those of lags 0 to r - 1, times sigma.
"""

import math

import numpy as np

from bayests._typing import Floats
from bayests.kernels.compiler import kernel, vectorised_kernel


@kernel
def _solve(system: Floats) -> Floats:
    """Solve the equations (n, n + 1) by elimination, which spoils them."""
    n = len(system)
    for k in range(n):
        best = k
        for i in range(k + 1, n):
            best = i if abs(system[i, k]) > abs(system[best, k]) else best
        for j in range(k, n + 1):
            system[k, j], system[best, j] = system[best, j], system[k, j]
        for i in range(n):
            if i != k and system[i, k] != 0:
                factor = system[i, k] / system[k, k]
                for j in range(k, n + 1):
                    system[i, j] -= factor * system[k, j]
    solution = np.empty(n)
    for k in range(n):
        solution[k] = system[k, n] / system[k, k]
    return solution


@kernel
def first_moments(ar: Floats, ma: Floats) -> tuple[float, Floats]:
    """Give the variance of a value, and its covariance (r + 1,) with the next state and a 0."""
    r = p = ar.size
    while p and ar[p - 1] == 0:
        p -= 1
    psi, carried = ma.copy(), np.zeros(r + 1)  # the weights of past shocks
    for j in range(r):
        for lag in range(1, min(j, p) + 1):
            psi[j] += ar[lag - 1] * psi[j - lag]
        for k in range(j + 1):
            carried[k] += ma[j] * psi[j - k]
    system = np.zeros((p + 1, p + 2))
    for k in range(p + 1):
        system[k, k], system[k, -1] = 1.0, carried[k]
        for lag in range(1, p + 1):
            system[k, abs(k - lag)] -= ar[lag - 1]
    autocovariance, K = _solve(system), np.zeros(r + 1)
    for i in range(r):
        K[i] = carried[i + 1]
        for j in range(i, p):
            K[i] += ar[j] * autocovariance[j - i]
    return autocovariance[0], K


@vectorised_kernel
def log_likelihood(y: Floats, ar: Floats, Q: float, K: Floats) -> float:
    """Evaluate the log density of y, of mean 0, from the `first_moments`. K is spoilt."""
    a, L, M, r = np.zeros(K.size), K.copy(), -1 / Q, ar.size
    next_a, next_L = np.zeros(K.size), np.zeros(K.size)
    total, log_Q, settled = 0.0, math.log(Q), False
    for t in range(y.size):
        e, level = y[t] - a[0], a[0]
        total, gain = total + log_Q + e * e / Q, e / Q
        for i in range(r):
            next_a[i] = a[i + 1] + ar[i] * level + K[i] * gain
        a, next_a = next_a, a
        if not settled:
            u, size = L[0], 0.0
            for i in range(r):
                moved = L[i + 1] + ar[i] * u
                next_L[i] = moved - K[i] * (u / Q)
                K[i] += moved * (M * u)
                size += next_L[i] * next_L[i]
            L, next_L = next_L, L
            Q += M * u * u
            M -= (M * u) ** 2 / Q
            log_Q, settled = math.log(Q), -M * size < 1e-22 * Q
    return -0.5 * (total + y.size * math.log(2 * math.pi))
