"""Priors as rows of a table, so that one compiled sampler serves any of them.

A row describes one scalar parameter: ``(FAMILY, A, B, C, ON_VARIANCE, LOWER, UPPER, CONSTANT)``.
A, B and C are the family's arguments in PyMC's order; LOWER and UPPER bound the parameter itself;
CONSTANT is the log normalising constant. A fixed parameter has the family FIXED and its value in A.
"""

import math

from bayests._typing import Floats, Rng
from bayests.kernels.compiler import kernel

FAMILY, A, B, C, ON_VARIANCE, LOWER, UPPER, CONSTANT = range(8)
FIXED, NORMAL, STUDENT, GAMMA, INVERSE_GAMMA, BETA, LOG_NORMAL, UNIFORM = range(8)
STATIONARY, INVERSE_WISHART = -1, -2  # not sampled themselves: see `kernels.composites`


@kernel
def log_prior(x: float, prior: Floats) -> float:
    """Evaluate one row's log density."""
    if not prior[LOWER] < x < prior[UPPER]:
        return -math.inf
    total = prior[CONSTANT]
    if prior[ON_VARIANCE]:
        total += math.log(2 * x)
        x *= x
    family, a, b, c = prior[FAMILY], prior[A], prior[B], prior[C]
    if family == NORMAL:
        total -= 0.5 * ((x - a) / b) ** 2
    elif family == STUDENT:
        total -= 0.5 * (a + 1) * math.log1p(((x - b) / c) ** 2 / a)
    elif family == GAMMA:
        total += (a - 1) * math.log(x) - b * x
    elif family == INVERSE_GAMMA:
        total -= (a + 1) * math.log(x) + b / x
    elif family == BETA:
        total += (a - 1) * math.log(x - c) + (b - 1) * math.log1p(-x)
    elif family == LOG_NORMAL:
        total -= math.log(x) + 0.5 * ((math.log(x) - a) / b) ** 2
    return total


@kernel
def prior_slope(x: float, prior: Floats) -> float:
    """Differentiate one row's log density."""
    outer, inner = (1 / x, 2 * x) if prior[ON_VARIANCE] else (0.0, 1.0)
    x = x * x if prior[ON_VARIANCE] else x
    family, a, b, c, slope = prior[FAMILY], prior[A], prior[B], prior[C], 0.0
    if family == NORMAL:
        slope = (a - x) / b**2
    elif family == STUDENT:
        slope = (a + 1) * (b - x) / (a * c**2 + (x - b) ** 2)
    elif family == GAMMA:
        slope = (a - 1) / x - b
    elif family == INVERSE_GAMMA:
        slope = (b / x - a - 1) / x
    elif family == BETA:
        slope = (a - 1) / (x - c) - (b - 1) / (1 - x)
    elif family == LOG_NORMAL:
        slope = ((a - math.log(x)) / b**2 - 1) / x
    return outer + inner * slope


@kernel
def accepts(log_ratio: float, rng: Rng) -> bool:
    """Make the Metropolis-Hastings decision. A ratio of NaN is a rejection."""
    return rng.standard_exponential() > -log_ratio


@kernel
def draw_location(x: float, precision: float, shift: float, prior: Floats, rng: Rng) -> float:
    """Update x, whose likelihood is exp(shift x - precision x^2 / 2).

    A normal prior gives an exact draw. Under any other, a draw from the likelihood is accepted by
    the ratio of the priors.
    """
    if prior[FAMILY] == FIXED:
        return x
    conjugate = prior[FAMILY] == NORMAL
    if conjugate:
        precision += 1 / prior[B] ** 2
        shift += prior[A] / prior[B] ** 2
    new = shift / precision + rng.standard_normal() / math.sqrt(precision)
    if conjugate:
        return new if prior[LOWER] < new < prior[UPPER] else x
    return new if accepts(log_prior(new, prior) - log_prior(x, prior), rng) else x


@kernel
def draw_scale(sd: float, n: float, squares: float, prior: Floats, rng: Rng) -> float:
    """Update the sd of n normal errors, given the sum of their squares.

    An inverse-gamma prior on the variance gives an exact draw. Under any other, the draw that a
    flat prior on log sd would give is accepted by the ratio of the priors on log sd.
    """
    if prior[FAMILY] == FIXED:
        return sd
    if prior[FAMILY] == INVERSE_GAMMA and prior[ON_VARIANCE]:
        new = math.sqrt((prior[B] + squares / 2) / rng.standard_gamma(prior[A] + n / 2))
        return new if prior[LOWER] < new < prior[UPPER] else sd
    new = math.sqrt(squares / 2 / rng.standard_gamma(n / 2))
    log_ratio = log_prior(new, prior) - log_prior(sd, prior) + math.log(new / sd)
    return new if accepts(log_ratio, rng) else sd
