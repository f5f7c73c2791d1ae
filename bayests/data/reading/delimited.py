"""Text files: their encoding and their cells."""

import codecs
import csv
import re
from collections import Counter
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from bayests._limits import FILE_CELLS, FILE_COLUMNS
from bayests._typing import Ints
from bayests.data.reading.grid import Grid, Text, buffers, by_column, check_shape, flags, spread
from bayests.data.reading.layout import Layout, option
from bayests.data.reading.separators import ALIGNED, choose_separator, split_line
from bayests.errors import DataError, InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NAMES = {";": "semicolons", "\t": "tabs", " ": "spaces", ALIGNED: "spaces", "|": "bars"}
_DOTTED_DATE = re.compile(r"\d\.\d\d?\.\d")


def read_delimited(raw: bytes, source: str, layout: Layout) -> Grid:
    """Split a text file into cells."""
    text, notes = _in_utf8(raw, source, layout.encoding)
    text = text.removeprefix(codecs.BOM_UTF8)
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
    sample = _sample(text)
    if not sample:
        raise DataError(f"{source} has no rows of data: it is empty.")
    separator = separator or choose_separator(sample, source)
    width = Counter(len(split_line(line, separator)) for line in sample).most_common(1)[0][0]
    grid = _cells(text, separator, width, source)
    quoted = any(re.search(r'\d\.\d{3}[ %)]?"|R\$|€', line) for line in sample)
    grid.plain = separator == "," and not quoted and not _DOTTED_DATE.search(sample[-1])
    grid.notes = notes + ([f"separated by {_NAMES[separator]}"] if separator in _NAMES else [])
    return grid


def _in_utf8(raw: bytes, source: str, encoding: str | None) -> tuple[bytes, list[str]]:
    encoding = encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and raw[:200].count(0) > len(raw[:200]) / 3:
        encoding = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    # Most files have accents in their headings alone, and the rest needs no decoding.
    cut = raw.find(b"\n", 10_000) + 1
    if encoding or not cut or np.frombuffer(raw, np.uint8)[cut:].max(initial=0) > 127:
        cut = len(raw)
    head = raw[:cut]
    try:
        text = head.decode(encoding or "utf-8")
        return (raw, []) if encoding is None else (text.encode(), [f"encoded in {encoding}"])
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeError:
        if encoding is None and b"\0" not in head and (guess := _legacy_encoding(head)):
            text = head.decode(guess, "replace")
            return b"".join([text.encode(), memoryview(raw)[cut:]]), [f"encoded in {guess}"]
    raise DataError(
        f"{source} is not text in {encoding or 'a known encoding'}, nor xlsx or Parquet. "
        f"If it is text, pass {option('encoding', 'cp1252')}."
    )


def _legacy_encoding(raw: bytes) -> str | None:
    """Prefer Windows' Western page where it gives words: a heading is too short for statistics."""
    head = raw[:100_000]
    if not re.search(rb"[\xc0-\xff]{4}|[\x81\x8d\x8f\x90\x9d]|[a-z][\x82-\x89\x8b\x8e][a-z]", head):
        return "cp1252"
    import charset_normalizer

    lines = b"\n".join(line for line in head.splitlines() if not line.isascii())
    best = charset_normalizer.from_bytes(lines).best()
    return None if best is None else best.encoding


def _sample(text: bytes) -> list[str]:
    """Take lines from the top and from all through the file."""
    found = text[:100_000].splitlines()
    if len(text) > 100_000:
        found = found[:20]
        for at in spread(len(text) - 1, 40)[1:]:
            start = text.rfind(b"\n", 0, at) + 1
            found.append(text[start : min(text.find(b"\n", start), start + 100_000)].rstrip(b"\r"))
    lines = [line.decode(errors="replace") for line in found if line.strip()]
    return lines[:20] + [lines[20 + i] for i in spread(max(len(lines) - 20, 0), 40)]


def _cells(text: bytes, separator: str, width: int, source: str) -> Grid:
    mark = {"none": "\x1f", ALIGNED: "\x1f"}.get(separator, separator)
    if separator in (" ", ALIGNED):
        lines = pc.ascii_trim_whitespace(
            pc.split_pattern(pa.array([text.decode()]), "\n").flatten()
        )
        gap = "[ \t]+" if separator == " " else " {2,}"
        text = "\n".join(pc.replace_substring_regex(lines, gap, mark).to_pylist()).encode()
    if width * len(text) > FILE_CELLS or width > FILE_COLUMNS:
        check_shape(source, text.count(b"\n"), width)
    columns, odd = _parse(text, mark, width, source)
    if b'"' in text and (odd or any(_holds(column, b'"') for column in columns)):
        spaced = text.replace(f'{mark} "'.encode(), f'{mark}"'.encode())  # a, "1,5"
        columns, odd = _parse(spaced, mark, width, source) if spaced != text else (columns, odd)
    n = len(columns[0]) + len(odd)
    widths = np.full(n, width)
    if odd:
        at, rows = np.array(list(odd)), list(odd.values())
        widths[at] = [len(row) for row in rows]
        check_shape(source, n, widest := max(width, int(widths.max())))
        columns += [pa.repeat("", n - len(odd))] * (widest - width)
        pairs = zip(columns, by_column(rows, widest), strict=True)
        columns = [_merged(usual, others, at) for usual, others in pairs]
    grid = Grid(source, columns, np.arange(1, n + 1), widths, separator.replace(ALIGNED, " "))
    if b'"' in text and any(_holds(column, b"\n") for column in columns):
        _count_broken_lines(grid, mark)
    grid.columns, grid.text = [_trimmed(column) for column in columns], text
    return grid


def _holds(column: Text, character: bytes) -> bool:
    return bool((buffers(column)[1] == character[0]).any())


def _trimmed(column: Text) -> Text:
    starts, data = buffers(column)
    ends = (data.take(at, mode="clip").view(np.int8) for at in (starts, starts - 1))
    padded = len(data) and any(edge.min() <= 32 for edge in ends)  # a space, or beyond ASCII
    return pc.utf8_trim_whitespace(column) if padded else column


def _merged(usual: Text, others: Text, at: Ints) -> Text:
    """Put rows that were set aside back in their places."""
    if len(at) > 100:
        places = np.concatenate([np.delete(np.arange(len(usual) + len(at)), at), at])
        return pa.concat_arrays([usual, others]).take(np.argsort(places, kind="stable"))
    cuts = [0, *(at - np.arange(len(at))).tolist(), len(usual)]
    pieces = [(usual[cuts[i] : cuts[i + 1]], others[i : i + 1]) for i in range(len(at) + 1)]
    return pa.concat_arrays([piece for pair in pieces for piece in pair])


def _parse(
    data: bytes, mark: str, width: int, source: str
) -> tuple[list[Any], dict[int, list[str]]]:
    """Give the rows of the usual width by column, and the others by their position."""
    odd: dict[int, str] = {}

    def set_aside(row: Any) -> str:
        odd[row.number - 1] = row.text
        return "skip"

    names = [str(j) for j in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(
                column_names=names, use_threads=False, block_size=len(data) + 1
            ),
            pyarrow.csv.ParseOptions(
                delimiter=mark,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), check_utf8=False
            ),
        )
        rows = {i: next(csv.reader([line], delimiter=mark), [""]) for i, line in odd.items()}
    except (pa.ArrowException, csv.Error) as error:
        raise DataError(
            f"{source} cannot be split into cells; is a quote left open? {error}"
        ) from None
    return [c.chunk(0) if c.num_chunks == 1 else c.combine_chunks() for c in table.columns], rows


def _count_broken_lines(grid: Grid, mark: str) -> None:
    """Allow for cells of several lines, and refuse a stray quote that has swallowed rows."""
    breaks = sum(pc.count_substring(column, "\n").to_numpy() for column in grid.columns)
    grid.lines = grid.lines + np.cumsum(breaks) - breaks
    between = rf"\x{{{ord(mark):x}}}"
    row_inside = rf"\n[^\n]*\d[^\n]*{between}|\n[^\n]*{between}[^\na-z]*\d|\n[\d.]+(\n|$)"
    for column in grid.columns:
        if (swallowed := flags(pc.match_substring_regex(column, row_inside))).any():
            place = grid.place(int(swallowed.argmax()))
            raise DataError(f"{place}: a quote is left open, and takes in the lines below it.")
