"""Running a stored fit or backtest again from what it recorded, and comparing the two."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayests._display import count, listing, number
from bayests._typing import Floats
from bayests.core.bound import BoundModel
from bayests.evaluation.backtest import backtest
from bayests.evaluation.first_fit import KEPT
from bayests.evaluation.result import Backtest
from bayests.results.diagnostics import MIN_ESS
from bayests.results.fit import Fit, draws_of
from bayests.results.storage import installed_versions
from bayests.samplers.settings import Settings

type Outcome = Literal["identical", "equal within Monte Carlo error", "different"]

_FALSE_ALARM = 1e-3  # the chance of calling two runs of one computation different
_DEGREES = 30  # of freedom, since the Monte Carlo errors are themselves estimates
_ROUNDING = 1e-9  # of a figure's size


class Reproduction(NamedTuple):
    """How a second run compares with the stored one, and the reasons in sentences."""

    outcome: Outcome
    reasons: list[str]


def reproduce(stored: Fit | Backtest, progress: bool = True) -> Reproduction:
    """Run it again with the same data, priors, settings and seed."""
    if isinstance(stored, Fit):
        outcome, reasons = _fit(stored, progress)
    else:
        outcome, reasons = _backtest(stored, progress)
    return Reproduction(outcome, [*reasons, _versions(stored.versions)])


def _fit(stored: Fit, progress: bool) -> Reproduction:
    data, settings, notes = BoundModel.behind(stored).data, dict(stored.settings), []
    if settings["sampler"] == "external":
        notes.append("The stored draws were sampled elsewhere, so ours were used in their place.")
        settings = {"seed": settings["seed"]}
    bound = BoundModel(stored.model, data.training)
    if bound.parameters().priors != dict(stored.priors):
        notes.append("The default priors have changed since, so the stored ones were used.")
        bound = dataclasses.replace(bound, priors=stored.priors)
    again = bound.fit(Settings.of(settings | {"progress": progress}))
    if (first := len(data.training.series)) < len(data.series):
        ends = dict.fromkeys([*(first + stored.updates["rows"].cumsum()), len(data.series)])
        notes.append(f"It was fitted to {first:,} rows, then updated {count(len(ends), 'time')}.")
        X = data.regressors.names or None
        if X is not None:
            X = pd.DataFrame(data.regressors.values, data.series.index, X).dropna(how="all")
        for end in ends:
            again = again.update(data.series.iloc[:end], X=X)
    outcome, reasons = compare_fits(stored, again)
    return Reproduction(outcome, reasons + notes)


def compare_fits(stored: Fit, again: Fit) -> Reproduction:
    """Compare the draws, or failing that each parameter's posterior mean and sd."""
    before, now = draws_of(stored), draws_of(again)
    if before.keys() == now.keys() and all(np.array_equal(before[k], now[k]) for k in before):
        if stored.diagnose().table.empty:
            return Reproduction("identical", ["Every parameter is fixed, so no draws are stored."])
        return Reproduction("identical", ["Every draw is the same."])
    old, new = (
        fit.summary()[["mean", "sd"]].join(fit.diagnose().table[["mcse_mean", "mcse_sd"]])
        for fit in (stored, again)
    )
    if len(unmatched := old.index.symmetric_difference(new.index)):
        return Reproduction("different", [f"Only one of the runs has {listing(unmatched)}."])
    gaps = {
        f"the posterior {moment} of {name}": _Gap.of(
            old.loc[name, moment],
            new.loc[name, moment],
            math.hypot(old.loc[name, f"mcse_{moment}"], new.loc[name, f"mcse_{moment}"]),
        )
        for name in old.index
        for moment in ("mean", "sd")
    }
    return _judged(gaps, stored.diagnose().ok and again.diagnose().ok)


def _backtest(stored: Backtest, progress: bool) -> Reproduction:
    baseline = stored.baseline if stored.baseline in stored.models else None
    how = {**stored.settings, "combine": stored.settings["combine"] or None, "progress": progress}
    again = backtest(stored.models, stored.data, X=stored.X, baseline=baseline, **how)
    outcome, reasons = compare_backtests(stored, again)
    if rivals := [name for name in stored.names if name not in again.names]:
        reasons.append(f"The forecasts of {listing(rivals)} were made elsewhere, and not repeated.")
    return Reproduction(outcome, reasons)


def compare_backtests(stored: Backtest, again: Backtest) -> Reproduction:
    """Compare every figure of every forecast, or failing that each model's log scores."""
    keys = ["model", "horizon", "origin"]
    old, new = (result.scores.set_index(keys) for result in (stored, again))
    old = old[old.index.isin(again.names, "model")]
    if not old.index.equals(new.index):
        return Reproduction("different", ["The two runs do not score the same forecasts."])
    if old.equals(new):
        return Reproduction("identical", [f"All {len(old):,} forecasts and scores are the same."])
    # A day's error is that of independent draws, and a converged fit may have this many fewer.
    draws = stored.settings["chains"] * (stored.settings["draws"] or KEPT)
    inflation, gaps = math.sqrt(max(draws / MIN_ESS, 1)), {}
    for (name, h), rows in old.groupby(level=["model", "horizon"], sort=False).indices.items():
        if name not in stored.models:  # A mixture follows from its models.
            continue
        what, a, b = f"{name}, {count(h, 'step')} ahead", old.iloc[rows], new.iloc[rows]
        changes = (a["log_score"] - b["log_score"]).mask(a["log_score"] == b["log_score"], 0.0)
        errors = inflation * np.hypot(a["log_score_mcse"], b["log_score_mcse"]).fillna(0.0)
        size = _rms(changes.to_numpy())
        gaps[f"the log scores of {what}"] = _Gap(
            size / (_rms(errors.to_numpy()) + _ROUNDING), f"by {size:.2g} on a typical forecast"
        )
        if stored.baseline == again.baseline != name:
            x, y = (result.table_at(h).loc[name] for result in (stored, again))
            error = math.hypot(x["mcse_baseline"], y["mcse_baseline"])
            if not math.isnan(error):
                gaps[f"the mean gain of {what}"] = _Gap.of(x.diff_baseline, y.diff_baseline, error)
    return _judged(gaps, bool(stored.refits["converged"].all() and again.refits["converged"].all()))


class _Gap(NamedTuple):
    """A change in a figure, in Monte Carlo standard errors and in words."""

    errors: float
    words: str

    @classmethod
    def of(cls, before: float, now: float, error: float) -> "_Gap":
        """Measure the change in one number. An error that is not known excuses nothing."""
        scale = np.nan_to_num(error) + _ROUNDING * max(abs(before), abs(now))
        errors = 0.0 if before == now else abs(now - before) / scale
        return cls(errors, f"from {number(before, error)} to {number(now, error)}")


def _judged(gaps: Mapping[str, _Gap], converged: bool) -> Reproduction:
    if not gaps:
        return Reproduction("different", ["The stored states differ, and have no error to go by."])
    limit = special.stdtrit(_DEGREES, 1 - _FALSE_ALARM / 2 / len(gaps))
    worst = max(gaps, key=lambda name: np.nan_to_num(gaps[name].errors, nan=np.inf))
    reasons = [
        f"The largest change is in {worst}, {gaps[worst].words}. That is "
        f"{gaps[worst].errors:.1f} Monte Carlo errors, and chance allows {limit:.1f}."
    ]
    if not converged:
        reasons.append("Some chains have not converged, so those errors cannot be trusted.")
    equal = gaps[worst].errors <= limit
    return Reproduction("equal within Monte Carlo error" if equal else "different", reasons)


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _versions(stored: Mapping[str, str]) -> str:
    changes = [
        f"{name} {stored.get(name, 'unrecorded')} to {now}"
        for name, now in installed_versions().items()
        if stored.get(name) != now
    ]
    return f"Versions changed: {'; '.join(changes)}." if changes else "No version has changed."
