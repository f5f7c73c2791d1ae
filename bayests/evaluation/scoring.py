"""Setting a model's forecasts from some origins against what happened."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayests._random import stream
from bayests._typing import Draws, Floats, Ints
from bayests.core.bound import BoundModel
from bayests.data.ticks import Ticks
from bayests.evaluation.combining import Sketch
from bayests.evaluation.intervals import widths
from bayests.evaluation.scores import (
    Columns,
    brier_noise,
    brier_scores,
    interval_levels,
    log_score_noise,
    log_scores,
    percent,
    quantile_noise,
    quantile_scores,
    sample_noise,
    sample_scores,
    shares_below,
)
from bayests.results.intervals import log_mean_density
from bayests.results.mixture import PredictiveMixture


class Scored(NamedTuple):
    """The forecasts from some origins at one horizon, those that cannot be scored included."""

    horizon: int
    rows: Ints
    columns: Columns
    noise: Columns  # (origin, batch): a score's deviation in each batch of the draws
    sketch: Sketch
    series: int | None = None  # which of several, unless it is about all that there are


class Exact(NamedTuple):
    """What the law of the next value says without paths. It is NaN where the law has no cdf."""

    quantiles: Floats  # (origin, level): the `interval_levels`, and then each value at risk
    shares: Floats  # (origin, level, draw): values whose means are those at the `interval_levels`
    tail_means: Floats  # (origin, risk)
    cdf: Floats  # (origin, 2): at the ends of the outcome's interval


class HorizonForecasts(NamedTuple):
    """The forecasts from some origins at one horizon. Several series add an axis, the last."""

    horizon: int
    actual: Floats  # (origin,), in the units of the input
    tick: Floats  # (origin,): the width of its interval, or 0
    ends: Floats  # (origin, draw), likewise
    target: Floats  # (origin,): the model's name for the outcome
    points: Floats  # (origin, draw): its log density
    log_jacobian: Floats  # (origin,)
    log_densities: Floats  # (origin, draw): the same, averaged over its interval
    log_stretch: Floats  # (origin,): the Jacobian, averaged likewise
    bounds: Floats  # (origin, 2), with any series before the last axis: the ends, less the target
    exact: Exact | None
    joint: Callable[[int, Floats], Floats] | None = None
    chance: tuple[Floats, Floats] | None = None

    def of_series(self, j: int) -> "HorizonForecasts":
        """Take one of several series."""
        own: list[Any] = [x[..., j] for x in self[1:9]]
        exact = self.exact and Exact(*(x[..., j] for x in self.exact))
        rest: list[Any] = [self.bounds[:, j], exact]
        return HorizonForecasts(self.horizon, *own, *rest)


@dataclass(frozen=True)
class Scoring:
    """What is asked of the forecasts of one refit. It is the same for every model."""

    horizons: tuple[int, ...]
    probs: tuple[float, ...]
    risks: tuple[float, ...]
    ticks: tuple[Ticks, ...]  # of each series, for every row
    seed: int  # of the jitter in a PIT, which models share so that their mixtures can add

    def request(self, rows: Ints) -> list[Any]:
        """Give all that decides the scores of given forecasts from these origins."""
        cells = [self._widths(rows, h) for h in self.horizons]
        return [self.horizons, self.probs, self.risks, cells, self.seed, Scored._fields]

    def forecasts(
        self,
        bound: BoundModel,
        draws: Draws,
        log_weights: Floats | None,
        rows: Ints,
        start: int,
        seed: int,
    ) -> Iterator[HorizonForecasts]:
        """Forecast each horizon from one set of paths. The bound rows are those from ``start``."""
        data, origins, transform = bound.data, rows - start, bound.data.transform
        rng = stream(seed, "backtest", int(rows[0]))
        prediction, paths = bound.predict(draws, origins, self.horizons[-1], rng, log_weights)
        for h in self.horizons:
            actual = _at(data.values, origins + h)
            tick = np.where(np.isnan(actual), 0.0, self._widths(rows, h).reshape(actual.shape))
            target = transform.target(actual, data.values[origins])
            points, jacobian = prediction.log_density(h, target), transform.log_jacobian(actual)
            bounds, stretch, rounded = np.zeros((*actual.shape, 2)), jacobian.copy(), tick > 0
            bounds[rounded] = transform.cell(actual, tick)[rounded]
            stretch[rounded] = np.log(np.diff(bounds[rounded])[:, 0] / tick[rounded])
            densities = log_mean_density(prediction, h, target, bounds, points)
            exact = None
            if h == 1:
                rng = stream(seed, "one step", int(rows[0]))
                law = bound.one_step(draws, origins, prediction, rng, log_weights)
                exact = None if law is None else self._exact(law, target, bounds)
            chance = None if prediction.chance is None else prediction.chance(h)
            own = actual, tick, paths[:, h - 1], target, points, jacobian, densities, stretch
            yield HorizonForecasts(h, *own, bounds, exact, prediction.joint, chance)

    def score(self, forecast: HorizonForecasts, rows: Ints, counts: bool = False) -> Scored:
        """Score the forecasts of one series."""
        actual, ordered = forecast.actual, np.sort(forecast.ends, axis=1)
        columns = (
            {"actual": actual}
            | log_scores(forecast.log_densities, forecast.log_stretch)
            | sample_scores(ordered, actual, self.probs, self.risks)
        )
        columns |= {"log_density": columns["log_score"], "tick": forecast.tick}
        if forecast.tick.any():
            columns["log_density"] = log_scores(forecast.points, forecast.log_jacobian)["log_score"]
        noise = sample_noise(forecast.ends, actual, self.probs)
        noise["log_score"] = log_score_noise(forecast.log_densities)
        cdf = np.column_stack([columns["pit"]] * 2)
        if counts or forecast.tick.any():
            cdf = shares_below(ordered, actual, forecast.tick)
        if (exact := forecast.exact) is not None:
            known = ~np.isnan(exact.shares).any(axis=(1, 2))
            found = quantile_scores(exact.quantiles, actual, self.probs, self.risks)
            for prob, means in zip(self.risks, exact.tail_means.T, strict=True):
                found[f"tail_mean_{percent(prob)}"] = means
            columns |= {k: np.where(known & ~np.isnan(x), x, columns[k]) for k, x in found.items()}
            for key, x in quantile_noise(exact.shares, actual, self.probs).items():
                noise[key] = np.where(known[:, None], x, noise[key])
            cdf = np.where(np.isnan(exact.cdf), cdf, exact.cdf)
        jitter = stream(self.seed, "pit", int(rows[0])).random(len(rows))
        columns["pit"] = cdf[:, 0] + jitter * (cdf[:, 1] - cdf[:, 0])
        if forecast.chance is not None:
            columns |= brier_scores(*forecast.chance, actual)
            noise["brier"] = brier_noise(forecast.ends, *forecast.chance, actual)
        return Scored(forecast.horizon, rows, columns, noise, Sketch.of(ordered))

    def _widths(self, rows: Ints, horizon: int) -> Floats:
        return np.column_stack([widths(ticks, rows, horizon) for ticks in self.ticks])

    def _exact(self, law: PredictiveMixture, target: Floats, bounds: Floats) -> Exact:
        central, tails = interval_levels(self.probs), [1 - prob for prob in self.risks]
        lower = law.below(target + bounds[..., 0])
        each = (
            [law.quantile(level) for level in (*central, *tails)],
            [law.quantile_shares(level) for level in central],
            [law.tail_shares(level).mean(axis=1) for level in tails],
            [lower, law.below(target + bounds[..., 1]) if bounds.any() else lower],
        )
        return Exact(*(np.stack(own, axis=1) for own in each))


def _at(values: Floats, rows: Ints) -> Floats:
    """Look values up, with NaN beyond the end."""
    found = values[np.minimum(rows, len(values) - 1)]
    found[rows >= len(values)] = np.nan
    return found
