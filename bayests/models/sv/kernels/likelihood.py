"""Stochastic volatility: the exact joint density, and a normal approximation to the path's law.

    r_t = exp(h_t / 2) e_t,    x_t = h_t - mu
    x_{t+1} = phi x_t + sigma (rho z_t + sqrt(1 - rho^2) u_t),    x_1 from the stationary law

Normal errors are e_t = z_t. Student errors of variance 1 are z_t times a random scale. With
tail = 1 / (nu - 2), that is the same as e_t Student and

    z_t = e_t sqrt(2 tail g_t / (1 + tail e_t^2)),    g_t ~ Gamma((nu + 1) / 2), independent of e_t.

So g matters only with leverage. It is held as v, where g = d (1 + v / sqrt(9 d))^3 and
d = (nu + 1) / 2 - 1 / 3: v is close to a standard normal, whatever nu is.

Regressors add to the log variance, so they only rescale the residuals r. A rounded return is held
as the unrounded one, which is drawn with the rest.

Expanding the log density to second order about a reference path gives a normal law for x, with a
tridiagonal precision L L'. The path is held as its white noise L'(x - mean), which is nearly
independent of the parameters. That is only a change of variables: a poor reference slows the
sampler, but does not bias it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np

from bayests._typing import Floats, Ints
from bayests.kernels.compiler import kernel, vectorised_kernel
from bayests.kernels.elementary import exp, log, log_rising

LOG_2PI = math.log(2 * math.pi)

# The rows of a reference: the mean m of h, exp(-m / 2), and exp(variance / 2) - 1.
CENTRE, INVERSE_SD, LIFT = range(3)

# The rows of a frame, which holds all that follows from one value of the parameters. PUSH is
# sqrt(2 tail g), and SCALE is the factor on a residual. WHOLE and BLOCK each begin three rows for
# `eliminate`.
PATH, RESIDUAL, PUSH, SCALE, DIAGONAL, BESIDE, SHIFT, SCRATCH, TRIAL, WHOLE = range(10)
BLOCK, ROWS = WHOLE + 3, WHOLE + 6

opaque = cast(Callable[[int], int], np.int64)
"""Hides a constant from numba, which would compile a callee anew for each one that it is handed."""

type Law = tuple[float, float, float, float, float]  # mu, phi, sigma, tail, rho


class SVData(NamedTuple):
    """The returns, and one step after them that is not seen."""

    y: Floats  # (n,): 0 where not seen
    seen: Floats  # (n,): 1 or 0
    design: Floats  # (column, n): of the mean
    drivers: Floats  # (column, n): the regressors of the log variance
    rounded: Ints  # (k,): the positions of the returns that are intervals
    bounds: Floats  # (k, 2): their ends, less the return
    student: bool
    leverage: bool


class State(NamedTuple):
    """What a chain holds beside the parameters."""

    noise: Floats  # (n,): the white noise of the path
    v: Floats  # (n,)
    within: Floats  # (k,): each unrounded return less the rounded one
    reference: Floats  # (3, n)
    frames: Floats  # (2, ROWS, n): room to work
    block: Floats  # (1,): the mean length of the stretches that are redrawn at once


@kernel
def law_of(values: Floats, series: SVData) -> Law:
    """Read mu, phi, sigma, then any nu and rho. The coefficients of the regressions come last."""
    tail = 1 / (values[3] - 2) if series.student else 0.0
    rho = values[3 + series.student] if series.leverage else 0.0
    return values[0], values[1], values[2], tail, rho


@kernel
def log_height(tail: float) -> float:
    """Give the log density of an error of zero."""
    if tail < 1e-7:
        return 0.75 * tail - 0.5 * LOG_2PI
    half = 1 + 0.5 / tail
    return log_rising(half, 0.5) + 0.5 * math.log(half * tail / math.pi)


@vectorised_kernel
def prepare(values: Floats, series: SVData, state: State, frame: Floats) -> float:
    """Fill in the residuals and the pushes. Return the part of the log density without x."""
    mu, phi, sigma, tail, rho = law_of(values, series)
    y, seen, residual, push = series.y, series.seen, frame[RESIDUAL], frame[PUSH]
    n, count, shifts, v, scale = y.size, 0.0, 0.0, state.v, frame[SCALE]
    first, drivers = 3 + series.student + series.leverage, series.drivers
    for t in range(n):
        residual[t], push[t] = y[t], 1.0
        count += seen[t]
    for k in range(series.rounded.size):
        residual[series.rounded[k]] += state.within[k]
    for j in range(series.design.shape[0]):
        column, coefficient = series.design[j], values[first + j]
        for t in range(n):
            residual[t] -= coefficient * column[t] * seen[t]
    if len(drivers):
        for t in range(n):
            scale[t] = 0.0
        for j in range(len(drivers)):
            column, coefficient = drivers[j], values[first + len(series.design) + j]
            for t in range(n):
                scale[t] += coefficient * column[t]
        for t in range(n):
            shifts += scale[t] * seen[t]
            scale[t] = exp(-0.5 * scale[t])
            residual[t] *= scale[t]
    total = count * (log_height(tail) - 0.5 * mu - 0.5 * math.log1p(-rho * rho)) - 0.5 * shifts
    total += 0.5 * math.log1p(-phi * phi) - n * (math.log(sigma) + 0.5 * LOG_2PI)
    if series.student and series.leverage:
        shape = 1.5 + 0.5 / tail
        d = shape - 1 / 3
        slope = 1 / math.sqrt(9 * d)
        if shape < 1e4:
            total += n * ((shape - 0.5) * math.log(d) - math.lgamma(shape) - d)
        else:  # The same by Stirling's series, since those terms would cancel.
            total += n * ((shape - 0.5) * math.log1p(-1 / (3 * shape)) + 1 / 3 - 1 / (12 * shape))
            total -= 0.5 * n * LOG_2PI
        for t in range(n):
            w = 1 + slope * v[t]
            push[t] = math.sqrt(2 * tail * d * w * w * w)
            total += d * (3 * log(w) + 1 - w * w * w)
    return total


@vectorised_kernel
def log_terms(law: Law, seen: Floats, frame: Floats, row: int, start: int, stop: int) -> float:
    """Sum the terms of the exact log density that hold x[start:stop], for x in a row of frame."""
    mu, phi, sigma, tail, rho = law
    start, stop = max(start - 1, 0), min(stop, seen.size - 1)
    x, after, on = frame[row, start:stop], frame[row, start + 1 : stop + 1], seen[start:stop]
    residual, push, e = frame[RESIDUAL, start:], frame[PUSH, start:], frame[SCRATCH]
    total = (1 - phi * phi) * (x[0] / sigma) ** 2 if start == 0 else 0.0
    for t in range(x.size):
        e[t] = residual[t] * exp(-0.5 * (mu + x[t]))
    if tail > 0:
        for t in range(x.size):
            total += (3 + 1 / tail) * log(1 + tail * e[t] * e[t])
    else:
        for t in range(x.size):
            total += e[t] * e[t]
    if tail > 0 and rho != 0:
        for t in range(x.size):
            e[t] *= push[t] / math.sqrt(1 + tail * e[t] * e[t])
    plain, extra = 1 / sigma**2, rho * rho / (1 - rho * rho)
    for t in range(x.size):
        step = after[t] - phi * x[t] - sigma * rho * e[t]
        total += on[t] * x[t] + plain * (1 + extra * on[t]) * step * step
    return -0.5 * total


@vectorised_kernel
def approximate(law: Law, seen: Floats, reference: Floats, frame: Floats) -> None:
    """Fill in the precision (DIAGONAL, BESIDE) of x, and the precision times the mean (SHIFT).

    Slopes and curvatures are averaged over the spread of h about the reference, to first order.
    """
    mu, phi, sigma, tail, rho = law
    centre, inverse_sd, lift = reference[CENTRE], reference[INVERSE_SD], reference[LIFT]
    residual, push, pull = frame[RESIDUAL], frame[PUSH], frame[SCRATCH]
    diagonal, beside, shift = frame[DIAGONAL], frame[BESIDE], frame[SHIFT]
    plain, extra, n = 1 / sigma**2, rho * rho / (1 - rho * rho), seen.size
    for t in range(n):  # The return's own term.
        e = residual[t] * inverse_sd[t]
        kept = 1 / (1 + tail * e * e)
        slope = (0.5 + 1.5 * tail) * e * e * kept
        skew = slope * kept * (2 * kept - 1) * lift[t]
        diagonal[t] = slope * kept + skew
        shift[t] = slope + skew - 0.5 * seen[t] + diagonal[t] * (centre[t] - mu)
    for t in range(n):  # The step to x_{t+1} has the mean pull + beside x_t.
        pull[t], beside[t] = 0.0, phi
    for t in range(n if rho != 0 else 0):
        e = residual[t] * inverse_sd[t]
        kept = 1 / (1 + tail * e * e)
        kick = sigma * rho * e * push[t] * math.sqrt(kept) * (1 + 0.25 * lift[t])
        pull[t] = kick * (1 + 0.5 * kept * (centre[t] - mu))
        beside[t] -= 0.5 * kick * kept
    for t in range(n - 1):
        weight = plain * (1 + extra * seen[t])
        diagonal[t] += weight * beside[t] * beside[t]
        shift[t] -= weight * beside[t] * pull[t]
        beside[t] *= -weight
    for t in range(n - 1):
        weight = plain * (1 + extra * seen[t])
        diagonal[t + 1] += weight
        shift[t + 1] += weight * pull[t]
    diagonal[0] += plain * (1 - phi * phi)


@vectorised_kernel
def eliminate(frame: Floats, at: int, start: int, stop: int) -> None:
    """Factorise the approximate law of x[start:stop], given the path on either side.

    In the rows from ``at``, this leaves x_t = mean_t - gain_t x_{t+1} + sd_t noise_t.
    """
    mean, gain, sd = frame[at, start:stop], frame[at + 1, start:stop], frame[at + 2, start:stop]
    diagonal, beside, shift = frame[DIAGONAL, start:], frame[BESIDE, start:], frame[SHIFT, start:]
    lost, carried = 0.0, frame[BESIDE, start - 1] * frame[PATH, start - 1] if start else 0.0
    for t in range(mean.size):
        variance = 1 / (diagonal[t] - lost)
        centre = (shift[t] - carried) * variance
        mean[t], gain[t], sd[t] = centre, beside[t] * variance, variance
        lost, carried = beside[t] * beside[t] * variance, beside[t] * centre
    for t in range(mean.size):
        sd[t] = math.sqrt(sd[t])


@vectorised_kernel
def colour(frame: Floats, at: int, noise: Floats, row: int, start: int, stop: int) -> None:
    """Write into a row the stretch of path that has this noise."""
    x = frame[PATH, stop] if stop < frame.shape[1] else 0.0
    for t in range(stop - 1, start - 1, -1):
        i = np.uint64(t)  # which spares the check for a negative index
        x = frame[at, i] + frame[at + 2, i] * noise[i] - frame[at + 1, i] * x
        frame[row, i] = x


@vectorised_kernel
def whiten(frame: Floats, at: int, noise: Floats, start: int, stop: int) -> float:
    """Write the noise of a stretch of the path, and return its sum of squares."""
    mean, gain, sd = frame[at, start:stop], frame[at + 1, start:stop], frame[at + 2, start:stop]
    x, out, total = frame[PATH, start : stop + 1], noise[start:stop], 0.0
    for t in range(x.size - 1):
        out[t] = (x[t] - mean[t] + gain[t] * x[t + 1]) / sd[t]
        total += out[t] * out[t]
    if x.size == out.size:  # Nothing follows the stretch.
        out[-1] = (x[-1] - mean[-1]) / sd[-1]
        total += out[-1] * out[-1]
    return total


@vectorised_kernel
def factorise(values: Floats, series: SVData, state: State, frame: Floats) -> float:
    """Fill in a frame, but for its path. Return the log density without `log_terms`."""
    total = prepare(values, series, state, frame)
    approximate(law_of(values, series), series.seen, state.reference, frame)
    eliminate(frame, opaque(WHOLE), opaque(0), series.y.size)
    sd = frame[WHOLE + 2]
    for t in range(sd.size):
        total += log(sd[t])
    return total


@kernel
def place(law: Law, series: SVData, noise: Floats, frame: Floats) -> float:
    """Write the path that has this noise into a factorised frame, and return its `log_terms`."""
    row, start = opaque(PATH), opaque(0)
    colour(frame, opaque(WHOLE), noise, row, start, noise.size)
    return log_terms(law, series.seen, frame, row, start, noise.size)


@kernel
def log_likelihood(values: Floats, data: tuple[SVData, State]) -> float:
    """Evaluate the log density of the returns, the noise and v, given the parameters."""
    series, state = data
    total = factorise(values, series, state, state.frames[0])
    return total + place(law_of(values, series), series, state.noise, state.frames[0])


@kernel
def fit_reference(values: Floats, series: SVData, state: State) -> None:
    """Move the reference to the mean and variance that it implies, by damped Newton steps."""
    reference, frame = state.reference, state.frames[0]
    for _ in range(60):
        if not math.isfinite(factorise(values, series, state, frame)):
            return
        x, variance, largest = 0.0, 0.0, 0.0
        for t in range(series.y.size - 1, -1, -1):
            x = frame[WHOLE, t] - frame[WHOLE + 1, t] * x
            variance = frame[WHOLE + 2, t] ** 2 + frame[WHOLE + 1, t] ** 2 * variance
            step = min(max(0.7 * (values[0] + x - reference[CENTRE, t]), -1.0), 1.0)
            reference[CENTRE, t] += step
            reference[INVERSE_SD, t] = exp(-0.5 * reference[CENTRE, t])
            reference[LIFT, t] = min(exp(0.5 * variance) - 1, 0.9)
            largest = max(largest, abs(step))
        if largest < 0.005:
            return
