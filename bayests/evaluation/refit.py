"""The unit of a backtest: one model, fitted once, forecasting from the origins that follow."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayests._random import stream
from bayests._typing import Draws, Floats, Ints
from bayests.core.bound import BoundModel
from bayests.evaluation.combining import Sketch
from bayests.evaluation.scores import (
    Columns,
    brier_noise,
    brier_scores,
    log_score_noise,
    log_scores,
    randomised_pit,
    sample_noise,
    sample_scores,
)
from bayests.results.diagnostics import convergence_problems
from bayests.results.fit import Fit, draws_of
from bayests.results.storage import installed_versions
from bayests.samplers.settings import Settings

_CELLS = 4_000_000  # origins by steps by draws in memory at once


class Scored(NamedTuple):
    """The forecasts from some origins at one horizon, those that cannot be scored included."""

    horizon: int
    rows: Ints
    columns: Columns
    noise: Columns  # (origin, batch): a score's deviation in each batch of the draws
    sketch: Sketch
    series: int | None = None  # which of several, unless it is about all that there are


class HorizonForecasts(NamedTuple):
    """The forecasts from some origins at one horizon. Several series add an axis, the last."""

    horizon: int
    actual: Floats  # (origin,), in the units of the input
    ends: Floats  # (origin, draw), likewise
    target: Floats  # (origin,): the model's name for the outcome
    log_densities: Floats  # (origin, draw), of the target
    log_jacobian: Floats  # (origin,)
    joint: Callable[[int, Floats], Floats] | None = None
    chance: tuple[Floats, Floats] | None = None

    def split(self) -> list["HorizonForecasts"]:
        """Take several series apart."""
        arrays = (self.actual, self.ends, self.target, self.log_densities, self.log_jacobian)
        each = zip(*(np.moveaxis(x, -1, 0) for x in arrays), strict=True)
        return [HorizonForecasts(self.horizon, *own) for own in each]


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
    horizons: tuple[int, ...]
    probs: tuple[float, ...]
    risks: tuple[float, ...]
    settings: Settings

    @property
    def training(self) -> BoundModel:
        """All that the fit, and its default priors, may see."""
        return self.bound.rows(self.start, self.rows[0] + 1)

    @property
    def request(self) -> list[Any]:
        """All that decides the outcome. Rows outside the fit and its forecasts play no part."""
        stop = min(self.rows[-1] + self.horizons[-1] + 1, len(self.bound.data.values))
        design = (self.start, self.rows, self.horizons, self.probs, self.risks)
        data = self.bound.data.rows(self.start, stop)
        return [
            self.bound.model,
            data,
            design,
            self.settings.record(),
            installed_versions(),
            Scored._fields,
        ]

    def __call__(self) -> Outcome:
        """Fit, forecast and score."""
        fit = self.training.sample(self.settings)
        draws = draws_of(fit)
        scores = [
            self.score(one, rows) for rows in self.batches() for one in self.forecasts(draws, rows)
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
        cells = self.settings.draws * self.settings.chains * self.horizons[-1] * series
        size = max(_CELLS // cells, 1)
        return np.split(self.rows, range(size, len(self.rows), size))

    def forecasts(self, draws: Draws, rows: Ints) -> Iterator[HorizonForecasts]:
        """Forecast from some of the origins, at each horizon."""
        bound = self.bound.rows(self.start, len(self.bound.data.values)).trained_on(self.training)
        data = bound.data
        rng = stream(self.settings.seed, "backtest", int(rows[0]))
        origins = rows - self.start
        prediction, paths = bound.predict(draws, origins, self.horizons[-1], rng)
        for h in self.horizons:
            actual = _at(data.values, origins + h)
            target = data.transform.target(actual, data.values[origins])
            densities = prediction.log_density(h, target), data.transform.log_jacobian(actual)
            chance = None if prediction.chance is None else prediction.chance(h)
            yield HorizonForecasts(
                h, actual, paths[:, h - 1], target, *densities, prediction.joint, chance
            )

    def score(self, forecast: HorizonForecasts, rows: Ints) -> Scored:
        """Score the forecasts of one series."""
        ordered = np.sort(forecast.ends, axis=1)
        columns = (
            {"actual": forecast.actual}
            | log_scores(forecast.log_densities, forecast.log_jacobian)
            | sample_scores(ordered, forecast.actual, self.probs, self.risks)
        )
        noise = sample_noise(forecast.ends, forecast.actual, self.probs)
        noise["log_score"] = log_score_noise(forecast.log_densities)
        if self.bound.model.traits.counts:
            # The jitter is the same for every model, so that mixtures can add.
            jitter = stream(self.settings.seed, "pit", int(rows[0])).random(len(rows))
            columns["pit"] = randomised_pit(ordered, forecast.actual, jitter)
        if forecast.chance is not None:
            columns |= brier_scores(*forecast.chance, forecast.actual)
            noise["brier"] = brier_noise(forecast.ends, *forecast.chance, forecast.actual)
        return Scored(forecast.horizon, rows, columns, noise, Sketch.of(ordered))


def _at(values: Floats, rows: Ints) -> Floats:
    """Look values up, with NaN beyond the end."""
    found = values[np.minimum(rows, len(values) - 1)]
    found[rows >= len(values)] = np.nan
    return found
