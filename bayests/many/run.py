"""Checking a request for many series, and handing out its work."""

import dataclasses
import inspect
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from typing import Any

import pandas as pd

from bayests._files import PathLike
from bayests._inputs import ExecutorLike, SeriesLike
from bayests._limits import check_horizon, listed
from bayests.core.bound import settings_for
from bayests.data.exchanges import check_exchange
from bayests.data.panel import as_panel
from bayests.errors import (
    DataError,
    InputError,
    WorkerError,
    check_choice,
    check_count,
    check_flag,
    check_probability,
    warn,
)
from bayests.evaluation.backtest import backtest as backtest_one
from bayests.evaluation.plan import Models, named
from bayests.many.job import RECORDS, Done, Job, Request, checked_series
from bayests.many.result import Many, cautions_of
from bayests.samplers.progress import Progress
from bayests.samplers.settings import Settings, available_cores
from bayests.tasks.checkpoints import Checkpoints, check_resumable, holding
from bayests.tasks.running import as_executor, completed

_DESIGN = (
    "test",
    "horizon",
    "refit_every",
    "update",
    "window",
    "baseline",
    "prob",
    "risk",
    "combine",
)


def run_many(
    models: Models,
    data: pd.DataFrame | pd.Series | Mapping[str, SeriesLike] | PathLike,
    *,
    columns: str | Sequence[str] | None = None,
    id: str | None = None,
    last: int | None = None,
    drop_missing: bool = False,
    calendar: str | None = None,
    backtest: bool | Mapping[str, Any] = True,
    forecast: int | None = 30,
    prob: float = 0.9,
    seed: int | None = None,
    workers: int | None = None,
    executor: ExecutorLike | None = None,
    resume: PathLike | Checkpoints | None = None,
    **sampling: Any,
) -> Many:
    """Backtest, fit and forecast each of many series with the same models.

    A series that cannot be read or fitted is reported with its reason, and the rest finish.

    Parameters
    ----------
    models
        Models of one series, by name; or one model, or a list.
    data
        A wide or a long DataFrame, a dict of series, or a file or a folder as for `read_many`.
    columns, id
        As for `read_many`.
    last, drop_missing
        Use only the last rows of each series, this many; and drop its rows with no value first.
    calendar
        An exchange whose holidays all the series follow, as for `Model.fit`.
    backtest
        Whether to backtest; or the design, as a dict of `backtest`'s arguments from ``test`` to
        ``combine``.
    forecast
        The steps to forecast from a fit to all the rows. None skips that fit.
    prob
        The probability of the intervals of parameters and forecasts.
    seed
        Fixes every number, whatever the workers and whichever other series take part.
    workers
        The number of local processes. By default, one for each core.
    executor
        Instead of those, any ``concurrent.futures`` executor, or a ``dask.distributed`` client.
    resume
        A folder that keeps each finished checkpoint. A later call does only what it lacks.
    **sampling
        For `Model.fit`: ``sampler``, ``draws``, ``tune``, ``chains``, ``thin``, ``cores``,
        ``target_accept`` and ``progress``.

    Returns
    -------
    Many
        The tables of all the series, and a ranking of the models.

    Examples
    --------
    >>> rates = bt.datasets.load("ecb_euro_rates_daily")[["usd", "jpy"]]
    >>> models = {"walk": bt.RandomWalk(), "drift": bt.RandomWalk(drift=True)}
    >>> bt.run_many(models, rates, last=300, backtest={"test": 50}, seed=1, workers=1).ranking
    """
    check_resumable(resume, seed)
    pool = as_executor(executor, workers)
    check_flag("drop_missing", drop_missing)
    last = None if last is None else check_count("last", last, minimum=2)
    panel = as_panel(data, columns, id)
    series, failures = {}, dict(panel.failures)
    for name, values in panel.items():
        try:
            series[name] = checked_series(values, last, drop_missing)
        except InputError as error:
            failures[name] = str(error)
    workers = min(workers or available_cores(), len(series))
    sampling = ({"cores": 1} if pool is not None or workers > 1 else {}) | sampling
    request = _request(models, backtest, forecast, prob, seed, sampling)
    request = dataclasses.replace(
        request, calendar=check_exchange(calendar), brief="draws" not in sampling
    )

    with holding(resume) as checkpoints:
        done = _carry_out(request, series, checkpoints, pool, workers)
    failures |= {name: one.failure for name, one in done.items() if one.failure is not None}
    done = {name: done[name] for name in series if name not in failures}
    if not done:
        name, reason = next(iter(failures.items()), ("the data", "They hold no series."))
        raise DataError(f"No series could be run. For {name}: {reason}")
    result = Many(request, series, done, failures, panel.notes)
    for message, category in cautions_of(result).items():
        warn(message, category)
    return result


def _request(
    models: Models, backtest: Any, forecast: Any, prob: Any, seed: Any, sampling: dict[str, Any]
) -> Request:
    for key in sampling:
        check_choice("argument", key, Settings.__dataclass_fields__)
    settings, by_name = Settings.checked(seed=seed, **sampling), named(models)
    for name, model in by_name.items():
        settings_for(model, settings)
        if model.traits.multivariate:
            raise InputError(f"{name} describes several series at once. Use its fit, or backtest.")
    design = None
    if isinstance(backtest, Mapping) or check_flag("backtest", backtest):
        defaults = inspect.signature(backtest_one).parameters
        design = {key: defaults[key].default for key in _DESIGN}
        for key, value in ({} if backtest is True else backtest).items():
            several = pd.api.types.is_list_like(value)
            design[check_choice("key of backtest", key, _DESIGN)] = (
                listed(key, value) if several else value
            )
    if forecast is not None:
        forecast = check_count("forecast", forecast)
        check_horizon(forecast, settings.chains * settings.draws)
    elif design is None:
        raise InputError("There is nothing to do: ask for a backtest or a forecast.")
    return Request(by_name, settings, design, forecast, check_probability("prob", prob))


def _carry_out(
    request: Request,
    series: Mapping[str, pd.Series],
    checkpoints: Checkpoints,
    pool: Any,
    workers: int,
) -> dict[str, Done]:
    keys = {name: request.keys(values) for name, values in series.items()}

    def jobs() -> Iterator[tuple[str, Job]]:
        for name, values in series.items():
            found = {label: checkpoints.get(key, RECORDS) for label, key in keys[name].items()}
            yield name, Job(request, values, {k: v for k, v in found.items() if v is not None})

    done = {}
    progress = Progress(f"{len(series):,} series", len(series), request.settings.progress)
    with progress, closing(completed(jobs(), pool, workers)) as results:
        for name, one in results:
            if isinstance(one, WorkerError):
                one = Done({}, {}, [], {}, str(one))
            for label, checkpoint in one.checkpoints.items():
                checkpoints.put(keys[name][label], checkpoint)
            done[name] = one._replace(checkpoints={})
            progress.update(len(done))
    return done
