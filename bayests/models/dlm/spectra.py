"""The spectrum of a dynamic linear model whose G is the same at every ordinary step."""

import functools
from collections.abc import Iterable

import numpy as np

from bayests._typing import Floats
from bayests.data.observations import Observations
from bayests.kernels.kalman import System
from bayests.models.dlm.kernels.likelihood import G_at_draws, Structure
from bayests.results.spectrum import (
    PSEUDO,
    Complexes,
    PeriodsLike,
    Spectrum,
    filtered_noise,
    frequencies_of,
    lag_operator,
    stable_only,
)


def spectrum_of(
    data: Observations,
    F: Floats,
    structure: Structure,
    values: Floats,
    systems: Iterable[System],
    periods: PeriodsLike,
    notes: list[str],
    units: Floats | float = 1.0,
) -> Spectrum:
    """Give the spectrum through F (series, n), which leaves out the effects of regressors."""
    frequencies, n = frequencies_of(periods), structure.m.size

    @functools.lru_cache(1)
    def filter_of(entries: bytes) -> tuple[Complexes, Floats]:
        G = np.zeros((n, n))
        G[*structure.G_at] = np.frombuffer(entries)
        steps = np.eye(n) - lag_operator(frequencies)[:, None, None] * G
        return np.linalg.solve(steps.mT, (F.T * units)[None]).mT, np.abs(np.linalg.eigvals(G))

    found, largest, drifts = [], [], False
    for entries, system in zip(
        G_at_draws(values, structure, np.zeros((1, n)), 0), systems, strict=True
    ):
        transfer, roots = filter_of(entries.tobytes())
        found.append(filtered_noise(transfer, system.W[0]) + np.diag(system.V[0] * units**2))
        largest.append(roots.max())
        moving = np.flatnonzero(system.W[0].diagonal())
        drifts |= bool(np.isin(moving, structure.diffuse).any() and roots.max() > 1 - 1e-9)
    kept, left_out = stable_only(np.array(largest))
    return Spectrum._of(
        data, frequencies, np.array(found)[kept], notes + left_out + [PSEUDO] * bool(drifts)
    )
