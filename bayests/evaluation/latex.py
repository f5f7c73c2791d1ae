"""A backtest's table for a paper. It needs the LaTeX package booktabs."""

import math
import re
from collections.abc import Mapping, Sequence

import pandas as pd

from bayests._display import count, number
from bayests.evaluation.confidence_set import CONFIDENCE
from bayests.evaluation.scores import percent

_SPECIAL = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "[": "{[}",  # These two would be read as part of the line break before them.
        "*": "{*}",
    }
)
_HEADINGS = {
    "log_score": "Log score",
    "log_bayes_factor": "Log BF",
    "diff_baseline": "Gain",
    "se_baseline": "s.e.",
    "p_baseline": "$p$",
    "p_confidence_set": r"$p_{\mathrm{MCS}}$",
    "crps": "CRPS",
    "mae": "MAE",
    "rmse": "RMSE",
    "mape": "MAPE",
}


def escaped(text: str) -> str:
    """Keep a user's text from being read as commands."""
    return " ".join(text.split()).translate(_SPECIAL)


def as_latex(
    tables: Mapping[int, pd.DataFrame],
    columns: Sequence[str],
    baseline: str,
    caption: str | None,
    label: str | None,
) -> str:
    """Typeset the table of each horizon, one under the other, with notes on what they hold."""
    width, headings = len(columns) + 1, ["Model", *map(_heading, columns)]
    lines = [rf"\begin{{tabular}}{{l{'r' * len(columns)}}}", r"\toprule", _row(headings)]
    for horizon, table in tables.items():
        title = f"{count(int(table['n'].iloc[0]), 'forecast')}, {count(horizon, 'step')} ahead"
        lines += [r"\midrule", _row([rf"\multicolumn{{{width}}}{{l}}{{\emph{{{title}}}}}"])]
        for name, row in table.iterrows():
            mark = r"$^\dagger$" if row["in_confidence_set"] else ""
            lines.append(_row([escaped(name) + mark, *(_cell(k, row[k]) for k in columns)]))
    lines += [r"\bottomrule", r"\end{tabular}"]

    notes = [
        f"Gains in mean log score and Bayes factors are against {escaped(baseline)}.",
        "The $p$-values allow for persistent volatility and for the number of models.",
        rf"$^\dagger$In the {percent(CONFIDENCE)}\% model confidence set.",
    ]
    whole = pd.concat(tables)
    if whole["too_short"].any():
        notes.append("A gain has no standard error where the period is too short to give one.")
    if whole["negligible"].any():
        notes.append("A negligible gain has $p = 1$.")
    if not whole["converged"].all():
        notes.append("Some fits did not converge.")
    top = [r"\begin{table}", r"\centering"]
    if caption is not None:
        top.append(rf"\caption{{{escaped(caption)}}}")
    if label is not None:
        top.append(rf"\label{{{label}}}")
    bottom = [rf"\par\smallskip{{\footnotesize {' '.join(notes)}\par}}", r"\end{table}"]
    return "\n".join([*top, *lines, *bottom]) + "\n"


def _row(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _heading(column: str) -> str:
    if found := re.fullmatch(r"(coverage|width)_(.+)", column):
        return rf"{found[2]}\% {found[1]}"
    return _HEADINGS.get(column, escaped(column.replace("_", " ").capitalize()))


def _cell(column: str, value: float | int | bool) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if math.isnan(value):
        return "--"
    if math.isinf(value):
        return r"$\infty$" if value > 0 else r"$-\infty$"
    if column.startswith("p_"):
        return "$<0.001$" if value < 0.001 else f"${value:.3f}$"
    if column.startswith("coverage_"):
        return f"${value:.3f}$"
    if column.startswith(("diff_", "se_", "gain_", "mcse_")) or column == "log_score":
        return f"${round(value, 4) + 0.0:.4f}$"
    if column == "log_bayes_factor":
        return f"${round(value, 1) + 0.0:.1f}$"
    digits, _, power = number(value).partition("e")
    return rf"${digits} \times 10^{{{int(power)}}}$" if power else f"${digits}$"
