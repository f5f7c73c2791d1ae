"""A path of linear normal states from standard normals, whitened against pseudo-observations.

The state x (N,) ends with a constant 1. It starts at m, and at each later time is multiplied by G.
At every time it then takes shocks, one after another: x += b e. Each direction b is a row of B,
whose first f rows serve the first time, and the other r every later one. A shock e is standard
normal, except that the first f have the prior ``precision`` (f,), which is 0 for a diffuse state.

Pseudo-observations multiply the density by exp(-(A_t . x_t)^2 / 2). Given them, and the x that it
meets, a shock is normal with the precision q and the mean -k . x / q. A backward information filter
gives these ``gains`` (shock, N + 1), as k and then q. So e = -k . x / q + z / sqrt(q) maps standard
normals z to the approximate posterior. Any gains give a valid change of variables.

The arguments are loose float arrays. G (T or 1, entry) and G_at (2, entry) are as in `kalman`.
"""

import math

import numpy as np

from bayests._typing import Floats
from bayests.kernels.compiler import kernel


@kernel
def _shocks_at(t: int, f: int, r: int) -> tuple[int, int, int]:
    """Give the number of a time's first shock, its row of B, and how many shocks it has."""
    return (0, 0, f) if t == 0 else (f + (t - 1) * r, f, r)


@kernel
def _sandwich(G: Floats, rows: Floats, columns: Floats, J: Floats, half: Floats) -> None:
    """Replace a symmetric J by G J G', leaving G J in ``half``."""
    half[:] = 0.0
    for entry in range(G.size):
        i, j = int(rows[entry]), int(columns[entry])
        for k in range(len(J)):
            half[i, k] += G[entry] * J[j, k]
    J[:] = 0.0
    for entry in range(G.size):
        i, j = int(rows[entry]), int(columns[entry])
        for k in range(len(J)):
            J[k, i] += G[entry] * half[k, j]


@kernel
def _filter(
    G: Floats, B: Floats, G_at: Floats, precision: Floats, A: Floats, history: Floats
) -> Floats:
    """Give the gains. If ``history`` (T, N, N) has room, keep the information before each time."""
    (T, N), f = A.shape, precision.size
    out = np.zeros((f + (T - 1) * (len(B) - f), N + 1))
    J, half = np.zeros((N, N)), np.empty((N, N))
    for t in range(T - 1, -1, -1):
        for i in range(N):
            for j in range(N):
                J[i, j] += A[t, i] * A[t, j]
        first, row, count = _shocks_at(t, f, len(B) - f)
        for s in range(count - 1, -1, -1):
            k, b, q = out[first + s], B[row + s], 1.0 if t else precision[s]
            for i in range(N):
                for j in range(N):
                    k[i] += J[i, j] * b[j]
                q += b[i] * k[i]
            k[N] = q
            for i in range(N):
                for j in range(N):
                    J[i, j] -= k[i] * k[j] / q
        if t < len(history):
            for i in range(N):
                for j in range(N):
                    history[t, i, j] = J[i, j]
        if t:
            _sandwich(G[min(t, len(G) - 1)], G_at[1], G_at[0], J, half)
    return out


@kernel
def gains(G: Floats, B: Floats, G_at: Floats, precision: Floats, A: Floats) -> Floats:
    """Give k and q for each shock."""
    return _filter(G, B, G_at, precision, A, np.empty((0, 0, 0)))


@kernel
def gains_pullback(
    G: Floats, B: Floats, G_at: Floats, precision: Floats, A: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """Differentiate the weighted sum of the `gains` by G and by B."""
    (T, N), f = A.shape, precision.size
    history = np.empty((T, N, N))
    found = _filter(G, B, G_at, precision, A, history)
    by_G, by_B, by_J = np.zeros(G.shape), np.zeros(B.shape), np.zeros((N, N))
    half, by_k = np.empty((N, N)), np.empty(N)
    for t in range(T):
        J, when = history[t], min(t, len(G) - 1)
        if t:
            _sandwich(G[when], G_at[0], G_at[1], by_J, half)
            for entry in range(G.shape[1]):
                i, j = int(G_at[0, entry]), int(G_at[1, entry])
                for c in range(N):
                    by_G[when, entry] += 2 * J[i, c] * half[c, j]
        first, row, count = _shocks_at(t, f, len(B) - f)
        for s in range(count):
            k, b, q, by_q = found[first + s], B[row + s], found[first + s, N], weights[first + s, N]
            for i in range(N):
                pull = 0.0
                for j in range(N):
                    J[i, j] += k[i] * k[j] / q
                    pull += by_J[i, j] * k[j] / q
                by_k[i] = weights[first + s, i] - 2 * pull
                by_q += k[i] * pull / q
            for i in range(N):
                by_k[i] += by_q * b[i]
            for i in range(N):
                by_B[row + s, i] += by_q * k[i]
                for j in range(N):
                    by_B[row + s, i] += J[i, j] * by_k[j]
                    by_J[i, j] += 0.5 * (by_k[i] * b[j] + b[i] * by_k[j])
    return by_G, by_B


@kernel
def _walk(
    z: Floats, found: Floats, G: Floats, B: Floats, m: Floats, G_at: Floats, f: int, x: Floats
) -> Floats:
    """Fill the states x (T, N), which are zero, and give the shocks."""
    (T, N), shocks = x.shape, np.empty(z.size)
    for i in range(N):
        x[0, i] = m[i]
    for t in range(T):
        for entry in range(G.shape[1] if t else 0):
            i, j = int(G_at[0, entry]), int(G_at[1, entry])
            x[t, i] += G[min(t, len(G) - 1), entry] * x[t - 1, j]
        first, row, count = _shocks_at(t, f, len(B) - f)
        for s in range(count):
            q = found[first + s, N]
            e = z[first + s] / math.sqrt(q)
            for i in range(N):
                e -= found[first + s, i] * x[t, i] / q
            for i in range(N):
                x[t, i] += B[row + s, i] * e
            shocks[first + s] = e
    return shocks


@kernel
def path(
    z: Floats, found: Floats, G: Floats, B: Floats, m: Floats, G_at: Floats, sizes: Floats
) -> Floats:
    """Give the states (T, N) that z makes under the gains ``found``. ``sizes`` is (T, f)."""
    x = np.zeros((int(sizes[0]), m.size))
    _walk(z, found, G, B, m, G_at, int(sizes[1]), x)
    return x


@kernel
def path_pullback(
    z: Floats,
    found: Floats,
    G: Floats,
    B: Floats,
    m: Floats,
    G_at: Floats,
    sizes: Floats,
    weights: Floats,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Differentiate the weighted sum of the `path` by its first five arguments."""
    T, f, N = int(sizes[0]), int(sizes[1]), m.size
    x, by_x = np.zeros((T, N)), weights.copy()
    shocks = _walk(z, found, G, B, m, G_at, f, x)
    by_z, by_gains = np.empty(z.size), np.empty(found.shape)
    by_G, by_B = np.zeros(G.shape), np.zeros(B.shape)
    for t in range(T - 1, -1, -1):
        first, row, count = _shocks_at(t, f, len(B) - f)
        for s in range(count - 1, -1, -1):
            k, q, e, by_e = found[first + s], found[first + s, N], shocks[first + s], 0.0
            for i in range(N):
                x[t, i] -= B[row + s, i] * e  # back to the state that the shock met
                by_e += B[row + s, i] * by_x[t, i]
                by_B[row + s, i] += e * by_x[t, i]
            for i in range(N):
                by_gains[first + s, i] = -by_e * x[t, i] / q
                by_x[t, i] -= by_e * k[i] / q
            by_z[first + s] = by_e / math.sqrt(q)
            by_gains[first + s, N] = by_e * (0.5 * z[first + s] / math.sqrt(q) - e) / q
        for entry in range(G.shape[1] if t else 0):
            i, j, when = int(G_at[0, entry]), int(G_at[1, entry]), min(t, len(G) - 1)
            by_G[when, entry] += by_x[t, i] * x[t - 1, j]
            by_x[t - 1, j] += G[when, entry] * by_x[t, i]
    return by_z, by_gains, by_G, by_B, by_x[0].copy()
