"""Writing tables and naming files, so that a user's text stays text."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from bayests._files import replacing_file

_RESERVED = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)


def _inert(cell: Any) -> Any:
    """Keep a spreadsheet from running a name as a formula."""
    risky = isinstance(cell, str) and cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if risky else cell


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table with its named index levels, in full precision."""
    flat = table.reset_index(drop=not any(table.index.names)).rename(columns=_inert)
    for name in flat.columns:
        if pd.api.types.is_object_dtype(flat[name]) or pd.api.types.is_string_dtype(flat[name]):
            flat[name] = flat[name].map(_inert)
    with replacing_file(path) as scratch:
        flat.to_csv(scratch, index=False, lineterminator="\n")


def file_stems(names: Iterable[str]) -> dict[str, str]:
    """Give each name a distinct stem that is safe on any file system."""
    stems: dict[str, str] = {}
    for name in names:
        stem = re.sub(r"[^\w-]+", "_", name).strip("_-")[:50] or "model"
        while _RESERVED.fullmatch(stem) or stem.lower() in map(str.lower, stems.values()):
            stem += "_"
        stems[name] = stem
    return stems
