"""The ``bayests`` command."""

import dataclasses
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer
from typer import Argument, Option

from bayests._display import as_text, listing
from bayests._files import check_file_target
from bayests._version import __version__
from bayests.analysis import flags
from bayests.analysis.checked import Checked
from bayests.analysis.presets import PRESETS, preset
from bayests.analysis.regressors import future_regressors
from bayests.analysis.request import Analysis, Source
from bayests.analysis.tables import write_csv
from bayests.analysis.toml_file import read_analysis
from bayests.errors import InputError, check_count, check_probability
from bayests.results.fit import Fit, load
from bayests.results.var_fit import VARFit

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

_MODELS = ", ".join(PRESETS)
Csv = Annotated[Path, Argument(help="A CSV file with a header row.")]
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
Quiet = Annotated[bool, Option("--quiet", help="Show no progress.")]


@app.callback(invoke_without_command=True)
def _top(
    context: typer.Context,
    version: Annotated[bool, Option("--version", help="Show the version.")] = False,
) -> None:
    """Bayesian time series: fit, forecast and compare models."""
    if version or context.invoked_subcommand is None:
        print(f"bayests {__version__}" if version else context.get_help())
        raise typer.Exit


@app.command()
def run(
    analysis: Annotated[Path, Argument(help="An analysis file, in TOML.")],
    out: Folder = None,
    data: Annotated[Path | None, Option(help="A CSV file to use instead of its data.")] = None,
    columns: Columns = None,
    quiet: Quiet = False,
) -> None:
    """Run an analysis file: write each fit, the tables and a report."""
    request = read_analysis(analysis)
    if data is not None or columns:  # The file's words describe other data.
        several = request.source.columns if len(request.source.columns) > 1 else ()
        source = dataclasses.replace(request.source, columns=columns or several)
        if data is not None:
            source = dataclasses.replace(source, path=data, dataset=None, last=None)
        request = dataclasses.replace(request, source=source, title=None, about="")
    _carry_out(request, out or Path(f"{analysis.stem}-results"), quiet)


@app.command()
def compare(
    file: Csv,
    out: Folder = None,
    columns: Columns = None,
    models: Annotated[
        list[str] | None,
        Option("--model", help=f"One of {_MODELS}. Repeatable. Default: all that suit."),
    ] = None,
    transform: Transform = None,
    test: Annotated[int | None, Option(help="Rows held out. Default: a quarter, to 250.")] = None,
    horizon: Annotated[list[int] | None, Option(help="Steps ahead to score. Repeatable.")] = None,
    refit_every: Annotated[int, Option(help="Origins between fits.")] = 50,
    window: Annotated[int | None, Option(help="Fit to only this many rows.")] = None,
    combine: Annotated[
        list[str] | None, Option(help="Score a mixture too: stacking or bma. Repeatable.")
    ] = None,
    risk: Annotated[
        list[float] | None, Option(help="Value at risk to check. Default: 0.95 and 0.99.")
    ] = None,
    forecast: Annotated[
        int | None, Option(help="Steps in the final forecast. Default: 30.")
    ] = None,
    future: Futures = None,
    arguments: Arguments = None,
    regressors: Regressors = None,
    last: Last = None,
    drop_missing: DropMissing = False,
    sampler: Sampler = "auto",
    draws: Draws = 1000,
    tune: Tune = 1000,
    chains: Chains = 4,
    thin: Thin = 1,
    seed: Seed = 1,
    quiet: Quiet = False,
) -> None:
    """Find which model predicts best, and whether it beats a random walk."""
    request = Analysis(
        Source(file, None, columns or (), last, drop_missing, regressors or ()),
        flags.with_arguments(
            flags.compared(models or (), transform, len(columns or ())), arguments
        ),
        seed=seed,
        sampling={"sampler": sampler, "draws": draws, "tune": tune, "chains": chains, "thin": thin},
        backtest={
            "test": test,
            "horizon": horizon or 1,
            "refit_every": refit_every,
            "window": window,
            "combine": combine,
            **({"risk": risk} if risk else {}),
        },
        forecast_horizon=forecast,
        future=flags.future(future),
    )
    _carry_out(request, out or Path(f"{file.stem}-results"), quiet)


@app.command()
def fit(
    file: Csv,
    out: Annotated[Path | None, Option(help="The NetCDF file. Default: NAME-MODEL.nc.")] = None,
    columns: Columns = None,
    model: ModelName = "hierarchical-rcar",
    transform: Transform = None,
    priors: Priors = None,
    arguments: Arguments = None,
    regressors: Regressors = None,
    last: Last = None,
    drop_missing: DropMissing = False,
    sampler: Sampler = "auto",
    draws: Draws = 1000,
    tune: Tune = 1000,
    chains: Chains = 4,
    thin: Thin = 1,
    seed: Seed = 1,
    quiet: Quiet = False,
) -> None:
    """Fit one model, show its posterior, and save it."""
    chosen = flags.with_arguments({model: preset(model, transform, priors or ())}, arguments)
    target = _beside_input(out or Path(f"{file.stem}-{model}.nc"), file)
    source = Source(file, None, columns or (), last, drop_missing, regressors or ())
    sampling = {"sampler": sampler, "draws": draws, "tune": tune, "chains": chains, "thin": thin}
    job = Checked(Analysis(source, chosen, seed=seed, sampling=sampling), not quiet, ahead=False)
    result = job.fit(model)
    assert isinstance(result, Fit)
    result.save(target)
    print(job.inputs.note, result, f"Saved {target}", sep="\n")


@app.command()
def forecast(
    context: typer.Context,
    file: Annotated[Path, Argument(help="A saved fit (.nc), or a CSV file to fit first.")],
    horizon: Annotated[int | None, Option(help="Steps ahead. Default: 30.")] = None,
    future: Futures = None,
    given: Annotated[
        list[str] | None, Option(help="For a VAR, a path like rate=1 or rate=1,2. Repeatable.")
    ] = None,
    prob: Annotated[float, Option(help="The probability of the interval.")] = 0.9,
    out: Annotated[Path | None, Option(help="Also write the table to this CSV file.")] = None,
    columns: Columns = None,
    model: ModelName = "hierarchical-rcar",
    transform: Transform = None,
    priors: Priors = None,
    arguments: Arguments = None,
    regressors: Regressors = None,
    last: Last = None,
    drop_missing: DropMissing = False,
    sampler: Sampler = "auto",
    draws: Draws = 1000,
    tune: Tune = 1000,
    chains: Chains = 4,
    thin: Thin = 1,
    seed: Annotated[int | None, Option(help="Default: that of the saved fit, or 1.")] = None,
    quiet: Quiet = False,
) -> None:
    """Forecast from a saved fit, or from a CSV file."""
    if horizon is not None:
        check_count("--horizon", horizon)
    check_probability("--prob", prob)
    target = None if out is None else _beside_input(out, file)
    values, conditions = flags.future(future), flags.paths("--given", given)
    result: Any
    if _is_fit(file):
        result = _stored(file, context)
        names = result._data.regressors.names
        X, horizon = future_regressors(names, values, None, result.data.index, horizon)
        _check_future(names, X)
        if conditions and not isinstance(result, VARFit):
            raise InputError(f"--given needs a model such as BVAR, and {file} holds another.")
    else:
        request = Analysis(
            Source(file, None, columns or (), last, drop_missing, regressors or ()),
            flags.with_arguments({model: preset(model, transform, priors or ())}, arguments),
            seed=1 if seed is None else seed,
            sampling={
                "sampler": sampler,
                "draws": draws,
                "tune": tune,
                "chains": chains,
                "thin": thin,
            },
            forecast_horizon=horizon,
            future=values,
            given=conditions,
        )
        job = Checked(request, not quiet)
        _check_future(regressors or (), job.future)
        result, X, horizon = job.fit(model), job.future, job.horizon
        print(job.inputs.note)
    options = {"given": conditions} if conditions else {}
    table = result.forecast(horizon, X=X, seed=seed, **options).summary(prob)
    if target is not None:
        write_csv(table, target)
    print(as_text([f"{result.model}, with {100 * prob:g}% intervals"], table, most=None))


def _check_future(names: Sequence[str], X: object) -> None:
    if names and X is None:
        raise InputError(f"The forecast needs future values of {listing(names)}. Use --future.")


def _is_fit(file: Path) -> bool:
    if not file.is_file():
        return file.suffix == ".nc"
    with file.open("rb") as opened:
        return file.suffix == ".nc" or opened.read(4) == b"\x89HDF"


def _stored(file: Path, context: typer.Context) -> Fit:
    for option in context.command.params:
        source = context.get_parameter_source(str(option.name))
        applies = option.name in (
            "file",
            "horizon",
            "future",
            "given",
            "prob",
            "out",
            "seed",
            "quiet",
        )
        if not applies and source is not None and source.name == "COMMANDLINE":
            raise InputError(f"{option.opts[0]} has no effect on {file}, which is already fitted.")
    return load(file)


def _beside_input(out: Path, file: Path) -> Path:
    if check_file_target(out) == file.resolve():
        raise InputError(f"--out would overwrite the input, {file}.")
    return out


def _carry_out(request: Analysis, out: Path, quiet: bool) -> None:
    os.environ["MPLBACKEND"] = "agg"  # The figures go into a page, so open no window.
    from bayests.analysis.run import run

    findings = run(request, out, progress=not quiet)
    for warning in findings.warnings:
        _say("warning", warning)
    print(findings.data_note)
    for result in (
        findings.each_fit().values() if findings.backtest is None else [findings.backtest]
    ):
        print(f"\n{result}")
    print(f"\nReport: {out / 'report.html'}")


def _say(kind: str, message: object) -> None:
    print(f"{kind}: {' '.join(str(message).splitlines())}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run a command. Bad input ends in one line and the status 2; Ctrl-C in 130."""
    status = 2
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _say("warning", message)
        try:
            status = app(arguments, prog_name="bayests", standalone_mode=False) or 0
        except InputError as error:
            _say("error", error)
        except typer.TyperException as error:
            _say("error", error.format_message())
        except (OSError, MemoryError) as error:
            _say("error", error)
            status = 1
        except (typer.Abort, KeyboardInterrupt):
            status = 130
    if status == 130:
        _say("stopped", "interrupted; earlier results are as they were.")
    sys.exit(status)
