"""Rolling-origin backtests: checking the request, and planning and running the refits."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, wait
from typing import Any

import numpy as np
import pandas as pd

from bayests._display import count, label
from bayests._random import stream
from bayests._typing import Bools
from bayests.data.observations import as_series, on_calendar
from bayests.errors import (
    ConvergenceWarning,
    DataError,
    InputError,
    check_choice,
    check_count,
    check_probability,
    warn,
)
from bayests.evaluation.combining import check_methods
from bayests.evaluation.record import Record
from bayests.evaluation.refit import Outcome, Refit, Scored
from bayests.evaluation.result import Backtest
from bayests.models.base import Model
from bayests.results.risk import check_confidence
from bayests.samplers.progress import Progress
from bayests.samplers.settings import Settings

type Models = Model | Sequence[Model] | Mapping[str, Model]


def backtest(
    models: Models,
    y: Any,
    *,
    X: Any = None,
    test: int | None = None,
    horizon: int | Sequence[int] = 1,
    refit_every: int = 50,
    window: int | None = None,
    baseline: str | None = None,
    prob: float | Sequence[float] = (0.5, 0.9),
    risk: float | Sequence[float] = (0.95, 0.99),
    combine: str | Sequence[str] | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
    **sampling: Any,
) -> Backtest:
    """Forecast the last rows of a series from the rows before them, and compare the models.

    Between refits the parameter draws are held, and the states are filtered through each new
    observation. Nothing after an origin reaches its forecast, default priors included.

    A stale or rounded price gives a return of exactly zero, where a volatility model can have any
    density it likes. So if one takes part, every model gets the baseline's log score on such days.

    Parameters
    ----------
    models
        Models by name; or one model, or a list, which are named for their classes.
    y
        The series, as for `Model.fit`.
    X
        Regressors, for the models that have any. Their values after an origin are taken as known,
        so pass only what would have been: lag the rest.
    test
        How many rows at the end are held out; there is an origin before each. By default a
        quarter of the rows, and at most 250.
    horizon
        How many steps ahead to score, or several such numbers. ``5`` scores the fifth step alone.
    refit_every
        The number of origins between fits.
    window
        Fit to only this many rows, the latest. By default the window expands from the first row.
    baseline
        The name of the model to beat. By default the random walk, or else the first model.
    prob
        The probabilities of the central intervals to check. The pinball loss is averaged over
        their ends and the median.
    risk
        The confidences of the values at risk to check. See `Backtest.exceedances`.
    combine
        ``"stacking"``, ``"bma"`` or both, to score mixtures of the models. See `Backtest.combine`.
    seed
        Fixes every forecast, whatever the executor and whichever other models take part.
    executor
        Any ``concurrent.futures`` executor, which is given one task for each refit.
    **sampling
        For `Model.fit`: ``sampler``, ``draws``, ``tune``, ``chains``, ``thin``, ``cores``,
        ``target_accept`` and ``progress``.
    """
    design = (test, horizon, refit_every, window, baseline, prob, risk, combine)
    return Plan(models, y, X, *design, seed, sampling).run(executor)


class Plan:
    """A backtest whose every refit has been checked, so that it cannot fail for bad input."""

    def __init__(
        self,
        models: Models,
        y: Any,
        X: Any,
        test: int | None,
        horizon: int | Sequence[int],
        refit_every: int,
        window: int | None,
        baseline: str | None,
        prob: float | Sequence[float],
        risk: float | Sequence[float],
        combine: str | Sequence[str] | None,
        seed: int | None,
        sampling: Mapping[str, Any],
    ) -> None:
        self.models = named(models)
        for key in sampling:
            check_choice("argument", key, [field.name for field in dataclasses.fields(Settings)])
        self.settings = Settings.checked(seed=seed, **sampling)
        self.horizons = tuple(
            sorted({check_count("horizon", h) for h in _some(horizon, "horizon")})
        )
        self.probs = tuple(sorted({check_probability("prob", p) for p in _some(prob, "prob")}))
        self.risks = tuple(sorted({check_confidence("risk", p) for p in _some(risk, "risk")}))
        self.combine = check_methods(combine, self.models)
        naive = max(self.models, key=lambda name: self.models[name]._baseline_rank)
        self.baseline = (
            naive if baseline is None else check_choice("baseline", baseline, self.models)
        )

        strict = (type(m).__name__ for m in self.models.values() if not m._takes_missing)
        self.series = on_calendar(as_series(y), next(strict, None))
        self.X, n = X, len(self.series)
        self.test = min(250, max(n // 4, 1)) if test is None else check_count("test", test)
        self.refit_every = check_count("refit_every", refit_every)
        self.window = None if window is None else check_count("window", window, minimum=2)
        self._check_sizes(n)
        self.refits = [(name, task) for name in self.models for task in self._tasks(name)]
        if X is not None and not any(task.data.regressors.names for _, task in self.refits):
            raise InputError("X= was given, but none of the models has regressors.")
        self._differenced = any(task.data.lost for _, task in self.refits)
        for h in self.horizons:
            if not self._scorable(np.arange(n - self.test - 1, n - 1), h).any():
                raise DataError(f"Nothing to score at horizon {h}: the test rows are missing.")

    def _check_sizes(self, n: int) -> None:
        if self.test > n - 2:
            raise InputError(f"test={self.test} leaves nothing to fit: the series has {n} rows.")
        if self.horizons[-1] > self.test:
            raise InputError(f"horizon={self.horizons[-1]} reaches past the {self.test} test rows.")
        if self.window is not None and self.window > n - self.test:
            raise InputError(
                f"window={self.window} is longer than the {n - self.test} rows before the test."
            )

    def _tasks(self, name: str) -> Iterable[Refit]:
        model, n = self.models[name], len(self.series)
        data, sampler = model._view(self.series, self.X), model._choose(self.settings.sampler)
        origins = np.arange(n - self.test - 1, n - self.horizons[0])
        for rows in np.split(origins, range(self.refit_every, len(origins), self.refit_every)):
            seed = int(stream(self.settings.seed, "refit", int(rows[0])).integers(2**32))
            settings = dataclasses.replace(self.settings, sampler=sampler, seed=seed)
            start = 0 if self.window is None else int(rows[0]) + 1 - self.window
            task = Refit(model, data, start, rows, self.horizons, self.probs, self.risks, settings)
            training = task.training
            model._check_training(training)
            model._parameters(training)
            yield task

    def _scorable(self, rows: np.ndarray, horizon: Any) -> Bools:
        """Tell which forecasts every model can be scored on. Returns need a price to start from."""
        seen = np.append(self.series.notna(), np.zeros(self.horizons[-1], bool))
        return seen[rows + horizon] & (seen[rows] | (not self._differenced))

    def _unchanged(self, rows: np.ndarray, horizon: int) -> Bools:
        """Tell which outcomes are a return of zero, in the eyes of any model of volatility."""
        unchanged = np.zeros(len(rows), bool)
        for task in dict(self.refits).values():
            if task.model._skips_zeros:
                values = task.data.values
                unchanged |= task.data.transform.target(values[rows + horizon], values[rows]) == 0
        return unchanged

    def _record(self, outcomes: list[Outcome], horizon: int) -> Record:
        parts: dict[str, list[Scored]] = {name: [] for name in self.models}
        for (name, _), outcome in zip(self.refits, outcomes, strict=True):
            parts[name] += [scored for scored in outcome.scores if scored.horizon == horizon]
        scorable = self._scorable(np.arange(len(self.series)), horizon)
        record = Record.gather(horizon, list(parts.values()), scorable)
        unchanged = self._unchanged(record.rows, horizon)
        return record.levelled(unchanged, list(self.models).index(self.baseline))

    def run(self, executor: Executor | None = None) -> Backtest:
        """Run the refits, and warn if any has not converged."""
        outcomes = self._outcomes(executor)
        index, refits = self.series.index, []
        for (name, task), outcome in zip(self.refits, outcomes, strict=True):
            ends = {"start": index[task.start], "origin": index[task.rows[0]]}
            verdict = {"converged": not outcome.problems, "problems": " ".join(outcome.problems)}
            refits.append({"model": name, **ends, "seed": task.settings.seed, **verdict})

        if failed := [refit for refit in refits if not refit["converged"]]:
            first = failed[0]
            warn(
                f"{len(failed)} of {count(len(refits), 'refit')} did not converge; see .refits. "
                f"For {first['model']} at {label(first['origin'])}: {first['problems']}",
                ConvergenceWarning,
            )
        design = {"test": self.test, "horizon": self.horizons, "refit_every": self.refit_every}
        design |= {"window": self.window, "prob": self.probs, "risk": self.risks, "combine": ()}
        design |= self.settings.record()
        records = {h: self._record(outcomes, h) for h in self.horizons}
        result = Backtest(records, dict(self.refits), pd.DataFrame(refits), self.baseline, design)
        return result.combine(self.combine)

    def _outcomes(self, executor: Executor | None) -> list[Outcome]:
        # One long refit shows its own bar; many show one between them.
        alone = len(self.refits) == 1 and executor is None
        tasks = [task if alone else _quiet(task) for _, task in self.refits]
        with Progress("Backtest", len(tasks), self.settings.progress and not alone) as progress:
            if executor is None:
                outcomes = []
                for task in tasks:
                    outcomes.append(task())
                    progress.update(len(outcomes))
                return outcomes
            futures = [executor.submit(task) for task in tasks]
            try:
                running = set(futures)
                while running:
                    finished, running = wait(running, timeout=0.2, return_when=FIRST_COMPLETED)
                    for future in finished:
                        future.result()
                    progress.update(len(tasks) - len(running))
            finally:
                for future in futures:
                    future.cancel()
            return [future.result() for future in futures]


def _quiet(task: Refit) -> Refit:
    return dataclasses.replace(task, settings=dataclasses.replace(task.settings, progress=False))


def _some(value: Any, name: str) -> list[Any]:
    values = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not values:
        raise InputError(f"{name} is empty.")
    return values


def named(models: Models) -> dict[str, Model]:
    """Check the models of a comparison, and give each a name."""
    given = _some(models.values() if isinstance(models, Mapping) else models, "models")
    for model in given:
        if not isinstance(model, Model):
            raise InputError(f"Expected a model such as RandomWalk(), not {model!r}.")
    names = list(models) if isinstance(models, Mapping) else [type(m).__name__ for m in given]
    if len(set(map(str, names))) < len(names):
        raise InputError("Two models have the same name. Pass a dict, with a name for each.")
    return dict(zip(map(str, names), given, strict=True))
