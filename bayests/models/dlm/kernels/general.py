"""A DLM whose G, V and W vary with time: as the user gives them, or by hidden scales.

Given its scales it is a normal DLM. Each path of log scales multiplies V, or the block of W of one
component. The paths (path, T) end the vector of parameters. See `kernels.scales`.

With GARCH errors, V_{t+1} = (1 - alpha - beta) V + alpha E[v_t^2 | y up to t] + beta V_t. The
expectation stands in for the square of the unseen error, after Harvey, Ruiz and Sentana.
"""

import math
from typing import NamedTuple

import numpy as np

from bayests._typing import Floats, Ints, Rng
from bayests.kernels import kalman, scales
from bayests.kernels.compiler import kernel, leaf_kernel
from bayests.kernels.elementary import exp
from bayests.kernels.kalman import WIDTH, Filter, System, at
from bayests.kernels.linalg import cholesky
from bayests.kernels.priors import FAMILY, FIXED, accepts, log_prior
from bayests.kernels.smoother import draw_states
from bayests.models.dlm.kernels.likelihood import Structure, system_of

IN_G, IN_W, ADDED_TO_V, WEIGHT_OF_V = range(4)
STUDENT, STOCHASTIC = range(2)
KIND, FIRST, STOP, PARAMETER, SCALE = range(5)


class General(NamedTuple):
    """A `Structure`, and what varies in it."""

    structure: Structure
    known: Floats  # (row or 1, entry): given values, for the steps ahead too
    known_at: Ints  # (entry, 3): IN_G and the entry of G; IN_W, a row and a column; or one of V
    paths: Ints  # (path, 5): its states, which are none for V; where nu or phi is; its sd, or -1
    garch: int  # where alpha is, or 0


class ScaleChain(NamedTuple):
    """The data, and where one chain stands."""

    general: General
    noise: Floats  # (path, T): the steps of h, or the scores of lambda


@leaf_kernel
def set_step(general: General, base: System, t: int, G: Floats, V: Floats, W: Floats) -> None:
    """Write the known entries of G, and V and W before any hidden scale, for time t."""
    known, weight, added = at(general.known, t), 1.0, 0.0
    for i in range(W.shape[0]):
        for j in range(W.shape[0]):
            W[i, j] = base.W[0, i, j]
    for entry in range(known.size):
        kind, i, j = (
            general.known_at[entry, 0],
            general.known_at[entry, 1],
            general.known_at[entry, 2],
        )
        if kind == IN_G:
            G[i] = known[entry]
        elif kind == IN_W:
            W[i, j] = known[entry]
        elif kind == ADDED_TO_V:
            added += known[entry]
        else:
            weight = known[entry]
    V[0] = base.V[0, 0] * weight + added


@leaf_kernel
def rescale(path: Ints, factor: float, V: Floats, W: Floats) -> None:
    """Multiply the variance that a path belongs to."""
    if path[FIRST] == path[STOP]:
        V[0] *= factor
    for i in range(path[FIRST], path[STOP]):
        for j in range(path[FIRST], path[STOP]):
            W[i, j] *= factor


@leaf_kernel
def forecast_of(system: System, f: Filter, t: int, Z: Floats, u: Floats) -> tuple[float, float]:
    """Give the mean and the variance of value t, from a filter that has reached it."""
    kalman.snapshot(f, Z)
    width = f.counters[WIDTH]
    if t > 0:
        rows, columns = system.G_at[0], system.G_at[1]
        kalman.evolve(rows, columns, at(system.G, t), at(system.W, t), Z, f.scratch, width)
    Q = kalman.project(at(system.F, t)[0], at(system.V, t)[0], Z, u, width)
    return float(u[Z.shape[0]]), Q + kalman.spread(u, f, system.diffuse, 1.0)


@leaf_kernel
def next_garch(law: Floats, ratio: float, V: float, error: float, Q: float) -> float:
    """Step V_t over its usual value. A value that is missing or diffuse tells nothing."""
    square = 1.0 if math.isnan(error) or math.inf == Q else 1 + V / Q * (error * error / Q - 1)
    return 1 - law[0] - law[1] + (law[0] * square + law[1]) * ratio


@kernel
def varying_system(values: Floats, general: General) -> System:
    """Give the system at one draw of the parameters and the paths."""
    base, y = system_of(values, general.structure), general.structure.y
    T, n, paths = len(y), base.m.size, general.paths
    G, V, W = np.empty((T, base.G.shape[1])), np.empty((T, 1)), np.empty((T, n, n))
    tail = values[values.size - len(paths) * T :]
    _fill(general, base, tail, G, V, W)
    system = System(base.F, G, V, W, base.m, base.C, base.G_at, base.diffuse)
    if general.garch:
        f, ratio = kalman.start(system), 1.0
        Z, u = np.zeros(f.Z.shape), np.zeros(f.k.size)
        for t in range(T):
            V[t, 0] *= ratio
            mean, Q = forecast_of(system, f, t, Z, u)
            kalman.run(system, y, f, t, t + 1, y[:0])
            ratio = next_garch(values[general.garch :], ratio, V[t, 0], y[t, 0] - mean, Q)
    return system


@leaf_kernel
def _fill(general: General, base: System, tail: Floats, G: Floats, V: Floats, W: Floats) -> None:
    for t in range(len(V)):
        for entry in range(G.shape[1]):
            G[t, entry] = at(base.G, t)[entry]
        set_step(general, base, t, G[t], V[t], W[t])
        for k in range(len(general.paths)):
            rescale(general.paths[k], exp(tail[k * len(V) + t]), V[t], W[t])


@kernel
def log_likelihood(values: Floats, chain: ScaleChain) -> float:
    """Write the paths that the chain's noise makes, and evaluate the density of both and of y."""
    (K, T), total = chain.noise.shape, 0.0
    for k in range(K):
        path, law = (
            values[values.size - (K - k) * T :][:T],
            values[chain.general.paths[k, PARAMETER] :],
        )
        if chain.general.paths[k, KIND] == STUDENT:
            total += scales.weights_from(chain.noise[k], law[0], path)
        else:
            scales.volatility_from(chain.noise[k], law[0], law[1], path)
    system = varying_system(values, chain.general)
    return total + kalman.log_likelihood(system, chain.general.structure.y)


@kernel
def _squares(system: System, y: Floats, theta: Floats, path: Ints, q: Floats, n: Floats) -> None:
    """Write the size and the number of a path's errors, in units of their present variance."""
    first, size = path[FIRST], path[STOP] - path[FIRST]
    x, root, V, W = np.empty(theta.shape[1]), np.empty((0, 0)), system.V, system.W
    F, G, G_at = system.F, system.G, system.G_at
    if size and len(y) > 1:  # The block of W is a multiple of one matrix.
        root = cholesky(system.W[1, first : first + size, first : first + size].copy())
    for t in range(len(y)):
        q[t] = n[t] = 0.0
        if not size and not math.isnan(y[t, 0]):
            error = y[t, 0]
            for i in range(x.size):
                error -= F[min(t, len(F) - 1), 0, i] * theta[t, i]
            q[t], n[t] = error * error / V[t, 0], 1.0
        elif size and t > 0:
            for i in range(x.size):
                x[i] = 0.0
            for entry in range(G.shape[1]):
                x[G_at[0, entry]] += G[t, entry] * theta[t - 1, G_at[1, entry]]
            for i in range(size):
                k = first + i
                x[k] = theta[t, k] - x[k]
                for j in range(i):
                    x[k] -= root[i, j] * x[first + j]
                x[k] = x[k] / root[i, i] if root[i, i] else 0.0
                if root[i, i]:
                    q[t], n[t] = q[t] + x[k] ** 2 * W[1, k, k] / W[t, k, k], n[t] + 1


@kernel
def draw_one_state(system: System, y: Floats, rng: Rng) -> Floats:
    """Do as `draw_states` does for one state, by filtering forward and sampling backward."""
    T, F, G, V, W = len(y), system.F, system.G, system.V, system.W
    theta, variances, m, C = np.empty((T, 1)), np.empty(T), system.m[0], system.C[0, 0]
    for t in range(T):
        weight = F[min(t, len(F) - 1), 0, 0]
        if t:
            m, C = G[t, 0] * m, G[t, 0] ** 2 * C + W[t, 0, 0]
        if not t and system.diffuse.size:
            m, C = y[0, 0] / weight, V[0, 0] / weight**2
        elif not math.isnan(y[t, 0]):
            ratio = C / (weight * weight * C + V[t, 0])
            m, C = m + ratio * weight * (y[t, 0] - weight * m), ratio * V[t, 0]
        theta[t, 0], variances[t] = m, C
    for t in range(T - 1, -1, -1):
        C = variances[t]
        R = G[t + 1, 0] ** 2 * C + W[t + 1, 0, 0] if t + 1 < T else 0.0
        if R > 0:
            theta[t, 0] += C * G[t + 1, 0] / R * (theta[t + 1, 0] - G[t + 1, 0] * theta[t, 0])
            C *= W[t + 1, 0, 0] / R
        theta[t, 0] += math.sqrt(C) * rng.standard_normal()
    return theta


@kernel
def update(values: Floats, priors: Floats, chain: ScaleChain, rng: Rng) -> None:
    """Make one Gibbs sweep: the states, and then each path with its parameters."""
    general, (K, T) = chain.general, chain.noise.shape
    system, y = varying_system(values, general), general.structure.y
    started = not system.diffuse.size or abs(system.F[0, 0, 0] * y[0, 0]) > 0
    single = system.m.size == 1 == system.G.shape[1] and started
    theta = draw_one_state(system, y, rng) if single else draw_states(system, y, rng)
    q, n = np.empty(T), np.empty(T)
    for k in range(K):
        row, path = general.paths[k], values[values.size - (K - k) * T :][:T]
        if not (
            k
            and general.paths[k - 1, FIRST] == row[FIRST]
            and general.paths[k - 1, STOP] == row[STOP]
        ):
            _squares(system, y, theta, row, q, n)
        for t in range(T):
            q[t] *= exp(path[t])
        where = row[PARAMETER]
        if row[KIND] == STUDENT:
            values[where] = scales.draw_weights(q, n, values[where], priors[where], path, rng)
            scales.scores_from(path, values[where], chain.noise[k])
            for t in range(T):
                q[t] *= exp(-path[t])
            continue
        law = values[where : where + 2]
        scales.draw_volatility(q, n, law, priors[where : where + 2], path, rng)
        if row[SCALE] >= 0 and priors[row[SCALE], FAMILY] != FIXED:
            level, old = scales.draw_level(path, law[0], law[1], rng), values[row[SCALE]]
            new, prior = old * math.exp(level / 2), priors[row[SCALE]]
            if accepts(log_prior(new, prior) - log_prior(old, prior) + level / 2, rng):
                values[row[SCALE]] = new
                for t in range(T):
                    path[t] -= level
        scales.steps_from(path, law[0], law[1], chain.noise[k])
