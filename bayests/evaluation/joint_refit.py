"""The unit of a backtest of several series, which scores each of them and all of them at once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayests._typing import Bools, Floats, Ints
from bayests.evaluation.combining import Sketch
from bayests.evaluation.refit import Outcome, Refit
from bayests.evaluation.scores import (
    Columns,
    energy_noise,
    energy_score,
    log_score_noise,
    log_scores,
)
from bayests.evaluation.scoring import HorizonForecasts, Scored
from bayests.results.intervals import log_mean_joint_density

_KEPT = 400  # joint draws of each forecast, for a mixture's energy score and for portfolios


@dataclass(frozen=True)
class JointRefit:
    """One refit of a model of all the series, or else one refit for each series."""

    parts: tuple[Refit, ...]
    scorable: Mapping[int, Bools]  # by horizon, (row, series): the outcomes that are scored
    units: Floats  # (series,), in which the energy score measures

    @property
    def request(self) -> list[Any]:
        """See `Refit.request`."""
        rows = self.parts[0].rows
        counted = [own[rows] for own in self.scorable.values()]
        return [[part.request for part in self.parts], counted, self.units]

    def __call__(self) -> Outcome:
        """Fit, forecast and score."""
        each, problems, scores = [part.posteriors() for part in self.parts], [], []
        for part, own in zip(self.parts, each, strict=True):
            whose = f"{part.bound.data.name}: " if len(self.parts) > 1 else ""
            problems += [whose + text for text in next((x.problems for x in own if x.problems), ())]
        every = [posterior for own in each for posterior in own]
        for rows in self.parts[0].batches(every, len(self.units)):
            ahead = [part.forecasts(own, rows) for part, own in zip(self.parts, each, strict=True)]
            for forecasts in zip(*ahead, strict=True):
                scores += self._score(forecasts, rows)
        return Outcome(scores, tuple(problems), len(every) - len(each))

    def _score(self, forecasts: Sequence[HorizonForecasts], rows: Ints) -> list[Scored]:
        whole, scoring = forecasts[0], self.parts[0].scoring
        h, scorable = whole.horizon, self.scorable[whole.horizon][rows]
        separate = len(forecasts) > 1
        singles = forecasts if separate else list(map(whole.of_series, range(len(self.units))))
        each = [scoring.score(one, rows)._replace(series=j) for j, one in enumerate(singles)]
        if separate:
            columns = _independent([scored.columns for scored in each], scorable)
            noise = sum(one.noise["log_score"] * scorable[:, [j]] for j, one in enumerate(each))
        else:
            columns, noise = _jointly(whole, scorable)
        errors = np.stack([one.ends - one.actual[:, None] for one in singles], axis=-1)
        errors = np.where(scorable[:, None], errors / self.units, 0.0)
        columns |= {"energy": energy_score(errors), "series": scorable.sum(axis=1)}
        kept = errors[:, :: max(errors.shape[1] // _KEPT, 1)].copy()
        noises = {"log_score": np.asarray(noise), "energy": energy_noise(errors)}
        return [*each, Scored(h, rows, columns, noises, Sketch(kept, np.empty(0)))]


def _independent(each: Sequence[Columns], counted: Bools) -> Columns:
    """Multiply the densities of independent forecasts."""
    logs, points, errors = (
        np.where(counted, np.column_stack([columns[key] for columns in each]), 0.0)
        for key in ("log_score", "log_density", "log_score_mcse")
    )
    return {
        "log_score": logs.sum(axis=1),
        "log_score_mcse": np.linalg.norm(errors, axis=1),
        "log_density": points.sum(axis=1),
    }


def _jointly(whole: HorizonForecasts, counted: Bools) -> tuple[Columns, Floats]:
    """Give the joint log score of the outcomes that count, and its noise."""
    assert whole.joint is not None
    targets = np.where(counted, whole.target, np.nan)
    points = whole.joint(whole.horizon, targets)
    densities = log_mean_joint_density(whole.joint, whole.horizon, targets, whole.bounds, points)
    jacobians = np.where(counted, [whole.log_stretch, whole.log_jacobian], 0).sum(axis=2)
    columns = log_scores(densities, jacobians[0])
    columns["log_density"] = log_scores(points, jacobians[1])["log_score"]
    return columns, log_score_noise(densities)


def step_sizes(values: Floats) -> Floats:
    """Give the root mean square change between the observed values of each column."""
    return np.array([np.sqrt(np.mean(np.diff(x[~np.isnan(x)]) ** 2)) for x in values.T])
