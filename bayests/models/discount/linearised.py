"""Unknown entries of G as extra states of an extended Kalman filter (West and Harrison, 13.2)."""

from typing import Any

import numpy as np
import pandas as pd

from bayests._display import listing
from bayests._random import stream
from bayests._typing import Floats
from bayests.data.observations import Observations
from bayests.errors import InputError
from bayests.models.dlm.components.model import vectors
from bayests.models.dlm.kernels.likelihood import G_at_draws
from bayests.models.sequential.kernels.filtering import begin, run
from bayests.models.sequential.kernels.state import DOF, FLAT, SCALE, UNSEEN, views_of

_STEP = 1e-6


def linearise(model: Any, data: Observations) -> pd.DataFrame:
    """Filter the states and the unknowns together, from the end of the diffuse period."""
    parameters, setup = model._parameters(data), model._setup(data)
    in_G = {name for part in model._assembly.parts.values() for name in part.block.ranges}
    drawn = [name for name in parameters.own if name in parameters.drawn]
    if others := [name for name in drawn if name not in in_G]:
        raise InputError(f"Linearisation learns entries of G alone. Fix {listing(others)}.")
    if not drawn:
        raise InputError("No entry of G is unknown. Use a damped Trend, a Cycle or a Transfer.")
    entries = [(k, i) for k, own in parameters.own.items() for i in np.ndindex(own.default.shape)]
    free = [j for j, (name, _) in enumerate(entries) if name in drawn]
    prior = vectors(parameters.draw(20_000, stream(0, "linearisation")))
    values = np.where(np.ptp(prior, axis=0) > 0, prior.mean(axis=0), prior[0])

    structure, n, first, none = (
        setup.structure,
        len(setup.block),
        max(setup.n_diffuse, 1),
        prior[:0],
    )
    flat, W = begin(values, setup)
    run(values, setup, W, flat, 0, first, none, none)
    b = views_of(flat, setup.kind, n, 1, 0)
    S, dof = b.x[SCALE], b.x[DOF]
    m, C = np.append(b.Z[0, :, n], values[free]), np.zeros((n + len(free),) * 2)
    C[:n, :n], C[n:, n:] = S * b.Z[0, :, :n], np.cov(prior[:, free].T)
    unseen, used = b.marks[UNSEEN] > 0, True
    gain = np.where(setup.discount_at >= 0, 1 / values[setup.discount_at] - 1, 0)
    gain = gain[:, None] * (setup.block[:, None] == setup.block)

    out = np.full((len(data.y), len(free), 2), np.nan)
    F, held = np.broadcast_to(structure.F[:, 0], (len(data.y), n)), np.zeros((n, n))
    for t in range(first, len(data.y)):
        values[free] = m[n:]
        G, *moved = _matrices(values, free, structure, F[t - 1], t)
        J = np.eye(len(m))
        J[:n] = np.column_stack([G, *((other - G) @ m[:n] / _STEP for other in moved)])
        if used:
            held, dof = gain * (G @ C[:n, :n] @ G.T), dof * values[0]
        m[:n], C = G @ m[:n], J @ C @ J.T
        C[:n, :n] += held + W
        for i in (shown := np.flatnonzero(unseen & (F[t] != 0))):
            C[i, i], unseen[i] = C[i, i] + FLAT * S / F[t, i] ** 2, False
        if used := not np.isnan(structure.y[t, 0]):
            k, e = C[:, :n] @ F[t], structure.y[t, 0] - F[t] @ m[:n]
            Q = F[t] @ k[:n] + S
            ratio = 1.0 if shown.size else 1 + (e * e / Q - 1) / (dof + 1)
            m, C = m + k * e / Q, ratio * ((C + C.T) / 2 - np.outer(k, k) / Q)
            S, dof = S * ratio, dof + (not shown.size)
        out[t] = np.column_stack([m[n:], np.sqrt(C.diagonal()[n:])])
    names = [k + (str([j + 1 for j in i]) if i else "") for k, i in entries if k in drawn]
    columns = pd.MultiIndex.from_product([names, ["mean", "sd"]])
    return pd.DataFrame(out.reshape(len(out), -1), data.times.rename("time"), columns)


def _matrices(values: Floats, free: list[int], structure: Any, F_before: Floats, t: int) -> Floats:
    """Give G for the step into row t at the values, and then with each free one moved a little."""
    points = values + _STEP * np.vstack([0 * values, np.eye(len(values))[free]])
    G = np.zeros((len(points), *structure.C.shape))
    G[:, *structure.G_at] = G_at_draws(points, structure, np.array(F_before[None], order="C"), t)
    return G
