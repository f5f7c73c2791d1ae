"""The G of a step that does not move the seasons by one: across a holiday, or a change of clocks.

Such a step has the same W as any other, so a holiday moves the season and adds no variance.
"""

from collections.abc import Mapping

import numpy as np

from bayests._limits import check_numbers
from bayests._typing import Bools, Ints
from bayests.data.observations import Observations
from bayests.models.dlm.kernels.likelihood import Structure


def with_seasons_by_date(
    structure: Structure, data: Observations, periods: Mapping[slice, float]
) -> Structure:
    """Turn the states of each season, given with its period, as far as the date has moved."""
    moves = [_moves(data.positions(period), period) for period in periods.values()]
    if all((own == 1).all() for own in moves):
        return structure
    distinct, kinds = _kinds(np.column_stack(moves))
    G = np.zeros((len(distinct), *structure.C.shape))
    G[:, *structure.G_at] = structure.G_known
    for matrix, powers in zip(G, distinct.tolist(), strict=True):
        for states, power in zip(periods, powers, strict=True):
            matrix[states, states] = np.linalg.matrix_power(matrix[states, states], power)
    structure = _with_room(structure, G.any(axis=0))
    G_by_kind = np.ascontiguousarray(G[:, *structure.G_at])
    return structure._replace(kinds=kinds, G_by_kind=G_by_kind, powers=np.ones(len(G), np.int64))


def with_lags_by_date(structure: Structure, data: Observations, period: int) -> Structure:
    """Move all the states on through each holiday, as if its value had been just as expected."""
    moves = lag_moves(data, period)
    if (moves == 1).all():
        return structure
    distinct, kinds = _kinds(moves[:, None])
    step, reached = np.zeros(structure.C.shape), np.eye(len(structure.C))
    step[*structure.G_at] = 1
    pattern = np.zeros(step.shape, bool)
    for power in range(distinct.max() + 1):
        pattern |= (reached > 0) & (power in distinct)
        reached = np.sign(step @ reached)
    structure = _with_room(structure, pattern)
    G_by_kind = np.tile(structure.G_known, (len(distinct), 1))
    return structure._replace(kinds=kinds, G_by_kind=G_by_kind, powers=distinct[:, 0].copy())


def lag_moves(data: Observations, period: int) -> Ints:
    """Count the steps into each row, less whole seasons. An hour that comes twice takes none."""
    positions = np.maximum.accumulate(data.positions(period))
    steps = np.diff(positions, prepend=positions[:1] - 1)
    return np.where(steps > 0, (steps - 1) % period + 1, 0)


def _moves(positions: Ints, period: float) -> Ints:
    """Count the steps into each row, less whole seasons."""
    steps = np.diff(positions, prepend=positions[:1] - 1)
    return steps if period % 1 else steps % int(period)


def _kinds(moves: Ints) -> tuple[Ints, Ints]:
    """Give the distinct rows, with the ordinary one first, and the kind of each."""
    unusual, kinds = (moves != 1).any(axis=1), np.zeros(len(moves), np.int64)
    distinct, own = np.unique(moves[unusual], axis=0, return_inverse=True)
    kinds[unusual] = own + 1
    return np.vstack([np.ones_like(moves[:1]), distinct]), kinds


def _with_room(structure: Structure, pattern: Bools) -> Structure:
    """Add the entries of a pattern to those of G. They are zero on an ordinary step."""
    new = pattern.copy()
    new[*structure.G_at] = False
    G_at = np.ascontiguousarray(np.hstack([structure.G_at, np.argwhere(new).T]))
    shape = {"rows": len(structure.y), "entries": G_at.shape[1]}
    check_numbers("G", shape, "Use fewer rows, or for a long season a few Fourier harmonics.")
    return structure._replace(G_at=G_at, G_known=np.append(structure.G_known, np.zeros(new.sum())))
