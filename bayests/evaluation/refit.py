"""The unit of a backtest: one model, fitted once, forecasting from the origins that follow."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayests._typing import Draws, Ints
from bayests.core.bound import BoundModel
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


@dataclass(frozen=True)
class Refit:
    """A task that any executor can run: it is picklable, and carries its own seed."""

    bound: BoundModel
    start: int  # the first row of the training data
    rows: Ints  # the origins; the training data end with the first
    scoring: Scoring
    settings: Settings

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
            installed_versions(),
        ]

    def __call__(self) -> Outcome:
        """Fit, forecast and score."""
        fit = self.training.sample(self.settings)
        draws, counts = draws_of(fit), self.bound.model.traits.counts
        scores = [
            self.scoring.score(one, rows, counts)
            for rows in self.batches()
            for one in self.forecasts(draws, rows)
        ]
        return Outcome(scores, convergence_problems(fit.idata))

    def at_the_end(self, window: int | None) -> Fit:
        """Fit the model once more, to the rows that end the series."""
        n = len(self.bound.data.values)
        bound = self.bound.rows(0 if window is None else n - window, n)
        bound.check()
        return bound.fit(self.settings)

    def batches(self, series: int = 1) -> list[Ints]:
        """Split the origins into as many as memory allows at once."""
        cells = self.settings.draws * self.settings.chains * self.scoring.horizons[-1] * series
        size = max(_CELLS // cells, 1)
        return np.split(self.rows, range(size, len(self.rows), size))

    def forecasts(self, draws: Draws, rows: Ints) -> Iterator[HorizonForecasts]:
        """Forecast from some of the origins, at each horizon."""
        bound = self.bound.rows(self.start, len(self.bound.data.values)).trained_on(self.training)
        return self.scoring.forecasts(bound, draws, rows, self.start, self.settings.seed)
