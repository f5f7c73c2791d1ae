"""The options that several commands take, each declared once, in groups.

A command takes a group as one argument, and `with_groups` turns its fields into flags. Where a
command gives the group a default, the defaults of its flags come from that.
"""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from bayests.analysis import flags
from bayests.analysis.presets import DEFAULT_MODEL, PRESETS, preset
from bayests.analysis.request import Analysis, Source
from bayests.core.model import Model
from bayests.data.reading import Layout

_MODELS = ", ".join(PRESETS)
DataFile = Annotated[Path, Argument(help="A CSV, TSV, xlsx or Parquet file.")]
Folder = Annotated[Path | None, Option(help="The folder of results. Default: NAME-results.")]
Columns = Annotated[
    list[str] | None,
    Option("--column", help="Repeatable. Default: the close, or all for a multivariate model."),
]
Read = Annotated[
    list[str] | None,
    Option(help="Settles how a file is read, like dayfirst=true or sheet=Daily. Repeatable."),
]
Futures = Annotated[
    list[str] | None,
    Option("--future", help="Future regressors: a file, or like law=1 or price=2,3,4. Repeatable."),
]
Models = Annotated[
    list[str] | None,
    Option("--model", help=f"One of {_MODELS}. Repeatable. Default: all that suit."),
]
Priors = Annotated[
    list[str] | None, Option("--prior", help="Like tau=0.02 or 'lam=Normal(1,0.5)'. Repeatable.")
]
Risk = Annotated[
    list[float] | None,
    Option(help="The confidence of a value at risk. Repeatable. Default: 0.95 and 0.99."),
]
DropMissing = Annotated[bool, Option("--drop-missing", help="Drop rows with no value.")]
Calendar = Annotated[
    str | None, Option(help="An exchange whose holidays apply, like BVMF or XNYS.")
]
Scheduler = Annotated[str | None, Option(help="The address of a Dask scheduler to run on.")]
Quiet = Annotated[bool, Option("--quiet", help="Show no progress.")]


@dataclass(frozen=True)
class RowOptions:
    """Which rows of a file are read, and how."""

    last: Annotated[int | None, Option(help="Use only the last rows, this many.")] = None
    drop_missing: DropMissing = False
    read: Read = None


@dataclass(frozen=True)
class DataOptions(RowOptions):
    """Which series and regressors are read from a file."""

    columns: Columns = None
    regressors: Annotated[
        list[str] | None,
        Option("--regressor", help="A column for X, or 'log(column)'. Repeatable."),
    ] = None
    calendar: Calendar = None

    def source(self, file: Path) -> Source:
        """Describe the data that the flags ask for."""
        return Source(
            path=file,
            columns=self.columns or (),
            last=self.last,
            drop_missing=self.drop_missing,
            regressors=self.regressors or (),
            layout=Layout.from_flags(self.read),
            calendar=self.calendar,
        )


@dataclass(frozen=True)
class ChangeOptions:
    """Changes to the models of a command."""

    transform: Annotated[
        str | None,
        Option(help="log (for prices), log-return, none or a power; or like a=log,b=log."),
    ] = None
    arguments: Annotated[
        list[str] | None, Option("--set", help="Like lags=2 or prior.conjugate=true. Repeatable.")
    ] = None


@dataclass(frozen=True)
class ModelOptions(ChangeOptions):
    """The model of a command that takes one."""

    model: Annotated[str, Option("--model", help=f"One of {_MODELS}.")] = DEFAULT_MODEL
    priors: Priors = None

    def named(self) -> dict[str, Model]:
        """Make the model, and give it under its name."""
        model = preset(self.model, self.transform, self.priors or ())
        return flags.with_arguments({self.model: model}, self.arguments)


@dataclass(frozen=True)
class SamplingOptions:
    """The arguments of `Model.fit`."""

    sampler: Annotated[str, Option(help="auto, metropolis, gibbs, conjugate or nuts.")] = "auto"
    draws: Annotated[
        int | None,
        Option(help="Draws kept from each chain. Default: 1000, or in a backtest enough."),
    ] = None
    tune: Annotated[int, Option(help="Iterations of warm-up.")] = 1000
    chains: Annotated[int, Option(help="Number of chains.")] = 4
    thin: Annotated[int, Option(help="Keep one iteration in this many.")] = 1
    seed: Annotated[int, Option(help="Fixes every number.")] = 1

    def given(self) -> dict[str, Any]:
        """Give the arguments that have a value."""
        return {name: value for name, value in vars(self).items() if value is not None}

    def analysis(self, source: Source, models: dict[str, Model], **rest: Any) -> Analysis:
        """Describe an analysis that samples in this way."""
        sampling = self.given()
        return Analysis(source, models, seed=sampling.pop("seed"), sampling=sampling, **rest)


@dataclass(frozen=True)
class BacktestOptions:
    """The design of a backtest."""

    test: Annotated[
        str | None, Option(help="The rows held out: their number, or the date on which they start.")
    ] = None
    horizon: Annotated[list[int] | None, Option(help="Steps ahead to score. Repeatable.")] = None
    refit_every: Annotated[str, Option(help="The number of origins between fits.")] = "50"
    update: Annotated[bool, Option("--update", help="Update between fits.")] = False
    window: Annotated[int | None, Option(help="Fit to only this many rows.")] = None

    def design(self) -> dict[str, Any]:
        """Give the arguments of `backtest`."""
        design = {key: flags.whole(value) for key, value in vars(self).items()}
        return design | {"horizon": self.horizon or 1}


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command a flag for each field of each dataclass among its arguments."""
    groups: dict[str, Any] = {}
    parameters = []
    for name, parameter in inspect.signature(command).parameters.items():
        kind, default = parameter.annotation, parameter.default
        if not (isinstance(kind, type) and dataclasses.is_dataclass(kind)):
            parameters.append(parameter.replace(kind=parameter.KEYWORD_ONLY))
            continue
        groups[name] = kind() if default is parameter.empty else default
        for field in dataclasses.fields(kind):
            how = {"default": getattr(groups[name], field.name), "annotation": field.type}
            parameters.append(inspect.Parameter(field.name, parameter.KEYWORD_ONLY, **how))

    @functools.wraps(command)
    def flat(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = dataclasses.replace(group, **{key: given.pop(key) for key in vars(group)})
        command(**given)

    vars(flat)["__signature__"] = inspect.Signature(parameters)
    flat.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return flat
