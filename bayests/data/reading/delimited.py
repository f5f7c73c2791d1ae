"""Splitting a text file into cells."""

import csv
import re
from statistics import mode

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from bayests._limits import FILE_CELLS, FILE_COLUMNS
from bayests.data.reading.encoding import to_utf8
from bayests.data.reading.grid import Cells, Text, as_bytes, by_column, check_shape, evenly_spaced
from bayests.data.reading.layout import Layout
from bayests.data.reading.separators import ALIGNED, choose_separator, split_line
from bayests.errors import DataError, InputError

_NAMES = {";": "semicolons", "\t": "tabs", " ": "spaces", ALIGNED: "spaces", "|": "bars"}


def read_delimited(raw: bytes, source: str, layout: Layout) -> Cells:
    """Give the cells of a text file, whatever its encoding, line ends and separator."""
    try:
        text, encoding = to_utf8(raw, given := layout.encoding)
    except UnicodeError:
        raise DataError(f"{source} is not text in {given}. Try it without encoding=.") from None
    except (LookupError, ValueError):
        raise InputError(f"Unknown encoding {given!r}. Try 'utf-8' or 'cp1252'.") from None
    if re.search(rb"\r[^\n]", text[:100_000]):
        text = text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if not text.endswith(b"\n"):
        text = text.rstrip(b"\x1a\0") + b"\n"
    if b"\0" in text:
        raise DataError(f"{source} is not a table: it is neither text, xlsx nor Parquet.")
    if re.match(rb'\s{0,99}(<[!?]|<html|<table|\{\s*"|\[\s*[\[{])', text, re.IGNORECASE):
        raise DataError(f"{source} holds a web page, XML or JSON. Download the data as CSV.")
    separator = layout.separator
    if declared := re.match(rb'"?sep=([!#-~\t])"?[,;]*(?=\r?\n)', text):
        separator, text = separator or declared[1].decode(), text[declared.end() :]
    if not (sample := _sample_lines(text)):
        raise DataError(f"{source} has no rows of data: it is empty.")
    separator = separator or choose_separator(sample, source)
    grid = _split(text, separator, mode(len(split_line(x, separator)) for x in sample), source)
    european = any(re.search(r'\d\.\d{3}[ %)]?"|R\$|€', line) for line in sample)
    dotted_date = re.search(r"\d\.\d\d?\.\d", sample[-1])
    grid.standard_csv = separator == "," and not european and not dotted_date
    grid.notes += [f"encoded in {encoding}"] if encoding != "utf-8" else []
    grid.notes += [f"separated by {_NAMES[separator]}"] if separator in _NAMES else []
    return grid


def _sample_lines(text: bytes) -> list[str]:
    """Take 20 lines from the top, and 40 from all through the file."""
    found = text[:100_000].splitlines()
    if len(text) > 100_000:
        found = found[:20]
        for at in evenly_spaced(len(text) - 1, 40)[1:]:
            start = text.rfind(b"\n", 0, at) + 1
            found.append(text[start : min(text.find(b"\n", start), start + 100_000)].rstrip(b"\r"))
    lines = [line.decode(errors="replace") for line in found if line.strip()]
    return lines[:20] + [lines[20 + i] for i in evenly_spaced(max(len(lines) - 20, 0), 40)]


def _split(text: bytes, separator: str, width: int, source: str) -> Cells:
    """Split the text into a grid, given how many cells most of its lines have."""
    mark = "\x1f" if separator in ("none", ALIGNED) else separator
    if separator in (" ", ALIGNED):
        lines = pc.ascii_trim_whitespace(pa.array(text.decode().split("\n")))
        gap = "[ \t]+" if separator == " " else " {2,}"
        text = "\n".join(pc.replace_substring_regex(lines, gap, mark).to_pylist()).encode()
    if width * len(text) > FILE_CELLS or width > FILE_COLUMNS:
        check_shape(source, text.count(b"\n"), width)
    columns, ragged = _parse(text, mark, width, source)
    if b'"' in text and (ragged or _contain(columns, '"')):
        unspaced = text.replace(f'{mark} "'.encode(), f'{mark}"'.encode())  # as in: a, "1,5"
        columns, ragged = _parse(unspaced, mark, width, source)
    n = len(columns[0]) + len(ragged)
    widths = np.full(n, width)
    if ragged:  # Put these rows back in their places.
        at, rows = list(ragged), list(ragged.values())
        widths[at] = [len(row) for row in rows]
        check_shape(source, n, widest := max(width, int(widths.max())))
        columns += [pa.repeat("", n - len(at))] * (widest - width)
        order = np.argsort(np.append(np.delete(np.arange(n), at), at), kind="stable")
        pairs = zip(columns, by_column(rows, widest), strict=True)
        columns = [pa.concat_arrays(pair).take(order) for pair in pairs]
    grid = Cells(source, columns, np.arange(1, n + 1), widths, separator.replace(ALIGNED, " "))
    if b'"' in text and _contain(columns, "\n"):
        _count_line_breaks(grid, mark)
    grid.columns, grid.text = [_trim(column) for column in columns], text
    return grid


def _contain(columns: list[Text], character: str) -> bool:
    return any(ord(character) in as_bytes(column)[1] for column in columns)


def _trim(cells: Text) -> Text:
    starts, data = as_bytes(cells)
    ends = (data.take(at, mode="clip").view(np.int8) for at in (starts, starts - 1))
    padded = len(data) and any(end.min() <= ord(" ") for end in ends)  # or beyond ASCII
    return pc.utf8_trim_whitespace(cells) if padded else cells


def _parse(
    text: bytes, mark: str, width: int, source: str
) -> tuple[list[Text], dict[int, list[str]]]:
    """Give the rows of the usual width by column, and the other rows by their position."""
    ragged: dict[int, str] = {}

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        ragged[row.number - 1] = row.text
        return "skip"

    types = {str(j): pa.string() for j in range(width)}
    read = pa.csv.ReadOptions(column_names=list(types), use_threads=False, block_size=len(text) + 1)
    parse = pa.csv.ParseOptions(delimiter=mark, newlines_in_values=True, ignore_empty_lines=False)
    parse.invalid_row_handler = set_aside
    convert = pa.csv.ConvertOptions(column_types=types, check_utf8=False)
    try:
        table = pa.csv.read_csv(pa.BufferReader(text), read, parse, convert)
        rows = {i: next(csv.reader([line], delimiter=mark), [""]) for i, line in ragged.items()}
    except (pa.ArrowException, csv.Error) as error:
        raise DataError(f"{source} cannot be split; is a quote left open? {error}") from None
    return [column.combine_chunks() for column in table.columns], rows


def _count_line_breaks(grid: Cells, mark: str) -> None:
    """Allow for cells of several lines, and refuse a stray quote that has swallowed rows."""
    breaks = sum(pc.count_substring(column, "\n").to_numpy() for column in grid.columns)
    grid.lines = grid.lines + np.cumsum(breaks) - breaks
    between = rf"\x{{{ord(mark):x}}}"
    row_inside = rf"\n[^\n]*\d[^\n]*{between}|\n[^\n]*{between}[^\na-z]*\d|\n[\d.]+(\n|$)"
    for column in grid.columns:
        if (swallowed := np.asarray(pc.match_substring_regex(column, row_inside))).any():
            place = grid.place(int(swallowed.argmax()))
            raise DataError(f"{place}: a quote is left open, and takes in the lines below it.")
