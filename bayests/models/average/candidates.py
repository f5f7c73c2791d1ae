"""The models that `Auto` weighs. They were chosen on the odd-numbered series of the M3."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayests._typing import Floats
from bayests.core.model import Model
from bayests.data.calendars import Calendar, calendar_of
from bayests.models.dlm import DLM
from bayests.models.dlm.components import Component, Fourier, Level, Seasonal, Trend
from bayests.models.garch import GARCH
from bayests.models.glm import DynamicGLM
from bayests.models.random_walk import RandomWalk
from bayests.models.sarima import SARIMA
from bayests.models.sv import StochasticVolatility
from bayests.results.summaries import autocorrelation

_SEASONS = {
    12.0: ("monthly", "months", "periods of M"),
    4.0: ("quarterly", "quarters", "periods of Q"),
    365.25 / 7: ("weekly", "weeks", "periods of W"),
    7.0: ("daily", "periods of D"),
    24.0: ("every hour", "every 1 hour", "periods of h"),
}
_LONGEST_FREE_SEASON, _HARMONICS = 12, 4
_SMALL_COUNT = 10  # a mean
_STUDENT, _GROWTH = "level, heavy tails", "drift, logs"


def usual_season(calendar: Calendar) -> float:
    """Give the steps in a year, a week or a day, as suits a calendar; or else 1."""
    if (week := calendar.trading) is not None:
        return float(len(week.slots)) if calendar.daily else 1.0
    return next((k for k, names in _SEASONS.items() if calendar.name.startswith(names)), 1.0)


def suited_to(series: pd.Series, season: float | None) -> dict[str, Model]:
    """Give the models for a kind of series, the simplest first."""
    y, calendar = series.dropna().to_numpy(), calendar_of(series.index)
    period, seasons = usual_season(calendar) if season is None else season, None
    if period > 1:
        free = period <= _LONGEST_FREE_SEASON and not period % 1
        seasons = (
            Seasonal(int(period)) if free else Fourier(period, min(_HARMONICS, int(period // 2)))
        )
    if y.size and (y >= 0).all() and not (y % 1).any() and y.mean() < _SMALL_COUNT:
        return _for_counts(seasons)
    positive, by_day = bool((y > 0).all()), calendar.trading is not None or calendar.daily
    long = len(y) >= (100 if by_day else 500 if period == 1 else np.inf)
    if positive and long and season in (None, 1) and _walks(np.log(y)):
        return {
            "walk": RandomWalk(transform="log"),
            "walk, GARCH": GARCH(errors="student", transform="log-return"),
            "walk, stochastic volatility": StochasticVolatility(transform="log-return"),
        }
    return _for_levels(positive) | (_for_seasons(seasons, positive) if seasons else {})


def _walks(logs: Floats) -> bool:
    """Tell whether the steps are as unrelated to the few before them as a price's are."""
    steps = np.diff(logs)
    return bool(steps.std()) and all(
        abs(autocorrelation(steps, lag)) < 0.1 + 2 / len(steps) ** 0.5 for lag in (1, 5, 7)
    )


def _for_counts(seasons: Seasonal | Fourier | None) -> dict[str, Model]:
    models: dict[str, Model] = {
        "constant rate": DynamicGLM(Level(dynamic=False), "negative-binomial"),
        "moving rate, Poisson": DynamicGLM(Level(), "poisson"),
        "moving rate": DynamicGLM(Level(), "negative-binomial"),
    }
    if seasons is not None:
        fixed = replace(seasons, dynamic=False)
        models["moving rate, seasons"] = DynamicGLM(Level() + fixed, "negative-binomial")
    return models


def _for_levels(positive: bool) -> dict[str, Model]:
    models: dict[str, Model] = {"level": DLM(Level()), _STUDENT: DLM(Level(), errors="student")}
    for words, transform in {"": None, ", roots": 0.5}.items() if positive else [("", None)]:
        models[f"drift{words}"] = DLM(Trend(), transform=transform, priors={"sigma_slope": 0})
        models[f"damped trend{words}"] = DLM(Trend(damped=True), transform=transform)
    if positive:
        models[_GROWTH] = DLM(Trend(), transform="log", priors={"sigma_slope": 0})
    return models


def _for_seasons(seasons: Component, positive: bool) -> dict[str, Model]:
    models: dict[str, Model] = {"level, seasons": DLM(Level() + seasons)}
    for words, transform in {"": None, ", logs": "log"}.items() if positive else [("", None)]:
        parts, held = Trend() + seasons, {"sigma_slope": 0.0}
        models[f"drift, seasons{words}"] = DLM(parts, transform=transform, priors=held)
        if isinstance(seasons, Seasonal):
            orders = (0, 1, 1), (0, 1, 1, int(seasons.period))
            models[f"airline{words}"] = SARIMA(*orders, regressors=(), transform=transform)
    return models


def called_for(name: str, training: Floats) -> bool:
    """Tell whether the training values call for a model that would otherwise only cost or harm."""
    y = training[~np.isnan(training)]
    if name == _GROWTH:  # Exponential growth is a poor guess, unless it has long been seen.
        return bool(y.size and y.max() > 30 * y.min())
    if name != _STUDENT or len(y) < 12:
        return name != _STUDENT
    spikes = np.abs(y[1:-1] - np.median([y[:-2], y[1:-1], y[2:]], axis=0))
    return bool(spikes.max() > 8 * np.median(np.abs(np.diff(y))) > 0)
