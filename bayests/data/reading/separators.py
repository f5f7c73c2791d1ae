"""Choosing the separator of a text file, from a sample of its lines."""

import csv
import re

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
        return [c.strip() for c in next(csv.reader([line], delimiter=mark, skipinitialspace=True))]
    except csv.Error:
        return [line]


def _share_of_values(line: str, separator: str) -> float:
    """Give the share of a line's characters that lie in numbers and dates, once it is split."""
    cells = split_line(line[:500], separator)
    sizes = np.array([len(re.sub(r"[\s,;|]", "", cell)) for cell in cells])
    return sizes[[kind_of(cell) != "text" for cell in cells]].sum() / max(sizes.sum(), 1)


def choose_separator(sample: list[str], source: str) -> str:
    """Choose the separator that leaves the least text which is neither a number nor a date."""
    lines = [x[:500] for x in sample if re.search(r"\d", x[:500])] or [x[:500] for x in sample]

    def score(mark: str) -> float:  # By squaring, a title that holds a number counts for little.
        return sum(_share_of_values(line, mark) ** 2 for line in lines)

    together = "\n".join(line.strip(" ") for line in lines)
    scores = {m: score(m) for m in (*"\t;|,", ALIGNED, " ") if m in together}
    for mark in {*"\t;|"} & {*scores}:  # These are seldom there by chance, as spaces are.
        common = 2 * sum(mark in line for line in lines) > len(lines)
        if common and scores[mark] > 0.3 * max(scores.values()):
            scores = {m: value for m, value in scores.items() if m not in (" ", ALIGNED)}
    best = max(scores, key=lambda mark: round(scores[mark], 6), default="none")
    if best not in (",", " ", ALIGNED):
        return best
    data = [x for x in sample if {*map(kind_of, split_line(x[:500], best))} != {"text"}]
    data = [x for x in data if re.match(r"\W{0,4}(\w{1,2}\$ ?)?\d", x.strip())] or data
    if data and all(kind_of(split_line(x, "none")[0]) in ("number", "missing") for x in data):
        return _one_column_or_more(sample[: sample.index(data[0])], data, best, source)
    return best if scores[best] >= score("none") else "none"


def _one_column_or_more(above: list[str], data: list[str], mark: str, source: str) -> str:
    """Tell 1,5 the number from 1,5 the pair of cells, by the header or a first cell that counts."""
    rows = [split_line(line, mark) for line in data]
    width = max(map(len, rows))
    named = width > 1 and any(len(split_line(line, mark)) >= width for line in above[-1:])
    if named and mark == ",":
        return mark
    if width == 1 or min(map(len, rows)) < width:
        return "none"
    first = [row[0] for row in rows[:15]]
    whole = all(cell.isdecimal() and len(cell) < 15 for cell in first)
    steps = np.diff([int(cell) for cell in first if whole])
    counts = len(steps) > 1 and (min(steps) > 0 or max(steps) < 0)
    counts = counts and (len(set(steps)) == 1 or len(first[0]) in (6, 8))
    if counts and (named or not above):
        return mark
    if above and not counts and not named:
        return "none"
    doubt = f"{source} is ambiguous: {data[0].strip()[:60]!r} may be one number or {width} cells."
    name = "comma" if mark == "," else "space"
    raise DataError(f"{doubt} Pass {option('separator', 'none', name)}.")
