"""What an analysis is to do."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from bayests import datasets
from bayests._display import count
from bayests.analysis.formulas import column_of, is_change, made
from bayests.analysis.regressors import Future, read_regressors
from bayests.core.model import Model
from bayests.data.description import describe
from bayests.data.observations import name_of
from bayests.data.prices import is_frequent, suspect_values
from bayests.data.reading import Layout, open_table
from bayests.data.reading.table import Table
from bayests.errors import DataError, DataWarning, InputError, check_count, check_flag, warn


class Inputs(NamedTuple):
    """What was read."""

    series: pd.Series | pd.DataFrame
    X: pd.DataFrame | None  # at every row of the file, those after the series included
    note: str  # the same, in a sentence or two


@dataclass(frozen=True)
class Source:
    """Where the series come from: the ``[data]`` table of an analysis file."""

    path: Path | None = None
    dataset: str | None = None
    columns: Sequence[str] = ()
    last: int | None = None
    drop_missing: bool = False
    regressors: Sequence[str] = ()
    layout: Layout = field(default_factory=Layout)
    calendar: str | None = None  # an exchange's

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

    def read(self, models: Collection[Model] = ()) -> Inputs:
        """Read the data. With no column named, a model of several series gets all that are left.

        A vendor writes a day without trading as an empty row. If some model cannot take a missing
        value, such rows are dropped, which treats them as the holidays that have no row.
        """
        file = self.path or datasets.path(str(self.dataset))
        table = open_table(file, self.layout, *map(column_of, self.columns[:1]))
        X = read_regressors(table, self.regressors) if self.regressors else None
        series = self._columns(table, any(model.traits.multivariate for model in models))
        if X is not None:  # Later rows hold the future of the regressors.
            series = series.loc[: series.last_valid_index()]
        rows = len(series)
        strict = not all(model.traits.takes_missing for model in models)
        if self.drop_missing or (strict and is_frequent(series.index)):
            series = series.dropna()
        dropped = rows - len(series)
        series = series if self.last is None else series.iloc[-self.last :]
        if series.empty:
            raise DataError(f"{file} has no values in the column {name_of(series)!r}.")
        note = describe(series, self.name, table.notes)
        note += f" {count(dropped, 'row')} with no value dropped." if dropped else ""
        if self.regressors:
            note += f" Regressors: {', '.join(self.regressors)}."
        if self.dataset is not None:
            note += f" Credit: {datasets.catalogue().loc[self.dataset, 'credit']}."
        for message in suspect_values(series):
            warn(message, DataWarning)
        return Inputs(series, X, note)

    def _columns(self, table: Table, several: bool) -> pd.Series | pd.DataFrame:
        taken = [table.find(column_of(name)) for name in self.regressors]
        find = table.choose if len(self.columns) == 1 else table.find
        chosen = [find(column_of(name)) for name in self.columns]
        if several and not chosen:
            chosen = [j for j in table.numeric if j not in taken] or table.numeric
        chosen = chosen or [table.default(taken if set(table.numeric) - set(taken) else ())]
        same = [j for j, name in zip(taken, self.regressors, strict=True) if not is_change(name)]
        if both := [table.names[j] for j in chosen if j in same]:
            raise InputError(f"{both[0]} cannot be both a series and a regressor.")
        frame = table.frame(chosen)
        if self.columns:
            frame = pd.concat(
                [made(k, frame.iloc[:, j]) for j, k in enumerate(self.columns)], axis=1
            )
        frame = frame.iloc[int(any(map(is_change, [*self.columns, *self.regressors]))) :]
        return frame if frame.shape[1] > 1 else frame.iloc[:, 0]


@dataclass(frozen=True)
class Analysis:
    """Models to fit to the same data, forecast, and perhaps compare."""

    source: Source
    models: Mapping[str, Model]
    title: str | None = None
    about: str = ""
    seed: int = 1
    sampling: Mapping[str, Any] = field(default_factory=dict)
    backtest: Mapping[str, Any] | None = None
    forecast_horizon: int | None = None
    aggregate: str | int | None = None  # the rule of one more forecast from each model, of totals
    risk: float | Sequence[float] | None = None  # the confidences, unless the backtest has its own
    future: Future = None
    options: Mapping[str, Any] = field(default_factory=dict)  # See `Traits.options`.
