"""The flags that several commands take, and their way of speaking."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bayests.analysis.presets import PRESETS
from bayests.analysis.request import Source
from bayests.data.reading import Layout

_MODELS = ", ".join(PRESETS)
Csv = Annotated[Path, Argument(help="A CSV, TSV, xlsx or Parquet file.")]
Columns = Annotated[
    list[str] | None,
    Option("--column", help="Repeatable. Default: the only one, or the close; for a VAR, all."),
]
Regressors = Annotated[
    list[str] | None, Option("--regressor", help="A column for X, or 'log(column)'. Repeatable.")
]
Futures = Annotated[
    list[str] | None,
    Option("--future", help="Future regressors: a file, or like law=1 or price=2,3,4. Repeatable."),
]
Arguments = Annotated[
    list[str] | None, Option("--set", help="Like lags=2 or prior.conjugate=true. Repeatable.")
]
Last = Annotated[int | None, Option(help="Use only the last rows, this many.")]
DropMissing = Annotated[bool, Option("--drop-missing", help="Drop rows with no value.")]
ModelName = Annotated[str, Option("--model", help=f"One of {_MODELS}.")]
Transform = Annotated[
    str | None, Option(help="log (for prices), log-return, none or a power; or like a=log,b=log.")
]
Priors = Annotated[
    list[str] | None, Option("--prior", help="Like tau=0.02 or 'lam=Normal(1,0.5)'. Repeatable.")
]
Sampler = Annotated[str, Option(help="auto, metropolis, gibbs, conjugate or nuts.")]
Draws = Annotated[int, Option(help="Draws kept from each chain.")]
Tune = Annotated[int, Option(help="Iterations of warm-up.")]
Chains = Annotated[int, Option(help="Number of chains.")]
Thin = Annotated[int, Option(help="Keep one iteration in this many.")]
Seed = Annotated[int, Option(help="Fixes every number.")]
Folder = Annotated[Path | None, Option(help="The folder of results. Default: NAME-results.")]
Read = Annotated[
    list[str] | None,
    Option(help="Settles how a file is read, like dayfirst=true or sheet=Daily. Repeatable."),
]
Scheduler = Annotated[str | None, Option(help="The address of a Dask scheduler to run on.")]
Models = Annotated[
    list[str] | None,
    Option("--model", help=f"One of {_MODELS}. Repeatable. Default: all that suit."),
]
Test = Annotated[int | None, Option(help="Rows held out. Default: a quarter, to 250.")]
Horizons = Annotated[list[int] | None, Option(help="Steps ahead to score. Repeatable.")]
RefitEvery = Annotated[int, Option(help="Origins between fits.")]
Window = Annotated[int | None, Option(help="Fit to only this many rows.")]
Quiet = Annotated[bool, Option("--quiet", help="Show no progress.")]


def say(kind: str, message: object) -> None:
    """Write one line on the standard error."""
    print(f"{kind}: {' '.join(str(message).splitlines())}", file=sys.stderr)


def source_of(
    file: Path,
    columns: list[str] | None,
    last: int | None,
    drop_missing: bool,
    regressors: list[str] | None,
    read: list[str] | None,
) -> Source:
    """Describe the data that the flags ask for."""
    layout = Layout.from_flags(read)
    return Source(file, None, columns or (), last, drop_missing, regressors or (), layout)
