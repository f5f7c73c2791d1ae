"""The command that fills the caches of compiled code."""

import time
from functools import partial
from typing import Annotated

from typer import Argument, Option

from bayests import datasets
from bayests.analysis.presets import TRIALS
from bayests.errors import WorkerError, check_choice, collecting
from bayests.evaluation.backtest import backtest
from bayests.samplers.settings import available_cores
from bayests.tasks.running import as_executor, completed


def compile(
    models: Annotated[
        list[str] | None, Argument(help="Short names of models. Default: every family.")
    ] = None,
    workers: Annotated[int | None, Option(help="Processes. Default: one for each core.")] = None,
) -> None:
    """Compile ahead of time, for an image or a cluster, so that no first fit has to wait."""
    names = list(dict.fromkeys(check_choice("model", name, TRIALS) for name in models or TRIALS))
    as_executor(None, workers)
    tasks = [(name, partial(_try_out, name)) for name in names]
    for name, seconds in completed(tasks, workers=min(workers or available_cores(), len(tasks))):
        if isinstance(seconds, WorkerError):
            raise seconds
        print(f"{name}: ready after {seconds:.0f} s", flush=True)


def _try_out(name: str) -> float:
    """Do briefly what users do with a model. The chains are too short to converge."""
    began, (model, dataset, columns) = time.monotonic(), TRIALS[name]
    y = datasets.load(dataset)[columns].iloc[-120:]
    with collecting():
        fit = model.fit(y, draws=50, tune=400, seed=1, progress=False)
        fit.forecast(2).summary(), fit.residuals(), fit.states(draws=2)
        backtest(model, y, test=3, horizon=[1, 2], draws=50, tune=100, seed=1, progress=False)
    return time.monotonic() - began
