"""The report of an analysis: the verdict, then risk, then each model."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from bayests._display import sentences_of
from bayests.report.comparison import comparison
from bayests.report.findings import Findings
from bayests.report.parts import Content, html_table, image, template
from bayests.report.risk import risk_tables
from bayests.report.verdict import verdict
from bayests.results.exhibits import Exhibit, Section
from bayests.results.fit import Fit, exhibits_of, priors_in_words, thinned
from bayests.results.forecast import Forecast, times_of

_MOST_ROWS = 80  # of a table of parameters
_CHECKED = 200  # draws, behind the residuals and the predictive check


def render(findings: Findings, workers: Executor | None = None) -> str:
    """Give the page. It needs no other file and no network, and every text in it is escaped.

    Any ``workers`` describe the fits, while this process draws the rest.
    """
    result, fits = findings.backtest, findings.each_fit()
    names = list(findings.fits if result is None else result.table_at().index)
    style = {key: plt.rcParams[key] for key in plt.rcParams if key != "backend"}
    described: dict[str, Callable[[], Content]] = {
        name: workers.submit(_styled_fit, name, fit, style).result
        if workers
        else partial(_fit, name, fit)
        for name, fit in fits.items()
    }
    with plt.ioff():
        models = [_model(findings, name) for name in names]
        return template("report.html").render(
            findings=findings,
            verdict=verdict(findings),
            comparison=None if result is None else comparison(result),
            risks=risk_tables(findings, names),
            models=[x | {"fits": [described[name]() for name in x["fits"]]} for x in models],
            versions=next(iter(fits.values())).versions,
        )


def _model(findings: Findings, name: str) -> Content:
    result, fits = findings.backtest, findings.each_fit([name])
    return {
        "name": name,
        "call": repr(next(iter(fits.values())).model) if fits else None,
        "weights": None if result is None or fits else image(result.plot_weights(name)),
        "forecasts": [_forecast(*pair) for pair in findings.forecasts.get(name, {}).items()],
        "sections": [_section(section) for section in findings.sections.get(name, ())],
        "fits": list(fits),
    }


def _forecast(name: str, forecast: Forecast) -> Content:
    ahead, times = forecast.summary().drop(columns="mean"), times_of(forecast)
    steps = times.get_indexer(ahead.index.get_level_values("time")) + 1
    if times.dtype.kind == "f":  # A time such as 1998.653846 tells a reader less than its step.
        keys = ahead.index.to_frame().assign(time=steps).rename(columns={"time": "steps ahead"})
        ahead = ahead.set_axis(pd.MultiIndex.from_frame(keys))
    shown = np.isin(steps, [1, (len(times) + 1) // 2, len(times)])
    return {"name": name, "fan": image(forecast.plot()), "ahead": html_table(ahead[shown])}


def _section(section: Section) -> Content:
    plots = {caption: image(draw()) for caption, draw in section.figures.items()}
    return {"title": section.title, "notes": section.notes, "plots": plots}


def _exhibit(exhibit: Exhibit) -> Content:
    caption, content = exhibit
    if not isinstance(content, pd.DataFrame):
        return {"caption": caption, "plot": image(content), "table": None}
    if len(content) > _MOST_ROWS:
        caption += f": the last {_MOST_ROWS} rows of {len(content)}"
    return {"caption": caption, "plot": None, "table": html_table(content[-_MOST_ROWS:])}


def _styled_fit(name: str, fit: Fit, style: dict[Any, Any]) -> Content:
    with plt.rc_context(style):
        return _fit(name, fit)


def _fit(name: str, fit: Fit) -> Content:
    few = thinned(fit, math.ceil(_CHECKED / fit.settings["chains"]))
    residuals, check = few.residuals(), few.posterior_predictive()
    summary, diagnosis = fit.summary(), fit.diagnose()
    return {
        "name": name,
        "call": repr(fit.model),
        "priors": priors_in_words(fit),
        "settings": fit.settings,
        "notes": fit.notes,
        "converged": diagnosis.ok,
        "diagnosis": sentences_of(diagnosis),
        "summary": html_table(summary.drop(columns="median")[:_MOST_ROWS])
        if len(summary)
        else None,
        "more": max(len(summary) - _MOST_ROWS, 0),
        "exhibits": [_exhibit(exhibit) for exhibit in exhibits_of(fit)],
        "traces": image(fit.plot_trace()) if len(summary) else None,
        "residuals": image(residuals.plot()),
        "residual_notes": sentences_of(residuals),
        "check": sentences_of(check)[1],
    }
