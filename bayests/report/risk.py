"""The part of a report that gives each model's value at risk beside its record in the backtest."""

import pandas as pd

from bayests._display import count, number
from bayests.data.observations import names_of
from bayests.data.prices import last_price
from bayests.evaluation.joint import JointBacktest
from bayests.evaluation.scores import percent
from bayests.report.findings import Findings
from bayests.report.parts import Content, html_table, p_values, shown

_LOSSES = {"value_at_risk": "value at risk", "expected_shortfall": "expected shortfall"}
_TESTS = {
    "p_kupiec": "p: their number",
    "p_independence": "p: their spacing",
    "p_shortfall": "p: their size",
}


def risk_tables(findings: Findings, order: list[str]) -> list[Content]:
    """Give a table for each horizon and confidence: the nearest and the highest first."""
    if findings.risk is None:
        return []
    horizons = (1,) if findings.backtest is None else findings.backtest.horizons
    tables = []
    for h in horizons:
        for prob in sorted(findings.risk.index.unique("prob"), reverse=True):
            each = {
                name: _rows(findings, name, prob, h).reindex(order).fillna("-")
                for name in names_of(findings.series)
            }
            rows = pd.concat(each, names=["series", "model"])
            title = f"{percent(prob)}%, {count(h, 'step')} ahead"
            tables.append(
                {"title": title} | html_table(rows if len(each) > 1 else rows.droplevel(0))
            )
    return tables


def _rows(findings: Findings, series: str, prob: float, horizon: int) -> pd.DataFrame:
    assert findings.risk is not None
    figures = findings.risk.xs((prob, series), level=("prob", "series"))
    figures = figures.groupby("model").nth(horizon - 1).droplevel("time")
    price = last_price(findings.series if findings.series.ndim == 1 else findings.series[series])
    columns = {
        heading: figures[name].map(number) if price is None else shown(figures[name] / price, ".2%")
        for name, heading in _LOSSES.items()
    }
    if (result := findings.backtest) is not None:
        result = result[series] if isinstance(result, JointBacktest) else result
        record = result.exceedances(horizon).loc[prob]
        columns["exceedances"] = record["exceedances"].astype(str)
        columns["expected"] = shown(record["expected"], ".1f")
        columns |= {heading: p_values(record[name]) for name, heading in _TESTS.items()}
    return pd.DataFrame(columns, dtype=object)
