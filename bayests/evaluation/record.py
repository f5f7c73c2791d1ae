"""The scores of a backtest at one horizon, as arrays, and the rows that are added to them."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from bayests._typing import Floats, Ints
from bayests.evaluation import combining
from bayests.evaluation.combining import Sketch
from bayests.evaluation.scores import Columns, brier_scores, mean_distance, sample_scores
from bayests.evaluation.scoring import Scored
from bayests.results.weights import bma_weights, stacking_weights

_BATCH = 250  # mixtures whose draws are in memory at once
_SHARED = ("actual", "series", "tick", "unchanged", "trials")  # the same in every row


class Row(NamedTuple):
    """The scores (forecast,) of one more model, and their noise (forecast, batch)."""

    columns: Columns
    noise: Columns


@dataclass(frozen=True)
class Record:
    """Every model's forecasts at one horizon, from the same origins."""

    horizon: int
    rows: Ints  # (forecast,): the origins
    columns: Columns  # each (model, forecast); rivals and combinations follow the models
    noise: Columns  # each (model, forecast, batch); see `Scored`
    sketches: Sequence[Sketch]  # one for each model

    @classmethod
    def gather(cls, horizon: int, parts: Sequence[Sequence[Scored]], scorable: np.ndarray) -> Self:
        """Join each model's batches, keeping the origins that ``scorable`` marks by row."""
        rows = np.concatenate([part.rows for part in parts[0]])
        kept = scorable[rows]

        def joined(pieces: list[list[Columns]]) -> Columns:
            return {
                key: np.array([np.concatenate([p[key] for p in own])[kept] for own in pieces])
                for key in pieces[0][0]
                if all(key in own[0] for own in pieces)
            }

        columns = joined([[part.columns for part in own] for own in parts])
        noise = joined([[part.noise for part in own] for own in parts])
        sketches = [
            Sketch(np.concatenate([p.sketch.values for p in own])[kept], own[0].sketch.shares)
            for own in parts
        ]
        return cls(horizon, rows[kept], columns, noise, sketches)

    def after(self, earlier: "Record") -> Self:
        """Put earlier forecasts before these. Any mixtures among them are left out."""
        columns, noise = (
            {key: np.hstack([old[key][: len(x)], x]) for key, x in new.items()}
            for old, new in ((earlier.columns, self.columns), (earlier.noise, self.noise))
        )
        sketches = [
            Sketch(np.concatenate([old.values, new.values]), new.shares)
            for old, new in zip(earlier.sketches, self.sketches, strict=True)
        ]
        return type(self)(
            self.horizon, np.append(earlier.rows, self.rows), columns, noise, sketches
        )

    def among(self, forecasts: Ints) -> Self:
        """Keep the scores of some of the forecasts."""
        columns, noise = (
            {key: x[:, forecasts] for key, x in arrays.items()}
            for arrays in (self.columns, self.noise)
        )
        return replace(self, rows=self.rows[forecasts], columns=columns, noise=noise, sketches=())

    def with_row(self, row: Row) -> Self:
        """Add a row. A score that it lacks is NaN, and has no noise."""
        columns, noise = {}, {}
        for key, values in self.columns.items():
            otherwise = values[0] if key in _SHARED else np.full(len(self.rows), np.nan)
            columns[key] = np.vstack([values, row.columns.get(key, otherwise)])
        for key, values in self.noise.items():
            noise[key] = np.concatenate([values, [row.noise.get(key, np.zeros_like(values[0]))]])
        return replace(self, columns=columns, noise=noise)

    def weights(self, method: str, origins: Ints) -> Floats:
        """Give the weights (origin, model) from the outcomes that were known at each origin."""
        known = (self.rows + self.horizon).searchsorted(origins, side="right")
        past = self.columns["log_score"][: len(self.sketches)].T
        if method == "stacking":
            return stacking_weights(past, known)
        return bma_weights(past, known, self.horizon)

    def with_mixture(
        self, weights: Floats, draws: int, probs: Sequence[float], risks: Sequence[float]
    ) -> Self:
        """Add the row of the mixture that has these weights (forecast, model)."""
        K, new = len(self.sketches), {}
        own = {key: values[:K].T for key, values in self.columns.items()}
        for key in ("log_density", "log_score"):
            new[key], shares = combining.mixture_log_scores(own[key], weights)
        new["log_score_mcse"] = np.sqrt(np.nansum((shares * own["log_score_mcse"]) ** 2, axis=1))
        new |= self._sample_scores(weights, draws, probs, risks)
        if "pit" in own:
            new["pit"] = (weights * own["pit"]).sum(axis=1)
        if "chance" in own:
            chance = (weights * own["chance"]).sum(axis=1)
            new |= brier_scores(chance, own["trials"][:, 0], own["actual"][:, 0])
        noise = {
            key: np.einsum("fk,kfb->fb", shares if key == "log_score" else weights, values[:K])
            for key, values in self.noise.items()
        }
        return self.with_row(Row(new, noise))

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

    def marked(self, unchanged: np.ndarray) -> Self:
        """Add the column that tells, from a mask of the origins, where nothing moved."""
        column = np.tile(unchanged[self.rows], (len(self.columns["log_score"]), 1))
        return replace(self, columns=self.columns | {"unchanged": column})


class JointRecord(Record):
    """The same for joint forecasts. A sketch holds some draws of the errors, in common units."""

    def _sample_scores(self, weights: Floats, *_: object) -> Columns:
        """Take from the mean of the energy scores what the distances between the models add."""
        errors, K = [sketch.values for sketch in self.sketches], len(self.sketches)
        with np.errstate(over="ignore", invalid="ignore"):
            energy = (weights * self.columns["energy"][:K].T).sum(axis=1)
            within = [mean_distance(own, own) for own in errors]
            for a, b in itertools.combinations(range(K), 2):
                apart = mean_distance(errors[a], errors[b]) - (within[a] + within[b]) / 2
                energy -= weights[:, a] * weights[:, b] * apart
        return {"energy": np.where(np.isnan(energy), np.inf, energy)}
