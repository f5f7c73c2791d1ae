"""Checking a backtest's request, and planning and running its refits."""

import dataclasses
import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayests._display import count, label
from bayests._files import PathLike
from bayests._inputs import ExecutorLike, SeriesLike, SizesLike, TableLike, TimeLike
from bayests._limits import check_horizon, listed
from bayests._spec import FrozenMap
from bayests._typing import Bools
from bayests.core.model import Model
from bayests.data.exchanges import check_exchange
from bayests.data.observations import names_of, on_calendar
from bayests.data.prices import warn_of_splits
from bayests.data.sizes import check_taken, with_sizes
from bayests.errors import (
    ConvergenceWarning,
    DataError,
    InputError,
    check_choice,
    check_count,
    check_flag,
    check_probability,
    warn,
)
from bayests.evaluation.combining import Sketch, check_methods
from bayests.evaluation.design import PLAIN, Design, calendar_needs, held_out
from bayests.evaluation.intervals import tick_notes
from bayests.evaluation.joint_refit import JointRefit, step_sizes
from bayests.evaluation.record import JointRecord, Record, Row
from bayests.evaluation.refit import Outcome, Refit
from bayests.evaluation.rivals import Rival, doubt_units, rival_names, score_rival
from bayests.evaluation.scoring import Scored
from bayests.evaluation.separately import as_compared
from bayests.evaluation.storage import Stored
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
        test: int | TimeLike | None,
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
        rivals: Mapping[str, Rival] | None = None,
        calendar: str | None = None,
        update: bool = False,
        earlier: Stored | None = None,
    ) -> None:
        """Take `backtest`'s arguments. What an ``earlier`` one has scored is not done again."""
        self.models, self._earlier = named(models), earlier
        if check_flag("update", update) and window is not None:
            raise InputError(
                "update=True adds rows to a posterior, and cannot drop those that leave a window. "
                "Use one or the other, or a window with refit_every=1."
            )
        brief = sampling.get("draws") is None
        chosen = {key: x for key, x in sampling.items() if key != "draws" or not brief}
        settings = Settings.of({**chosen, "seed": seed})
        self.horizons = tuple(
            sorted({check_count("horizon", h) for h in _some(horizon, "horizon")})
        )
        probs = tuple(sorted({check_probability("prob", p) for p in _some(prob, "prob")}))
        risks = tuple(sorted({check_confidence("risk", p) for p in _some(risk, "risk")}))
        outsiders = rival_names(rivals, list(self.models))
        self.combine = check_methods(combine, self.models, outsiders)
        if baseline is None:
            baseline = max(self.models, key=lambda name: self.models[name].traits.baseline_rank)
        self.baseline = check_choice("baseline", baseline, [*self.models, *outsiders])

        counts = {model.traits.counts: name for name, model in self.models.items()}
        if len(counts) > 1:
            raise InputError(
                f"{counts[True]} gives counts a probability, and {counts[False]} gives a density. "
                "Their scores cannot be compared."
            )

        strict, every_step = calendar_needs(self.models.values())
        calendar, given = check_exchange(calendar), as_compared(y, list(self.models.values()))
        self.series = given if earlier else on_calendar(given, strict, calendar, every_step)
        self.design = design = Design(
            models=self.models,
            series=self.series,
            table=with_sizes(X, y, self.series, sizes),
            baseline=self.baseline,
            test=held_out(test, self.series.index),
            horizon=self.horizons,
            refit_every=check_count("refit_every", refit_every),
            window=None if window is None else check_count("window", window, minimum=2),
            prob=probs,
            risk=risks,
            sampling=settings,
            calendar=calendar,
            update=update,
            brief=brief,
            rivals=outsiders,
        )
        self._check_sizes()
        views = [bound.data for own in design.bound.values() for bound in own]
        check_taken(sizes, {k for data in views for k in data.regressors.names}, "each model")
        if X is not None and not any(data.regressors.names for data in views):
            raise InputError("X= was given, but none of the models has regressors.")
        for bound in itertools.chain(*design.bound.values()):
            known = len(self.series) - design.test
            bound.rows(known - (design.window or known), known).check()  # before reading its ticks
        scored = len(earlier.design.series) if earlier else 0
        self._scorable = {h: self._seen(h, scored) for h in self.horizons}
        self._parts = [
            (name, parts)
            for name in self.models
            for parts in design.refits(name)
            if parts[0].rows[-1] + self.horizons[-1] >= scored
        ]
        for training in (part.training for _, parts in self._parts for part in parts):
            training.check()
            training.parameters()
        self.refits = [(name, self._task(parts)) for name, parts in self._parts]
        for h, scorable in () if earlier else self._scorable.items():
            if (empty := ~scorable[design.origins].any(axis=0)).any():
                which = f" of {names_of(self.series)[empty.argmax()]}" if len(empty) > 1 else ""
                raise DataError(
                    f"Nothing to score at horizon {h}: the test rows{which} are missing or stale."
                )
        self._rivals = {
            str(name): score_rival(str(name), rival, design, self._scorable)
            for name, rival in (rivals or {}).items()
        }
        self._check_rivals()
        if not design.counts:
            warn_of_splits(self.series, scored)

    def _check_sizes(self) -> None:
        n, test, window = len(self.series), self.design.test, self.design.window
        if test > n - 2:
            raise InputError(f"test={test} leaves nothing to fit: the series has {n} rows.")
        if self.horizons[-1] > test:
            raise InputError(f"horizon={self.horizons[-1]} reaches past the {test} test rows.")
        if window is not None and window > n - test:
            raise InputError(f"window={window} is longer than the {n - test} rows before the test.")
        check_horizon(self.horizons[-1], self.design.draws, len(names_of(self.series)))

    def _check_rivals(self) -> None:
        for (name, rows), h in itertools.product(self._rivals.items(), self.horizons):
            has_density = (h, None) in rows and "log_score" in rows[h, None].columns
            if name == self.baseline and not has_density:
                raise InputError(f"The baseline, {name}, needs log densities at horizon {h}.")
            stale = any(own.stale[-self.design.test - 1 :].any() for own in self.design.ticks)
            if has_density and self.series.ndim == 2 and stale:
                raise InputError(
                    "The models' joint densities leave out stale prices, so that of the rival "
                    f"{name!r} cannot be compared. Give its forecasts by series."
                )

    def _task(self, parts: list[Refit]) -> Refit | JointRefit:
        if self.series.ndim == 1:
            return parts[0]
        units = step_sizes(self.series.to_numpy()[: -self.design.test])
        return JointRefit(tuple(parts), self._scorable, units)

    def _seen(self, horizon: int, scored: int) -> Bools:
        """Tell what (origin, series) all models can be scored on. Returns need a price to start.

        From a stale price the next return spans a gap, which only some models would know.
        """
        fresh = ~np.column_stack([ticks.stale for ticks in self.design.ticks])
        seen = self.series.notna().to_numpy().reshape(fresh.shape) & fresh
        scorable = np.vstack([seen[horizon:], np.zeros_like(seen[:horizon])]) & fresh
        for views in self.design.bound.values():
            differenced = [bool(data.lost) for bound in views for data in bound.data.columns]
            scorable &= seen | ~np.array(differenced)
        scorable[: max(scored - horizon, 0)] = False
        return scorable

    def _scored(self, outcomes: list[Outcome], *wanted: int | None) -> list[list[Scored]]:
        """Give each model's batches for a horizon and a series."""
        parts: dict[str, list[Scored]] = {name: [] for name in self.models}
        for (name, _), outcome in zip(self.refits, outcomes, strict=True):
            parts[name] += [one for one in outcome.scores if (one.horizon, one.series) == wanted]
        return list(parts.values())

    def _record[R: Record](
        self, kind: type[R], outcomes: list[Outcome], h: int, series: int | None
    ) -> R:
        own = slice(None) if series is None else slice(series, series + 1)
        scorable = self._scorable[h][:, own]
        record = kind.gather(h, self._scored(outcomes, h, series), scorable.any(axis=1))
        for rows in self._rivals.values():
            record = record.with_row(rows.get((h, series), Row({}, {})))
        repeated = np.column_stack([np.roll(ticks.repeated, -h) for ticks in self.design.ticks])
        record = record.marked((repeated[:, own] & scorable).any(axis=1))
        if self._earlier is None:
            return record
        before = self._earlier.records if series is None else [*self._earlier.each.values()][series]
        return record.after(before[h])

    def _records(
        self, kind: type[Record], outcomes: list[Outcome], series: int | None = None
    ) -> dict[int, Record]:
        return {h: self._record(kind, outcomes, h, series) for h in self.horizons}

    def _result(self, outcomes: list[Outcome], refits: pd.DataFrame) -> Stored:
        each = zip(self.design.ticks, names_of(self.series), strict=True)
        notes = tuple(note for pair in each for note in tick_notes(*pair, self.design.test))
        design, several = dataclasses.replace(self.design, notes=notes), self.series.ndim == 2
        records = self._records(JointRecord if several else Record, outcomes)
        doubt_units(records[self.horizons[0]], design)
        if self._earlier is not None:
            design = dataclasses.replace(design, versions=_both(self._earlier.design, design))
            refits = pd.concat([self._earlier.refits, refits]).drop_duplicates(
                ["model", "origin"], keep="last"
            )
            order = {name: k for k, name in enumerate(self.models)}
            refits = refits.iloc[refits["model"].map(order).argsort(kind="stable")]
        names = self.series.columns if several else ()
        parts = {name: self._records(Record, outcomes, j) for j, name in enumerate(names)}
        return Stored(design, records, refits.reset_index(drop=True), parts)

    def run(
        self, executor: ExecutorLike | None = None, resume: PathLike | Checkpoints | None = None
    ) -> Stored:
        """Run the refits, but for those that were finished before."""
        with holding(resume) as checkpoints:
            outcomes = self._outcomes(executor, checkpoints)
        return self.finish(outcomes)

    def finish(self, outcomes: list[Outcome]) -> Stored:
        """Gather the outcome of each of the ``refits``, and warn if any has not converged."""
        index, refits = self.series.index, []
        for (name, (task, *_)), outcome in zip(self._parts, outcomes, strict=True):
            ends = {"start": index[task.start], "origin": index[task.rows[0]]}
            verdict = {"converged": not outcome.problems, "problems": " ".join(outcome.problems)}
            refits.append({"model": name, **ends, "seed": task.settings.seed, **verdict})
            refits[-1] |= {"renewals": outcome.renewals} if self.design.update else {}

        if failed := [refit for refit in refits if not refit["converged"]]:
            first = failed[0]
            when = f"row {index.get_loc(first['origin']) + 1:,}"  # A time in years says less.
            when = when if index.dtype.kind == "f" else label(first["origin"])
            warn(
                f"{len(failed)} of {count(len(refits), 'refit')} did not converge; see .refits. "
                f"For {first['model']} at {when}: {first['problems']}",
                ConvergenceWarning,
            )
        return self._result(outcomes, pd.DataFrame(refits))

    def _outcomes(self, executor: ExecutorLike | None, checkpoints: Checkpoints) -> list[Outcome]:
        # One long refit shows its own bar; many show one between them.
        alone = len(self.refits) == 1 and executor is None
        tasks = [
            self._task(parts if alone else list(map(_quiet, parts))) for _, parts in self._parts
        ]
        keyed = [(digest(task.request) if checkpoints.folder else "", task) for task in tasks]
        # Origin by origin, so that workers compile different families at once.
        order = sorted(range(len(tasks)), key=lambda i: self._parts[i][1][0].rows[0])
        shown, records = self.design.sampling.progress and not alone, (Outcome, Scored, Sketch)
        with Progress("Backtest", len(tasks), shown) as progress:
            return results(keyed, executor, checkpoints, records, progress.update, order)


def extended(
    earlier: Stored,
    y: SeriesLike,
    X: TableLike | None,
    trials: SizesLike | None,
    exposure: SizesLike | None,
    rivals: Mapping[str, Rival] | None,
    progress: bool,
) -> Plan | None:
    """Plan the forecasts of the rows of ``y`` that follow a backtest, if there are any."""
    old = earlier.design
    series, table = old.followed_by(y, X, trials, exposure)
    if len(series) == len(old.series):
        return None
    if set(rival_names(rivals, [])) != set(old.rivals):
        raise InputError(
            f"rivals= must have the new forecasts of this backtest's rivals, and no others. They "
            f"are: {', '.join(old.rivals) or 'none'}."
        )
    given = {str(name): rival for name, rival in (rivals or {}).items()}
    how = old.settings
    how.update(test=old.test + len(series) - len(old.series), combine=None)
    design = {name: how.pop(name) for name in PLAIN}
    return Plan(
        old.models,
        series,
        table,
        **design,
        baseline=old.baseline,
        seed=how.pop("seed"),
        sampling=how | {"progress": progress},
        rivals={name: given[name] for name in old.rivals},
        earlier=earlier,
    )


def _both(*designs: Design) -> dict[str, str]:
    """Give the version of each package, or all of them if the forecasts come from several."""
    return {
        name: ", ".join(dict.fromkeys(v for x in designs for v in x.versions[name].split(", ")))
        for name in designs[0].versions
    }


def _quiet(task: Refit) -> Refit:
    return dataclasses.replace(task, settings=dataclasses.replace(task.settings, progress=False))


def _some(value: Any, name: str) -> list[Any]:
    several = isinstance(value, Iterable) and not isinstance(value, str)
    values = listed(name, value) if several else [value]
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
