"""The reference start of a model of components (West and Harrison, section 4.10).

States without a prior are flat, and so is an unknown variance. The first values only pin them down,
with no discounting meanwhile: they are the diffuse period. It is as short as possible, so it does
not depend on later values, and updating a fit gives the same result as fitting all the data.
"""

import numpy as np

from bayests._display import count, label
from bayests._typing import Bools, Floats, Ints
from bayests.data.observations import Observations
from bayests.errors import DataError
from bayests.kernels.kalman import System
from bayests.models.dlm.components.assembly import Assembly
from bayests.models.dlm.kernels.likelihood import Structure, system_of
from bayests.models.sequential.kernels.state import Events
from bayests.models.sequential.setup import InitialState
from bayests.priors import InverseWishart

_FLAT = 1e8  # times V: wide enough to be flat, and narrow enough to leave half the digits
_VAGUEST = 1e4  # times V: a state's variance at the end of the diffuse period
_DOF = 4  # at the end of the diffuse period, so that the first forecast has a variance
_LONGEST = 5000


def reference_start(
    data: Observations,
    assembly: Assembly,
    structure: Structure,
    values: Floats,
    variance: float | InverseWishart | None,
    noise: float = 1.0,
    events: Events | None = None,
) -> InitialState:
    """Find the diffuse period. ``variance`` is known, a prior or flat. ``noise`` is its law's k."""
    system, y, flat = system_of(values, structure), structure.y[:_LONGEST], structure.diffuse
    (n, q), rows, errors, due = (assembly.size, y.shape[1]), [], [], 0
    late = np.array([i in assembly.columns or np.isnan(assembly.F[i]) for i in flat], bool)
    spare = _DOF + q - 1 if variance is None else 0
    # An intervention may move its states anywhere, so each gets a column in the estimate of V.
    moves = [] if events is None else [(events.times[e], i) for e, i in np.argwhere(events.chosen)]
    moved, X, used, n_diffuse = np.eye(n, n + len(moves)), np.zeros((0, len(flat))), late, 0
    mean, squares, dof, found = np.zeros((0, q)), np.zeros((q, q)), 0, not (len(flat) or spare)
    for t in range(0 if found else len(y)):
        moved = _G(system, t) @ moved if t else moved
        for k, (time, state) in enumerate(moves):
            moved[state, n + k] += time == t
        if np.isnan(y[t, 0]):
            continue
        rows.append(system.F[min(t, len(system.F) - 1), 0] @ moved)
        errors.append(y[t] - rows[-1][:n] @ structure.m)
        if len(rows) < due:
            continue
        whole, due = np.array(rows), len(rows) + 1 + max(len(rows) - n - spare, 0) // 8
        X, n_diffuse = whole[:, flat], t + 1
        used = X.any(axis=0) | ~late
        if len(X) >= used.sum() and _pins_down(X[:, used]):
            mean, squares, dof = _regress(np.hstack([X[:, used], whole[:, n:]]), np.array(errors))
            if found := not spare or (dof >= spare and _is_noise(squares, y[: t + 1])):
                break
    if not found:
        raise DataError(_fault(data, assembly, X, flat, used, spare))

    m, C, unseen = np.tile(structure.m[:, None], q), np.zeros((n, n)), np.zeros(n)
    known = flat[used] if len(flat) else flat
    if len(flat):
        m[known], unseen[flat[~used]] = mean[: len(known)], 1
        C[known, known] = _FLAT * noise / np.mean(X[:, used] ** 2, axis=0)
    if isinstance(variance, InverseWishart):
        first, root = variance.nu - q + 1, np.linalg.cholesky(np.array(variance.scale))
        return InitialState(
            n_diffuse, m, C, unseen, first - len(known), root, root[0, 0] ** 2 / first
        )
    if variance is None:
        scale = squares[0, 0] / dof / noise
        return InitialState(n_diffuse, m, C, unseen, 1.0 - q - len(known), np.zeros((q, q)), scale)
    return InitialState(n_diffuse, m, C, unseen, np.inf, np.full((1, 1), variance**0.5), variance)


def _G(system: System, t: int) -> Floats:
    G = np.zeros(system.C.shape)
    G[*system.G_at] = system.G[min(t, len(system.G) - 1)]
    return G


def _scaled(X: Floats) -> tuple[Floats, Floats]:
    size = np.sqrt(np.mean(X**2, axis=0))
    return X / np.where(size > 0, size, 1), size


def _pins_down(X: Floats) -> bool:
    return not X.size or np.linalg.svd(_scaled(X)[0], compute_uv=False)[-1] ** 2 * _VAGUEST >= 1


def _regress(X: Floats, y: Floats) -> tuple[Floats, Floats, int]:
    """Give the least-squares states, and the residuals' products and degrees of freedom."""
    X, size = _scaled(X)
    mean, _, rank, _ = np.linalg.lstsq(X, y)
    rest = y - X @ mean
    return mean / np.where(size > 0, size, 1)[:, None], rest.T @ rest, len(y) - int(rank)


def _is_noise(squares: Floats, y: Floats) -> bool:
    sd = np.sqrt(squares.diagonal())
    if (sd <= 1e-13 * len(y) * np.nanmax(np.abs(y), axis=0)).any():
        return False
    return bool(np.linalg.eigvalsh(squares / sd / sd[:, None])[0] > 1e-10)


def _fault(
    data: Observations, assembly: Assembly, X: Floats, flat: Ints, used: Bools, spare: int
) -> str:
    needed, until = len(flat) + spare, label(data.times[:_LONGEST][-1])
    if len(X) < needed:
        return (
            f"Too short: the model starts from {count(needed, 'value')}, and {data.name} has "
            f"{len(X)}. To start sooner, give the components initial= and the model variance=."
        )
    _, singular, directions = np.linalg.svd(_scaled(X[:, used])[0], full_matrices=False)
    if not singular.size or singular[-1] ** 2 * _VAGUEST >= 1:
        return f"Nothing to fit: until {until}, the components reproduce {data.name} with no noise."
    names = dict.fromkeys(map(assembly.owner, flat[used][np.abs(directions[-1]) > 0.05]))
    return (
        f"The model cannot be identified from the data until {until}: they do not pin down "
        f"{' apart from '.join(names)}. Leave one out, or give it a prior by initial=."
    )
