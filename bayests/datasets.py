"""The series that come with bayests."""

import tomllib
from pathlib import Path

import pandas as pd

from bayests.data.reading import read_frame
from bayests.errors import check_choice

__all__ = ["catalogue", "load", "path"]

_FOLDER = Path(__file__).parent / "data" / "bundle"


def catalogue() -> pd.DataFrame:
    """List the data sets: what each is, whom to credit, where it was taken from, and its terms."""
    credits = tomllib.loads((_FOLDER / "credits.toml").read_text(encoding="utf-8"))
    return pd.DataFrame.from_dict(credits, orient="index").rename_axis("name")


def path(name: str) -> Path:
    """Give the place of a data set's CSV file."""
    return _FOLDER / f"{check_choice('data set', name, catalogue().index)}.csv"


def load(name: str) -> pd.DataFrame:
    """Read a data set, indexed by time. Its credit is in ``.attrs["credit"]``."""
    frame = read_frame(path(name))
    frame.attrs["credit"] = catalogue().loc[name, "credit"]
    return frame
