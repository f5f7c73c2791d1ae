"""The unit of a backtest: one model, fitted once, forecasting from the origins that follow."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayests._random import stream
from bayests._typing import Draws, Floats, Ints
from bayests.core.bound import BoundModel
from bayests.core.updating import carried_to, running_weights
from bayests.evaluation.first_fit import KEPT, FirstFit
from bayests.evaluation.scoring import HorizonForecasts, Scored, Scoring
from bayests.results.diagnostics import convergence_problems
from bayests.results.fit import Fit, draws_of
from bayests.results.storage import installed_versions
from bayests.samplers.settings import Settings

_CELLS = 4_000_000  # origins by steps by draws in memory at once


class Outcome(NamedTuple):
    """What a refit found."""

    scores: list[Scored]
    problems: tuple[str, ...]
    renewals: int = 0  # how often updated draws wore out, and were moved or sampled again


class HeldDraws(NamedTuple):
    """Draws, and the origins that they serve."""

    bound: BoundModel  # with the rows from the start of the training data on
    draws: Draws
    rows: Ints
    log_weights: Floats | None  # (origin, draw), if the posterior follows every origin
    problems: tuple[str, ...]


@dataclass(frozen=True)
class Refit:
    """A task that any executor can run: it is picklable, and carries its own seed."""

    bound: BoundModel
    start: int  # the first row of the training data
    rows: Ints  # the origins; the training data end with the first
    scoring: Scoring
    settings: Settings
    first: FirstFit
    update: bool = False

    @property
    def brief(self) -> bool:
        """Whether to stop at enough effective draws, and forecast from a sample of them."""
        return self.first.brief

    @property
    def training(self) -> BoundModel:
        """All that the fit, and its default priors, may see."""
        return self.bound.rows(self.start, self.rows[0] + 1)

    @property
    def request(self) -> list[Any]:
        """All that decides the outcome. Rows outside the fit and its forecasts play no part."""
        stop = min(self.rows[-1] + self.scoring.horizons[-1] + 1, len(self.bound.data.values))
        design = (self.start, self.rows, self.scoring.request(self.rows), self.settings.record())
        return [
            self.bound.model,
            self.bound.data.rows(self.start, stop),
            design,
            (self.update, self.brief),
            self.first.request,
            installed_versions(),
        ]

    def __call__(self) -> Outcome:
        """Fit, forecast and score."""
        posteriors, counts = self.posteriors(), self.bound.model.traits.counts
        scores = [
            self.scoring.score(one, rows, counts)
            for rows in self.batches(posteriors)
            for one in self.forecasts(posteriors, rows)
        ]
        problems = next((one.problems for one in posteriors if one.problems), ())
        return Outcome(scores, problems, len(posteriors) - 1)

    def posteriors(self) -> list[HeldDraws]:
        """Fit the model. To update it, weigh its draws, and renew them whenever they wear out."""
        training = self.training
        whole = self.bound.rows(self.start, len(self.bound.data.values)).trained_on(training)
        (fit, problems), rows, found = self._fit(training), self.rows, []
        while True:
            draws, log_weights = draws_of(fit, KEPT if self.brief else None), None
            if self.update:
                rng = stream(self.settings.seed, "weights", int(rows[0]))
                log_weights = running_weights(whole, draws, rows - self.start, rng)
            n = len(rows if log_weights is None else log_weights)
            found.append(HeldDraws(whole, draws, rows[:n], log_weights, problems))
            if not (rows := rows[n:]).size:
                return found
            known = whole.rows(0, rows[0] + 1 - self.start).data
            fit = carried_to(fit, known, dataclasses.replace(self.settings, progress=False))
            problems = convergence_problems(fit.idata)
            data = dataclasses.replace(whole.data, updated_to=len(known.y))
            whole = dataclasses.replace(whole, data=data)

    def _fit(self, training: BoundModel) -> tuple[Fit, tuple[str, ...]]:
        if training.data.series.index.equals(self.first.training.data.series.index):
            return self.first.fit(self.settings.progress)
        return self.first.refit(training, self.settings)

    def at_the_end(self, window: int | None) -> Fit:
        """Fit the model once more, to the rows that end the series."""
        n = len(self.bound.data.values)
        bound = self.bound.rows(0 if window is None else n - window, n)
        bound.check()
        return bound.fit(self.settings)

    def batches(self, posteriors: Sequence[HeldDraws], series: int = 1) -> list[Ints]:
        """Split the origins where the draws change, and into as many as memory allows at once."""
        cells = (
            (KEPT if self.brief else self.settings.draws)
            * self.settings.chains
            * self.scoring.horizons[-1]
            * series
        )
        size = max(_CELLS // cells, 1)
        cuts = {*range(0, len(self.rows), size), *(x.rows[0] - self.rows[0] for x in posteriors)}
        return np.split(self.rows, sorted(cuts)[1:])

    def forecasts(self, posteriors: Sequence[HeldDraws], rows: Ints) -> Iterator[HorizonForecasts]:
        """Forecast from one of the `batches`, at each horizon."""
        bound, draws, own, weights, _ = next(x for x in posteriors if rows[0] in x.rows)
        weights = None if weights is None else weights[rows - own[0]]
        return self.scoring.forecasts(bound, draws, weights, rows, self.start, self.settings.seed)
