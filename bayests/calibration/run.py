"""Running a calibration."""

import dataclasses
from collections.abc import Mapping
from contextlib import closing
from typing import Any, cast

import numpy as np
import pandas as pd

from bayests._inputs import ExecutorLike, SeriesLike, SizesLike, TableLike
from bayests._limits import REPLICATIONS, check_size
from bayests._spec import FrozenMap
from bayests.calibration.replication import Replication, Replications, Simulator
from bayests.calibration.result import Calibration
from bayests.core.bound import BoundModel, regressors_for, settings_for
from bayests.core.model import Model
from bayests.data.regressors import SIZES
from bayests.errors import InputError, WorkerError
from bayests.samplers.progress import Progress
from bayests.samplers.settings import Settings
from bayests.tasks.running import as_executor, completed

_LENGTH = 60
_BATCH = 10
_SAMPLING = {"draws": 50, "chains": 2, "tune": 500, "thin": 5}


def calibrate(
    model: Model,
    y: SeriesLike | None = None,
    *,
    X: TableLike | None = None,
    trials: SizesLike | None = None,
    exposure: SizesLike | None = None,
    replications: int = 500,
    seed: int | None = None,
    executor: ExecutorLike | None = None,
    **sampling: Any,
) -> Calibration:
    """Check a model's sampler and forecast by simulation-based calibration.

    Each replication draws parameters from the priors, simulates a series, and fits all but its last
    value. If all is right, the true parameters, their log-likelihood and the last value each fall
    at a uniform rank among the draws. It says nothing of whether the model suits real data.

    Parameters
    ----------
    model
        Any model, with the priors to check.
    y
        A series like the ones to simulate. It gives their length, their gaps, the values that the
        model takes as given, and the scale of the default priors. By default, 60 made-up values.
    X, trials, exposure
        As for `Model.fit`. Without ``y``, the regressors that the model names are made up too.
    replications
        The number of series. 500 show a bias of about a fifth of a posterior sd.
    seed
        Fixes every rank, whatever the executor.
    executor
        Any ``concurrent.futures`` executor or ``dask.distributed`` client.
    **sampling
        For `Model.fit`. Ranks need few draws, but nearly independent ones, so the defaults are
        ``chains=2, tune=500, draws=50, thin=5``.

    Returns
    -------
    Calibration
        The ranks, and a test of their uniformity.

    Examples
    --------
    >>> bt.calibrate(bt.RandomWalk(), replications=20, seed=1).table
    """
    if not isinstance(model, Model):
        raise InputError(f"model must be one model, such as RandomWalk(), not {model!r}.")
    n, where = (
        check_size("replications", replications, REPLICATIONS, minimum=10),
        as_executor(executor),
    )
    given = Settings.of({**_SAMPLING, **sampling, "seed": seed})
    settings = dataclasses.replace(settings_for(model, given), progress=False)
    if y is None:
        y, X = _made_up(model, X)
    simulator = Simulator.of(BoundModel.of(model, y, X, trials, exposure))

    batches = (range(start, min(start + _BATCH, n)) for start in range(0, n, _BATCH))
    tasks = ((batch, Replications(simulator, settings, batch)) for batch in batches)
    found: dict[int, Replication] = {}
    with (
        Progress("Calibrating", n, given.progress) as bar,
        closing(completed(tasks, where)) as done,
    ):
        for batch, result in done:
            if isinstance(result, WorkerError):
                raise result
            found.update(zip(batch, result, strict=True))
            bar.update(len(found))
    ranks, set_aside, problems = zip(*(found[k] for k in range(n)), strict=True)
    table = pd.DataFrame(ranks).rename_axis(index="replication", columns="quantity")
    record = FrozenMap(settings.record())
    return Calibration(
        table, cast(Model, simulator.template.model), record, sum(set_aside), problems
    )


def _made_up(model: Model, X: TableLike | None) -> tuple[Any, Any]:
    """Give values of the kind that the model takes, and noise for the regressors that it names."""
    rng = np.random.default_rng(0)
    names = list(model.transform) if isinstance(model.transform, Mapping) else []
    names += ["a", "b", "c"][len(names) : 3 if model.traits.multivariate else 1]
    steps = pd.DataFrame(rng.normal(0, 0.1, (_LENGTH, len(names))), columns=names)
    y = 10 * np.exp(steps.cumsum() + rng.normal(0, 0.05, steps.shape))
    if model.traits.counts:
        y = (steps > 0).astype(float)
    elif model.traits.volatility and model.transform is None:  # It describes returns.
        y = steps
    if X is None and (needed := [k for k in regressors_for(model) if k not in SIZES]):
        X = pd.DataFrame(rng.normal(size=(_LENGTH, len(needed))), columns=needed)
    return y.squeeze(axis=1), X
