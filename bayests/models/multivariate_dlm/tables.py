"""The tables of one series' components, widened to several series."""

import numpy as np

from bayests._typing import Floats, Ints
from bayests.models.dlm.kernels.likelihood import (
    COLUMN,
    DRIVER,
    FIRST,
    PLAIN,
    ROW,
    SECOND,
    Structure,
)


def widened(
    one: Structure, units: Floats, noises: list[list[int]], size: int, places: Ints, errors: bool
) -> Structure:
    """Give each series a copy of the states, in its own unit. See `multivariate_dlm.kernels`.

    ``noises`` lists the states of each kind of noise. ``places`` says where each parameter of
    ``one`` lies in the new vector, whose ``size`` the covariances follow. With ``errors``, the
    first covariance is that of the observations.
    """
    p, n, identity = len(units), one.m.size, np.eye(len(units))
    noises, F = (
        [[n]] * errors + noises,
        np.pad(one.F, [(0, 0), (0, 0), (0, int(errors))], constant_values=1),
    )

    def each(states: Ints) -> Ints:
        return (states[..., None] * p + np.arange(p)).reshape(
            *states.shape[:-1], states.shape[-1] * p
        )

    G_terms = one.G_terms.repeat(p, axis=0)
    G_terms[:, [ROW, COLUMN]] = each(one.G_terms[:, [ROW, COLUMN]].T).T
    G_terms[:, [FIRST, SECOND]] = places[G_terms[:, [FIRST, SECOND]]]
    G_terms[:, DRIVER] = np.maximum(G_terms[:, DRIVER] * p, -1)
    W_terms = [
        (state * p + i, state * p + j, PLAIN, size + (w * p + i) * p + j, 0, -1)
        for w, states in enumerate(noises)
        for state in states
        for i, j in np.ndindex(p, p)
    ]
    return Structure(
        y=np.ascontiguousarray(one.y / units),
        F=np.ascontiguousarray(np.kron(F, identity)),
        G_at=np.ascontiguousarray(each(one.G_at)),
        G_known=one.G_known.repeat(p),
        G_terms=G_terms,
        W_terms=np.array(W_terms, np.int64).reshape(-1, 6),
        m=np.outer(np.pad(one.m, (0, int(errors))), 1 / units).ravel(),
        C=np.asarray(np.kron(np.pad(one.C, (0, int(errors))), identity / units**2), float),
        diffuse=each(one.diffuse),
        stationary=np.vstack([one.stationary, *[(n, 1)] * errors]) * p,
        kinds=one.kinds,
        G_by_kind=one.G_by_kind.repeat(p, axis=1),
        powers=one.powers,
    )
