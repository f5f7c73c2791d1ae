"""The exact posterior of a dynamic GLM, on the Kalman filter.

Each observation y_t has a fixed, normal pseudo-observation z_t of the linear predictor eta_t. Given
them the model is a DLM, whose simulation smoother turns standard normals u into states. In terms of
the parameters psi and u, the exact posterior is

    p(psi) p(z | psi) N(u) prod_t p(y_t | eta_t) / p(z_t | eta_t)

The product hardly varies, so psi moves almost as if the states were integrated out, however small
W is, and u moves by elliptical slice sampling. Poor pseudo-observations only slow the chain.

The parameter vector begins with alpha, if the family has one, and ends with room for theta_T.
"""

import math
from typing import NamedTuple

import numpy as np

from bayests._typing import Floats, Ints, Rng
from bayests.kernels.compiler import kernel, leaf_kernel, vectorised_kernel
from bayests.kernels.elementary import exp, log
from bayests.kernels.kalman import System, add_outer, at, evolve, project
from bayests.kernels.linalg import cholesky
from bayests.kernels.rows import add_scaled, set_scaled
from bayests.kernels.smoother import move
from bayests.models.dlm.kernels.likelihood import Structure, system_of
from bayests.models.glm.kernels.families import LOGIT, NEGATIVE_BINOMIAL, log_constant, log_core

VALUE, VARIANCE, PER_ALPHA = range(3)
MOVES, MOVED, COSINES = range(3)


class Observed(NamedTuple):
    """A dynamic GLM's data."""

    structure: Structure  # its y is NaN where a time carries no information
    kind: int  # of `glm.kernels.families`
    size: Floats  # (T,)
    noisy: Ints  # (r,): the states that have a noise


class Chain(NamedTuple):
    """The data, and where one chain stands."""

    observed: Observed
    pseudo_observations: Floats  # (3, T): each has the variance VARIANCE + PER_ALPHA / alpha
    u: Floats  # (n + T (r + 1),): for theta_1, and then for each time's noises and z_t
    tally: Floats  # the MOVES of u in a sweep; how many have MOVED; the sum of their COSINES


class PseudoFilter(NamedTuple):
    """The filter of the pseudo-observations at one psi."""

    system: System
    first_root: Floats  # (n, n): of C
    root: Floats  # (n, n): of W
    k: Floats  # (T, n + 1): R F, and then minus the error
    inverse_Q: Floats  # (T,): zero where y is missing
    V: Floats  # (T,)
    work: Floats  # (3, n)


@leaf_kernel
def alpha_of(values: Floats, kind: int) -> float:
    """Give the family's own parameter, or 1."""
    return values[0] if kind >= NEGATIVE_BINOMIAL else 1.0


@kernel
def _filtered(values: Floats, chain: Chain) -> tuple[PseudoFilter, float]:
    system, T = system_of(values, chain.observed.structure), chain.pseudo_observations.shape[1]
    n, roots = system.m.size, (cholesky(system.C), cholesky(system.W[0]))
    k, work = np.empty((T, n + 1)), np.empty((3, n))
    history = PseudoFilter(system, roots[0], roots[1], k, np.zeros(T), np.empty(T), work)
    alpha, Z = alpha_of(values, chain.observed.kind), np.zeros((2, n, n + 1))
    return history, _filter(history, chain, alpha, Z[0], Z[1])


@leaf_kernel
def _filter(history: PseudoFilter, chain: Chain, alpha: float, Z: Floats, scratch: Floats) -> float:
    """Fill the history. Returns the part of the log posterior that does not depend on u."""
    system, (structure, kind, size, _) = history.system, chain.observed
    n, total, product = system.m.size, 0.0, 1.0
    for i in range(n):
        set_scaled(Z[i], 1.0, system.C[i], n)
        Z[i, n] = system.m[i]
    for t in range(history.V.size):
        if t > 0:
            evolve(system.G_at[0], system.G_at[1], at(system.G, t), system.W[0], Z, scratch, n + 1)
        if math.isnan(structure.y[t, 0]):
            continue
        V = history.V[t] = (
            chain.pseudo_observations[VARIANCE, t] + chain.pseudo_observations[PER_ALPHA, t] / alpha
        )
        k = history.k[t]
        inverse = history.inverse_Q[t] = 1 / project(at(system.F, t)[0], V, Z, k, n + 1)
        k[n] -= chain.pseudo_observations[VALUE, t]
        add_outer(Z, k, -inverse, n + 1)
        total, product = total - 0.5 * inverse * float(k[n]) ** 2, product * V * inverse
        if product < 1e-100:
            total, product = total + 0.5 * math.log(product), 1.0
        if kind >= NEGATIVE_BINOMIAL:
            total += log_constant(kind, structure.y[t, 0], size[t], alpha)
    return total + 0.5 * math.log(product)


@leaf_kernel
def _shock(root: Floats, noisy: Ints, u: Floats, start: int, x: Floats) -> None:
    for j in range(noisy.size):
        for i in range(noisy[j], x.size):
            x[i] += root[i, noisy[j]] * u[start + j]


@leaf_kernel
def _path(
    history: PseudoFilter, noisy: Ints, u: Floats, data: float, theta: Floats, eta: Floats
) -> None:
    """Set the states and eta to ``data`` times their smoothed means, plus the errors that u makes.

    This is Durbin and Koopman's simulation smoother, with the gains already known.
    """
    system, k, (T, n), width = history.system, history.k, theta.shape, noisy.size + 1
    rows, columns, x, other = system.G_at[0], system.G_at[1], history.work[0], history.work[1]
    first = history.work[2]
    for i in range(n):
        first[i] = 0.0
        for j in range(i + 1):
            first[i] += history.first_root[i, j] * u[j]
        x[i] = first[i]
    for t in range(T):  # x is the filter's error on the simulated series; eta holds the errors
        if t > 0:
            move(rows, columns, at(system.G, t), x, other)
            x, other = other, x
            _shock(history.root, noisy, u, n + t * width, x)
        if history.inverse_Q[t]:
            F, error = at(system.F, t)[0], math.sqrt(history.V[t]) * u[n + t * width + width - 1]
            for i in range(n):
                error += F[i] * x[i]
            add_scaled(x, -error * history.inverse_Q[t], k[t], n)
            eta[t] = -data * k[t, n] - error
    for t in range(T - 1, -1, -1):  # theta holds the r of the disturbance smoother
        r = theta[t]
        if t < T - 1:
            move(columns, rows, at(system.G, t + 1), theta[t + 1], r)
        else:
            set_scaled(r, 0.0, first, n)
        if history.inverse_Q[t]:
            error = eta[t]
            for i in range(n):
                error -= k[t, i] * r[i]
            add_scaled(r, error * history.inverse_Q[t], at(system.F, t)[0], n)
    for t in range(T):
        if t == 0:
            for i in range(n):
                x[i] = first[i] + data * system.m[i]
            for i in range(n):
                add_scaled(x, theta[0, i], system.C[i], n)
        else:
            move(rows, columns, at(system.G, t), theta[t - 1], x)
            _shock(history.root, noisy, u, n + t * width, x)
            for i in noisy:
                add_scaled(x, theta[t, i], system.W[0, i], n)
        F, total = at(system.F, t)[0], 0.0
        for i in range(n):
            theta[t, i] = x[i]
            total += F[i] * x[i]
        eta[t] = total


@vectorised_kernel
def _log_logit_weight(history: PseudoFilter, chain: Chain, eta: Floats) -> float:
    """Do what `_log_weight` does, in SIMD."""
    y, size, total = chain.observed.structure.y.reshape(-1), chain.observed.size, 0.0
    pseudo, seen, V = chain.pseudo_observations[VALUE], history.inverse_Q, history.V
    for t in range(eta.size):
        softplus = max(eta[t], 0.0) + log(1 + exp(-abs(eta[t])))
        term = y[t] * eta[t] - size[t] * softplus + 0.5 * (pseudo[t] - eta[t]) ** 2 / V[t]
        total += term if seen[t] else 0.0
    return total


@kernel
def _log_weight(history: PseudoFilter, chain: Chain, alpha: float, eta: Floats) -> float:
    (structure, kind, size, _), total = chain.observed, 0.0
    if kind == LOGIT:
        return _log_logit_weight(history, chain, eta)
    for t in range(eta.size):
        if history.inverse_Q[t]:
            total += log_core(kind, structure.y[t, 0], size[t], alpha, eta[t])
            total += 0.5 * (chain.pseudo_observations[VALUE, t] - eta[t]) ** 2 / history.V[t]
    return total


@kernel
def log_likelihood(values: Floats, chain: Chain) -> float:
    """Evaluate the log posterior at the chain's u, less the prior, and write theta_T."""
    history, total = _filtered(values, chain)
    T, n = history.V.size, history.system.m.size
    theta, eta = np.empty((T, n)), np.empty(T)
    _path(history, chain.observed.noisy, chain.u, 1.0, theta, eta)
    for i in range(n):
        values[values.size - n + i] = theta[T - 1, i]
    return total + _log_weight(history, chain, alpha_of(values, chain.observed.kind), eta)


@kernel
def draw_states(values: Floats, chain: Chain, rng: Rng) -> Floats:
    """Move u by elliptical slice sampling, and give the states (T, n) where it ends."""
    history, (_, kind, _, noisy), u = _filtered(values, chain)[0], chain.observed, chain.u
    T, n, alpha = history.V.size, history.system.m.size, alpha_of(values, kind)
    theta, etas, fresh = np.empty((3, T, n)), np.empty((4, T)), np.zeros(u.size)
    mean, eta, turn, trial = etas[0], etas[1], etas[2], etas[3]
    _path(history, noisy, fresh, 1.0, theta[0], mean)
    _path(history, noisy, u, 1.0, theta[1], eta)
    weight = _log_weight(history, chain, alpha, eta)
    for _ in range(int(chain.tally[MOVES])):
        for i in range(u.size):
            fresh[i] = rng.standard_normal()
        _path(history, noisy, fresh, 0.0, theta[2], turn)
        level, angle = weight - rng.standard_exponential(), 2 * math.pi * rng.random()
        left, right = angle - 2 * math.pi, angle
        for _ in range(60):
            cosine, sine = math.cos(angle), math.sin(angle)
            for t in range(T):
                trial[t] = mean[t] + cosine * (eta[t] - mean[t]) + sine * turn[t]
            new = _log_weight(history, chain, alpha, trial)
            if new > level:
                weight = new
                set_scaled(eta, 1.0, trial, T)
                set_scaled(u, cosine, u, u.size)
                add_scaled(u, sine, fresh, u.size)
                set_scaled(theta[1], cosine, theta[1], T * n)
                add_scaled(theta[1], 1 - cosine, theta[0], T * n)
                add_scaled(theta[1], sine, theta[2], T * n)
                break
            left, right = (angle, right) if angle < 0 else (left, angle)
            angle = left + (right - left) * rng.random()
        chain.tally[MOVED] += 1
        chain.tally[COSINES] += math.cos(angle)
    return theta[1]


@kernel
def update(values: Floats, priors: Floats, chain: Chain, rng: Rng) -> None:
    """Make one sweep of the states. The Metropolis-Hastings steps that follow move psi."""
    draw_states(values, chain, rng)
