"""The unit of a backtest of several series, which scores each of them and all of them at once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayests._typing import Bools, Floats, Ints
from bayests.evaluation.combining import Sketch
from bayests.evaluation.refit import HorizonForecasts, Outcome, Refit, Scored
from bayests.evaluation.scores import (
    Columns,
    energy_noise,
    energy_score,
    log_score_noise,
    log_scores,
)
from bayests.results.diagnostics import convergence_problems
from bayests.results.fit import draws_of

_KEPT = 400  # joint draws of each forecast, for a mixture's energy score and for portfolios


@dataclass(frozen=True)
class JointRefit:
    """One refit of a model of all the series, or else one refit for each series."""

    parts: tuple[Refit, ...]
    scorable: Mapping[int, Bools]  # by horizon, (row, series): the outcomes that are scored
    tied: Mapping[int, Bools]  # likewise, those of them that the joint density leaves out
    units: Floats  # (series,), in which the energy score measures

    @property
    def request(self) -> list[Any]:
        """See `Refit.request`."""
        rows = self.parts[0].rows
        counted = [(self.scorable[h][rows], self.tied[h][rows]) for h in self.scorable]
        return [[part.request for part in self.parts], counted, self.units]

    def __call__(self) -> Outcome:
        """Fit, forecast and score."""
        draws, problems = [], []
        for part in self.parts:
            fit = part.training.sample(part.settings)
            whose = f"{part.bound.data.name}: " if len(self.parts) > 1 else ""
            problems += [whose + problem for problem in convergence_problems(fit.idata)]
            draws.append(draws_of(fit))
        scores = []
        for rows in self.parts[0].batches(len(self.units)):
            ahead = [part.forecasts(own, rows) for part, own in zip(self.parts, draws, strict=True)]
            for forecasts in zip(*ahead, strict=True):
                scores += self._score(forecasts, rows)
        return Outcome(scores, tuple(problems))

    def _score(self, forecasts: Sequence[HorizonForecasts], rows: Ints) -> list[Scored]:
        h, first = forecasts[0].horizon, self.parts[0]
        scorable = self.scorable[h][rows]
        counted = scorable & ~self.tied[h][rows]
        singles = forecasts if len(forecasts) > 1 else forecasts[0].split()
        each = [first.score(one, rows)._replace(series=j) for j, one in enumerate(singles)]
        if len(forecasts) > 1:
            columns = _independent([scored.columns for scored in each], counted)
            noise = sum(one.noise["log_score"] * counted[:, [j]] for j, one in enumerate(each))
        else:
            (whole,) = forecasts
            assert whole.joint is not None
            densities = whole.joint(h, np.where(counted, whole.target, np.nan))
            columns = log_scores(densities, np.where(counted, whole.log_jacobian, 0).sum(axis=1))
            noise = log_score_noise(densities)
        errors = np.stack([one.ends - one.actual[:, None] for one in singles], axis=-1)
        errors = np.where(scorable[:, None], errors / self.units, 0.0)
        columns |= {"energy": energy_score(errors), "series": scorable.sum(axis=1)}
        kept = errors[:, :: max(errors.shape[1] // _KEPT, 1)].copy()
        noises = {"log_score": np.asarray(noise), "energy": energy_noise(errors)}
        return [*each, Scored(h, rows, columns, noises, Sketch(kept, np.empty(0)))]


def _independent(each: Sequence[Columns], counted: Bools) -> Columns:
    """Multiply the densities of independent forecasts."""
    logs, errors = (
        np.where(counted, np.column_stack([columns[key] for columns in each]), 0.0)
        for key in ("log_score", "log_score_mcse")
    )
    return {"log_score": logs.sum(axis=1), "log_score_mcse": np.linalg.norm(errors, axis=1)}


def step_sizes(values: Floats) -> Floats:
    """Give the root mean square change between the observed values of each column."""
    return np.array([np.sqrt(np.mean(np.diff(x[~np.isnan(x)]) ** 2)) for x in values.T])
