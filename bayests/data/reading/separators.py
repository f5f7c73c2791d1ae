"""Choosing the separator of a text file, from a sample of its lines."""

import csv
import re
from typing import Any

import numpy as np

from bayests.data.reading.grid import kind_of
from bayests.data.reading.layout import option
from bayests.errors import DataError

ALIGNED = "  "  # two spaces or more, so that a cell may hold single ones


def split_line(line: str, separator: str) -> list[str]:
    """Split one line into trimmed cells."""
    if separator == ALIGNED:
        return re.split(" {2,}", line.strip())
    if separator == " ":
        line = line.replace("\t", " ").strip()
    mark = "\x1f" if separator == "none" else separator
    try:
        return [
            cell.strip() for cell in next(csv.reader([line], delimiter=mark, skipinitialspace=True))
        ]
    except csv.Error:
        return [line]


def _is_value(cell: str) -> bool:
    return kind_of(cell) != "text"


def choose_separator(sample: list[str], source: str) -> str:
    """Choose the separator that leaves the least text which is neither a number nor a date."""
    lines = [line[:500] for line in sample]
    lines = [line for line in lines if re.search(r"\d", line)] or lines

    def merit(separator: str) -> float:
        total = 0.0
        for line in lines:
            cells = split_line(line, separator)
            sizes = np.array([len(re.sub(r"[\s,;|]", "", cell)) for cell in cells])
            share = sizes[list(map(_is_value, cells))].sum() / max(sizes.sum(), 1)
            total += share**2  # A title that happens to hold a number counts for little.
        return total

    marks = [
        m for m in ("\t", ";", "|", ",", ALIGNED, " ") if any(m in x.strip(" ") for x in lines)
    ]
    merits = {mark: merit(mark) for mark in marks}
    for mark in {"\t", ";", "|"} & {*marks}:  # These are seldom there by chance, as spaces are.
        if 2 * sum(mark in line for line in lines) > len(lines) and merits[mark] > 0.3 * max(
            merits.values()
        ):
            marks = [other for other in marks if other not in (" ", ALIGNED)]
    best = max(marks, key=lambda mark: round(merits[mark], 6), default="none")
    if best not in (",", " ", ALIGNED):
        return best
    values = [line for line in sample if any(map(_is_value, split_line(line[:500], best)))]
    values = [
        line for line in values if re.match(r"\W{0,4}(\w{1,2}\$ ?)?\d", line.strip())
    ] or values
    if values and all(
        kind_of(split_line(line, "none")[0]) in ("number", "missing") for line in values
    ):
        return _one_column_or_more(sample[: sample.index(values[0])], values, best, source)
    return best if merits[best] >= merit("none") else "none"


def _one_column_or_more(above: list[str], values: list[str], mark: str, source: str) -> str:
    """Tell 1,5 the number from 1,5 the pair of cells."""
    rows = [split_line(line, mark) for line in values]
    width = max(map(len, rows))
    named = width > 1 and any(len(split_line(line, mark)) >= width for line in above[-1:])
    if named and mark == ",":
        return mark
    if width == 1 or min(map(len, rows)) < width:
        return "none"
    first = [row[0] for row in rows[:15]]
    steps: Any = (
        np.diff([int(cell) for cell in first])
        if all(c.isdecimal() and len(c) < 15 for c in first)
        else []
    )
    counts = len(steps) > 1 and (min(steps) > 0 or max(steps) < 0)
    counts = counts and (len(set(steps)) == 1 or len(first[0]) in (6, 8))
    if counts and (named or not above):
        return mark
    if above and not counts and not named:
        return "none"
    raise DataError(
        f"{source} is ambiguous: {values[0].strip()[:60]!r} may be one number or {width} cells. "
        f"Pass {option('separator', 'none', 'comma' if mark == ',' else 'space')}."
    )
