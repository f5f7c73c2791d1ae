"""The observation laws of a generalised linear model, as functions of the linear predictor eta.

``size`` is the number of trials or the exposure, and ``alpha`` the shape of a gamma law: that of
the observation itself, or of a negative binomial's rate. Every log density is concave in eta.
"""

import math

import numpy as np

from bayests._typing import Floats
from bayests.kernels.compiler import kernel, leaf_kernel
from bayests.kernels.elementary import log_rising

LOGIT, CLOGLOG, PROBIT, POISSON, NEGATIVE_BINOMIAL, GAMMA = range(6)

_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(16)
_LOG_WEIGHTS = np.log(_WEIGHTS / _WEIGHTS.sum()) + _NODES**2 / 2


@leaf_kernel
def _softplus(x: float) -> float:
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))


@leaf_kernel
def _log_normal_cdf(x: float) -> float:
    if x > -35:
        return math.log(0.5 * math.erfc(-x / math.sqrt(2)))
    return -0.5 * x * x - math.log(-x) - _LOG_ROOT_2PI + math.log1p((3 / x / x - 1) / x / x)


@leaf_kernel
def log_core(kind: int, y: float, size: float, alpha: float, eta: float) -> float:
    """Give the part of the log density that depends on eta."""
    if kind == LOGIT:
        return y * eta - size * _softplus(eta)
    if kind == PROBIT:
        return y * _log_normal_cdf(eta) + (size - y) * _log_normal_cdf(-eta)
    if kind == CLOGLOG:
        rate = math.exp(min(eta, 600.0))
        return y * (math.log(-math.expm1(-rate)) if eta > -35 else eta) - (size - y) * rate
    if kind == POISSON:
        return y * eta - size * math.exp(eta)
    if kind == NEGATIVE_BINOMIAL:
        return y * eta - (y + alpha) * math.log1p(size * math.exp(eta) / alpha)
    return -alpha * (eta + y * math.exp(-eta))


@leaf_kernel
def log_constant(kind: int, y: float, size: float, alpha: float) -> float:
    """Give the rest of the log density."""
    if kind == GAMMA:
        return alpha * math.log(alpha) - math.lgamma(alpha) + (alpha - 1) * math.log(y)
    total = -math.lgamma(y + 1)
    if kind <= PROBIT:
        return total + math.lgamma(size + 1) - math.lgamma(size - y + 1)
    if kind == NEGATIVE_BINOMIAL:
        total += log_rising(alpha, y)
    return total + y * math.log(size) if y else total


@leaf_kernel
def slopes(kind: int, y: float, size: float, alpha: float, eta: float) -> tuple[float, float]:
    """Give the first derivative of the log density, and minus the second."""
    if kind == PROBIT:
        height = -0.5 * eta * eta - _LOG_ROOT_2PI
        up = math.exp(height - _log_normal_cdf(eta))
        down = math.exp(height - _log_normal_cdf(-eta))
        return y * up - (size - y) * down, y * up * (up + eta) + (size - y) * down * (down - eta)
    if kind == CLOGLOG:
        rate = math.exp(min(eta, 600.0))
        up = rate / math.expm1(min(rate, 700.0)) if eta > -35 else 1.0
        up = up if eta < 7 else 0.0
        return y * up - (size - y) * rate, y * up * max(rate + up - 1, 0.0) + (size - y) * rate
    if kind == POISSON:
        return y - size * math.exp(eta), size * math.exp(eta)
    if kind == GAMMA:
        return alpha * (y * math.exp(-eta) - 1), alpha * y * math.exp(-eta)
    if kind == NEGATIVE_BINOMIAL:  # a logit, with y successes before alpha failures
        size, eta = y + alpha, eta + math.log(size / alpha)
    p = 1 / (1 + math.exp(-eta))
    return y - size * p, size * p / (1 + math.exp(eta))


@leaf_kernel
def mode(kind: int, y: float, size: float, alpha: float, f: float, q: float) -> tuple[float, float]:
    """Give the mode of eta under the prior N(f, q), and the curvature of the likelihood there.

    Newton's steps are cut to a length that doubles while they point one way, and halves when they
    turn. Uncut, they overshoot an exponential by far, and then come back one unit at a time.
    """
    eta, reach, step, curvature = f, 1.0, 0.0, 0.0
    for _ in range(200):
        slope, curvature = slopes(kind, y, size, alpha, eta)
        newton = (f - eta + q * slope) / (1 + q * curvature)
        if not newton**2 * (1 + q * curvature) > 1e-6 * q:
            return eta + newton, curvature
        reach = 0.5 * abs(step) if newton * step < 0 else max(reach, 2 * abs(step))
        step = min(max(newton, -reach), reach)
        eta += step
    return eta, curvature


@leaf_kernel
def tilt(
    kind: int, y: float, size: float, alpha: float, f: float, q: float
) -> tuple[float, float, float]:
    """Weigh eta ~ N(f, q) by y: give the log of the mean `log_core`, and eta's mean and variance.

    This is Gauss-Hermite quadrature about the mode.
    """
    if not q > 0:
        return log_core(kind, y, size, alpha, f), f, 0.0
    centre, curvature = mode(kind, y, size, alpha, f, q)
    variance = q / (1 + q * curvature)
    top = log_core(kind, y, size, alpha, centre) - 0.5 * (centre - f) ** 2 / q
    total = first = second = 0.0
    for i in range(_NODES.size):
        shift = math.sqrt(variance) * _NODES[i]
        height = log_core(kind, y, size, alpha, centre + shift) - (centre - f + shift) ** 2 / q / 2
        weight = math.exp(height - top + _LOG_WEIGHTS[i])
        total, first, second = total + weight, first + weight * shift, second + weight * shift**2
    first /= total
    return (
        top + math.log(total * math.sqrt(variance / q)),
        centre + first,
        second / total - first**2,
    )


@kernel
def log_mass(kind: int, y: Floats, size: Floats, alpha: Floats, f: Floats, q: Floats) -> Floats:
    """Give the log density (origin, draw) of y (origin,), for eta in a mixture of normals.

    Its means f are (origin, draw, particle); ``size`` and the variances q are (origin, draw).
    """
    out = np.full(q.shape, math.nan)
    for i in range(q.shape[0]):
        for s in range(0 if math.isnan(y[i]) else q.shape[1]):
            top, total = -math.inf, 0.0
            for k in range(f.shape[2]):
                term = tilt(kind, y[i], size[i, s], alpha[s], f[i, s, k], q[i, s])[0]
                if term > top:
                    top, total = term, total * math.exp(top - term)
                total += math.exp(term - top) if term > -math.inf else 0.0
            constant = log_constant(kind, y[i], size[i, s], alpha[s])
            out[i, s] = top + math.log(total / f.shape[2]) + constant
    return out
