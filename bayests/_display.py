"""Numbers and tables as text and as HTML, for reprs, the command line and the report."""

import html
import math
from collections.abc import Iterable
from typing import Any

import pandas as pd


def number(value: Any, precision: float | None = None) -> str:
    """Show four significant digits, or as many as resolve a spread of ``precision``."""
    if not isinstance(value, float):
        return label(value)
    if math.isnan(value):
        return "-"
    digits = 4
    if precision and value and math.isfinite(value) and 0 < precision < math.inf:
        digits = min(12, max(digits, 2 + math.ceil(math.log10(abs(value) / precision))))
    if 1000 <= abs(value) < 1e9 and digits <= len(f"{abs(value):.0f}"):
        return f"{value:.0f}"
    return f"{value:#.{digits}g}" if value else "0"


def label(value: Any) -> str:
    """Show a time as a person writes it: a date without its midnight."""
    if isinstance(value, pd.Timestamp) and value == value.normalize():
        return value.date().isoformat()
    if isinstance(value, float) and value % 1:  # a time in years, without the dust of its sums
        return f"{value:.10g}" if abs(value) < 1e5 else str(value)
    return str(value)


def span(first: Any, last: Any) -> str:
    """Show the ends of a stretch. Times in years, such as 1991.496, need no decimals."""
    if isinstance(first, float) and (first % 1 or last % 1) and 1000 < first < last < 3000:
        thirds = (divmod(math.floor(3 * time + 1e-4), 3) for time in (first, last))
        words = (f"{('early ', 'mid-', 'late ')[k]}{year}" for year, k in thirds)
        return " to ".join(dict.fromkeys(words))
    return f"{label(first)} to {label(last)}"


def listing(values: Iterable[Any], most: int = 5) -> str:
    """List the first few places at which something is wrong, and count the rest."""
    items = list(values)
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(label(item) for item in items[:most]) + rest


def count(n: int, noun: str) -> str:
    """Put a number before a regular noun."""
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def rounded(table: pd.DataFrame) -> pd.DataFrame:
    """Turn a table's numbers into text.

    Locations are shown to the precision of the row's ``sd``: a coefficient of 0.9999994 with an
    sd of 2e-6 must not print as 1.000.
    """
    spread = table["sd"] if "sd" in table else [None] * len(table)
    columns = {}
    for name, column in table.items():
        if str(name).startswith("ess"):
            columns[name] = ["-" if math.isnan(value) else f"{value:.0f}" for value in column]
        elif name in ("mean", "median", "lower", "upper"):
            columns[name] = [number(*pair) for pair in zip(column, spread, strict=True)]
        else:
            columns[name] = [number(value) for value in column]
    return pd.DataFrame(columns, index=table.index)


def as_text(lines: Iterable[str], table: pd.DataFrame, most: int | None = 30) -> str:
    """Make a repr of some sentences and a table."""
    body = rounded(table).to_string(max_rows=most) if len(table) else ""
    return "\n".join([*lines, body]).rstrip()


def as_html(lines: Iterable[str], table: pd.DataFrame) -> str:
    """Make a notebook's repr of some sentences, the first a heading, and a table."""
    heading, *rest = (html.escape(line) for line in lines)
    text = "".join(f"<br>{line}" for line in rest)
    body = rounded(table).to_html(max_rows=30, border=0) if len(table) else ""
    return f"<div><p><strong>{heading}</strong>{text}</p>{body}</div>"


class Displayed:
    """Gives a result both reprs from one description of it."""

    def _describe(self) -> tuple[list[str], pd.DataFrame]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(*self._describe())

    def _repr_html_(self) -> str:
        return as_html(*self._describe())


def sentences_of(result: Displayed) -> list[str]:
    """Give the lines of text that a result prints above its table."""
    return result._describe()[0]
