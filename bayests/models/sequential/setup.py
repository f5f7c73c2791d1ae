"""The start of a sequential filter, and the tables that its kernels read."""

from typing import NamedTuple

import numpy as np

from bayests._typing import Floats
from bayests.models.dlm.kernels.likelihood import Structure
from bayests.models.sequential.kernels import state
from bayests.models.sequential.kernels.state import Events, MonitorRule, Regimes, Setup


class InitialState(NamedTuple):
    """The prior before the first time. See `sequential.kernels.state`."""

    n_diffuse: int
    m: Floats  # (n, q)
    C: Floats  # (n, n), over V, beside that of the structure
    unseen: Floats  # (n,)
    dof: float
    root: Floats  # (q, q)
    scale: float  # the estimate of V until the diffuse period ends
    centre: Floats | float = 0.0  # what the filter measures the series from
    F_centre: Floats | float = 0.0


def plain_setup(kind: int, structure: Structure, start: InitialState, lags: int = 0) -> Setup:
    """Give a setup with no discount, variance law, event, monitor or regime."""
    n, q = start.m.shape
    flat = np.zeros(state.extents(kind, n, q, lags)[-1])
    b, none = state.views_of(flat, kind, n, q, lags), np.full(n, -1)
    b.Z[state.POSTERIOR] = np.hstack([start.C, start.m])
    b.root[:], b.marks[state.UNSEEN] = start.root, start.unseen
    b.x[[state.FRESH, state.NOISE]] = 1
    b.x[state.CHANCE] = kind == state.MIXTURE
    b.x[state.SCALE], b.x[state.DOF] = start.scale, start.dof
    return Setup(
        kind=kind,
        structure=structure._replace(y=np.array(structure.y - start.centre, order="C")),
        size=np.ones(1),
        start=flat,
        n_diffuse=start.n_diffuse,
        lags=lags,
        block=none,
        discount_at=none,
        variance_law=np.array([1.0, 0, 0, 0]),
        events=Events(none[:0], none[:0], np.zeros((0, n)), np.zeros((0, n)), np.zeros((0, n, n))),
        monitor=MonitorRule(0.0, 1.0, 0.0, 0, 1.0, False, none),
        regimes=Regimes(np.zeros(0), np.zeros(0), np.zeros((0, n, n)), np.zeros((0, n))),
    )
