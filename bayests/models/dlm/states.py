"""The moments of a DLM's states, mixed over the posterior."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayests._typing import Floats
from bayests.kernels import kalman

type SystemAt = Callable[[Floats], kalman.System]
"""Gives the system at one draw."""


def mixed_moments(
    system_at: SystemAt, y: Floats, values: Floats, H: Floats, moments: Any
) -> tuple[Floats, Floats]:
    """Give the mean and variance (T, row) of H times the state, mixed over the draws.

    ``moments`` is the kernel that gives them at one draw.
    """
    distinct, counts = np.unique(values, axis=0, return_counts=True)
    origin = moments(system_at(distinct[0]), y, H)[0]  # lest levels cancel
    shift, square = np.zeros((2, *origin.shape))
    for draw, weight in zip(distinct, counts / len(values), strict=True):
        mean, variance = moments(system_at(draw), y, H)
        shift += weight * (mean - origin)
        square += weight * (variance + np.nan_to_num(mean - origin) ** 2)
    return origin + shift, square - np.nan_to_num(shift) ** 2


def last_moments(system_at: SystemAt, y: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Give the mean and covariance of the last state, mixed over the draws."""
    n = system_at(values[0]).m.size
    means, covariance = np.empty((len(values), n)), np.zeros((n, n))
    for mean, draw in zip(means, values, strict=True):
        system = system_at(draw)
        f = kalman.start(system)
        kalman.run(system, y, f, 0, len(y), y[:0])
        Z = np.zeros(f.Z.shape)
        kalman.snapshot(f, Z)
        mean[:], covariance = Z[:, n], covariance + Z[:, :n] + Z[:, n + 1 :] @ Z[:, n + 1 :].T
    centred = means - means.mean(axis=0)
    return means.mean(axis=0), (covariance + centred.T @ centred) / len(values)
