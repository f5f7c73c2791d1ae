"""Forecasting with a `SequentialModel`, from any origins and at any draws of its parameters."""

import functools
from typing import Any

import numpy as np

from bayests._display import label
from bayests._typing import Draws, Floats, Ints, Rng
from bayests.data.observations import Observations
from bayests.errors import InputError
from bayests.models.dlm.components.model import vectors
from bayests.models.sequential.kernels import state
from bayests.models.sequential.kernels.filtering import BLIND, HELD, LINEAR, StepsAhead, look_ahead
from bayests.models.sequential.kernels.state import Setup
from bayests.models.sequential.laws import Repeated, joint_density, law_of
from bayests.results.prediction import Law, Prediction


def simulate(
    model: Any,
    data: Observations,
    draws: Draws,
    origins: Ints,
    horizon: int,
    mode: int,
    rng: Rng,
    laws: bool = False,
) -> tuple[Floats, Floats, Ints]:
    """Give paths (origin, step, draw, q), the last laws (origin, row), and each draw's row.

    Draws that share their parameters share their filter, and when BLIND their row too.
    """
    setup, F = model._setup(data), model._design_ahead(data, origins, horizon)
    (distinct, group, counts), seen = _grouped(vectors(draws)), 0
    run = model._checked_run(data.training, distinct[0]) if len(distinct) == 1 else None
    if run is not None and len(run.trace) <= origins[0]:
        setup, seen = setup._replace(start=run.last), len(run.trace)
    order, rows = group.argsort(kind="stable"), group
    if mode == BLIND and len(F) == 1:
        counts = np.ones_like(counts)
    else:
        F, rows = F[order] if len(F) > 1 else F, order.argsort()
    if mode == HELD and len(F) == 1 and not (laws or data.multivariate) and _is_linear(setup):
        mode = LINEAR
    q, shape = setup.structure.y.shape[1], (counts.sum(), len(origins))
    law = state.views_of(setup.start, setup.kind, len(setup.block), q, setup.lags).law
    out = StepsAhead(
        seen,
        np.array(origins, np.int64),
        np.array(F, float, order="C"),
        np.array(model._sizes_ahead(data, origins, horizon), float, order="C"),
        np.empty((*shape, horizon * (mode != BLIND), q)),
        np.empty((*shape, law.size * laws)),
    )
    bounds = np.append(0, counts.cumsum())
    look_ahead(np.array(distinct, order="C"), bounds, setup, mode, rng, out)
    paths = np.moveaxis(out.paths[rows], 0, 2) + model._start(data).centre
    return paths, out.laws.swapaxes(0, 1), rows


def refuse_flat(model: Any, data: Observations, setup: Setup, origins: Ints, horizon: int) -> None:
    """Refuse a forecast that depends on a state of which nothing is known at its origin."""
    events = setup.events
    told = events.chosen[events.kinds == state.SET_PRIOR].any(axis=0)
    for i in np.flatnonzero((model._start(data).unseen > 0) & ~told):
        shown = np.append(setup.structure.F[: len(data.y), 0, i] != 0, True).argmax()
        needed = model._design_ahead(data, origins, horizon)[..., i].any(axis=(0, 2))
        if (blind := needed & (origins <= shown)).any():
            raise InputError(
                f"The forecast from {label(data.times[origins[blind][0] - 1])} depends on "
                f"{model._labels(data)[i]}, of which the data say nothing. Give it a prior."
            )


def predict(
    model: Any, data: Observations, draws: Draws, origins: Ints, horizon: int, rng: Rng
) -> Prediction:
    """See `Model._predict`."""
    (simulating, jittering), setup = rng.spawn(2), model._setup(data)
    if origins[0] >= len(data.training.y):
        refuse_flat(model, data, setup, origins, horizon)
    seed, jitter = int(simulating.integers(2**63)), jittering.random((len(origins), 1))
    summed = np.array([part.differenced for part in data.transform.columns])

    @functools.lru_cache(2)
    def step(h: int) -> tuple[Floats, Ints, Floats]:
        """Give the laws, each draw's row, and what a target has before its last step."""
        blind = h == 1 or (_is_linear(setup) and not data.lost)
        own = np.random.default_rng([seed, h])
        paths, laws, rows = simulate(
            model, data, draws, origins, h, BLIND if blind else HELD, own, laws=True
        )
        if blind:
            return laws, rows, np.zeros(len(summed)) + model._start(data).centre
        before = summed * paths[:, :-1].sum(axis=1) + model._start(data).centre
        return laws[:, rows], np.arange(len(rows)), before

    def law(h: int) -> tuple[Law, Ints]:
        laws, rows, shift = step(h)
        return law_of(setup.kind, laws, shift, data.multivariate, jitter), rows

    def joint(h: int, targets: Floats) -> Floats:
        laws, rows, shift = step(h)
        return joint_density(laws, targets.reshape(len(origins), 1, -1) - shift)[:, rows]

    def chance(h: int) -> tuple[Floats, Floats]:
        (a, b, trials), rows = np.moveaxis(step(h)[0], -1, 0), step(h)[1]
        return (a / (a + b))[:, rows].mean(axis=1), trials[:, 0]

    paths = simulate(model, data, draws, origins, horizon, HELD, simulating)[0]
    return Prediction(
        np.ascontiguousarray(model._as_values(paths, data)),
        Repeated(lambda: law(1)),
        lambda h, targets: Repeated(lambda: law(h)).log_density(targets[:, None]),
        joint if model.traits.multivariate else None,
        chance if setup.kind == state.BINOMIAL else None,
    )


def _grouped(values: Floats) -> tuple[Floats, Ints, Ints]:
    """Give the distinct rows, the number of each row's kind, and how many there are of each."""
    if (values == values[0]).all():
        return values[:1], np.zeros(len(values), np.int64), np.array([len(values)])
    return np.unique(values, axis=0, return_inverse=True, return_counts=True)


def _is_linear(setup: Setup) -> bool:
    """Tell whether the filter's gains ahead are the same whatever the values."""
    reset = (setup.events.kinds == state.SET_PRIOR).any()
    return setup.kind == state.NORMAL and not (setup.lags or setup.variance_law[1] or reset)
