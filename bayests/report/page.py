"""Filling in the report's template."""

import base64
import io
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jinja2
import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from bayests._display import count, label, listing, rounded, sentences_of
from bayests.evaluation.comparison import LEVEL
from bayests.evaluation.joint import JointBacktest
from bayests.evaluation.result import Backtest
from bayests.evaluation.scores import percent
from bayests.evaluation.separately import Separately
from bayests.results.exhibits import Exhibit, Section
from bayests.results.fit import Fit, exhibits_of, priors_in_words
from bayests.results.forecast import Forecast, times_of

_HEADINGS = {
    "log_score": "log score",
    "crps": "CRPS",
    "brier": "Brier",
    "mae": "MAE",
    "rmse": "RMSE",
    "mape": "MAPE %",
    "energy": "energy score",
    "excludes_zero": "largest region without zero",
    "lower": "5%",
    "upper": "95%",
    "r_hat": "R-hat",
    "bayes_factor": "Bayes factor",
    "gelman_rubin": "Gelman-Rubin",
    "ess_bulk": "bulk ESS",
    "ess_tail": "tail ESS",
    "mcse_mean": "MC error",
    "p_kupiec": "rate (Kupiec)",
    "p_independence": "independence",
    "p_christoffersen": "both (Christoffersen)",
}


_MOST_ROWS = 80  # of a table of parameters


@dataclass(frozen=True)
class Findings:
    """All that an analysis found."""

    title: str
    about: str
    seed: int
    data_note: str
    fits: Mapping[str, Fit | Separately]
    forecasts: Mapping[str, Forecast]
    backtest: Backtest | None
    warnings: Sequence[str]
    sections: Mapping[str, Sequence[Section]]

    def each_fit(self, names: Iterable[str] | None = None) -> dict[str, Fit]:
        """Give the fits, with one for each series where a model took them separately."""
        fits: dict[str, Fit] = {}
        for name in self.fits if names is None else names:
            if isinstance(fit := self.fits.get(name), Separately):
                fits |= {f"{name}: {series}": own for series, own in fit.fits.items()}
            elif fit is not None:
                fits[name] = fit
        return fits


def template(name: str) -> jinja2.Template:
    """Load a page, which escapes every text that it is given."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bayests.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template(name)


def render(findings: Findings) -> str:
    """Give the page. It needs no other file and no network, and every text in it is escaped."""
    result = findings.backtest
    names = list(findings.fits) if result is None else result.table_at().index
    forecast = [
        name for name in dict.fromkeys([*names, *findings.forecasts]) if name in findings.forecasts
    ]
    fits = findings.each_fit(names)
    with plt.ioff():
        return template("report.html").render(
            findings=findings,
            comparison=None if result is None else _comparison(result),
            forecasts=[_forecast(name, findings.forecasts[name]) for name in forecast],
            models=[_model(name, fit) for name, fit in fits.items()],
            sections=_sections(findings.sections),
            seed=findings.seed,
            any_fit=next(iter(fits.values())),
        )


def _image(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=140, metadata={"Software": None})
    plt.close(figure)
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def _table(frame: pd.DataFrame) -> dict[str, Any]:
    names = [", ".join(name or "" for name in frame.index.names), *frame.columns]
    cells = rounded(frame)
    return {
        "headings": [_HEADINGS.get(name, name) for name in names],
        "rows": [
            (listing(key) if isinstance(key, tuple) else label(key), list(row))
            for key, row in cells.iterrows()
        ],
    }


def _margin(table: pd.DataFrame, role: str) -> list[str]:
    """Show differences with their standard errors, and star those that are beyond chance."""
    rows = zip(table[f"diff_{role}"], table[f"se_{role}"], table[f"p_{role}"], strict=True)
    return [
        "-"
        if diff == se == 0
        else f"{diff:+.4f} ± {se:.4f}{' *' * (p < LEVEL)}".replace("nan", "?")
        for diff, se, p in rows
    ]


def _ranking(table: pd.DataFrame) -> pd.DataFrame:
    margins = {f"against {role}": _margin(table, role) for role in ("baseline", "best")}
    errors = {"MC error, at most": table["log_score_mcse"].map("{:.4f}".format)}
    return table[["log_score"]].assign(**margins, **errors)


def _scores(result: Backtest, horizon: int) -> list[dict[str, Any]]:
    table, intervals = result.table_at(horizon), {}
    if isinstance(result, JointBacktest):
        return [_table(_ranking(table).assign(energy=table["energy"]))]
    for name in map(percent, result.settings["prob"]):
        intervals[f"{name}% covers"] = table[f"coverage_{name}"].map("{:.0%}".format)
        intervals[f"{name}% width"] = table[f"width_{name}"]
    shown = [name for name in result.score_names[1:] if name != "mape" or not result.of_counts]
    others = table[shown].assign(**intervals)
    return [_table(_ranking(table)), _table(others)]


def _by_series(result: JointBacktest, horizon: int) -> dict[str, Any]:
    table = pd.concat(
        {name: result[name].table_at(horizon) for name in result.series}, names=["series"]
    )
    widest = percent(result.settings["prob"][-1])
    shown = _ranking(table)[["log_score", "against baseline"]].join(table[["crps", "mae", "rmse"]])
    shown[f"{widest}% covers"] = table[f"coverage_{widest}"].map("{:.0%}".format)
    return _table(shown)


def _comparison(result: Backtest) -> dict[str, Any]:
    joint = result if isinstance(result, JointBacktest) else None
    horizons = [
        {
            "title": f"{count(h, 'step')} ahead",
            "tables": _scores(result, h) + ([_by_series(joint, h)] if joint else []),
            "plot": _image(result.plot(h)) if len(result.names) > 1 else None,
            "calibration": result.of_counts and _image(result.plot_calibration(h)),
            "risks": {} if joint or result.of_counts else _risks(result, h),
        }
        for h in result.horizons
    ]
    first, last = result.scores["time"].min(), result.scores["time"].max()
    return {
        "conclusion": result.conclusion.splitlines(),
        "joint": joint is not None,
        "horizons": horizons,
        "weights": {k: _image(result.plot_weights(k)) for k in result.settings["combine"]},
        "settings": result.settings,
        "span": f"{label(first)} to {label(last)}",
        "refits": len(result.refits),
        "converged": int(result.refits["converged"].sum()),
    }


def _p_value(p: float) -> str:
    return ("< 0.001" if p < 0.001 else f"{p:.3f}") + " *" * (p < LEVEL)


def _risks(result: Backtest, horizon: int) -> dict[str, dict[str, Any]]:
    """Give a table of exceedances for each confidence, with a star on each test that fails."""
    tables, tests = {}, ["p_kupiec", "p_independence", "p_christoffersen"]
    for prob, rows in result.exceedances(horizon).groupby("prob"):
        shown = rows[["exceedances"]].assign(expected=rows["expected"].map("{:.1f}".format))
        shown[tests] = rows[tests].map(_p_value)
        tables[percent(prob)] = _table(shown.droplevel("prob"))
    return tables


def _forecast(name: str, forecast: Forecast) -> dict[str, Any]:
    ahead, times = forecast.summary().drop(columns="mean"), times_of(forecast)
    shown = ahead.index.get_level_values("time").isin(times[[0, (len(times) - 1) // 2, -1]])
    return {
        "name": name,
        "fan": _image(forecast.plot()),
        "ahead": _table(ahead[shown]),
    }


def _sections(by_model: Mapping[str, Sequence[Section]]) -> dict[str, list[dict[str, Any]]]:
    """Gather the models' own sections under their titles."""
    by_title: dict[str, list[dict[str, Any]]] = {}
    for name, sections in by_model.items():
        for title, notes, figures, _ in sections:
            plots = {caption: _image(draw()) for caption, draw in figures.items()}
            by_title.setdefault(title, []).append({"name": name, "notes": notes, "plots": plots})
    return by_title


def _exhibit(exhibit: Exhibit) -> dict[str, Any]:
    caption, content = exhibit
    if not isinstance(content, pd.DataFrame):
        return {"caption": caption, "plot": _image(content), "table": None}
    cut = f": the last {_MOST_ROWS} rows of {len(content)}" * (len(content) > _MOST_ROWS)
    return {"caption": caption + cut, "plot": None, "table": _table(content[-_MOST_ROWS:])}


def _model(name: str, fit: Fit) -> dict[str, Any]:
    summary, residuals, check = fit.summary(), fit.residuals(), fit.posterior_predictive()
    return {
        "name": name,
        "call": repr(fit.model),
        "priors": priors_in_words(fit),
        "settings": fit.settings,
        "notes": fit.notes,
        "diagnosis": (diagnosis := fit.diagnose()),
        "verdict": sentences_of(diagnosis),
        "summary": _table(summary.drop(columns="median")[:_MOST_ROWS]) if len(summary) else None,
        "more": max(len(summary) - _MOST_ROWS, 0),
        "exhibits": [_exhibit(exhibit) for exhibit in exhibits_of(fit)],
        "traces": _image(fit.plot_trace()) if len(summary) else None,
        "residuals": _image(residuals.plot()),
        "residual_notes": sentences_of(residuals),
        "check": sentences_of(check)[1],
    }
