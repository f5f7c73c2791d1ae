"""Checking a backtest's request, and planning and running its refits."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayests._display import count, label
from bayests._files import PathLike
from bayests._inputs import ExecutorLike, SeriesLike, TableLike
from bayests._limits import check_horizon
from bayests._random import stream
from bayests._spec import FrozenMap
from bayests._typing import Bools
from bayests.core.bound import BoundModel, settings_for
from bayests.core.contract import ModelContract
from bayests.core.model import Model
from bayests.data.observations import Observations, names_of, on_calendar
from bayests.data.sizes import check_taken, with_sizes
from bayests.errors import (
    ConvergenceWarning,
    DataError,
    InputError,
    check_choice,
    check_count,
    check_probability,
    warn,
)
from bayests.evaluation.combining import Sketch, check_methods
from bayests.evaluation.joint import JointBacktest
from bayests.evaluation.joint_refit import JointRefit, step_sizes
from bayests.evaluation.record import JointRecord, Record
from bayests.evaluation.refit import Outcome, Refit, Scored
from bayests.evaluation.result import Backtest
from bayests.evaluation.separately import as_compared, members, own_seed
from bayests.results.risk import check_confidence
from bayests.samplers.progress import Progress
from bayests.samplers.settings import Settings
from bayests.tasks.checkpoints import Checkpoints, holding
from bayests.tasks.packing import digest
from bayests.tasks.running import results

type Models = Model | Sequence[Model] | Mapping[str, Model]


class Plan:
    """A backtest whose every refit has been checked, so that it cannot fail for bad input."""

    def __init__(
        self,
        models: Models,
        y: SeriesLike,
        X: TableLike | None,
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
        sizes: Mapping[str, Any] = FrozenMap(),
    ) -> None:
        self.models = named(models)
        self.settings = Settings.of({**sampling, "seed": seed})
        self.horizons = tuple(
            sorted({check_count("horizon", h) for h in _some(horizon, "horizon")})
        )
        self.probs = tuple(sorted({check_probability("prob", p) for p in _some(prob, "prob")}))
        self.risks = tuple(sorted({check_confidence("risk", p) for p in _some(risk, "risk")}))
        self.combine = check_methods(combine, self.models)
        naive = max(self.models, key=lambda name: self.models[name].traits.baseline_rank)
        self.baseline = (
            naive if baseline is None else check_choice("baseline", baseline, self.models)
        )

        counts = {model.traits.counts: name for name, model in self.models.items()}
        if len(counts) > 1:
            raise InputError(
                f"{counts[True]} gives counts a probability, and {counts[False]} gives a density. "
                "Their scores cannot be compared."
            )

        strict = (type(m).__name__ for m in self.models.values() if not m.traits.takes_missing)
        self.series = on_calendar(as_compared(y, list(self.models.values())), next(strict, None))
        n = len(self.series)
        self.test = min(250, max(n // 4, 1)) if test is None else check_count("test", test)
        self.refit_every = check_count("refit_every", refit_every)
        self.window = None if window is None else check_count("window", window, minimum=2)
        self._check_sizes(n)
        draws = self.settings.chains * self.settings.draws
        check_horizon(self.horizons[-1], draws, len(names_of(self.series)))
        table = with_sizes(X, y, self.series, sizes)
        self._bound = {
            name: [
                BoundModel.to_series(member, own, table)
                for member, own in members(model, self.series)
            ]
            for name, model in self.models.items()
        }
        views = [bound.data for own in self._bound.values() for bound in own]
        check_taken(sizes, {k for data in views for k in data.regressors.names}, "each model")
        if X is not None and not any(data.regressors.names for data in views):
            raise InputError("X= was given, but none of the models has regressors.")
        self._scorable = {h: self._seen(h) for h in self.horizons}
        self._tied = {h: self._unchanged(h) & self._scorable[h] for h in self.horizons}
        self._parts = [(name, parts) for name in self.models for parts in self._refits(name)]
        self.refits = [(name, self._task(parts)) for name, parts in self._parts]
        for h, scorable in self._scorable.items():
            if (empty := ~scorable[n - self.test - 1 :].any(axis=0)).any():
                which = f" of {names_of(self.series)[empty.argmax()]}" * (len(empty) > 1)
                raise DataError(
                    f"Nothing to score at horizon {h}: the test rows{which} are missing."
                )

    def _check_sizes(self, n: int) -> None:
        if self.test > n - 2:
            raise InputError(f"test={self.test} leaves nothing to fit: the series has {n} rows.")
        if self.horizons[-1] > self.test:
            raise InputError(f"horizon={self.horizons[-1]} reaches past the {self.test} test rows.")
        if self.window is not None and self.window > n - self.test:
            raise InputError(
                f"window={self.window} is longer than the {n - self.test} rows before the test."
            )

    def _refits(self, name: str) -> Iterable[list[Refit]]:
        """Give the refits at each origin: one, or else one for each series."""
        n, views = len(self.series), self._bound[name]
        sampler = settings_for(self.models[name], self.settings).sampler
        origins = np.arange(n - self.test - 1, n - self.horizons[0])
        for rows in np.split(origins, range(self.refit_every, len(origins), self.refit_every)):
            seed = int(stream(self.settings.seed, "refit", int(rows[0])).integers(2**32))
            start = 0 if self.window is None else int(rows[0]) + 1 - self.window
            parts, design = [], (start, rows, self.horizons, self.probs, self.risks)
            for bound in views:
                own = seed if len(views) == 1 else own_seed(seed, bound.data.name)
                settings = dataclasses.replace(self.settings, sampler=sampler, seed=own)
                parts.append(Refit(bound, *design, settings))
                training = parts[-1].training
                training.check()
                training.parameters()
            yield parts

    def _task(self, parts: list[Refit]) -> Refit | JointRefit:
        if self.series.ndim == 1:
            return parts[0]
        units = step_sizes(self.series.to_numpy()[: -self.test])
        return JointRefit(tuple(parts), self._scorable, self._tied, units)

    def _columns(self) -> Iterable[tuple[int, ModelContract, Observations]]:
        """Give each model's view of each series, with the series' position."""
        for views in self._bound.values():
            columns = [(bound.model, column) for bound in views for column in bound.data.columns]
            yield from ((j, *pair) for j, pair in enumerate(columns))

    def _seen(self, horizon: int) -> Bools:
        """Tell what (origin, series) all models can be scored on. Returns need a price to start."""
        seen = self.series.notna().to_numpy().reshape(len(self.series), -1)
        scorable = np.vstack([seen[horizon:], np.zeros_like(seen[:horizon])])
        for j, _, data in self._columns():
            scorable[:, j] &= seen[:, j] | (not data.lost)
        return scorable

    def _unchanged(self, horizon: int) -> Bools:
        """Tell which outcomes are a return of zero, in the eyes of any model of volatility."""
        unchanged = np.zeros((len(self.series), len(names_of(self.series))), bool)
        for j, model, data in self._columns():
            if model.traits.skips_zeros:
                later, earlier = data.values[horizon:], data.values[:-horizon]
                unchanged[:-horizon, j] |= data.transform.target(later, earlier) == 0
        return unchanged

    def _scored(self, outcomes: list[Outcome], *wanted: int | None) -> list[list[Scored]]:
        """Give each model's batches for a horizon and a series."""
        parts: dict[str, list[Scored]] = {name: [] for name in self.models}
        for (name, _), outcome in zip(self.refits, outcomes, strict=True):
            parts[name] += [one for one in outcome.scores if (one.horizon, one.series) == wanted]
        return list(parts.values())

    def _records(self, outcomes: list[Outcome], series: int | None = None) -> dict[int, Record]:
        records, j, baseline = {}, series or 0, list(self.models).index(self.baseline)
        for h, scorable in self._scorable.items():
            record = Record.gather(h, self._scored(outcomes, h, series), scorable[:, j])
            records[h] = record.levelled(self._tied[h][record.rows, j], baseline)
        return records

    def _result(self, outcomes: list[Outcome], *shared: Any) -> Backtest:
        if self.series.ndim == 1:
            return Backtest(self._records(outcomes), *shared)
        each = {name: self._records(outcomes, j) for j, name in enumerate(self.series)}
        joint, baseline = {}, list(self.models).index(self.baseline)
        for h, scorable in self._scorable.items():
            record = JointRecord.gather(h, self._scored(outcomes, h, None), scorable.any(axis=1))
            joint[h] = record.with_ties([records[h] for records in each.values()], baseline)
        return JointBacktest(each, joint, *shared)

    def run(
        self, executor: ExecutorLike | None = None, resume: PathLike | Checkpoints | None = None
    ) -> Backtest:
        """Run the refits, but for those that were finished before."""
        with holding(resume) as checkpoints:
            outcomes = self._outcomes(executor, checkpoints)
        return self.finish(outcomes)

    def finish(self, outcomes: list[Outcome]) -> Backtest:
        """Gather the outcome of each of the ``refits``, and warn if any has not converged."""
        index, refits = self.series.index, []
        for (name, (task, *_)), outcome in zip(self._parts, outcomes, strict=True):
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
        shared = (dict(self.refits), index, pd.DataFrame(refits), self.baseline, design)
        return self._result(outcomes, *shared).combine(self.combine)

    def _outcomes(self, executor: ExecutorLike | None, checkpoints: Checkpoints) -> list[Outcome]:
        # One long refit shows its own bar; many show one between them.
        alone = len(self.refits) == 1 and executor is None
        tasks = [
            self._task(parts if alone else list(map(_quiet, parts))) for _, parts in self._parts
        ]
        keyed = [(digest(task.request) if checkpoints.folder else "", task) for task in tasks]
        with Progress("Backtest", len(tasks), self.settings.progress and not alone) as progress:
            return results(keyed, executor, checkpoints, (Outcome, Scored, Sketch), progress.update)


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
