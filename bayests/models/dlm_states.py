"""A DLM's states at each posterior draw."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayests._limits import check_paths
from bayests._typing import Draws, Floats, Rng
from bayests.kernels import kalman
from bayests.kernels.dlm import Structure, system_of
from bayests.kernels.smoother import draw_states
from bayests.samplers.blocks import in_blocks


def vectors(draws: Draws) -> Floats:
    """Lay the parameters end to end, as (draw, parameter)."""
    return np.hstack([values.reshape(len(values), -1) for values in draws.values()])


def state_draws(
    structure: Structure, values: Floats, rng: Rng, keep: Callable[[Floats], Floats]
) -> Floats:
    """Draw the states (T, n) at each draw, and keep rows (row, ...) of them: (row, draw, ...).

    The whole state vector is never held for more than one draw, since it can be long.
    """
    rows, *shape = keep(np.zeros((len(structure.y), structure.m.size))).shape
    check_paths(len(values), len(structure.y), rows)
    out = np.empty((rows, len(values), *shape))

    def work(block: slice, own: Rng) -> None:
        for s in range(block.start, block.stop):
            out[:, s] = keep(draw_states(system_of(values[s], structure), structure.y, own))

    in_blocks(len(values), rng, work)
    return out


def mixed_moments(
    structure: Structure, values: Floats, H: Floats, moments: Any
) -> tuple[Floats, Floats]:
    """Give the mean and variance (T, row) of H times the state, mixed over the draws.

    ``moments`` is the kernel that gives them at one draw.
    """
    distinct, counts = np.unique(values, axis=0, return_counts=True)
    origin = moments(system_of(distinct[0], structure), structure.y, H)[0]  # lest levels cancel
    shift, square = np.zeros((2, *origin.shape))
    for draw, weight in zip(distinct, counts / len(values), strict=True):
        mean, variance = moments(system_of(draw, structure), structure.y, H)
        shift += weight * (mean - origin)
        square += weight * (variance + np.nan_to_num(mean - origin) ** 2)
    return origin + shift, square - np.nan_to_num(shift) ** 2


def last_moments(structure: Structure, values: Floats) -> tuple[Floats, Floats]:
    """Give the mean and covariance of the last state, mixed over the draws."""
    n, y = structure.m.size, structure.y
    means, covariance = np.empty((len(values), n)), np.zeros((n, n))
    for mean, draw in zip(means, values, strict=True):
        system = system_of(draw, structure)
        f = kalman.start(system)
        kalman.run(system, y, f, 0, len(y), y[:0])
        Z = np.zeros(f.Z.shape)
        kalman.snapshot(f, Z)
        mean[:], covariance = Z[:, n], covariance + Z[:, :n] + Z[:, n + 1 :] @ Z[:, n + 1 :].T
    centred = means - means.mean(axis=0)
    return means.mean(axis=0), (covariance + centred.T @ centred) / len(values)
