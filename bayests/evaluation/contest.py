"""Several models' scores on the same days, compared with the baseline, the best and each other."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayests._typing import Floats, Ints
from bayests.evaluation.comparison import (
    Difference,
    gain_interval,
    holm,
    mean_difference,
    simulation_error,
)
from bayests.evaluation.confidence_set import CONFIDENCE, Pairs, confidence_set_p_values
from bayests.evaluation.persistence import Volatility
from bayests.evaluation.scores import Columns


@dataclass(frozen=True)
class Contest:
    """Scores for which higher is better. A model that has none has NaN."""

    scores: Floats  # (model, forecast)
    baseline: int
    horizon: int
    negligible: float = 0.0
    noise: Floats | None = None  # (model, batch): each mean's deviation in each batch of draws
    volatility: Volatility | None = None

    @cached_property
    def means(self) -> Floats:
        """Each model's mean score."""
        with np.errstate(over="ignore", invalid="ignore"):
            return self.scores.mean(axis=1)

    @property
    def order(self) -> Ints:
        """The models, best first and NaN last."""
        return np.argsort(-self.means, kind="stable")

    @cached_property
    def pairs(self) -> Pairs:
        """The test of each pair of models that have scores."""
        scored = np.flatnonzero(~np.isnan(self.means)).tolist()
        return {
            (a, b): mean_difference(
                self._gains(a, b),
                self.horizon,
                noise=self._noise(a, b),
                volatility=self.volatility,
                negligible=self.negligible,
            )
            for a, b in itertools.combinations(scored, 2)
        }

    def in_the_long_run(self) -> Columns:
        """Say whether each model's gain on the best and on the baseline can be expected to last."""
        best, models = int(self.order[0]), range(len(self.scores))
        to_best = [self._difference(k, best) for k in models]
        to_baseline = [self._difference(k, self.baseline) for k in models]
        # The best is chosen after the fact, so any pair could have been the one compared.
        p_best = self._adjusted(best, list(self.pairs))
        p_baseline = self._adjusted(self.baseline, [x for x in self.pairs if self.baseline in x])
        # The best against the baseline is one comparison, so it gets one verdict.
        p_best[self.baseline] = p_baseline[best]
        if best == self.baseline:
            p_best = p_baseline
        columns: Columns = {}
        for role, tests, p in (("best", to_best, p_best), ("baseline", to_baseline, p_baseline)):
            columns[f"diff_{role}"] = np.array([test.mean for test in tests])
            columns[f"se_{role}"] = np.array([test.se for test in tests])
            columns[f"p_{role}"] = p
        others = np.array(models) != self.baseline
        return columns | {
            "too_short": others & [test.too_short for test in to_baseline],
            "negligible": others & [test.negligible for test in to_baseline],
        }

    def confidence_set(self) -> Columns:
        """Say which models may be the best."""
        p = confidence_set_p_values(self.scores, self.pairs)
        return {"p_confidence_set": p, "in_confidence_set": p >= round(1 - CONFIDENCE, 9)}

    def on_these_days(self) -> Columns:
        """Say by how much each model's log scores beat the baseline's. It holds one step ahead."""
        rows = np.full((len(self.scores), 4), math.nan)
        for k in np.flatnonzero(~np.isnan(self.means)).tolist():
            gains, noise = self._gains(k, self.baseline), self._noise(k, self.baseline)
            rows[k, 0] = simulation_error(noise)
            if self.horizon == 1:
                with np.errstate(over="ignore", invalid="ignore"):
                    rows[k, 1:] = gains.sum(), *gain_interval(gains, noise)
        names = ("mcse_baseline", "log_bayes_factor", "gain_lower", "gain_upper")
        return dict(zip(names, rows.T, strict=True))

    def _gains(self, a: int, b: int) -> Floats:
        if a == b:
            return np.zeros(self.scores.shape[1])
        with np.errstate(over="ignore", invalid="ignore"):
            return self.scores[a] - self.scores[b]

    def _noise(self, a: int, b: int) -> Floats | None:
        return None if self.noise is None else self.noise[a] - self.noise[b]

    def _difference(self, a: int, b: int) -> Difference:
        if a == b and not math.isnan(self.means[a]):
            return Difference(0.0, 0.0, math.nan)
        if (b, a) in self.pairs:
            return self.pairs[b, a]._replace(mean=0.0 - self.pairs[b, a].mean)
        return self.pairs.get((a, b), Difference(math.nan, math.nan, math.nan))

    def _adjusted(self, reference: int, family: list[tuple[int, int]]) -> Floats:
        """Give each model's p-value against one, adjusted for a family of pairs."""
        p = np.full(len(self.scores), math.nan)
        adjusted = holm(np.array([self.pairs[pair].p for pair in family]))
        for (a, b), value in zip(family, adjusted, strict=True):
            if reference in (a, b):
                p[a + b - reference] = value
        return p
