"""Variances that move: the moves of Gibbs samplers for Student errors and stochastic volatility.

At time t, n_t errors share the variance s_t = lambda_t exp(h_t), times their usual one:

    lambda_t ~ InverseGamma(nu / 2, nu / 2),    h_{t+1} = phi h_t + sigma eta_{t+1}

h_1 has the stationary law. The errors enter through q_t, the sum of their squares in units of the
usual variance. A missing time has n_t = q_t = 0. Every move leaves the exact posterior as it is.
"""

import math

import numpy as np

from bayests._typing import Floats, Rng
from bayests.kernels.compiler import kernel, leaf_kernel, vectorised_kernel
from bayests.kernels.elementary import exp, log
from bayests.kernels.priors import FAMILY, FIXED, accepts, log_prior

_NEWTON_STEPS = 3


@vectorised_kernel
def _log_student(q: Floats, n: Floats, nu: float) -> float:
    """Evaluate the log density of the errors with lambda integrated out, up to a constant."""
    total, seen, size = 0.0, 0.0, 0.0
    for t in range(q.size):
        total -= 0.5 * (nu + n[t]) * log(1 + q[t] / nu)
        seen += 1.0 if n[t] else 0.0
        size += n[t]
    size /= max(seen, 1.0)  # which is the same at every time that is seen
    height = math.lgamma((nu + size) / 2) - math.lgamma(nu / 2) - size / 2 * math.log(nu)
    return total + seen * height


@kernel
def draw_weights(q: Floats, n: Floats, nu: float, prior: Floats, out: Floats, rng: Rng) -> float:
    """Move nu with lambda integrated out, and then write a draw of log lambda. Returns nu."""
    if prior[FAMILY] != FIXED:
        now = _log_student(q, n, nu) + log_prior(nu, prior)
        for width in (1.0, 0.3):
            step = width * rng.standard_normal()
            new = nu * math.exp(step)
            height = _log_student(q, n, new) + log_prior(new, prior)
            if accepts(height - now + step, rng):
                nu, now = new, height
    for t in range(q.size):
        out[t] = log((nu + q[t]) / (2 * rng.standard_gamma((nu + n[t]) / 2)))
    return nu


@vectorised_kernel
def _log_errors(q: Floats, n: Floats, h: Floats, factor: float) -> float:
    """Evaluate the log density of the errors, given ``factor`` times h."""
    total = 0.0
    for t in range(h.size):
        total -= 0.5 * (n[t] * factor * h[t] + q[t] * exp(-factor * h[t]))
    return total


@leaf_kernel
def _solve(diagonal: Floats, beside: float, shift: Floats, work: Floats, x: Floats) -> None:
    """Find the mean of a normal with a tridiagonal precision. ``work`` gets its variances."""
    lost = carried = 0.0
    for t in range(x.size):
        work[t] = 1 / (diagonal[t] - lost)
        x[t] = (shift[t] - carried) * work[t]
        lost, carried = beside * beside * work[t], beside * x[t]
    for t in range(x.size - 2, -1, -1):
        x[t] -= beside * work[t] * x[t + 1]


@vectorised_kernel
def _draw_stretch(
    q: Floats, n: Floats, h: Floats, ends: tuple[float, ...], beside: float, work: Floats, rng: Rng
) -> None:
    """Propose a stretch of h from the normal law at its mode, which does not depend on the stretch.

    ``ends`` has the prior's precision inside, what it lacks at either end, and the pulls there.
    """
    m, (inner, first, last, left, right) = h.size, ends
    mode, diagonal, shift, variance, new = work[0, :m], work[1], work[2], work[3], work[4, :m]
    for step in range(-1, _NEWTON_STEPS):
        for t in range(m):
            if step < 0:  # Start from a linear model of the log squares.
                curvature = 0.2 * n[t]
                shift[t] = curvature * (log(q[t] / max(n[t], 1.0) + 0.01) + 1.0 / max(n[t], 1.0))
            else:
                curvature = 0.5 * q[t] * exp(-mode[t])
                shift[t] = curvature * (1 + mode[t]) - 0.5 * n[t]
            diagonal[t] = inner + curvature
        diagonal[0], shift[0] = diagonal[0] - first, shift[0] + left
        diagonal[m - 1], shift[m - 1] = diagonal[m - 1] - last, shift[m - 1] + right
        _solve(diagonal, beside, shift, variance, mode)
    log_ratio = after = gap_after = 0.0
    for t in range(m - 1, -1, -1):
        noise, gain, gap = rng.standard_normal(), beside * variance[t], h[t] - mode[t]
        after = math.sqrt(variance[t]) * noise - gain * after
        log_ratio += 0.5 * (noise * noise - (gap + gain * gap_after) ** 2 / variance[t])
        new[t], gap_after = mode[t] + after, gap
    for sign, x in ((1.0, new), (-1.0, h)):
        total = (0.5 * first * x[0] + left) * x[0] + (0.5 * last * x[m - 1] + right) * x[m - 1]
        for t in range(m):
            total -= (0.5 * inner * x[t] + (beside * x[t - 1] if t else 0.0)) * x[t]
        log_ratio += sign * (total + _log_errors(q, n, x, 1.0))
    if accepts(log_ratio, rng):
        for t in range(m):
            h[t] = new[t]


@leaf_kernel
def _log_autoregression(sums: tuple[float, ...], T: int, phi: float, sigma: float) -> float:
    every, inner, products = sums
    squares = every + phi * phi * inner - 2 * phi * products
    return 0.5 * math.log1p(-phi * phi) - T * math.log(sigma) - 0.5 * squares / sigma**2


@kernel
def draw_volatility(q: Floats, n: Floats, law: Floats, priors: Floats, h: Floats, rng: Rng) -> None:
    """Move h, and then its ``law`` (phi, sigma): given h, and with h / sigma held."""
    T, phi, sigma = h.size, law[0], law[1]
    work, start, precision = np.empty((5, T)), 0, 1 / sigma**2
    longest = (1 + 24 / sigma) * (0.1 if rng.random() < 0.2 else 1.0)
    while start < T:
        stop = min(start + 1 + int(min(longest, 200.0) * rng.random()), T)
        lacking, pull = phi * phi * precision, phi * precision
        ends = (
            precision + lacking,
            0.0 if start else lacking,
            0.0 if stop < T else lacking,
            pull * h[start - 1] if start else 0.0,
            pull * h[stop] if stop < T else 0.0,
        )
        _draw_stretch(q[start:stop], n[start:stop], h[start:stop], ends, -pull, work, rng)
        start = stop

    every = products = 0.0
    for t in range(T):
        every += h[t] * h[t]
        products += h[t] * h[t - 1] if t else 0.0
    sums = (every, every - h[0] ** 2 - h[T - 1] ** 2, products)
    for step in range(8):
        k, new = step % 2, law.copy()
        if priors[k, FAMILY] != FIXED:
            jump = (1.0 if k == 0 else 2 / math.sqrt(T)) * rng.standard_normal()
            new[k] = 1 - (1 - law[0]) * math.exp(jump) if k == 0 else law[1] * math.exp(jump)
            log_ratio = jump + log_prior(new[k], priors[k]) - log_prior(law[k], priors[k])
            log_ratio += _log_autoregression(sums, T, new[0], new[1])
            if accepts(log_ratio - _log_autoregression(sums, T, law[0], law[1]), rng):
                law[k] = new[k]
    if priors[1, FAMILY] != FIXED:
        jump = 0.05 * 20 ** rng.random() * rng.standard_normal()
        factor = math.exp(jump)
        log_ratio = jump + log_prior(law[1] * factor, priors[1]) - log_prior(law[1], priors[1])
        if accepts(log_ratio + _log_errors(q, n, h, factor) - _log_errors(q, n, h, 1.0), rng):
            law[1] *= factor
            for t in range(T):
                h[t] *= factor


@kernel
def draw_level(h: Floats, phi: float, sigma: float, rng: Rng) -> float:
    """Draw the mean of h as if it had one, with a flat prior.

    Moving that from h into the usual variance changes no s_t. The caller accepts the move by the
    prior of that variance.
    """
    weight, total = 1 - phi * phi + (h.size - 1) * (1 - phi) ** 2, (1 - phi * phi) * h[0]
    for t in range(1, h.size):
        total += (1 - phi) * (h[t] - phi * h[t - 1])
    return (total + sigma * math.sqrt(weight) * rng.standard_normal()) / weight


@vectorised_kernel
def volatility_from(eta: Floats, phi: float, sigma: float, h: Floats) -> None:
    """Write the h that has these standard normal steps."""
    h[0] = sigma * eta[0] / math.sqrt(1 - phi * phi)
    for t in range(1, h.size):
        h[t] = phi * h[t - 1] + sigma * eta[t]


@vectorised_kernel
def steps_from(h: Floats, phi: float, sigma: float, eta: Floats) -> None:
    """Invert `volatility_from`."""
    eta[0] = h[0] * math.sqrt(1 - phi * phi) / sigma
    for t in range(1, h.size):
        eta[t] = (h[t] - phi * h[t - 1]) / sigma


@vectorised_kernel
def weights_from(v: Floats, nu: float, out: Floats) -> float:
    """Write log lambda from scores v that are near standard normal whatever nu is.

    They are those of Wilson and Hilferty. Returns their log density.
    """
    d, total = nu / 2 - 1 / 3, 0.0
    slope, top = 1 / math.sqrt(9 * d), math.log(nu / (2 * d))
    for t in range(v.size):
        w = 1 + slope * v[t]
        log_cube = 3 * log(w) if w > 0 else -math.inf
        out[t] = top - log_cube
        total += d * (log_cube - w * w * w)
    return total + v.size * ((d - 1 / 6) * math.log(d) - math.lgamma(nu / 2))


@vectorised_kernel
def scores_from(log_weights: Floats, nu: float, v: Floats) -> None:
    """Invert `weights_from`."""
    d = nu / 2 - 1 / 3
    top, root = math.log(nu / (2 * d)), math.sqrt(9 * d)
    for t in range(v.size):
        v[t] = (exp((top - log_weights[t]) / 3) - 1) * root
