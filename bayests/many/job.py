"""The work on one series. It is a task that any executor can run, and it touches no file."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayests.core.model import Model
from bayests.data.calendars import calendar_of
from bayests.data.observations import as_series
from bayests.data.prices import suspect_values
from bayests.errors import InputError, collecting
from bayests.evaluation.combining import Sketch
from bayests.evaluation.design import calendar_needs
from bayests.evaluation.joint import backtest_of
from bayests.evaluation.plan import Plan
from bayests.evaluation.refit import Outcome
from bayests.evaluation.scoring import Scored
from bayests.evaluation.separately import own_seed
from bayests.results.diagnostics import convergence_problems
from bayests.results.fit import Fit
from bayests.results.storage import installed_versions
from bayests.samplers.settings import Settings
from bayests.tasks.packing import digest

_SCORES = ["model", "horizon", "origin", "time", "actual", "median", "log_score", "crps"]
_SHAPING = ("test", "horizon", "refit_every", "update", "window", "prob", "risk", "combine")


class Final(NamedTuple):
    """A model's fit to all the rows of a series, in brief."""

    parameters: pd.DataFrame
    forecast: pd.DataFrame
    warnings: list[str]
    converged: bool


RECORDS = (Final, Outcome, Scored, Sketch)


@dataclass(frozen=True)
class Request:
    """What is asked of every series."""

    models: Mapping[str, Model]
    settings: Settings
    backtest: Mapping[str, Any] | None
    forecast: int | None
    prob: float
    calendar: str | None = None
    brief: bool = False  # whether the draws of the backtests were left to us

    def sampling(self, name: str) -> dict[str, Any]:
        """Give the arguments of `Model.fit` for a series. Its seed depends on its name alone."""
        return vars(self.settings) | {"seed": own_seed(self.settings.seed, name), "progress": False}

    def fit(self, series: pd.Series, model: str) -> Fit:
        """Fit one model to all the rows of a series."""
        sampling = self.sampling(str(series.name))
        return self.models[model].fit(series, calendar=self.calendar, **sampling)

    def keys(self, series: pd.Series) -> dict[tuple[str, str], str]:
        """Name each checkpoint of the work on a series, by all that decides it and nothing else."""
        shared = digest(series, self.settings.record(), self.calendar, installed_versions())
        stages = {}
        if self.backtest is not None:
            # A model that takes no gaps decides for all whether absent days count as rows.
            strict, every_step = calendar_needs(self.models.values())
            ticks = {getattr(model, "tick", None) for model in self.models.values()} - {None}
            design = [str(self.backtest[key]) for key in _SHAPING]  # The test may be a date.
            stages["backtest"] = digest(
                design,
                self.brief,
                bool(strict),
                every_step,
                sorted(map(repr, ticks)),
                Scored._fields,
            )
        if self.forecast is not None:
            stages["final"] = digest(self.forecast, self.prob)
        return {
            (stage, name): digest(shared, own, model)
            for stage, own in stages.items()
            for name, model in self.models.items()
        }


class Done(NamedTuple):
    """What came of one series: its tables, or else the reason why there are none."""

    tables: dict[str, pd.DataFrame]
    description: dict[str, Any]
    warnings: list[str]
    checkpoints: dict[tuple[str, str], Any]  # those that are new
    failure: str | None = None
    converged: bool = True


@dataclass(frozen=True)
class Job:
    """One series, and the checkpoints of its work that an earlier run finished."""

    request: Request
    series: pd.Series
    known: Mapping[tuple[str, str], Any]

    def __call__(self) -> Done:
        """Backtest, fit and forecast. Any failure is the result, so that the other series go on."""
        checkpoints = dict(self.known)
        tables: dict[str, pd.DataFrame] = {}
        failure = None
        with collecting() as warnings:
            try:
                warnings += suspect_values(self.series)
                if self.request.backtest is not None:
                    tables |= self._backtest(self.request.backtest, checkpoints)
                if self.request.forecast is not None:
                    tables |= self._finals(self.request.forecast, checkpoints, warnings)
            except InputError as error:
                failure = str(error)
            except Exception as error:
                failure = f"{type(error).__name__}: {error}"
        new = {key: checkpoint for key, checkpoint in checkpoints.items() if key not in self.known}
        converged = all(
            checkpoint.converged
            if stage == "final"
            else not any(one.problems for one in checkpoint)
            for (stage, _), checkpoint in checkpoints.items()
        )
        return Done(
            tables, self._description(), list(dict.fromkeys(warnings)), new, failure, converged
        )

    def _description(self) -> dict[str, Any]:
        times = self.series.index
        return {
            "rows": len(times),
            "first": times[0],
            "last": times[-1],
            "frequency": calendar_of(times).name if len(times) > 1 else "",
            "missing": int(self.series.isna().sum()),
        }

    def _backtest(
        self, design: Mapping[str, Any], checkpoints: dict[Any, Any]
    ) -> dict[str, pd.DataFrame]:
        sampling = self.request.sampling(str(self.series.name))
        seed = sampling.pop("seed")
        sampling |= {"draws": None} if self.request.brief else {}
        how = {"seed": seed, "sampling": sampling, "calendar": self.request.calendar}
        plan = Plan(self.request.models, self.series, None, **design, **how)
        outcomes = []
        for name in plan.models:
            if ("backtest", name) not in checkpoints:
                own = [task() for model, task in plan.refits if model == name]
                checkpoints["backtest", name] = own if plan.combine else list(map(_slim, own))
            outcomes += checkpoints["backtest", name]
        result = backtest_of(plan.finish(outcomes)).combine(plan.combine)
        comparison = pd.concat({h: result.table_at(h) for h in plan.horizons}, names=["horizon"])
        return {"comparison": comparison, "scores": result.scores[_SCORES]}

    def _finals(
        self, horizon: int, checkpoints: dict[Any, Any], warnings: list[str]
    ) -> dict[str, pd.DataFrame]:
        finals: dict[str, Final] = {}
        for name in self.request.models:
            if ("final", name) not in checkpoints:
                with collecting() as own:
                    fit = self.request.fit(self.series, name)
                    forecast = fit.forecast(horizon).summary(self.request.prob)
                    parameters = fit.summary(self.request.prob).rename_axis("parameter")
                checkpoints["final", name] = Final(
                    parameters, forecast, own, not convergence_problems(fit.idata)
                )
            finals[name] = checkpoints["final", name]
            warnings += [
                f"{name}: {text}" for text in finals[name].warnings if text not in warnings
            ]
        return {
            "parameters": pd.concat({k: v.parameters for k, v in finals.items()}, names=["model"]),
            "forecasts": pd.concat({k: v.forecast for k, v in finals.items()}, names=["model"]),
        }


def checked_series(series: pd.Series, last: int | None, drop_missing: bool) -> pd.Series:
    """Check a series' values and times, and keep the rows that are asked for."""
    series = as_series(series)
    series = series.dropna() if drop_missing else series
    return series if last is None else series.iloc[-last:]


def _slim(outcome: Outcome) -> Outcome:
    """Drop the draws that only a mixture needs. They are nine tenths of the bytes."""
    return outcome._replace(
        scores=[
            scored._replace(sketch=Sketch(np.empty((len(scored.rows), 0)), np.empty(0)))
            for scored in outcome.scores
        ]
    )
