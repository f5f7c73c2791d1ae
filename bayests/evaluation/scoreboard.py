"""The tables of a backtest at one horizon."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from bayests._typing import Bools, Floats, Ints
from bayests.evaluation.comparison import NEGLIGIBLE
from bayests.evaluation.contest import Contest
from bayests.evaluation.exceedances import exceedance_tests, shortfall_test
from bayests.evaluation.persistence import Volatility
from bayests.evaluation.record import Record
from bayests.evaluation.scores import Columns, percent


@dataclass(frozen=True)
class Scoreboard:
    """A `Record` with the names of its rows. A score that a rival does not allow is NaN."""

    record: Record
    names: Sequence[str]
    baseline: str
    volatility: Volatility | None
    counts: bool
    _contests: dict[str, Contest] = field(default_factory=dict, init=False)

    def among(self, forecasts: Ints) -> "Scoreboard":
        """Keep some of the forecasts."""
        return replace(self, record=self.record.among(forecasts), volatility=None)

    def terms(self, score: str) -> Floats:
        """Give the terms (model, forecast) whose mean is the score; for rmse, its square."""
        columns = self.record.columns
        if score in ("mae", "rmse"):
            with np.errstate(over="ignore"):
                return np.abs(columns["error"]) ** (1 if score == "mae" else 2)
        return columns["percentage_error" if score == "mape" else score]

    def mean(self, score: str) -> Floats:
        """Give each model's score."""
        with np.errstate(over="ignore", invalid="ignore"):
            mean = self.terms(score).mean(axis=1)
        return np.sqrt(mean) if score == "rmse" else mean

    def contest(self, score: str) -> Contest:
        """Set the models against each other on one score."""
        if score not in self._contests:
            terms, baseline = self.terms(score), self.names.index(self.baseline)
            negligible = NEGLIGIBLE
            if score != "log_score":  # The others have units, and lower is better.
                means = np.nan_to_num(self.mean(score), nan=np.inf, posinf=np.inf)
                least = float(terms[means.argmin()].mean()) if np.isfinite(means).any() else 0.0
                terms, negligible = -terms, NEGLIGIBLE * least
            self._contests[score] = Contest(
                terms,
                baseline,
                self.record.horizon,
                negligible,
                self._noise(score),
                self.volatility,
            )
        return self._contests[score]

    def ranked(self, columns: Columns, score: str = "log_score") -> pd.DataFrame:
        """Make a table of columns (model,), the best at one score first."""
        order = self.contest(score).order
        names = pd.Index([self.names[k] for k in order], name="model")
        return pd.DataFrame({key: values[order] for key, values in columns.items()}, names)

    def differences(self, score: str) -> Columns:
        """Compare each model with the best, with the baseline and with all the others."""
        contest, means = self.contest(score), self.mean(score)
        columns = contest.in_the_long_run() | contest.confidence_set()
        for role, reference in (("best", contest.order[0]), ("baseline", contest.baseline)):
            if score != "log_score":
                columns[f"diff_{role}"] = 0.0 - columns[f"diff_{role}"]
            if score == "rmse":  # a - b = (a^2 - b^2) / (a + b)
                for name in (f"diff_{role}", f"se_{role}"):
                    with np.errstate(invalid="ignore"):
                        columns[name] = columns[name] / (means + means[reference])
        return columns

    def covered(self, prob: float) -> Floats:
        """Give 1 for each outcome (model, forecast) inside its central interval, and else 0."""
        columns, name = self.record.columns, percent(prob)
        lower, actual, upper = columns[f"lower_{name}"], columns["actual"], columns[f"upper_{name}"]
        inside = (lower <= actual) & (actual <= upper)
        return np.where(np.isnan(lower) | np.isnan(upper), np.nan, inside)

    def discrete(self, k: int) -> Bools:
        """Mark the outcomes that are counts or intervals, and that a model's PIT can judge.

        They pass a quantile more or less often than its level says, but their PIT is randomised.
        """
        columns = self.record.columns
        return (self.counts | (columns["tick"][k] > 0)) & ~np.isnan(columns["pit"][k])

    def means(self, scores: Sequence[str], probs: Sequence[float]) -> Columns:
        """Give the scores, and the coverage and mean width of any central intervals."""
        own, columns = self.record.columns, {score: self.mean(score) for score in scores}
        for prob in probs if "actual" in own else ():
            name = percent(prob)
            columns[f"coverage_{name}"] = self.covered(prob).mean(axis=1)
            with np.errstate(over="ignore", invalid="ignore"):
                width = own[f"upper_{name}"] - own[f"lower_{name}"]
                columns[f"width_{name}"] = width.mean(axis=1)
        return columns

    def exceedances(self, risks: Sequence[float]) -> pd.DataFrame:
        """Test each value at risk and expected shortfall."""
        rows = {
            (prob, self.names[k]): self._tail(k, prob)
            for prob in risks
            for k in self.contest("log_score").order.tolist()
            if not np.isnan(self.record.columns[f"floor_{percent(prob)}"][k]).all()
        }
        index = pd.MultiIndex.from_tuples(list(rows), names=["prob", "model"])
        return pd.DataFrame(list(rows.values()), index)

    def _tail(self, k: int, prob: float) -> dict[str, float]:
        own, horizon = {key: x[k] for key, x in self.record.columns.items()}, self.record.horizon
        actual, floor = own["actual"], own[f"floor_{percent(prob)}"]
        hits = np.where(self.discrete(k), own["pit"] < 1 - prob, actual < floor)
        with np.errstate(over="ignore", invalid="ignore"):
            expected = (floor - own[f"tail_mean_{percent(prob)}"])[hits].sum()
            ratio = (floor - actual)[hits].sum() / expected if expected > 0 else np.nan
        return exceedance_tests(hits, prob, horizon) | {
            "shortfall_ratio": float(ratio),
            "p_shortfall": shortfall_test(own["pit"], prob, horizon),
        }

    def _noise(self, score: str) -> Floats | None:
        """Give each mean score's deviation (model, batch) in each batch of the draws."""
        columns, noise = self.record.columns, self.record.noise
        source = "error" if score in ("mae", "rmse", "mape") else score
        if source not in noise:
            return None
        with np.errstate(all="ignore"):
            slope = np.ones(noise[source].shape[:2])
            if score == "rmse":
                slope = 2 * columns["error"]
            elif source == "error":
                slope = self.terms(score) / columns["error"]
            deviations = slope[..., None] * noise[source]
            return np.where(np.isfinite(deviations), deviations, 0.0).mean(axis=1)
