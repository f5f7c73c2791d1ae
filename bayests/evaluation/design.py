"""What a backtest was asked to do: all that is needed to run it again, or to carry it on."""

import dataclasses
import numbers
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayests._display import label
from bayests._inputs import SeriesLike, SizesLike, TableLike, TimeLike
from bayests._random import stream
from bayests._typing import Ints
from bayests.core.bound import BoundModel, settings_for
from bayests.core.model import Model
from bayests.data.new_rows import joined, rows_after
from bayests.data.observations import Observations, names_of
from bayests.data.regressors import Regressors, as_table
from bayests.data.ticks import Ticks
from bayests.data.timeline import as_times, in_kind_of
from bayests.data.transforms import transform_of
from bayests.errors import DataError, InputError, check_count
from bayests.evaluation.first_fit import KEPT, FirstFit
from bayests.evaluation.intervals import shared_ticks
from bayests.evaluation.refit import Refit
from bayests.evaluation.scoring import Scoring
from bayests.evaluation.separately import Separately, Series, members, own_seed, together
from bayests.results.fit import Fit
from bayests.results.storage import installed_versions
from bayests.samplers.settings import Settings


@dataclass(frozen=True, eq=False)
class Design:
    """The checked arguments of `backtest`.

    Refits are counted from the first origin, and each takes its seed from its own row. So rows
    added to the series, and to ``test``, leave the earlier refits as they are.
    """

    models: Mapping[str, Model]
    series: Series
    table: TableLike | None  # the regressors, and the sizes of counts
    baseline: str
    test: int
    horizon: tuple[int, ...]
    refit_every: int
    window: int | None
    prob: tuple[float, ...]
    risk: tuple[float, ...]
    sampling: Settings
    calendar: str | None = None
    update: bool = False
    brief: bool = False  # The user left the number of draws to us.
    rivals: tuple[str, ...] = ()
    combine: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()  # on rounded and stale prices
    versions: Mapping[str, str] = field(default_factory=installed_versions)

    @property
    def names(self) -> list[str]:
        """The rows of every record: the models, the rivals, and then the mixtures."""
        return [*self.models, *self.rivals, *self.combine]

    @property
    def counts(self) -> bool:
        """Whether the outcomes are counts."""
        return any(model.traits.counts for model in self.models.values())

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments of `backtest` that are plain values, but for the baseline."""
        plain = {name: getattr(self, name) for name in PLAIN} | self.sampling.record()
        return plain | ({"draws": None} if self.brief else {})

    @property
    def draws(self) -> int:
        """How many draws are behind each forecast."""
        return self.sampling.chains * (KEPT if self.brief else self.sampling.draws)

    @property
    def origins(self) -> Ints:
        """The row of each origin."""
        n = len(self.series)
        return np.arange(n - self.test - 1, n - self.horizon[0])

    @cached_property
    def bound(self) -> dict[str, list[BoundModel]]:
        """Each model with all the data; or, if it takes one of several series, with each."""
        return {
            name: [
                BoundModel.to_series(*pair, self.table, self.calendar)
                for pair in members(model, self.series)
            ]
            for name, model in self.models.items()
        }

    @cached_property
    def ticks(self) -> list[Ticks]:
        """How each series is rounded, and where it is stale, for the scores of every model."""
        return shared_ticks(self.bound.values(), len(self.series) - self.test)

    @property
    def X(self) -> pd.DataFrame | None:
        """The regressors and sizes that some model uses, at the times of the series."""
        used = (one.data.regressors for own in self.bound.values() for one in own)
        columns = {k: x for own in used for k, x in zip(own.names, own.values.T, strict=True)}
        return pd.DataFrame(columns, self.series.index).dropna(how="all") if columns else None

    def followed_by(
        self,
        y: SeriesLike,
        X: TableLike | None,
        trials: SizesLike | None,
        exposure: SizesLike | None,
    ) -> tuple[Series, pd.DataFrame | None]:
        """Give the series and the regressors with the later rows of ``y``. See `Fit.update`."""
        table, series = as_table(self.X), self.series
        regressors = Regressors(tuple(table.columns), table.reindex(series.index).to_numpy())
        plain = Observations(series, transform_of(None, names_of(series)), regressors)
        data = plain.on_exchange(self.calendar)
        if (added := rows_after(data, y)).empty:
            return series, self.X
        strict, every_step = calendar_needs(self.models.values())
        return joined(data, added, X, trials, exposure, strict, every_step)

    def refits(self, name: str) -> list[list[Refit]]:
        """Give a model's refits at each origin: one, or else one for each series."""
        origins, views, refits = self.origins, self.bound[name], []
        firsts: dict[int, FirstFit] = {}
        sampler = settings_for(self.models[name], self.sampling).sampler
        for rows in np.split(origins, range(self.refit_every, len(origins), self.refit_every)):
            seed = int(stream(self.sampling.seed, "refit", int(rows[0])).integers(2**32))
            start = 0 if self.window is None else int(rows[0]) + 1 - self.window
            parts = []
            for j, bound in enumerate(views):
                own = seed if len(views) == 1 else own_seed(seed, bound.data.name)
                settings = dataclasses.replace(self.sampling, sampler=sampler, seed=own)
                ticks = tuple(self.ticks if len(views) == 1 else self.ticks[j : j + 1])
                scoring = Scoring(self.horizon, self.prob, self.risk, ticks, seed)
                if j not in firsts:
                    firsts[j] = FirstFit(bound.rows(start, rows[0] + 1), settings, self.brief)
                parts.append(Refit(bound, start, rows, scoring, settings, firsts[j], self.update))
            refits.append(parts)
        return refits

    def final_fit(self, name: str) -> Fit | Separately:
        """Fit a model once more, to the rows that end the series."""
        return together([part.at_the_end(self.window) for part in self.refits(name)[-1]])


PLAIN = (
    "test",
    "horizon",
    "refit_every",
    "window",
    "prob",
    "risk",
    "combine",
    "calendar",
    "update",
)


def calendar_needs(models: Collection[Model]) -> tuple[str | None, bool]:
    """Name any model that takes no gaps, and say if one needs a row for every step."""
    strict = (type(model).__name__ for model in models if not model.traits.takes_missing)
    return next(strict, None), any(model.traits.seasonal for model in models)


def held_out(test: int | TimeLike | None, index: pd.Index) -> int:
    """Count the test rows: a whole number of them, or those from a time on."""
    if test is None:
        return min(250, max(len(index) // 4, 1))
    dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
    if isinstance(test, numbers.Integral) or (dated and isinstance(test, numbers.Number)):
        return check_count("test", test)
    try:
        if dated:
            time = test.start_time if isinstance(test, pd.Period) else test
            start = in_kind_of(index, as_times([time], "test="), "test=")[0]
        else:
            start = float(test)  # type: ignore[arg-type]
    except (DataError, TypeError, ValueError):
        kind = "a date such as '2015-01-31'" if dated else "a number, as the series' times are"
        raise InputError(
            f"test must be a whole number of rows, or the time at which they start: {kind}. "
            f"It is {test!r}."
        ) from None
    rows = int((index >= start).sum())
    if not 0 < rows <= len(index) - 2:
        raise InputError(
            f"test={test!r} is read as a time, and leaves nothing to {'fit' if rows else 'score'}: "
            f"the series runs from {label(index[0])} to {label(index[-1])}."
        )
    return rows
