"""The tables, pictures and templates of every page."""

import base64
import math
from typing import Any

import jinja2
import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from bayests._display import label, listing, rounded
from bayests.evaluation.comparison import LEVEL
from bayests.plots.canvas import small_png

type Content = dict[str, Any]
"""What a template shows in one place."""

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
}
_DOTS_PER_INCH = 125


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


def image(figure: Figure) -> str:
    """Close a figure, and give it as the address of a PNG."""
    plt.close(figure)
    return "data:image/png;base64," + base64.b64encode(small_png(figure, _DOTS_PER_INCH)).decode()


def html_table(frame: pd.DataFrame) -> Content:
    """Turn a table into the headings and rows of text that a template shows."""
    names = [", ".join(name or "" for name in frame.index.names), *frame.columns]
    return {
        "headings": [_HEADINGS.get(name, name) for name in names],
        "rows": [
            (listing(key) if isinstance(key, tuple) else label(key), list(row))
            for key, row in rounded(frame).iterrows()
        ],
    }


def shown(column: pd.Series, form: str) -> pd.Series:
    """Format a column of numbers, with a dash for each that is missing."""
    return column.map(lambda value: "-" if math.isnan(value) else format(value, form))


def margins(diff: pd.Series, se: pd.Series, p: pd.Series | None = None) -> pd.Series:
    """Show differences with any standard errors, and star those that are beyond chance."""
    texts = shown(diff, "+z.4f").where(se.isna(), lambda own: own + " ± " + shown(se, ".4f"))
    return (texts if p is None else starred(texts, p)).mask((diff == 0) & (se == 0), "-")


def p_values(p: pd.Series) -> pd.Series:
    """Show p-values, and star those below 5%."""
    return starred(shown(p, ".3f").mask(p < 0.001, "< 0.001"), p)


def starred(texts: pd.Series, p: pd.Series) -> pd.Series:
    """Put a star after each text whose p-value is below 5%."""
    return texts.mask(p < LEVEL, texts + " *")
