"""Backward passes of the Kalman filter: the gradient, smoothed moments, and state draws.

Each first finds the posterior of the diffuse states, and filters again from a start that is
whitened by it. The log-likelihood is then, up to a constant, -sum (log Q + |k[n:]|^2 / Q) / 2. Its
derivative by Z, carried backward as B = [(r r' - N) / 2 | r], holds the r and N of the disturbance
smoother, which give the score and the smoothed states alike.
"""

import math
from typing import NamedTuple

import numpy as np

from bayests._typing import Floats, Ints, Rng
from bayests.kernels.compiler import kernel, leaf_kernel
from bayests.kernels.kalman import (
    System,
    add_outer,
    at,
    evolve,
    flush,
    project,
    start,
    unfolded,
    whiten,
)
from bayests.kernels.linalg import cholesky
from bayests.kernels.rows import add_scaled, set_scaled


class KalmanHistory(NamedTuple):
    """A filter's history. Q is 0 where y is missing."""

    Z: Floats  # (T, n, width), after each time's observations
    k: Floats  # (T, p, width)
    Q: Floats  # (T, p)


class Gradient(NamedTuple):
    """Derivatives of the log-likelihood, each shaped like its argument."""

    y: Floats
    F: Floats
    G: Floats
    V: Floats
    W: Floats
    m: Floats
    C: Floats


@kernel
def record(system: System, y: Floats, mean_only: np.bool_) -> KalmanHistory:
    """Filter from the whitened start. Directions that y leaves flat are dropped."""
    known, f = unfolded(system, y), start(system)
    (T, p), n = y.shape, system.m.size
    for i in range(n):
        whiten(f.Z[i], known)
        for j in range(known.D.size):
            f.Z[i, n + 1 + j] *= known.D[j] > 0
    width = n + 1 if mean_only else f.k.size
    out = KalmanHistory(np.empty((T, n, width)), np.empty((T, p, width)), np.zeros((T, p)))
    _fill(system, y, f.Z, f.scratch, out)
    return out


@leaf_kernel
def _fill(system: System, y: Floats, Z: Floats, scratch: Floats, out: KalmanHistory) -> None:
    n, width = out.Z.shape[1:]
    for t in range(y.shape[0]):
        if t > 0:
            evolve(
                system.G_at[0], system.G_at[1], at(system.G, t), at(system.W, t), Z, scratch, width
            )
            flush(Z, t, width)
        for j in range(y.shape[1]):
            if not math.isnan(y[t, j]):
                k = out.k[t, j]
                out.Q[t, j] = project(at(system.F, t)[j], at(system.V, t)[j], Z, k, width)
                k[n] -= y[t, j]
                add_outer(Z, k, -1 / out.Q[t, j], width)
        for i in range(n):
            set_scaled(out.Z[t, i], 1.0, Z[i], width)


@leaf_kernel
def _unobserve(F: Floats, k: Floats, Q: float, B: Floats, d_k: Floats) -> float:
    """Carry B back through one observation. Sets the derivative by k, and returns that by Q."""
    n, width = B.shape
    squares, inverse = 0.0, 1 / Q
    for j in range(width):
        d_k[j] = k[j] if j >= n else 0.0
        squares += 0.5 * d_k[j] * d_k[j]
    for i in range(n):
        along = 0.0
        for j in range(width):
            along += B[i, j] * k[j]
        add_scaled(d_k, k[i], B[i], width)
        d_k[i] += along
        squares += k[i] * along
    d_Q = (squares * inverse - 0.5) * inverse
    for j in range(width):
        d_k[j] = (d_Q * F[j] if j < n else 0.0) - d_k[j] * inverse
    for i in range(n):
        if F[i] != 0:
            for j in range(n):
                B[i, j] += 0.5 * F[i] * d_k[j]
                B[j, i] += 0.5 * F[i] * d_k[j]
            for j in range(n, width):
                B[i, j] += F[i] * d_k[j]
    return d_Q


@kernel
def add_gradient(
    system: System, y: Floats, weight: float, by_F: bool, by_G: bool, out: Gradient
) -> None:
    """Add ``weight`` times the gradient to ``out``. Those by F and G are optional."""
    history = record(system, y, np.bool_(False))
    n, width = history.Z.shape[1:]
    work = np.zeros((3, n, width))
    _backward(system, history, weight, by_F, by_G, work, np.zeros(width), out)


@leaf_kernel
def _backward(
    system: System,
    history: KalmanHistory,
    weight: float,
    by_F: bool,
    by_G: bool,
    work: Floats,
    d_k: Floats,
    out: Gradient,
) -> None:
    T, n, width = history.Z.shape
    B, scratch, zeros, rows, columns = work[0], work[1], work[2], system.G_at[0], system.G_at[1]
    for t in range(T - 1, -1, -1):
        for j in range(history.Q.shape[1] - 1, -1, -1):
            k, Q = history.k[t, j], history.Q[t, j]
            if Q == 0:
                continue
            d_Q = _unobserve(at(system.F, t)[j], k, Q, B, d_k)
            at(out.V, t)[j] += weight * d_Q
            out.y[t, j] -= weight * d_k[n]
            if by_F:
                add_outer(history.Z[t], k, 1 / Q, width)  # as it was before this observation
                for i in range(n):
                    total = d_Q * k[i]
                    for column in range(width):
                        total += history.Z[t, i, column] * d_k[column]
                    at(out.F, t)[j, i] += weight * total
        noise = at(out.W, t) if t > 0 else out.C
        for i in range(n):
            for j in range(n):
                noise[i, j] += weight * B[i, j]
        if t == 0:
            break
        if by_G:
            _add_by_G(rows, columns, at(system.G, t), history.Z[t - 1], B, weight, at(out.G, t))
        evolve(columns, rows, at(system.G, t), zeros, B, scratch, width)
        flush(B, t, width)
    for i in range(n):
        out.m[i] += weight * B[i, n]


@leaf_kernel
def _add_by_G(
    rows: Ints, columns: Ints, G: Floats, Z: Floats, B: Floats, weight: float, out: Floats
) -> None:
    """Add r m' + 2 B G C at the entries of G."""
    n, width = B.shape
    for entry in range(G.size):
        i, j, total = rows[entry], columns[entry], 0.0
        for other in range(G.size):
            total += 2 * B[i, rows[other]] * G[other] * Z[j, columns[other]]
        for column in range(n, width):
            total += B[i, column] * Z[j, column]
        out[entry] += weight * total


@kernel
def smoothed_moments(system: System, y: Floats, H: Floats) -> tuple[Floats, Floats]:
    """Give the mean and variance (T, row) of H (T or 1, row, n) times the state, given all of y."""
    history = record(system, y, np.bool_(False))
    T, n, width = history.Z.shape
    work, u = np.zeros((3, n, width)), np.zeros(width)
    B = work[0]
    mean, variance = np.empty((T, H.shape[1])), np.empty((T, H.shape[1]))
    for t in range(T - 1, -1, -1):
        for row in range(H.shape[1]):
            total = project(at(H, t)[row], 0.0, history.Z[t], u, width)  # h C h', and u = h Z
            for column in range(width):
                pull = 0.0
                for i in range(n):
                    pull += u[i] * B[i, column]
                if column < n:  # with the pulls below, this makes -u N u'
                    total += 2 * pull * u[column]
                elif column == n:
                    mean[t, row], total = u[n] + pull, total - pull * pull
                else:
                    total += (u[column] + pull) ** 2 - pull * pull
            variance[t, row] = max(total, 0.0)
        for j in range(y.shape[1] - 1, -1, -1):
            if history.Q[t, j] != 0:
                _unobserve(at(system.F, t)[j], history.k[t, j], history.Q[t, j], B, u)
        evolve(system.G_at[1], system.G_at[0], at(system.G, t), work[2], B, work[1], width)
    return mean, variance


@leaf_kernel
def move(rows: Ints, columns: Ints, G: Floats, source: Floats, target: Floats) -> None:
    """Set target = G source."""
    for i in range(target.size):
        target[i] = 0.0
    for entry in range(G.size):
        target[rows[entry]] += G[entry] * source[columns[entry]]


@leaf_kernel
def add_noise(root: Floats, rng: Rng, x: Floats) -> None:
    """Add N(0, root root') to x, for a lower triangular root whose unused columns are zero."""
    for j in range(x.size):
        if root[j, j] != 0:
            noise = rng.standard_normal()
            for i in range(j, x.size):
                x[i] += root[i, j] * noise


@kernel
def simulate(system: System, first: Floats, T: int, rng: Rng) -> tuple[Floats, Floats]:
    """Draw the states (T, n) and observations (T, p), with theta_1 ~ N(first, C)."""
    p, n = system.F.shape[1:]
    theta, y = np.zeros((T, n)), np.zeros((T, p))
    root = cholesky(system.C)
    for t in range(T):
        if t == 0:
            for i in range(n):
                theta[0, i] = first[i]
        else:
            move(system.G_at[0], system.G_at[1], at(system.G, t), theta[t - 1], theta[t])
            if t == 1 or system.W.shape[0] > 1:
                root = cholesky(at(system.W, t))
        add_noise(root, rng, theta[t])
        F, V = at(system.F, t), at(system.V, t)
        for j in range(p):
            y[t, j] = math.sqrt(V[j]) * rng.standard_normal()
            for i in range(n):
                y[t, j] += F[j, i] * theta[t, i]
    return theta, y


@kernel
def draw_states(system: System, y: Floats, rng: Rng) -> Floats:
    """Draw the states (T, n) given y, by a forward and a backward pass (Durbin and Koopman).

    A simulated path errs from its own smoothed mean just as the real one does.
    """
    n = system.m.size
    theta, gap = simulate(system, np.zeros(n), y.shape[0], rng)
    for t in range(y.shape[0]):
        for j in range(y.shape[1]):
            gap[t, j] = y[t, j] - gap[t, j]
    _add_smoothed_means(system, record(system, gap, np.bool_(True)), np.zeros((2, n)), theta)
    return theta


@leaf_kernel
def _add_smoothed_means(
    system: System, history: KalmanHistory, work: Floats, theta: Floats
) -> None:
    T, n = theta.shape
    for t in range(T - 1, -1, -1):
        r, earlier = work[t % 2], work[1 - t % 2]
        for i in range(n):
            theta[t, i] += history.Z[t, i, n]
            add_scaled(theta[t], r[i], history.Z[t, i], n)
        for j in range(history.Q.shape[1] - 1, -1, -1):
            if history.Q[t, j] != 0:
                k, F = history.k[t, j], at(system.F, t)[j]
                u = k[n]
                for i in range(n):
                    u += k[i] * r[i]
                for i in range(n):
                    r[i] -= F[i] * u / history.Q[t, j]
        move(system.G_at[1], system.G_at[0], at(system.G, t), r, earlier)


def replicate(system: System, y: Floats, rng: Rng) -> Floats:
    """Simulate y afresh. A flat prior cannot be drawn from, so diffuse states start given y."""
    if system.diffuse.size:
        m, C = system.m.copy(), system.C.copy()
        m[system.diffuse] = draw_states(system, y, rng)[0, system.diffuse]
        C[system.diffuse] = C[:, system.diffuse] = 0
        system = system._replace(m=m, C=C)
    return simulate(system, system.m, len(y), rng)[1]
