"""Ranking models across series."""

import numpy as np
import pandas as pd

from bayests._display import count
from bayests._typing import Floats
from bayests.evaluation.comparison import LEVEL, NEGLIGIBLE, batches_with_error
from bayests.evaluation.conclusion import joined, margin
from bayests.evaluation.contest import Contest


def ranking(
    comparison: pd.DataFrame, scores: pd.DataFrame, baseline: str, horizon: int
) -> pd.DataFrame:
    """Rank the models at one horizon, from their rows (series, model) and their forecasts' scores.

    Only scores that are free of a series' units are pooled: gains in log score, and ratios.
    """
    wide = {name: comparison[name].unstack("model") for name in comparison}
    ranks = wide["log_score"].rank(axis=1, ascending=False, method="min", na_option="bottom")
    clear = wide["p_baseline"] < LEVEL
    mcse = ((wide["mcse_baseline"] * wide["n"]) ** 2).sum() ** 0.5 / wide["n"].sum()
    table = _pooled_gain(scores, mcse, baseline, horizon).assign(
        mean_rank=ranks.mean(),
        wins=(ranks == 1).sum(),
        better=(clear & (wide["diff_baseline"] > 0)).sum(),
        worse=(clear & (wide["diff_baseline"] < 0)).sum(),
        too_short=wide["too_short"].sum(),
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        for score in ("crps", "mae"):
            ratios = wide[score].div(wide[score][baseline], axis=0)
            table[f"{score}_ratio"] = np.exp(np.log(ratios).mean())
    for name in (name for name in wide if name.startswith("coverage_")):
        table[name] = (wide[name] * wide["n"]).sum() / wide["n"].sum()
    return table.sort_values("gain", ascending=False, kind="stable")


def _pooled_gain(
    scores: pd.DataFrame, mcse: pd.Series, baseline: str, horizon: int
) -> pd.DataFrame:
    """Give the mean gain in log score on the baseline, over every forecast of every series.

    Stocks move together, so series are not independent evidence. The gains are added up at each
    time, and the error is that of a ratio of two sums through time, as Driscoll and Kraay's is.
    Each series has draws of its own, so the squares of their Monte Carlo errors add up.
    """
    logs = dict(iter(scores.groupby("model", sort=False)))
    base = logs[baseline]
    keys = np.empty((len(base), 2))
    for rows in base.groupby("series", sort=False).indices.values():
        keys[rows] = _shared_times(pd.Index(base["time"].iloc[rows]).infer_objects())
    order = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    counts = np.bincount(order)
    terms = []
    with np.errstate(invalid="ignore"):
        for name, own in logs.items():
            gains = own["log_score"].to_numpy() - base["log_score"].to_numpy()
            sums = np.bincount(order, np.zeros_like(gains) if name == baseline else gains)
            mean = sums.sum() / counts.sum()
            terms.append(
                mean + (sums - counts * mean) / counts.mean() if np.isfinite(mean) else sums
            )
    noise = batches_with_error(mcse[list(logs)].to_numpy())
    tests = Contest(np.array(terms), list(logs).index(baseline), horizon, NEGLIGIBLE, noise)
    names = {"diff_baseline": "gain", "se_baseline": "se", "p_baseline": "p"}
    table = pd.DataFrame(tests.in_the_long_run(), pd.Index(list(logs), name="model"))
    return table[list(names)].rename(columns=names)


def _shared_times(times: pd.Index) -> Floats:
    """Give a kind and a number for each time, which are the same for the same day in any market.

    Months and weeks count from their starts, whichever day labels them.
    """
    times = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
    if not isinstance(times, pd.DatetimeIndex):  # Row numbers do not compare with dates.
        return np.column_stack([np.zeros(len(times)), times])
    days = times.tz_localize(None).normalize()
    if not days.has_duplicates:
        step = days.diff().min().days if len(days) > 1 else 1
        times = days.to_period("M" if step >= 26 else "W" if step >= 5 else "D").to_timestamp()
    return np.column_stack([np.ones(len(times)), times.as_unit("us").asi8])


def in_words(table: pd.DataFrame, baseline: str, horizon: int, n: int) -> str:
    """Say what a ranking of ``n`` series does and does not show."""
    setting = f"Across {n:,} series, {count(horizon, 'step')} ahead"
    if len(table) == 1:
        return f"{setting}, {baseline} was the only model, so there is nothing to compare."
    most, clear = table["wins"].idxmax(), table[table["p"] < LEVEL]
    ending = f"{most} has the best log score most often, on {table['wins'][most]:,} of them."
    if table["p"].isna().all():
        return (
            f"{setting}, the models cannot be told apart: the forecasts are too few, or the period "
            f"is too short, to tell whether a difference will last. {ending}"
        )
    sentences = [
        f"{name} predicts {'better' if row.gain > 0 else 'worse'} than it "
        f"({margin(row.gain, row.se)} in log score), and clearly so on "
        f"{int(row.better if row.gain > 0 else row.worse):,} of the series."
        for name, row in clear.iterrows()
    ]
    if len(undecided := table.index[table["p"].isna()].drop(baseline)):
        sentences.append(f"The period is too short to tell for {joined(undecided)}.")
    verdict = "is beaten" if (clear["gain"] > 0).any() else "is not beaten by more than chance"
    return " ".join([f"{setting}, the baseline, {baseline}, {verdict}.", *sentences, ending])
