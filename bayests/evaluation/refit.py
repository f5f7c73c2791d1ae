"""The unit of a backtest: one model, fitted once, forecasting from the origins that follow."""

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayests._random import stream
from bayests._typing import Draws, Floats, Ints
from bayests.data.observations import Observations
from bayests.evaluation.combining import Sketch
from bayests.evaluation.scores import log_scores, sample_scores
from bayests.models.base import Model
from bayests.results.ahead import predict_from
from bayests.results.diagnostics import doubts
from bayests.results.fit import Fit
from bayests.samplers.settings import Settings

_CELLS = 4_000_000  # origins by steps by draws in memory at once

type Columns = dict[str, np.ndarray]


class Scored(NamedTuple):
    """The forecasts from some origins at one horizon, those that cannot be scored included."""

    horizon: int
    rows: Ints
    columns: Columns
    sketch: Sketch


class Outcome(NamedTuple):
    """What a refit found."""

    scores: list[Scored]
    problems: tuple[str, ...]


@dataclass(frozen=True)
class Refit:
    """A task that any executor can run: it is picklable, and carries its own seed."""

    model: Model
    data: Observations
    start: int  # the first row of the training data
    rows: Ints  # the origins; the training data end with the first
    horizons: tuple[int, ...]
    probs: tuple[float, ...]
    risks: tuple[float, ...]
    settings: Settings

    @property
    def training(self) -> Observations:
        """All that the fit, and its default priors, may see."""
        return self.data.rows(self.start, self.rows[0] + 1)

    def __call__(self) -> Outcome:
        """Fit, forecast and score."""
        fit = self.model._fit(self.training, self.settings)
        draws = fit._draws()
        batch = max(_CELLS // (self.settings.draws * self.settings.chains * self.horizons[-1]), 1)
        batches = np.split(self.rows, range(batch, len(self.rows), batch))
        scores = [scored for rows in batches for scored in self._score(draws, rows)]
        return Outcome(scores, doubts(fit.idata))

    def at_the_end(self, window: int | None) -> Fit:
        """Fit the model once more, to the rows that end the series."""
        n = len(self.data.values)
        data = self.data.rows(0 if window is None else n - window, n)
        self.model._check_training(data)
        return self.model._vetted(self.model._fit(data, self.settings))

    def _score(self, draws: Draws, rows: Ints) -> list[Scored]:
        data = self.data.rows(self.start, len(self.data.values))
        data = dataclasses.replace(data, fitted=self.training)
        rng = stream(self.settings.seed, "backtest", int(rows[0]))
        origins = rows - self.start
        prediction, paths = predict_from(self.model, data, draws, origins, self.horizons[-1], rng)
        scored = []
        for h in self.horizons:
            actual = _at(data.values, origins + h)
            target = data.transform.target(actual, data.values[origins])
            ordered = np.sort(paths[:, h - 1], axis=1)
            columns = (
                {"actual": actual}
                | log_scores(prediction.log_density(h, target), data.transform.log_jacobian(actual))
                | sample_scores(ordered, actual, self.probs, self.risks)
            )
            scored.append(Scored(h, rows, columns, Sketch.of(ordered)))
        return scored


def _at(values: Floats, rows: Ints) -> Floats:
    """Look values up, with NaN beyond the end."""
    found = values[np.minimum(rows, len(values) - 1)]
    found[rows >= len(values)] = np.nan
    return found
