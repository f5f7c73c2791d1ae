"""Whether the data can tell the diffuse states of a system apart."""

from collections.abc import Callable

import numpy as np

from bayests._typing import Floats, Ints
from bayests.errors import DataError
from bayests.kernels import kalman
from bayests.kernels.kalman import System

_COLLINEAR = 1e-8


def check_identified(
    system: System, y: Floats, owner: Callable[[int], str], noise_unknown: bool
) -> None:
    """Refuse states that the data leave flat, naming their ``owner``, and data with no noise."""
    f, q = kalman.unfolded(system, y), system.diffuse.size
    if not q:
        return
    # The regression on the diffuse states has the cross-products U' D U.
    root = np.sqrt(f.D)[:, None] * (f.U[:, :q] + np.eye(q))
    lengths = np.linalg.norm(root, axis=0)
    _, singular, directions = np.linalg.svd(root / np.where(lengths > 0, lengths, 1))
    if singular[-1] < _COLLINEAR:
        involved = system.diffuse[np.abs(directions[-1]) > 1e-3]
        names = list(dict.fromkeys(map(owner, involved)))
        cause = (
            f"they cannot tell {' from '.join(names)}. Leave one out"
            if len(names) > 1
            else f"they say nothing of some part of {names[0]}. Leave it out, or give it initial="
        )
        raise DataError(f"The model cannot be identified from these data: {cause}.")

    misfit = 2 * (kalman.log_likelihood(system, 0 * y) - kalman.log_likelihood(system, y))
    if noise_unknown and abs(misfit) < 1e-11 * len(y) and not system.m.any():
        raise DataError("Nothing to fit: these components reproduce the series with no noise.")


def diffuse_times(system: System, y: Floats) -> Ints:
    """Give the times whose value cannot be predicted, since it reveals a diffuse state."""
    f = kalman.start(system)
    times: list[int] = []
    for t in range(len(y)):
        if (known := np.count_nonzero(f.D)) == system.diffuse.size:
            break
        kalman.run(system, y, f, t, t + 1, y[:0])
        if np.count_nonzero(f.D) > known:
            times.append(t)
    return np.array(times, np.int64)
