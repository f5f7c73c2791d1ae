"""Random-coefficient autoregression, as a scalar Kalman filter with F_t = y_{t-1}.

    y_t     = theta_t y_{t-1} + N(0, V)
    theta_t = c + G theta_{t-1} + N(0, W),      theta_1 ~ N(m, C)

A ``system`` is the vector (c, G, W, V, m, C). The hierarchical model has c = lam and G = 0, and
the dynamic one c = 0 and G = lam. Everything is conditional on y_1.
"""

import math
from typing import NamedTuple

import numpy as np

from bayests._typing import Floats, Rng
from bayests.kernels.compiler import kernel
from bayests.kernels.priors import draw_location, draw_scale

LAM, GAMMA, TAU = range(3)
LOG_2PI = math.log(2 * math.pi)

type System = tuple[float, float, float, float]


class RCARData(NamedTuple):
    """What the samplers need beside (lam, gamma, tau)."""

    y: Floats  # (T,)
    dynamic: bool
    m: float  # the mean of theta_1
    C: float  # its variance


@kernel
def unpack(system: Floats) -> tuple[System, float, float]:
    """Split a system into (c, G, W, V), m and C."""
    return (system[0], system[1], system[2], system[3]), system[4], system[5]


@kernel
def system_of(values: Floats, series: RCARData) -> Floats:
    """Give the system of (lam, gamma, tau)."""
    c, G = (0.0, values[LAM]) if series.dynamic else (values[LAM], 0.0)
    return np.array([c, G, values[GAMMA] ** 2, values[TAU] ** 2, series.m, series.C])


@kernel
def predict(law: System, m: float, C: float, F: float) -> tuple[float, float, float]:
    """Give the state's prior moments a and R, and the forecast variance Q. The mean is a F."""
    c, G, W, V = law
    R = G * G * C + W
    return c + G * m, R, F * F * R + V


@kernel
def correct(law: System, a: float, R: float, Q: float, F: float, e: float) -> tuple[float, float]:
    """Give m and C after the error e. C is a product, so it cannot cancel to below zero."""
    ratio = R / Q
    return a + ratio * F * e, ratio * law[3]


@kernel
def filter_states(system: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Give the mean m (T,) and variance C (T,) of each theta_t given y_1..y_t."""
    m, C = np.empty(y.size), np.empty(y.size)
    law, m[0], C[0] = unpack(system)
    for t in range(1, y.size):
        a, R, Q = predict(law, m[t - 1], C[t - 1], y[t - 1])
        m[t], C[t] = correct(law, a, R, Q, y[t - 1], y[t] - a * y[t - 1])
    return m, C


@kernel
def log_terms(system: Floats, y: Floats) -> Floats:
    """Give log p(y_t | y_1..y_{t-1}) for t = 2..T."""
    law, m, C = unpack(system)
    terms = np.empty(y.size - 1)
    for t in range(1, y.size):
        a, R, Q = predict(law, m, C, y[t - 1])
        e = y[t] - a * y[t - 1]
        terms[t - 1] = -0.5 * (LOG_2PI + math.log(Q) + e * e / Q)
        m, C = correct(law, a, R, Q, y[t - 1], e)
    return terms


@kernel
def pullback(system: Floats, y: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Differentiate ``weights @ log_terms`` by the system and by y, running the filter backward."""
    law, _, _ = unpack(system)
    _, G, _, V = law
    m, C = filter_states(system, y)
    d_y = np.zeros(y.size)
    d_c = d_G = d_W = d_V = d_m = d_C = 0.0
    for t in range(y.size - 1, 0, -1):
        F, w = y[t - 1], weights[t - 1]
        a, R, Q = predict(law, m[t - 1], C[t - 1], F)
        e, ratio = y[t] - a * F, R / Q
        d_ratio = d_m * F * e + d_C * V
        d_e = d_m * ratio * F - w * e / Q
        d_Q = (0.5 * w * (e * e / Q - 1) - d_ratio * ratio) / Q
        d_R = d_ratio / Q + d_Q * F * F
        d_a = d_m - d_e * F
        d_y[t] += d_e
        d_y[t - 1] += d_m * ratio * e - d_e * a + 2 * d_Q * F * R
        d_c += d_a
        d_G += d_a * m[t - 1] + 2 * d_R * G * C[t - 1]
        d_W += d_R
        d_V += d_C * ratio + d_Q
        d_m, d_C = d_a * G, d_R * G * G
    return np.array([d_c, d_G, d_W, d_V, d_m, d_C]), d_y


@kernel
def log_likelihood(values: Floats, series: RCARData) -> float:
    """Sum `log_terms` at (lam, gamma, tau), taking one logarithm for many multiplied Q."""
    law, m, C = unpack(system_of(values, series))
    y = series.y
    total, product = (y.size - 1) * LOG_2PI, 1.0
    for t in range(1, y.size):
        a, R, Q = predict(law, m, C, y[t - 1])
        e = y[t] - a * y[t - 1]
        total += e * e / Q
        product *= Q
        if not 1e-100 < product < 1e100:
            total += math.log(product)
            product = 1.0
        if series.dynamic:  # Otherwise G = 0, and no step need wait for the one before.
            m, C = correct(law, a, R, Q, y[t - 1], e)
    return -0.5 * (total + math.log(product))


@kernel
def draw_states(system: Floats, y: Floats, rng: Rng) -> Floats:
    """Draw theta_1..theta_T given all of y, by forward filtering and backward sampling."""
    c, G, W = system[0], system[1], system[2]
    theta, C = filter_states(system, y)  # Each mean is overwritten by its draw.
    theta[-1] += math.sqrt(C[-1]) * rng.standard_normal()
    for t in range(y.size - 2, -1, -1):
        R = G * G * C[t] + W
        gain, variance = (G * C[t] / R, C[t] * W / R) if R > 0 else (0.0, C[t])
        theta[t] += gain * (theta[t + 1] - c - G * theta[t])
        theta[t] += math.sqrt(variance) * rng.standard_normal()
    return theta


@kernel
def update(values: Floats, priors: Floats, series: RCARData, rng: Rng) -> None:
    """Make one Gibbs sweep: the path theta, then lam, gamma and tau given it."""
    y, n = series.y, series.y.size - 1
    theta = draw_states(system_of(values, series), y, rng)

    # theta_t is a regression with the slope lam: on theta_{t-1}, or on 1.
    xx = xy = 0.0
    for t in range(1, y.size):
        x = theta[t - 1] if series.dynamic else 1.0
        xx += x * x
        xy += x * theta[t]
    W = values[GAMMA] ** 2
    if W > 0:  # Otherwise theta determines lam, and only the collapsed step can move it.
        values[LAM] = draw_location(values[LAM], xx / W, xy / W, priors[LAM], rng)

    ww = ee = 0.0
    for t in range(1, y.size):
        ww += (theta[t] - values[LAM] * (theta[t - 1] if series.dynamic else 1.0)) ** 2
        ee += (y[t] - theta[t] * y[t - 1]) ** 2
    values[GAMMA] = draw_scale(values[GAMMA], n, ww, priors[GAMMA], rng)
    values[TAU] = draw_scale(values[TAU], n, ee, priors[TAU], rng)
