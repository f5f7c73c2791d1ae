"""The recursion that BEKK, the diagonal VEC and factor GARCH share, for standardised returns.

    e_t = y_t - mean,   u_t = P e_t,   H_t = Z X_t Z' + D

    X_{t+1} = Omega + A o u_t u_t' + B o X_t,    or in the full BEKK  Omega + u_t u_t' + B' X_t B

Here o multiplies entry by entry. Only factors have Z and D, and their X is diagonal. The matrices
are stacked as a system (matrix, n, n). Time is the last axis, so that loops over it are vectorised.
"""

import math
from typing import NamedTuple

import numpy as np

from bayests._typing import Floats, Ints
from bayests.kernels.compiler import kernel, leaf_kernel, vectorised_kernel
from bayests.kernels.elementary import log

ENTRYWISE, FULL, FACTORS = range(3)
OMEGA, A, B, P, Z, D, MEAN, NU = range(8)  # MEAN and NU are in the first row; a nu of 0 is normal.
NAMES = (
    *("omega", "alpha", "beta", "intercept", "nu", "correlation"),
    *("alpha_correlation", "beta_correlation", "alpha_cross", "beta_cross", "sigma", "angle"),
)
_OMEGA, _ALPHA, _BETA, _INTERCEPT, _NU, _R, _R_A, _R_B, _A_CROSS, _B_CROSS, _SIGMA, _ANGLE = range(
    12
)


class StandardReturns(NamedTuple):
    """What the kernels need beside the parameters."""

    y: Floats  # (n, T), over the units
    units: Floats  # (n,)
    form: int
    starts: Ints  # (name,): where each of NAMES is in the vector, or -1
    shared: bool  # whether all the series have one alpha and one beta
    size: int  # of the vector, without the parts of joint priors
    first: Floats  # (n, n): X_1
    loadings: Floats  # (n, factor): Z before any rotation
    weights: Floats  # (factor, n): P likewise


@leaf_kernel
def _pair(values: Floats, start: int, i: int, j: int) -> float:
    """Read a correlation, which is 1 if the model has none."""
    high = max(i, j)
    return 1.0 if start < 0 or i == j else values[start + high * (high - 1) // 2 + min(i, j)]


@kernel
def system_of(values: Floats, data: StandardReturns) -> Floats:
    """Give the system at one draw of the parameters."""
    (n, k), at, units = data.loadings.shape, data.starts, data.units
    S, step = np.zeros((8, n, n)), 0 if data.shared else 1
    omega, alpha, beta = values[at[_OMEGA] :], values[at[_ALPHA] :], values[at[_BETA] :]
    S[NU, 0, 0] = values[at[_NU]] if at[_NU] >= 0 else 0.0
    for i in range(n):
        S[MEAN, 0, i] = values[at[_INTERCEPT] + i] / units[i] if at[_INTERCEPT] >= 0 else 0.0
        S[D, i, i] = (values[at[_SIGMA] + i] / units[i]) ** 2 if at[_SIGMA] >= 0 else 0.0
        for j in range(n if data.form != FACTORS else 0):
            size = math.sqrt(omega[i] * omega[j]) / units[i] / units[j]
            S[OMEGA, i, j] = size * _pair(values, at[_R], i, j)
            if data.form == ENTRYWISE:
                S[A, i, j] = math.sqrt(alpha[i * step] * alpha[j * step]) * _pair(
                    values, at[_R_A], i, j
                )
                S[B, i, j] = math.sqrt(beta[i * step] * beta[j * step]) * _pair(
                    values, at[_R_B], i, j
                )
                S[P, i, j] = i == j
            else:  # The cross terms run by equation i, and then by the series j that bears on it.
                cross, S[A, i, j] = i * (n - 1) + j - (j > i), 1.0
                S[P, i, j] = math.sqrt(alpha[i]) if i == j else values[at[_A_CROSS] + cross]
                S[B, j, i] = math.sqrt(beta[i]) if i == j else values[at[_B_CROSS] + cross]
    angle = at[_ANGLE]
    for f in range(k):
        S[OMEGA, f, f], S[A, f, f], S[B, f, f] = omega[f], alpha[f], beta[f]
        for i in range(n):
            S[Z, i, f], S[P, f, i] = data.loadings[i, f], data.weights[f, i]
        for g in range(f if angle >= 0 else 0):
            cos, sin, angle = math.cos(values[angle]), math.sin(values[angle]), angle + 1
            for i in range(n):
                S[Z, i, g], S[Z, i, f] = (
                    cos * S[Z, i, g] + sin * S[Z, i, f],
                    cos * S[Z, i, f] - sin * S[Z, i, g],
                )
                S[P, g, i], S[P, f, i] = (
                    cos * S[P, g, i] + sin * S[P, f, i],
                    cos * S[P, f, i] - sin * S[P, g, i],
                )
    return S


@vectorised_kernel
def _add(scale: float, x: Floats, out: Floats) -> None:
    for t in range(out.size if scale else 0):
        out[t] += scale * x[t]


@vectorised_kernel
def _add_product(scale: float, x: Floats, y: Floats, out: Floats) -> None:
    for t in range(out.size):
        out[t] += scale * x[t] * y[t]


@vectorised_kernel
def _multiply(x: Floats, out: Floats) -> None:
    for t in range(out.size):
        out[t] *= x[t]


@vectorised_kernel
def _dot(x: Floats, y: Floats) -> float:
    total = 0.0
    for t in range(x.size):
        total += x[t] * y[t]
    return total


@leaf_kernel
def _carry(M: Floats, X: Floats, source: int, target: int, work: Floats) -> None:
    """Add M X M' at one time to X at another. ``work`` is left holding M X."""
    n = len(M)
    for i in range(n):
        for j in range(n):
            total = 0.0
            for a in range(n):
                total += M[i, a] * X[max(a, j), min(a, j), source]
            work[i, j] = total
    for i in range(n):
        for j in range(i + 1):
            total = 0.0
            for a in range(n):
                total += work[i, a] * M[j, a]
            X[i, j, target] += total


@vectorised_kernel
def recursion(S: Floats, data: StandardReturns) -> tuple[Floats, Floats, Floats]:
    """Give e and u (n, T), and the lower triangle of X (n, n, T + 1)."""
    (n, T), factors = data.y.shape, data.form == FACTORS
    e, u, X = np.empty((n, T)), np.zeros((n, T)), np.zeros((n, n, T + 1))
    for i in range(n):
        for t in range(T):
            e[i, t] = data.y[i, t] - S[MEAN, 0, i]
        for j in range(n):
            _add(S[P, j, i], e[i], u[j])
    for i in range(n):
        for j in range(i if factors else 0, i + 1):
            x, a, omega = X[i, j], S[A, i, j], S[OMEGA, i, j]
            b, last = 0.0 if data.form == FULL else S[B, i, j], data.first[i, j]
            x[0] = last
            for t in range(T):
                x[t + 1] = last = omega + a * u[i, t] * u[j, t] + b * last
    turned, work = S[B].T.copy(), np.empty((n, n))
    for t in range(T if data.form == FULL else 0):
        _carry(turned, X, t, t + 1, work)
    return e, u, X


@kernel
def _covariances(S: Floats, X: Floats, data: StandardReturns) -> Floats:
    """Give the lower triangle of H."""
    if data.form != FACTORS:
        return X.copy()
    H = np.empty(X.shape)
    for i in range(len(X)):
        for j in range(i + 1):
            H[i, j].fill(S[D, i, j])
            for f in range(len(data.weights)):
                _add(S[Z, i, f] * S[Z, j, f], X[f, f], H[i, j])
    return H


@vectorised_kernel
def _densities(L: Floats, z: Floats, nu: float, terms: Floats) -> Floats:
    """Write the log densities of z. It is whitened, and H becomes its root with 1 / diagonal.

    Returns the sums of the squares.
    """
    n, T = z.shape
    q, determinant = np.zeros(T), np.ones(T)
    for j in range(n):
        for i in range(j, n):
            for k in range(j):
                _add_product(-1.0, L[i, k], L[j, k], L[i, j, :T])
        pivot = L[j, j, :T]
        for t in range(T):
            determinant[t] *= pivot[t]
            pivot[t] = 1 / math.sqrt(pivot[t])
        for i in range(j + 1, n):
            _multiply(pivot, L[i, j, :T])
        for k in range(j):
            _add_product(-1.0, L[j, k], z[k], z[j])
        _multiply(pivot, z[j])
        _add_product(1.0, z[j], z[j], q)
    height = _height(n, nu)
    for t in range(T):
        misfit = (nu + n) * log(1 + q[t] / (nu - 2)) if nu else q[t]
        sound = determinant[t] > 1e-300 and determinant[t] < 1e300 and q[t] < 1e300
        terms[t] = height - 0.5 * (log(determinant[t]) + misfit) if sound else -math.inf
    return q


@leaf_kernel
def _height(n: int, nu: float) -> float:
    if nu < 1:
        return -n / 2 * math.log(2 * math.pi)
    return math.lgamma((nu + n) / 2) - math.lgamma(nu / 2) - n / 2 * math.log(math.pi * (nu - 2))


@leaf_kernel
def _total(terms: Floats, data: StandardReturns) -> float:
    """Add the Jacobian of the units to each term, and give their sum."""
    jacobian = total = 0.0
    for unit in data.units:
        jacobian -= math.log(unit)
    for t in range(terms.size):
        terms[t] += jacobian
        total += terms[t]
    return total


@kernel
def log_terms(values: Floats, data: StandardReturns, terms: Floats) -> float:
    """Write the log density of each row, and give their sum."""
    S = system_of(values, data)
    e, _, X = recursion(S, data)
    _densities(_covariances(S, X, data), e, S[NU, 0, 0], terms)
    return _total(terms, data)


@kernel
def log_likelihood(values: Floats, data: StandardReturns) -> float:
    """Evaluate the log-likelihood."""
    return log_terms(values, data, np.empty(data.y.shape[1]))


@vectorised_kernel
def _by_covariance(
    L: Floats, z: Floats, q: Floats, nu: float, weights: Floats
) -> tuple[Floats, Floats, float]:
    """Differentiate by each H, whose two halves count apart, by each e, and by nu."""
    n, T = z.shape
    inverse, solved, pull = np.zeros((n, n, T)), np.zeros((n, T)), weights.copy()
    for i in range(n):
        inverse[i, i].fill(1.0)
        for j in range(i + 1):
            for k in range(j, i):
                _add_product(-1.0, L[i, k], inverse[k, j], inverse[i, j])
            _multiply(L[i, i], inverse[i, j])
            _add_product(1.0, inverse[i, j], z[i], solved[j])
    by_nu, rise = 0.0, (_height(n, nu + 1e-5) - _height(n, nu - 1e-5)) / 2e-5 if nu else 0.0
    for t in range(T if nu else 0):
        ratio = (nu + n) / (nu - 2 + q[t])
        by_nu += weights[t] * (rise + 0.5 * (ratio * q[t] / (nu - 2) - log(1 + q[t] / (nu - 2))))
        pull[t] *= ratio
    by_H, by_e = np.zeros((n, n, T + 1)), np.zeros((n, T))
    for i in range(n):
        _add_product(-1.0, pull, solved[i], by_e[i])
        for j in range(i + 1):
            own = by_H[i, j, :T]
            for k in range(i, n):
                _add_product(-0.5, inverse[k, i], inverse[k, j], own)
            _multiply(weights, own)
            _add_product(-0.5, by_e[i], solved[j], own)
    return by_H, by_e, by_nu


@vectorised_kernel
def _by_system(S: Floats, data: StandardReturns, weights: Floats, terms: Floats) -> Floats:
    """Differentiate the weighted sum of the terms by the system, going backward through time."""
    e, u, X = recursion(S, data)
    (n, T), L, z, by = e.shape, _covariances(S, X, data), e.copy(), np.zeros(S.shape)
    q = _densities(L, z, S[NU, 0, 0], terms)
    by_X, by_e, by_nu = _by_covariance(L, z, q, S[NU, 0, 0], weights)
    by[NU, 0, 0], ones, by_u = by_nu, np.ones(T), np.zeros((n, T))
    if data.form == FACTORS:
        by_H, by_X = by_X, np.zeros(X.shape)
        for i in range(n):
            by[D, i, i] = _dot(ones, by_H[i, i])
            for j in range(n):
                for f in range(len(data.weights)):
                    own = by_H[max(i, j), min(i, j)]
                    by[Z, i, f] += 2 * S[Z, j, f] * _dot(own, X[f, f])
                    _add(S[Z, i, f] * S[Z, j, f], own, by_X[f, f])
    work = np.empty((n, n))
    for t in range(T - 1 if data.form == FULL else -1, -1, -1):
        _carry(S[B], by_X, t + 1, t, work)
        for i in range(n):
            for a in range(n):
                for j in range(n):
                    by[B, i, j] += 2 * X[max(i, a), min(i, a), t] * work[a, j]
    for i in range(n):
        for j in range(i if data.form == FACTORS else 0, i + 1):
            own, both = by_X[i, j, 1:], 1.0 if i == j else 2.0
            if data.form != FULL:
                b, last = S[B, i, j], 0.0
                for t in range(T - 1, -1, -1):
                    own[t] = last = own[t] + b * last
                by[B, i, j] = both * _dot(own, X[i, j])
            news = 0.0
            for t in range(T):
                news += own[t] * u[i, t] * u[j, t]
            by[OMEGA, i, j], by[A, i, j] = both * _dot(own, ones), both * news
            _add_product(both * S[A, i, j], own, u[j], by_u[i])
            _add_product(both * S[A, i, j], own, u[i], by_u[j])
    for i in range(n):
        by[MEAN, 0, i] -= _dot(ones, by_e[i])
        total = _dot(ones, by_u[i])
        for j in range(n):
            by[P, i, j] = _dot(by_u[i], e[j]) if data.form != ENTRYWISE else 0.0
            by[MEAN, 0, j] -= S[P, i, j] * total
    return by


@kernel
def weighted_gradient(values: Floats, data: StandardReturns, weights: Floats, out: Floats) -> float:
    """Give the log-likelihood, and write the derivatives of the weighted sum of its terms.

    Those of the system by the parameters are taken by central differences.
    """
    terms, nudged = np.empty(weights.size), values.copy()
    by = _by_system(system_of(values, data), data, weights, terms).reshape(-1)
    out.fill(0.0)
    for i in range(data.size):
        step = 1e-5 * abs(values[i]) if values[i] else 1e-9
        for sign in (-1.0, 1.0):
            nudged[i] = values[i] + sign * step
            out[i] += sign * _dot(by, system_of(nudged, data).reshape(-1)) / (2 * step)
        nudged[i], out[i] = values[i], out[i] if math.isfinite(out[i]) else 0.0
    return _total(terms, data)


@kernel
def gradient(values: Floats, data: StandardReturns, out: Floats) -> float:
    """Give the log-likelihood, and write its derivatives."""
    return weighted_gradient(values, data, np.ones(data.y.shape[1]), out)


@kernel
def filter_to(draws: Floats, data: StandardReturns, origins: Ints) -> tuple[Floats, Floats]:
    """Give the system of each draw, and X (origin, draw, n, n) after each count of rows."""
    n = len(data.y)
    systems, out = np.empty((len(draws), 8 * n * n)), np.empty((origins.size, len(draws), n, n))
    for d in range(len(draws)):
        S = system_of(draws[d], data)
        X = recursion(S, data)[2]
        for i, x in enumerate(S.flat):
            systems[d, i] = x
        for o in range(origins.size):
            for i in range(n):
                for j in range(n):
                    out[o, d, i, j] = X[max(i, j), min(i, j), origins[o]]
    return systems.reshape(len(draws), 8, n, n), out
