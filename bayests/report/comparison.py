"""The part of a report that shows a backtest."""

import pandas as pd

from bayests._display import count, span
from bayests.evaluation.confidence_set import CONFIDENCE
from bayests.evaluation.joint import JointBacktest
from bayests.evaluation.result import Backtest
from bayests.evaluation.scores import percent
from bayests.report.parts import Content, html_table, image, margins, p_values, shown

_FEWEST_FOR_PERIODS = 40  # forecasts


def comparison(result: Backtest) -> Content:
    """Give the table and the picture that open the report, and the details that are folded."""
    times, rivalry = result.scores["time"], len(result.names) > 1
    long = result.table_at()["n"].iloc[0] >= _FEWEST_FOR_PERIODS
    return {
        "table": html_table(_headline(result)),
        "plot": image(result.plot()) if rivalry else None,
        "ahead": f"{count(result.horizons[0], 'step')} ahead",
        "conclusion": result.conclusion.splitlines(),
        "periods": image(result.plot_periods()) if rivalry and long else None,
        "joint": isinstance(result, JointBacktest),
        "horizons": [_details(result, h) for h in result.horizons],
        "settings": result.settings,
        "baseline": result.baseline,
        "span": span(times.min(), times.max()),
        "refits": len(result.refits),
        "converged": int(result.refits["converged"].sum()),
    }


def _headline(result: Backtest) -> pd.DataFrame:
    scores = result.table_at()
    columns = {"mean gain in log score": margins(scores["diff_baseline"], scores["se_baseline"])}
    if result.horizons[0] == 1:
        evidence = shown(scores["log_bayes_factor"], "z,.1f")
        columns["log Bayes factor"] = evidence.mask(scores.index == result.baseline, "-")
    columns["in the long run"] = result.verdicts()
    if scores["p_best"].notna().any():
        kept = scores["in_confidence_set"].map({True: "yes", False: "no"})
        columns[f"in the {percent(CONFIDENCE)}% confidence set"] = kept
    return pd.DataFrame(columns | _coverage(scores, result.settings["prob"][-1]), scores.index)


def _coverage(scores: pd.DataFrame, prob: float) -> dict[str, pd.Series]:
    if (name := f"coverage_{percent(prob)}") not in scores:  # A joint forecast has no intervals.
        return {}
    return {f"{percent(prob)}% intervals held": shown(scores[name], ".0%")}


def _details(result: Backtest, horizon: int) -> Content:
    scores = result.table_at(horizon)
    tables = [_tests(scores), _other_scores(result, scores)]
    if isinstance(result, JointBacktest):
        tables.append(_by_series(result, horizon))
    later = horizon != result.horizons[0] and len(result.names) > 1
    return {
        "title": f"{count(horizon, 'step')} ahead",
        "tables": [html_table(one) for one in tables],
        "plot": image(result.plot(horizon)) if later else None,
        "calibration": image(result.plot_calibration(horizon)) if result.of_counts else None,
    }


def _tests(scores: pd.DataFrame) -> pd.DataFrame:
    columns = {"log_score": scores["log_score"]}
    for role in ("baseline", "best"):
        columns[f"against the {role}"] = margins(scores[f"diff_{role}"], scores[f"se_{role}"])
        columns[f"p ({role})"] = p_values(scores[f"p_{role}"])
    return pd.DataFrame(columns | {"MC error of the gain": shown(scores["mcse_baseline"], ".4f")})


def _other_scores(result: Backtest, scores: pd.DataFrame) -> pd.DataFrame:
    names = [name for name in result.score_names[1:] if name != "mape" or not result.of_counts]
    columns: dict[str, pd.Series] = {}
    for prob in result.settings["prob"]:
        if covered := _coverage(scores, prob):
            columns |= covered | {f"{percent(prob)}% width": scores[f"width_{percent(prob)}"]}
    return scores[names].assign(**columns)


def _by_series(result: JointBacktest, horizon: int) -> pd.DataFrame:
    each = {name: result[name].table_at(horizon) for name in result.series}
    scores = pd.concat(each, names=["series"])
    gains = margins(scores["diff_baseline"], scores["se_baseline"], scores["p_baseline"])
    columns = {"against the baseline": gains, **scores[["crps", "mae", "rmse"]]}
    return scores[["log_score"]].assign(**columns, **_coverage(scores, result.settings["prob"][-1]))
