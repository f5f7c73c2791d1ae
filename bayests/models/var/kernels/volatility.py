"""The filter of a VAR's common log volatility h, by quadrature on a grid that follows it."""

import math

import numpy as np

from bayests._typing import Floats, Ints, Rng
from bayests.kernels.compiler import kernel, leaf_kernel, vectorised_kernel
from bayests.kernels.elementary import exp

_REACH = 7.0  # sds on either side of the mode
_FEWEST, _MOST = 20, 300  # nodes
_LOWEST, _HIGHEST = -4.5, 11.5  # sds of the next h. The density of an outlier comes from far up.


@vectorised_kernel
def _ahead(nodes: Floats, mass: Floats, phi: float, sigma: float, h: float) -> float:
    """Give the density of the next h, up to a constant."""
    total, bend = 1e-300, -0.5 / sigma**2
    for j in range(nodes.size):
        total += mass[j] * exp(max(bend * (h - phi * nodes[j]) ** 2, -700.0))
    return total


@leaf_kernel
def _moments_ahead(nodes: Floats, mass: Floats, phi: float, sigma: float) -> tuple[float, float]:
    mean = variance = 0.0
    for j in range(nodes.size):
        mean += mass[j] * nodes[j]
    for j in range(nodes.size):
        variance += mass[j] * (nodes[j] - mean) ** 2
    return phi * mean, math.sqrt(phi * phi * variance + sigma * sigma)


@leaf_kernel
def _log_row(q: float, n: int, nu: float, h: float) -> float:
    misfit = q * math.exp(-h)
    return -0.5 * (n * h + ((nu + n) * math.log1p(misfit / nu) if nu < math.inf else misfit))


@leaf_kernel
def _peak(q: float, n: int, nu: float, mean: float, sd: float) -> tuple[float, float]:
    """Give the mode and the sd of h after a row, were it normal before."""
    h, bend = mean, 0.0
    for _ in range(50):
        misfit = q * math.exp(-h)
        pull = 0.5 * misfit * (1 + n / nu) / (1 + misfit / nu)
        bend = pull / (1 + misfit / nu) + 1 / sd**2
        step = (pull - 0.5 * n - (h - mean) / sd**2) / bend
        h += min(max(step, -1.0), 1.0)
        if step * step * bend < 0.01:
            break
    return h, 1 / math.sqrt(bend)


@kernel
def _lay(mode: float, sd: float, sigma: float) -> Floats:
    """Give nodes that are close enough for the next step to smooth them out."""
    nodes = np.empty(int(min(max(2 * _REACH * sd / sigma, _FEWEST), _MOST)))
    for j in range(nodes.size):
        nodes[j] = mode + sd * _REACH * (2 * j / (nodes.size - 1) - 1)
    return nodes


@leaf_kernel
def _normalise(logs: Floats) -> None:
    top, total = -math.inf, 0.0
    for j in range(logs.size):
        top = max(top, logs[j])
    for j in range(logs.size):
        logs[j] = math.exp(logs[j] - top)
        total += logs[j]
    for j in range(logs.size):
        logs[j] /= total


@kernel
def filter_volatility(
    q: Floats, n: int, laws: Floats, stops: Ints, last: Floats, following: Floats, rng: Rng
) -> None:
    """Filter h through the squares q (draw, row) of n errors each. A stop counts the rows seen.

    ``laws`` (draw, 4) are phi, sigma, a nu that may be infinite, and h before the first row or NaN.
    ``last`` (stop, draw) gets a draw of h. ``following`` (2, stop, draw, node) gets the law of the
    next h, as the nodes and the weights of a grid with a random shift.
    """
    for s in range(len(q)):
        phi, sigma, nu, t = laws[s, 0], laws[s, 1], laws[s, 2], 0
        nodes, mass = np.full(1, laws[s, 3]), np.ones(1)
        if math.isnan(laws[s, 3]):
            sd = sigma / math.sqrt(1 - phi * phi)
            nodes = _lay(0.0, sd, sigma)
            mass = np.empty(nodes.size)
            for j in range(nodes.size):
                mass[j] = -0.5 * (nodes[j] / sd) ** 2
            _normalise(mass)
        for i in range(stops.size):
            while t < stops[i]:
                mean, sd = _moments_ahead(nodes, mass, phi, sigma)
                mode, sd = _peak(q[s, t], n, nu, mean, sd)
                new = _lay(mode + sd, 1.15 * sd, sigma)  # Its upper tail is the longer.
                logs = np.empty(new.size)
                for j, h in enumerate(new):
                    logs[j] = math.log(_ahead(nodes, mass, phi, sigma, h)) + _log_row(
                        q[s, t], n, nu, h
                    )
                _normalise(logs)
                nodes, mass, t = new, logs, t + 1
            left, j = rng.random() - mass[0], 0
            while left > 0 and j + 1 < mass.size:
                left, j = left - mass[j + 1], j + 1
            last[i, s], shift = nodes[j], rng.random()
            mean, sd = _moments_ahead(nodes, mass, phi, sigma)
            grid, weights = following[0, i, s], following[1, i, s]
            for j in range(grid.size):
                grid[j] = mean + sd * (_LOWEST + (_HIGHEST - _LOWEST) * (j + shift) / grid.size)
                weights[j] = math.log(_ahead(nodes, mass, phi, sigma, grid[j]))
            _normalise(weights)
