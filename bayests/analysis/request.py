"""What an analysis is to do."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from bayests import datasets
from bayests._display import count, label
from bayests.data.reading import read_series
from bayests.errors import DataError, InputError, check_count, check_flag
from bayests.models.base import Model


@dataclass(frozen=True)
class Source:
    """Where a series comes from: the ``[data]`` table of an analysis file."""

    path: Path | None = None
    dataset: str | None = None
    column: str | None = None
    last: int | None = None
    drop_missing: bool = False

    def __post_init__(self) -> None:
        if (self.path is None) == (self.dataset is None):
            raise InputError("Give either path or dataset.")
        check_flag("drop_missing", self.drop_missing)
        if self.last is not None:
            check_count("last", self.last, minimum=2)

    @property
    def name(self) -> str:
        """The file's or the data set's name."""
        return str(self.dataset) if self.path is None else self.path.name

    def read(self) -> tuple[pd.Series, str]:
        """Read the series, and say in a sentence what was read."""
        file = self.path or datasets.path(str(self.dataset))
        series = read_series(file, self.column)
        dropped = int(series.isna().sum()) if self.drop_missing else 0
        series = series.dropna() if self.drop_missing else series
        series = series if self.last is None else series.iloc[-self.last :]
        if series.empty:
            raise DataError(f"{file} has no values in the column {series.name!r}.")
        note = (
            f"Column {series.name} of {self.name}: {count(len(series), 'row')} "
            f"from {label(series.index[0])} to {label(series.index[-1])}"
        )
        note += f", {missing} missing" if (missing := series.isna().sum()) else ""
        note += f", after dropping {dropped} with no value." if dropped else "."
        if self.dataset is not None:
            note += f" Credit: {datasets.catalogue().loc[self.dataset, 'credit']}."
        return series, note


@dataclass(frozen=True)
class Analysis:
    """Models to fit to one series, forecast, and perhaps compare."""

    source: Source
    models: Mapping[str, Model]
    title: str | None = None
    about: str = ""
    seed: int = 1
    sampling: Mapping[str, Any] = field(default_factory=dict)
    backtest: Mapping[str, Any] | None = None
    forecast_horizon: int = 30
