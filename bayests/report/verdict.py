"""The few lines that open a report, for a reader who has one minute."""

import pandas as pd

from bayests._display import count
from bayests.evaluation.comparison import LEVEL
from bayests.evaluation.conclusion import joined
from bayests.evaluation.confidence_set import CONFIDENCE
from bayests.evaluation.joint import JointBacktest
from bayests.evaluation.result import Backtest
from bayests.evaluation.scores import percent
from bayests.report.findings import Findings
from bayests.results.diagnostics import convergence_problems

_MOST_LETTERS = 50  # in a list of names, beyond which they are counted


def verdict(findings: Findings) -> list[str]:
    """Give at most five short lines. `Backtest.conclusion` has the rest."""
    result = findings.backtest
    if result is None:
        lines = ["No backtest was run, so this report does not say how well the models predict."]
        return lines + (_caution(findings) or ["Every fit converged."])
    lines = result.conclusion.splitlines()[:1]
    if len(result.names) > 1:
        lines += _lasting(result) + _confidence_set(result.table_at())
    if findings.risk is not None and not isinstance(result, JointBacktest):
        lines += _exceedances(result)
    return lines + _caution(findings)


def _lasting(result: Backtest) -> list[str]:
    words, baseline = result.verdicts().drop(result.baseline), result.baseline
    if len(better := words.index[words == "better"]):
        return [f"In the long run, expect {_names(better)} to beat {baseline}."]
    if (words == "worse").all():
        return [f"In the long run, expect {baseline} to beat {_names(words.index)}."]
    if words.iloc[0] == "too short to tell":
        return ["The test is too short to tell whether that will last."]
    return [f"In the long run, no model is shown to beat {baseline}: any gain could be chance."]


def _confidence_set(table: pd.DataFrame) -> list[str]:
    if table["p_best"].isna().all():
        return []
    kept, start = table["in_confidence_set"], f"The {percent(CONFIDENCE)}% confidence set"
    if kept.all():
        return [f"{start} for the best model rules none out."]
    if kept.mean() > 0.5:
        return [f"{start} for the best model rules out only {_names(table.index[~kept])}."]
    return [f"{start} for the best model holds only {_names(table.index[kept])}."]


def _exceedances(result: Backtest) -> list[str]:
    best, prob = result.table_at().index[0], result.settings["risk"][-1]
    row = result.exceedances(result.horizons[0]).loc[prob, best]
    judgement = "within chance"
    if row["p_kupiec"] < LEVEL:
        judgement = "too often" if row["exceedances"] > row["expected"] else "too seldom"
    return [
        f"Losses passed the {percent(prob)}% value at risk of {best} "
        f"{count(int(row['exceedances']), 'time')}, with {row['expected']:.1f} expected: "
        f"{judgement}."
    ]


def _caution(findings: Findings) -> list[str]:
    failed = [name for name, fit in findings.each_fit().items() if convergence_problems(fit.idata)]
    if (result := findings.backtest) is not None:
        failed += list(result.refits["model"][~result.refits["converged"]])
    if failed:
        names = _names(pd.Index(failed).unique())
        return [f"Caution: some fits did not converge, for {names}. Read the warnings below."]
    if n := len(findings.warnings):
        return [f"Caution: read the {'warning' if n == 1 else count(n, 'warning')} below."]
    return []


def _names(names: pd.Index) -> str:
    """List models, the best first. The table below has those that there is no room for."""
    if len(names) <= 2 or len(joined(names)) <= _MOST_LETTERS:
        return joined(names)
    return f"{names[0]} and {len(names) - 1} others"
