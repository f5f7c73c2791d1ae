"""A DLM of p series, each with its own copy of the states: state i of series j is i p + j.

Each kind of noise has a p by p covariance: a parameter, or L diag(sigma^2) L' for factors with the
loadings L. Those follow the parameters in the vector that a `Structure` reads. Correlated errors of
the observations are p more states. Each series is measured in a unit of its own.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bayests._typing import Floats, Ints, Rng
from bayests.kernels import kalman
from bayests.kernels.compiler import kernel
from bayests.kernels.kalman import WIDTH, Filter, System, at
from bayests.kernels.linalg import cholesky
from bayests.kernels.rows import set_scaled
from bayests.kernels.smoother import Gradient, add_gradient, add_noise, move
from bayests.models.dlm.kernels.likelihood import Structure, system_of, whole_G

# Typed, since numba would compile each callee once more for a literal.
_FIRST: Any = np.int64(0)
_NO: Any = np.bool_(False)


class JointStructure(NamedTuple):
    """All of the model that does not depend on its parameters."""

    structure: Structure
    units: Floats  # (p,)
    size: int  # of the vector of parameters, without the parts of joint priors
    factors: int  # or 0 for full covariances
    noises: Ints  # (noise,): where each covariance, or each vector sigma, starts in the vector
    loadings: int  # where those below the diagonal start, factor by factor
    in_G: int  # where the parameters of G start. They come last.
    constant: float  # the log Jacobian of the units


@kernel
def _loadings(values: Floats, joint: JointStructure) -> Floats:
    L, entry = np.zeros((joint.units.size, joint.factors)), joint.loadings
    for f in range(joint.factors):
        L[f, f] = 1.0
        for i in range(f + 1, len(L)):
            L[i, f], entry = values[entry], entry + 1
    return L


@kernel
def joint_system(values: Floats, joint: JointStructure) -> System:
    """Give the system at one draw of the parameters."""
    p, k = joint.units.size, joint.factors
    longer, V = np.zeros(joint.size + joint.noises.size * p * p), np.zeros((1, p))
    set_scaled(longer, 1.0, values, joint.size)
    L = _loadings(values, joint)
    for w, first in enumerate(joint.noises):
        for i in range(p):
            for j in range(p):
                total = 0.0 if k else values[first + i * p + j]
                for f in range(k):
                    total += L[i, f] * L[j, f] * values[first + f] ** 2
                longer[joint.size + (w * p + i) * p + j] = total / joint.units[i] / joint.units[j]
    for j in range(p if k else 0):
        V[0, j] = (values[j] / joint.units[j]) ** 2
    s = system_of(longer, joint.structure)
    return System(s.F, s.G, V, s.W, s.m, s.C, s.G_at, s.diffuse)


@kernel
def log_likelihood(values: Floats, joint: JointStructure) -> float:
    """Evaluate the log-likelihood, with the states and the missing values integrated out."""
    return joint.constant + kalman.log_likelihood(joint_system(values, joint), joint.structure.y)


@kernel
def _along(slope: Floats, up: Floats, down: Floats) -> float:
    total = 0.0
    for i in range(slope.shape[0]):
        for j in range(slope.shape[1]):
            total += slope[i, j] * (up[i, j] - down[i, j])
    return total


@kernel
def gradient(values: Floats, joint: JointStructure, out: Floats) -> float:
    """Do so, and write its derivatives.

    The smoother gives those by the matrices, whose own are taken by finite differences.
    """
    s, y = joint_system(values, joint), joint.structure.y
    total = kalman.log_likelihood(s, y)
    by_G, zeros = joint.in_G < joint.size, np.zeros
    F = zeros((1, *s.F.shape[1:]))
    by = Gradient(
        zeros(y.shape),
        F,
        zeros(s.G.shape),
        zeros(s.V.shape),
        zeros(s.W.shape),
        zeros(s.m.size),
        zeros(s.C.shape),
    )
    add_gradient(s, y, 1.0, _NO, by_G, by)
    nudged = values.copy()
    for i in range(values.size):
        out[i] = 0.0
        if i < joint.size:
            step = -1e-7 * values[i] if values[i] else 1e-7
            nudged[i] += step
            near, nudged[i] = joint_system(nudged, joint), values[i]
            change = _along(by.W[0], near.W[0], s.W[0]) + _along(by.C, near.C, s.C)
            out[i] = (change + _along(by.V, near.V, s.V) + _along(by.G, near.G, s.G)) / step
    return joint.constant + total


@kernel
def factors_of(values: Floats, joint: JointStructure, s: System, theta: Floats) -> Floats:
    """Give the factors (factor, T): what the noises have added to the first series, untangled."""
    L, out = _loadings(values, joint), np.zeros((joint.factors, len(theta)))
    quiet = theta[0].copy()  # the states, had there been no noise
    for block in joint.structure.stationary:
        for i in range(block[0], block[0] + block[1]):
            quiet[i] = 0.0
    for t in range(len(theta)):
        if t:
            move(s.G_at[0], s.G_at[1], at(s.G, t), quiet.copy(), quiet)
        for f in range(joint.factors):
            for i in range(quiet.size):
                out[f, t] += at(s.F, t)[f, i] * (theta[t, i] - quiet[i]) * joint.units[f]
            for earlier in range(f):
                out[f, t] -= L[f, earlier] * out[earlier, t]
    return out


@kernel
def _next_law(s: System, f: Filter, t: int, Z: Floats, mean: Floats, cov: Floats) -> None:
    """Write the law of row t. A series that depends on a diffuse state gets infinite variance."""
    kalman.snapshot(f, Z)
    n, width, F = s.m.size, f.counters[WIDTH], s.F[0]
    if t > 0:
        kalman.evolve(s.G_at[0], s.G_at[1], s.G[0], s.W[0], Z, f.scratch, width)
    u = np.zeros((len(F), Z.shape[1]))
    for j in range(len(F)):
        kalman.project(F[j], 0.0, Z, u[j], width)
        mean[j] = u[j, n]
        for i in range(j + 1):
            total = s.V[0, j] if i == j else 0.0
            for a in range(width):
                total += u[j, a] * (
                    F[i, a] if a < n else u[i, a] if a > n and f.D[a - n - 1] else 0.0
                )
            cov[i, j] = cov[j, i] = total
        if math.inf == kalman.spread(u[j], f, s.diffuse, 1.0):
            cov[j, j] = math.inf


@kernel
def look_ahead(
    draws: Floats,
    joint: JointStructure,
    origins: Ints,
    F_ahead: Floats,
    rng: Rng,
    paths: Floats,
    means: Floats,
    covs: Floats,
) -> None:
    """Draw each row given those before it, from each rising count of rows.

    F_ahead is that of one series, as (draw or 1, origin, step, state). ``paths`` is (draw, origin,
    step, p), and the others get the law of its last step.
    """
    structure, p, steps = joint.structure, joint.units.size, F_ahead.shape[2]
    y = np.empty((origins[-1] + steps, p))
    for d in range(len(draws)):
        s = joint_system(draws[d], joint)
        one = System(s.F[:1].copy(), s.G[:1].copy(), s.V, s.W, s.m, s.C, s.G_at, s.diffuse)
        f, seen, before = kalman.start(s), _FIRST, np.empty(s.m.size)
        Z = f.Z.copy()
        for i, origin in enumerate(origins):
            kalman.run(s, structure.y, f, seen, origin, y[:0])
            own = Filter(
                f.Z.copy(),
                f.scratch,
                f.k,
                f.D.copy(),
                f.U.copy(),
                f.size,
                f.noise,
                f.counters.copy(),
            )
            seen, F = origin, F_ahead[min(d, len(F_ahead) - 1), i]
            set_scaled(before, 1.0, at(s.F, max(origin - 1, 0))[0], before.size)
            for t in range(origin, origin + steps):
                for state in range(F.shape[1]):
                    for j in range(p):
                        one.F[0, j, state * p + j] = F[t - origin, state]
                whole_G(draws[d], structure, before, t, one.G[0])
                set_scaled(before, 1.0, one.F[0, 0], before.size)
                _next_law(one, own, t, Z, means[d, i], covs[d, i])
                set_scaled(y[t], 1.0, means[d, i], p)
                add_noise(cholesky(covs[d, i]), rng, y[t])
                for j in range(p):
                    y[t, j] = y[t, j] if covs[d, i, j, j] < math.inf else math.nan
                    paths[d, i, t - origin, j] = y[t, j]
                if t + 1 < origin + steps:
                    kalman.run(one, y, own, t, t + 1, y[:0])
