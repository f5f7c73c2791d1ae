"""A DLM whose G, V and W vary with time: its tables, its sampler's paths and its forecasts."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bayests._display import listing
from bayests._typing import Draws, Floats, Ints, Rng
from bayests.data.observations import Observations
from bayests.errors import DataError, InputError
from bayests.kernels.kalman import System
from bayests.models.dlm.components.base import Known
from bayests.models.dlm.components.model import vectors
from bayests.models.dlm.kernels import general as compiled
from bayests.models.dlm.kernels.general import IN_G, IN_W, STOCHASTIC, STUDENT, General, ScaleChain
from bayests.models.dlm.kernels.likelihood import Structure
from bayests.models.dlm.kernels.particles import ParticleForecasts, look_ahead
from bayests.models.errors.part import PATHS, Errors, first_filtered
from bayests.results.laws import NormalMixtureLaw
from bayests.results.prediction import NormalLaw, Prediction
from bayests.samplers.blocks import in_blocks

PARTICLES, _COMPONENTS = 32, 16  # for each draw: in the filter, and in the law of a forecast


class ScaledNoise(NamedTuple):
    """The noise of the observations or of one component."""

    name: str
    errors: Errors
    states: slice  # empty for the observations
    sd: str | None  # the parameter that alone sets its size, if there is one


def tables(
    structure: Structure,
    data: Observations,
    known: Sequence[Known],
    noises: Sequence[ScaledNoise],
    positions: dict[str, int],
) -> General:
    """Give the kernels' tables. ``positions`` says where each parameter is in the vector."""
    entries = {(i, j): k for k, (i, j) in enumerate(structure.G_at.T.tolist())}
    places = [(x.kind, entries[x.row, x.column], 0) if x.kind == IN_G else x[:3] for x in known]
    paths = []
    for _, errors, states, sd in noises:
        own = [(STUDENT, "nu")] * errors.student + [
            (STOCHASTIC, "volatility_phi")
        ] * errors.stochastic
        for kind, name in own:
            where = positions[errors.prefix + name], positions.get(sd or "", -1)
            paths.append((kind, states.start, states.stop, *where))
    return General(
        structure,
        known_values(data, known),
        np.array(places, np.int64).reshape(-1, 3),
        np.array(paths, np.int64).reshape(-1, 5),
        positions.get("garch_alpha", 0),
    )


def known_values(data: Observations, known: Sequence[Known]) -> Floats:
    """Look the known entries up (row or 1, entry), and refuse any that make no model."""
    names, X = data.regressors.names, data.regressors.values[data.lost :]
    used = {x.value: names.index(x.value) for x in known if isinstance(x.value, str)}
    dated = any(callable(x.value) for x in known)
    rows = np.arange(max(len(X) * bool(used), len(data.all_times) * dated, 1))
    values = np.empty((len(rows), len(known)))
    for column, x in zip(values.T, known, strict=True):
        if isinstance(x.value, str):
            column[:] = X[:, used[x.value]].take(rows, mode="clip")
        else:
            column[:] = rows == x.value(data) if callable(x.value) else x.value
    if data.regressors.draws is not None:
        for name in (
            k for k, j in used.items() if np.ptp(data.regressors.draws[..., j], axis=1).any()
        ):
            raise InputError(
                f"{name} is an entry of G, V or W, so give its values, not a forecast."
            )

    kinds, times = np.array([x.kind for x in known], int), data.all_times
    unseen = np.isnan(values) & (kinds > IN_W)  # V is not needed where there is no value.
    unseen[: len(data.y)] &= np.isnan(data.y)[: len(values), None]
    values[unseen] = 1.0
    faults = {
        "is missing": np.isnan(values).any(axis=1),
        "is negative": (values[:, kinds > IN_W] < 0).any(1),
    }
    if (kinds == IN_W).any():
        states = sorted({x.row for x in known if x.kind == IN_W})
        W = np.zeros((len(values), len(states), len(states)))
        for x, column in zip(known, np.nan_to_num(values.T), strict=True):
            if x.kind == IN_W:
                W[:, states.index(x.row), states.index(x.column)] = column
        sizes = np.linalg.eigvalsh(W)
        faults["leaves W no covariance matrix"] = sizes[:, 0] < -1e-12 * sizes[:, -1]
    for fault, bad in faults.items():
        if bad.any():
            where = f" at {listing(times[bad[: len(times)]])}" if used else ""
            raise DataError(f"An entry of G, V or W {fault}{where}. Check {listing(used) or 'it'}.")
    return values


class ScalePaths(NamedTuple):
    """The paths of a chain, as `samplers.target.Latent`."""

    general: General

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """See `Latent`."""
        return {PATHS: (len(self.general.paths), len(self.general.structure.y))}

    def start(self, values: Floats) -> ScaleChain:
        """Start with every scale at its usual value."""
        return ScaleChain(self.general, np.zeros(self.shapes[PATHS]))

    def adapt(self, values: Floats, chains: Sequence[Any]) -> None:
        """There is nothing to tune."""


def system_at(general: General, values: Floats) -> System:
    """Give the system at one draw of the parameters, followed by its paths."""
    return compiled.varying_system(np.ascontiguousarray(values), general)


def ahead(
    general: General,
    draws: Draws,
    origins: Ints,
    F: Floats,
    rng: Rng,
    *,
    terms: bool = False,
    particles: int = PARTICLES,
) -> ParticleForecasts:
    """Forecast with F (draw or 1, origin, step, n), from the fit's paths where they reach."""
    structure, values, K = general.structure, vectors(draws), len(general.paths)
    n, seen = structure.m.size, draws[PATHS].shape[2] if PATHS in draws else 0
    begin = first_filtered(seen, origins)
    particles = particles if K and begin < origins[-1] else 1
    fitted = general._replace(structure=structure._replace(y=structure.y[:seen]))
    shape, steps = (len(values), len(origins)), F.shape[2]
    sizes = [(steps,), (2, steps), (3, _COMPONENTS if K else 1), (steps, n * terms)]
    out = ParticleForecasts(*(np.empty((*shape, *size)) for size in sizes), np.empty(len(values)))  # type: ignore[call-arg]

    def work(block: slice, own: Rng) -> None:
        start = fitted, begin, particles
        own_F, part = F[block] if len(F) > 1 else F, ParticleForecasts(*(x[block] for x in out))
        look_ahead(values[block], general, *start, origins, own_F, tuple(own.spawn(2)), part)

    in_blocks(len(values), rng, work)
    return out


def prediction_of(out: ParticleForecasts, summed: bool) -> Prediction:
    """Give the forecasts as a `Prediction`. A later density is given the steps before it."""
    paths = np.ascontiguousarray(np.moveaxis(out.paths, 0, -1))

    def later(h: int, targets: Floats) -> Floats:
        mean, sd = out.moments[..., h - 1].T
        before = paths[:, : h - 1].sum(axis=1) if summed else 0.0
        return NormalLaw(before + mean, sd).log_density(targets[:, None])

    return Prediction(paths, NormalMixtureLaw(*out.first.transpose(2, 1, 0, 3)), later)
