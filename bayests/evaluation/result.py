"""The result of a backtest."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayests._display import Displayed
from bayests._spec import FrozenMap
from bayests.errors import InputError, check_choice
from bayests.evaluation.comparison import against, in_words, miscalibrated
from bayests.evaluation.scores import percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SCORES = ("log_score", "crps", "pinball", "mae", "rmse", "mape")


class Backtest(Displayed):
    """Out-of-sample scores, from `backtest`. All are in the units of the input.

    Attributes
    ----------
    scores
        A row for each model, horizon and origin: the forecast, the outcome and the scores.
    refits
        A row for each fit: its training rows, its seed, and whether it converged.
    baseline
        The name of the model to beat.
    settings
        The design of the backtest, the sampler's settings and the seed.
    """

    def __init__(
        self, scores: pd.DataFrame, refits: pd.DataFrame, baseline: str, settings: Mapping[str, Any]
    ) -> None:
        self.scores, self.refits, self.baseline = scores, refits, baseline
        self.settings: Mapping[str, Any] = FrozenMap(settings)

    @cached_property
    def table(self) -> pd.DataFrame:
        """Mean scores, a row for each model, best first; by horizon and model if there are several.

        A higher ``log_score`` is better; for the other scores, lower is. ``mape`` is in per cent.
        The ``diff``, ``se`` and ``p`` columns compare log scores, as `differences` does.
        """
        return self._stacked({h: self._table(h) for h in self._horizons})

    @property
    def conclusion(self) -> str:
        """Which differences in log score are real, in words; a paragraph for each horizon."""
        paragraphs = []
        for h in self._horizons:
            table = self._at(h)
            ranking = in_words(table, self.baseline, h, int(table.n.iloc[0]))
            paragraphs.append(ranking + self._miscalibration(table.index[0], h))
        if failed := self.refits.model[~self.refits.converged].unique().tolist():
            paragraphs.append(f"Caution: some fits did not converge, for {', '.join(failed)}.")
        return "\n".join(paragraphs)

    def differences(self, score: str = "log_score") -> pd.DataFrame:
        """Compare each model with the best on one score, and with the baseline.

        Parameters
        ----------
        score
            ``"log_score"``, ``"crps"``, ``"pinball"``, ``"mae"``, ``"rmse"`` or ``"mape"``.

        Returns
        -------
        pandas.DataFrame
            The mean score; and for each reference the model's score less the reference's, a
            standard error that allows for overlapping horizons, and a two-sided p-value that
            allows for the number of models.
        """
        check_choice("score", score, _SCORES)
        return self._stacked({h: self._differences(score, h) for h in self._horizons})

    def plot(self, horizon: int | None = None, ax: "Axes | None" = None) -> "Figure":
        """Draw each model's cumulative log score against the baseline's, at one horizon."""
        from bayests.plots import scores

        h = self._horizons[0] if horizon is None else horizon
        if h not in self._horizons:
            raise InputError(f"horizon={h} was not scored. Choose from {self._horizons}.")
        values = self._values("log_score", h)
        return scores.cumulative(values.sub(values[self.baseline], axis=0), self.baseline, h, ax)

    @property
    def _horizons(self) -> tuple[int, ...]:
        return self.settings["horizon"]

    def _at(self, horizon: int) -> pd.DataFrame:
        return self.table.loc[horizon] if len(self._horizons) > 1 else self.table

    def _stacked(self, tables: dict[int, pd.DataFrame]) -> pd.DataFrame:
        return (
            pd.concat(tables, names=["horizon"]) if len(tables) > 1 else tables[self._horizons[0]]
        )

    def _wide(self, column: str, horizon: int) -> pd.DataFrame:
        """Give one column of `scores` as (time, model). Every model has the same times."""
        rows = np.flatnonzero(self.scores["horizon"].to_numpy() == horizon)
        names = pd.Index(self.refits["model"].unique(), name="model")
        values = self.scores[column].to_numpy()[rows].reshape(len(names), -1).T
        return pd.DataFrame(values, pd.Index(self.scores["time"])[rows[: len(values)]], names)

    def _values(self, score: str, horizon: int) -> pd.DataFrame:
        """Give the terms (time, model) whose mean is the score; for rmse, its square."""
        if score in ("mae", "rmse"):
            return self._wide("error", horizon).abs() ** (1 if score == "mae" else 2)
        return self._wide("percentage_error" if score == "mape" else score, horizon)

    def _mean(self, score: str, horizon: int) -> pd.Series:
        mean = self._values(score, horizon).mean(skipna=False)
        return np.sqrt(mean) if score == "rmse" else mean

    def _differences(self, score: str, horizon: int) -> pd.DataFrame:
        values = self._values(score, horizon)
        means = self._mean(score, horizon).sort_values(
            ascending=score != "log_score", kind="stable"
        )
        parts = [means.rename(score)]
        for role, reference in (("best", means.index[0]), ("baseline", self.baseline)):
            part = against(values, reference, horizon)
            if score == "rmse":  # a - b = (a^2 - b^2) / (a + b)
                part[["diff", "se"]] = part[["diff", "se"]].div(means + means[reference], axis=0)
            parts.append(part.add_suffix(f"_{role}"))
        return pd.concat(parts, axis=1).rename_axis("model")

    def _covered(self, prob: float, horizon: int) -> pd.DataFrame:
        lower, upper = (self._wide(f"{end}_{percent(prob)}", horizon) for end in ("lower", "upper"))
        actual = self._wide("actual", horizon)
        return (lower <= actual) & (actual <= upper)

    def _miscalibration(self, name: str, horizon: int) -> str:
        """Say so if a model's widest intervals are clearly wrong: the best may still be bad."""
        prob = self.settings["prob"][-1]
        covered = self._covered(prob, horizon)[name].to_numpy()
        if not miscalibrated(covered, prob, horizon):
            return ""
        return (
            f" Even so, the {percent(prob)}% intervals of {name} are too "
            f"{'wide' if covered.mean() > prob else 'narrow'}: they held {covered.mean():.0%} of "
            "the outcomes."
        )

    def _table(self, horizon: int) -> pd.DataFrame:
        columns = {score: self._mean(score, horizon) for score in _SCORES}
        for prob in self.settings["prob"]:
            name = percent(prob)
            width = self._wide(f"upper_{name}", horizon) - self._wide(f"lower_{name}", horizon)
            columns[f"coverage_{name}"] = self._covered(prob, horizon).mean()
            columns[f"width_{name}"] = width.mean(skipna=False)
        ranked = self._differences("log_score", horizon).drop(columns="log_score")
        converged = self.refits.groupby("model")["converged"].all()
        table = pd.DataFrame(columns).loc[ranked.index].join(ranked)
        return table.assign(n=len(width), converged=converged)

    def _describe(self) -> tuple[list[str], pd.DataFrame]:
        coverage = f"coverage_{percent(self.settings['prob'][-1])}"
        shown = ["log_score", "diff_baseline", "se_baseline", "crps", "mae", "mape", coverage]
        return self.conclusion.splitlines(), self.table[shown]
