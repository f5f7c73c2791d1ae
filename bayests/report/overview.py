"""The page that gives an overview of many series."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd

from bayests._display import count, number
from bayests.evaluation.scores import percent
from bayests.plots import scores
from bayests.report.parts import html_table, image, margins, template


@dataclass(frozen=True)
class Overview:
    """The tables of `Many`, and what the page needs beside them."""

    title: str
    conclusion: str
    tables: Mapping[str, pd.DataFrame]
    rankings: Mapping[int, pd.DataFrame]  # by horizon
    gains: Mapping[int, pd.DataFrame]  # by horizon, (series, model)
    baseline: str
    latest: Mapping[str, float]
    models: Mapping[str, Any]
    settings: Mapping[str, Any]
    versions: Mapping[str, str]


def render_overview(overview: Overview) -> str:
    """Give the page. It needs no other file and no network, and every text in it is escaped."""
    series, tables = overview.tables["series"], overview.tables
    with plt.ioff():
        return template("overview.html").render(
            overview=overview,
            failures=list(tables["failures"].itertuples()),
            warnings=list(tables["warnings"].itertuples()),
            horizons=[_horizon(overview, h) for h in overview.rankings],
            best=_best(series) if "best" in series else None,
            ahead=_ahead(overview) if "forecasts" in tables else None,
            read=html_table(series[["rows", "first", "last", "frequency", "missing"]]),
            layouts=series["read_as"][series["read_as"] != ""].value_counts().items(),
        )


def _gain(rows: pd.DataFrame) -> pd.Series:
    return margins(rows["gain"], rows["se"], rows["p"])


def _horizon(overview: Overview, horizon: int) -> dict[str, Any]:
    table, gains = overview.rankings[horizon], overview.gains[horizon]
    shown = {
        "gain on the baseline": _gain(table),
        "mean rank": table["mean_rank"].map("{:.2f}".format),
        "best on": table["wins"].astype(str),
        "clearly better on": table["better"].astype(str),
        "clearly worse on": table["worse"].astype(str),
        "CRPS ratio": table["crps_ratio"],
    }
    for name in table.filter(like="coverage_"):
        shown[f"{name.removeprefix('coverage_')}% covers"] = table[name].map("{:.0%}".format)
    rivals = gains[table.index.drop(overview.baseline)]
    return {
        "title": f"{count(horizon, 'step')} ahead",
        "ranking": html_table(pd.DataFrame(shown, table.index)),
        "plot": image(scores.across(rivals, overview.baseline)) if rivals.shape[1] else None,
    }


def _best(series: pd.DataFrame) -> dict[str, Any]:
    ordered = series.sort_values("gain", ascending=False, kind="stable")
    shown = {"best model": ordered["best"], "its gain on the baseline": _gain(ordered)}
    return html_table(pd.DataFrame(shown, ordered.index))


def _ahead(overview: Overview) -> dict[str, Any]:
    """Show the last step of each series' forecast, by the model that ranks first overall."""
    ranked = [name for table in overview.rankings.values() for name in table.index]
    model = next(name for name in [*ranked, *overview.models] if name in overview.models)
    rows = overview.tables["forecasts"].xs(model, level="model").reset_index("time")
    ends = rows.groupby("series", sort=False).tail(1)
    shown = {
        "last value": [number(float(overview.latest[name])) for name in ends.index],
        "forecast for": ends["time"],
        "median": ends["median"],
        "from": ends["lower"],
        "to": ends["upper"],
    }
    table = html_table(pd.DataFrame(shown, ends.index))
    return {"model": model, "table": table, "percent": percent(overview.settings["prob"])}
