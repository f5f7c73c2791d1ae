"""A VAR worked out the slow way: one dense Gaussian, and the companion matrix."""

import numpy as np
import pandas as pd

import bayests as bt

NAMES = ["a", "b", "c"]
# Three lags, and nothing symmetric.
COEFS = np.array(
    [
        [[0.5, 0.3, -0.1], [-0.2, 0.7, 0.25], [0.1, 0.0, 0.4]],
        [[0.2, -0.25, 0.0], [0.3, -0.1, 0.05], [-0.3, 0.2, 0.1]],
        [[-0.1, 0.05, 0.3], [0.0, 0.15, -0.2], [0.2, -0.1, 0.25]],
    ]
)
INTERCEPT = np.array([0.5, -0.2, 0.1])
COV = np.array([[1.0, 0.5, -0.2], [0.5, 2.0, 0.6], [-0.2, 0.6, 0.5]])
FIXED = {"coefs": COEFS, "intercept": INTERCEPT, "cov": COV}


def companion(coefs=COEFS):
    p, n, _ = coefs.shape
    return np.block([[*coefs], [np.eye(n * (p - 1), n * p)]])


def power(h, coefs=COEFS):
    n = coefs.shape[1]
    return np.linalg.matrix_power(companion(coefs), h)[:n, :n]


def dense(first, rows, shift=INTERCEPT, coefs=COEFS, cov=COV):
    """Give the mean and the covariance of the rows after ``first``, laid end to end."""
    p, n, _ = coefs.shape
    H = np.eye((p + rows) * n)
    for lag in range(1, p + 1):
        H -= np.kron(np.eye(p + rows, k=-lag), coefs[lag - 1])
    known, inverse = H[p * n :, : p * n] @ np.ravel(first), np.linalg.inv(H[p * n :, p * n :])
    mean = inverse @ (np.broadcast_to(shift, (rows, n)).ravel() - known)
    return mean, inverse @ np.kron(np.eye(rows), cov) @ inverse.T


def given(mean, cov, values):
    """Condition a Gaussian on the values that are not NaN."""
    seen = ~np.isnan(values := np.ravel(values))
    gain = np.linalg.solve(cov[np.ix_(seen, seen)], cov[seen]).T
    return mean + gain @ (values[seen] - mean[seen]), cov - gain @ cov[seen]


def simulate(rows, seed=0, cov=COV):
    y = np.random.default_rng(seed).multivariate_normal(INTERCEPT, cov, rows)
    for t in range(3, rows):
        y[t] += sum(COEFS[lag] @ y[t - 1 - lag] for lag in range(3))
    return pd.DataFrame(y, columns=NAMES)


def fixed_fit(y, draws=1000, **more):
    return bt.BVAR(3, priors=FIXED, **more).fit(y, draws=draws, seed=1)


def regression(y, p):
    """Give the rows, and their lags with a constant last."""
    y = np.asarray(y)
    lags = [y[p - lag : len(y) - lag] for lag in range(1, p + 1)]
    return y[p:], np.column_stack([*lags, np.ones(len(y) - p)])


def scales(y, p):
    """Give the residual sd of each column's own autoregression."""
    squares = [np.linalg.lstsq(*regression(y[[k]], p)[::-1])[1][0] for k in y]
    return np.sqrt(np.array(squares) / (len(y) - 2 * p - 1))
