"""The scores of a backtest at one horizon, as arrays, and the rows that combinations add."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bayests._typing import Floats, Ints
from bayests.evaluation import combining
from bayests.evaluation.combining import Sketch
from bayests.evaluation.refit import Columns, Scored
from bayests.evaluation.scores import brier_scores, mean_distance, sample_scores

_BATCH = 250  # mixtures whose draws are in memory at once


@dataclass(frozen=True)
class Record:
    """Every model's forecasts at one horizon, from the same origins."""

    horizon: int
    rows: Ints  # (forecast,): the origins
    columns: Columns  # each (model, forecast); combinations follow the models
    sketches: Sequence[Sketch]  # one for each model

    @classmethod
    def gather(cls, horizon: int, parts: Sequence[Sequence[Scored]], scorable: np.ndarray) -> Self:
        """Join each model's batches, keeping the origins that ``scorable`` marks by row."""
        rows = np.concatenate([part.rows for part in parts[0]])
        kept = scorable[rows]
        columns = {
            key: np.array([np.concatenate([p.columns[key] for p in own])[kept] for own in parts])
            for key in parts[0][0].columns
            if all(key in own[0].columns for own in parts)
        }
        sketches = [
            Sketch(np.concatenate([p.sketch.values for p in own])[kept], own[0].sketch.shares)
            for own in parts
        ]
        return cls(horizon, rows[kept], columns, sketches)

    def weights(self, method: str, origins: Ints) -> Floats:
        """Give the weights (origin, model) from the outcomes that were known at each origin."""
        known = (self.rows + self.horizon).searchsorted(origins, side="right")
        past = self.columns["log_score"][: len(self.sketches)].T
        if method == "stacking":
            return combining.stacking_weights(past, known)
        return combining.bma_weights(past, known, self.horizon)

    def with_mixture(
        self, weights: Floats, draws: int, probs: Sequence[float], risks: Sequence[float]
    ) -> "Record":
        """Add the row of the mixture that has these weights (forecast, model)."""
        own = {key: values[: len(self.sketches)].T for key, values in self.columns.items()}
        new: Columns = {
            key: own[key][:, 0] for key in ("actual", "series", "unchanged") if key in own
        }
        for key in ("log_density", "log_score"):
            new[key], new["log_score_mcse"] = combining.mixture_log_scores(
                own[key], own["log_score_mcse"], weights
            )
        new |= self._sample_scores(weights, draws, probs, risks)
        if "pit" in own:
            new["pit"] = (weights * own["pit"]).sum(axis=1)
        if "chance" in own:
            chance = (weights * own["chance"]).sum(axis=1)
            new |= brier_scores(chance, own["trials"][:, 0], new["actual"])
        columns = {key: np.vstack([values, new[key]]) for key, values in self.columns.items()}
        return replace(self, columns=columns)

    def _sample_scores(
        self, weights: Floats, draws: int, probs: Sequence[float], risks: Sequence[float]
    ) -> Columns:
        batches = []
        for start in range(0, len(weights), _BATCH):
            some = slice(start, start + _BATCH)
            sketches = [Sketch(sketch.values[some], sketch.shares) for sketch in self.sketches]
            ordered = combining.mixture_draws(sketches, weights[some], draws)
            batches.append(sample_scores(ordered, self.columns["actual"][0, some], probs, risks))
        return {key: np.concatenate([batch[key] for batch in batches]) for key in batches[0]}

    def levelled(self, unchanged: np.ndarray, baseline: int) -> "Record":
        """Give every model the baseline's log score on the forecasts that are marked."""
        columns = dict(self.columns, log_density=self.columns["log_score"])
        for key in ("log_score", "log_score_mcse"):
            columns[key] = np.where(unchanged, columns[key][baseline], columns[key])
        columns["unchanged"] = np.tile(unchanged, (len(self.sketches), 1))
        return replace(self, columns=columns)


class JointRecord(Record):
    """The same for joint forecasts. A sketch holds some draws of the errors, in common units."""

    def with_ties(self, each: Sequence[Record], baseline: int) -> "JointRecord":
        """Add the log scores of the series that were `levelled`, which the densities left out."""
        extra, unchanged = np.zeros(len(self.rows)), np.zeros(len(self.rows), bool)
        for record in each:
            tied = record.columns["unchanged"][baseline]
            at = self.rows.searchsorted(record.rows[tied])
            extra[at] += record.columns["log_score"][baseline, tied]
            unchanged[at] = True
        columns = dict(self.columns, log_density=self.columns["log_score"])
        columns["log_score"] = columns["log_score"] + extra
        columns["unchanged"] = np.tile(unchanged, (len(self.sketches), 1))
        return replace(self, columns=columns)

    def _sample_scores(self, weights: Floats, *_: Any) -> Columns:
        """Take from the mean of the energy scores what the distances between the models add."""
        errors, K = [sketch.values for sketch in self.sketches], len(self.sketches)
        with np.errstate(over="ignore", invalid="ignore"):
            energy = (weights * self.columns["energy"][:K].T).sum(axis=1)
            within = [mean_distance(own, own) for own in errors]
            for a, b in itertools.combinations(range(K), 2):
                apart = mean_distance(errors[a], errors[b]) - (within[a] + within[b]) / 2
                energy -= weights[:, a] * weights[:, b] * apart
        return {"energy": np.where(np.isnan(energy), np.inf, energy)}
