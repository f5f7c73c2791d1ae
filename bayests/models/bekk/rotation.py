"""The first estimate of GO-GARCH's rotation, from which its angles are measured.

Stored fits depend on it, so it is a search over a fixed grid, and needs no optimiser.
"""

import functools
import itertools

import numpy as np

from bayests._typing import Floats

_ANGLES = np.radians(np.arange(-45, 45, 3.0))
_SWEEPS = 12
_ALPHA, _BETA, _NU = 0.05, 0.93, 7.0  # of a typical factor


@functools.lru_cache(8)
def first_rotation(components: bytes, k: int) -> Floats:
    """Turn each pair of k components (time, k) in turn, to where typical GARCH factors fit best."""
    factors, turn = np.frombuffer(components).reshape(-1, k).T.copy(), np.eye(k)
    cos, sin = np.cos(_ANGLES), np.sin(_ANGLES)
    planes = np.array([[cos, sin], [-sin, cos]]).transpose(2, 0, 1)
    for _ in range(_SWEEPS):
        before = turn.copy()
        for pair in map(list, itertools.combinations(range(k), 2)):
            squares, logs = _scaled(planes @ factors[pair])
            others = _scaled(np.delete(factors, pair, axis=0))[0].sum(axis=0)
            misfit = logs.sum(axis=1) + (_NU + k) * np.log1p(
                (squares.sum(axis=1) + others) / (_NU - 2)
            )
            best = planes[misfit.sum(axis=1).argmin()]
            factors[pair], turn[pair] = best @ factors[pair], best @ turn[pair]
        if np.array_equal(before, turn):
            break
    return turn[np.argsort(-_scaled(factors)[1].var(axis=1), kind="stable")].T


def _scaled(factors: Floats) -> tuple[Floats, Floats]:
    """Give the squares over their variances, and the logs of those."""
    from scipy.signal import lfilter

    variances = 1 + lfilter([0, _ALPHA], [1, -_BETA], factors**2 - 1)
    return factors**2 / variances, np.log(variances)
