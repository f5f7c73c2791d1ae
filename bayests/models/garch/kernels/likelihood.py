"""The likelihood of the GARCH family, on the recursion of `garch.kernels.recursion`."""

import math
from typing import NamedTuple

import numpy as np

from bayests._typing import Bools, Floats, Ints
from bayests.kernels.compiler import kernel, vectorised_kernel
from bayests.models.garch.kernels.recursion import (
    AT,
    INITIAL,
    NU,
    SKEW,
    TERM,
    Recursion,
    sigma_of,
    states,
    through_states,
)
from bayests.models.garch.kernels.shocks import log_density, shock_of, slopes, through_constants

_BLOCK = 128  # terms multiplied together before a log is taken
_STRETCH = 4096  # values scored at a time, which stay in the processor's cache


class Returns(NamedTuple):
    """What the samplers need beside the parameters."""

    y: Floats  # (T,)
    design: Floats  # (column, T): of the mean
    drivers: Floats  # (column, T): the regressors of the variance
    exact: Bools  # (T,): the values that have no cell
    cells: Floats  # (cell, 3)
    constant: float  # the log Jacobian of scaling the returns over several steps to one
    form: Recursion
    system: Floats  # with the entries that are not parameters filled in
    slots: Ints  # where each leading parameter goes in the system; the coefficients follow them


@vectorised_kernel
def inputs_between(
    coefficients: Floats, data: Returns, start: int, stop: int
) -> tuple[Floats, Floats]:
    """Give the errors and the drive, from the coefficients of the mean and then the variance."""
    e, n = data.y[start:stop].copy(), len(data.design)
    for k in range(n):
        column, coefficient = data.design[k][start:stop], coefficients[k]
        for t in range(e.size):
            e[t] -= coefficient * column[t]
    drive = np.zeros(e.size if len(data.drivers) else 0)
    for k in range(len(data.drivers)):
        column, coefficient = data.drivers[k][start:stop], coefficients[n + k]
        for t in range(e.size):
            drive[t] += coefficient * column[t]
    return e, drive


@vectorised_kernel
def _sum_of_logs(x: Floats) -> float:
    """Add up the logs of numbers near 1, with one log for each block whose product is in range."""
    total = 0.0
    for start in range(0, x.size, _BLOCK):
        block, product = x[start : start + _BLOCK], 1.0
        for t in range(block.size):
            product *= block[t]
        if 1e-200 < product < 1e200:
            total += math.log(product)
        else:
            for t in range(block.size):
                total += math.log(block[t])
    return total


@kernel
def log_likelihood(values: Floats, data: Returns) -> float:
    """Give the sum of the `log_terms`, and the constant."""
    system, form, T = data.system.copy(), data.form, data.y.size
    for k in range(data.slots.size):
        system[data.slots[k]] = values[k]
    lags, known, total, first, last = max(form.p, form.q), np.empty(0), data.constant, 0, 0
    for start in range(0, T, _STRETCH + lags):
        stop, old = min(start + _STRETCH + lags, T), known.size
        while first < len(data.cells) and data.cells[first, AT] < start - old:
            first += 1
        while last < len(data.cells) and data.cells[last, AT] < stop:
            last += 1
        cells = data.cells[first:last].copy()
        for k in range(len(cells)):
            cells[k, AT] -= start - old
        e, drive = inputs_between(values[data.slots.size :], data, start - old, stop)
        s, found = states(system, form, e, cells, drive, known)
        known = s[e.size - lags : e.size].copy()
        total += _sum_of_terms(system, form.power, e[old:], s[old:-1], data.exact[start:stop])
        for k in range(len(cells)):
            total += found[k, TERM] if cells[k, AT] >= old else 0.0
    return total


@vectorised_kernel
def _sum_of_terms(system: Floats, power: int, e: Floats, s: Floats, counted: Bools) -> float:
    """Work in loops that have no log in them, and overwrite e and s."""
    if power == 0:
        for t in range(e.size):
            s[t] = math.exp(s[t])
    squared, n, total = power != 1, 0, 0.0
    nu, skew, a, b, log_height = shock_of(system[NU], system[SKEW])

    if skew:
        left, right = (1 - skew) ** -2 / (nu - 2), (1 + skew) ** -2 / (nu - 2)
        for t in range(e.size):
            w = b * e[t] / (math.sqrt(s[t]) if squared else s[t]) + a
            e[t] = 1 + w * w * (left if w < 0 else right) if counted[t] else 1.0
    elif nu < math.inf:
        for t in range(e.size):
            ratio = e[t] * e[t] / ((nu - 2) * (s[t] if squared else s[t] * s[t]))
            e[t] = 1 + ratio if counted[t] else 1.0
    else:
        for t in range(e.size):
            ratio = e[t] * e[t] / (s[t] if squared else s[t] * s[t])
            total += ratio if counted[t] else 0.0
    if nu < math.inf:
        total = (nu + 1) * _sum_of_logs(e)

    unit = system[INITIAL] ** (-2.0 if squared else -1.0)
    for t in range(e.size):
        s[t] = s[t] * unit if counted[t] else 1.0
        n += counted[t]
    total += (1 if squared else 2) * _sum_of_logs(s)
    return n * (log_height - math.log(system[INITIAL])) - 0.5 * total


@kernel
def _form(numbers: Floats) -> Recursion:
    return Recursion(int(numbers[0]), int(numbers[1]), int(numbers[2]), numbers[3] > 0)


@kernel
def log_terms(system: Floats, e: Floats, drive: Floats, cells: Floats, numbers: Floats) -> Floats:
    """Give log p(e_t | the past), averaged over any interval, or 0. The form comes as floats."""
    form, law, terms = _form(numbers), shock_of(system[NU], system[SKEW]), np.empty(e.size)
    s, found = states(system.copy(), form, e.copy(), cells.copy(), drive.copy(), np.empty(0))
    for t in range(e.size):
        sigma = sigma_of(s[t], form.power)
        terms[t] = log_density(e[t] / sigma, law) - math.log(sigma)
    for k in range(len(cells)):
        terms[int(cells[k, AT])] = found[k, TERM]
    return terms


@kernel
def pullback(
    system: Floats, e: Floats, drive: Floats, cells: Floats, numbers: Floats, weights: Floats
) -> tuple[Floats, Floats, Floats]:
    """Differentiate ``weights @ log_terms`` by the system, e and the drive, running backward."""
    form, law = _form(numbers), shock_of(system[NU], system[SKEW])
    e, cells, weights, power = e.copy(), cells.copy(), weights.copy(), form.power
    s, found = states(system.copy(), form, e, cells, drive.copy(), np.empty(0))
    d_e, d_s, in_cells = np.empty(e.size), np.empty(e.size), np.empty(len(cells))
    for k in range(len(cells)):
        at = int(cells[k, AT])
        in_cells[k], weights[at] = weights[at], 0.0
    d_a = d_b = d_height = d_nu = d_skew = 0.0
    for t in range(e.size):
        sigma, weight = sigma_of(s[t], power), weights[t]
        z = e[t] / sigma
        by_w, by_nu, by_skew = slopes(z, law)
        d_a, d_b, d_height = d_a + weight * by_w, d_b + weight * by_w * z, d_height + weight
        d_nu, d_skew = d_nu + weight * by_nu, d_skew + weight * by_skew
        d_z = weight * by_w * law.b
        d_e[t], d_s[t] = d_z / sigma, -(weight + d_z * z) / (power * s[t] if power else 2.0)
    d_system = through_states(system.copy(), form, e, cells, s, found, in_cells, d_s, d_e)
    by_nu, by_skew = through_constants(law, d_a, d_b, d_height)
    d_system[NU] += d_nu + by_nu
    d_system[SKEW] += d_skew + by_skew
    if form.pinned:
        d_s[0] = 0.0
    return d_system, d_e, d_s[: drive.size]
