"""Filling in the report's template."""

import base64
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jinja2
import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from bayests._display import count, label, rounded
from bayests.evaluation.comparison import LEVEL
from bayests.evaluation.result import Backtest
from bayests.evaluation.scores import percent
from bayests.priors import Prior
from bayests.results.fit import Fit
from bayests.results.forecast import Forecast
from bayests.results.volatility import VolatilityFit

_HEADINGS = {
    "log_score": "log score",
    "crps": "CRPS",
    "mae": "MAE",
    "rmse": "RMSE",
    "mape": "MAPE %",
    "lower": "5%",
    "upper": "95%",
    "r_hat": "R-hat",
    "gelman_rubin": "Gelman-Rubin",
    "ess_bulk": "bulk ESS",
    "ess_tail": "tail ESS",
    "mcse_mean": "MC error",
    "p_kupiec": "rate (Kupiec)",
    "p_independence": "independence",
    "p_christoffersen": "both (Christoffersen)",
}


@dataclass(frozen=True)
class Findings:
    """All that an analysis found."""

    title: str
    about: str
    data_note: str
    fits: Mapping[str, Fit]
    forecasts: Mapping[str, Forecast]
    backtest: Backtest | None
    warnings: Sequence[str]


def render(findings: Findings) -> str:
    """Give the page. It needs no other file and no network, and every text in it is escaped."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bayests.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    result = findings.backtest
    names = list(findings.fits) if result is None else result._at(result._horizons[0]).index
    with plt.ioff():
        return environment.get_template("report.html").render(
            findings=findings,
            comparison=None if result is None else _comparison(result),
            forecasts=[_forecast(name, findings.forecasts[name]) for name in names],
            models=[_model(name, findings.fits[name]) for name in names if name in findings.fits],
            any_fit=next(iter(findings.fits.values())),
        )


def _image(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=140, metadata={"Software": None})
    plt.close(figure)
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def _table(frame: pd.DataFrame) -> dict[str, Any]:
    names = [frame.index.name or "", *frame.columns]
    cells = rounded(frame)
    return {
        "headings": [_HEADINGS.get(name, name) for name in names],
        "rows": [(label(key), list(row)) for key, row in cells.iterrows()],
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


def _comparison(result: Backtest) -> dict[str, Any]:
    horizons = []
    for h in result._horizons:
        table = result._at(h)
        ranking = table[["log_score"]].assign(
            **{f"against {role}": _margin(table, role) for role in ("baseline", "best")}
        )
        ranking["MC error, at most"] = table["log_score_mcse"].map("{:.4f}".format)
        intervals = {}
        for name in map(percent, result.settings["prob"]):
            intervals[f"{name}% covers"] = table[f"coverage_{name}"].map("{:.0%}".format)
            intervals[f"{name}% width"] = table[f"width_{name}"]
        others = table[["crps", "pinball", "mae", "rmse", "mape"]].assign(**intervals)
        horizons.append(
            {
                "title": f"{count(h, 'step')} ahead",
                "ranking": _table(ranking),
                "others": _table(others),
                "plot": _image(result.plot(h)) if len(table) > 1 else None,
                "risks": _risks(result, h),
            }
        )
    first, last = result.scores["time"].min(), result.scores["time"].max()
    return {
        "conclusion": result.conclusion.splitlines(),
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
    for prob, rows in result._exceedances(horizon).groupby("prob"):
        shown = rows[["exceedances"]].assign(expected=rows["expected"].map("{:.1f}".format))
        shown[tests] = rows[tests].map(_p_value)
        tables[percent(prob)] = _table(shown.droplevel("prob"))
    return tables


def _forecast(name: str, forecast: Forecast) -> dict[str, Any]:
    ahead = forecast.summary().drop(columns="mean")
    return {
        "name": name,
        "fan": _image(forecast.plot()),
        "ahead": _table(ahead.iloc[sorted({0, (len(ahead) - 1) // 2, len(ahead) - 1})]),
    }


def _volatility(fit: VolatilityFit) -> dict[str, Any]:
    persistence = fit.persistence().drop(columns="mean").rename({"half_life": "half-life, steps"})
    return {
        "path": _image(fit.plot_volatility()),
        "persistence": _table(persistence),
        "news": _image(fit.plot_news_impact()),
    }


def _model(name: str, fit: Fit) -> dict[str, Any]:
    summary, residuals, check = fit.summary(), fit.residuals(), fit.posterior_predictive()
    volatility = _volatility(fit) if isinstance(fit, VolatilityFit) else None
    return {
        "name": name,
        "call": repr(fit.model),
        "priors": [
            f"{k} {'~' if isinstance(v, Prior) else '='} {v}" for k, v in fit.priors.items()
        ],
        "settings": fit.settings,
        "notes": fit.notes,
        "diagnosis": (diagnosis := fit.diagnose()),
        "verdict": diagnosis._describe()[0],
        "summary": _table(summary.drop(columns="median")) if len(summary) else None,
        "volatility": volatility,
        "states": _image(fit.plot_states()) if not volatility and fit.states(draws=1) else None,
        "traces": _image(fit.plot_trace()) if len(summary) else None,
        "residuals": _image(residuals.plot()),
        "residual_notes": residuals._describe()[0],
        "check": check._describe()[0][1],
    }
