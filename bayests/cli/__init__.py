"""The ``bayests`` command."""

import dataclasses
import os
import sys
import warnings
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer
from typer import Argument, Option

from bayests._display import as_text, listing
from bayests._files import check_file_target
from bayests._tables import write_csv
from bayests._version import __version__
from bayests.analysis import flags
from bayests.analysis.checked import Checked
from bayests.analysis.presets import preset
from bayests.analysis.regressors import future_regressors
from bayests.analysis.request import Analysis, Source
from bayests.analysis.toml_file import read_analysis
from bayests.cli.calibrate import calibrate
from bayests.cli.many import many
from bayests.cli.shared import (
    Arguments,
    Chains,
    Columns,
    Csv,
    Draws,
    DropMissing,
    Folder,
    Futures,
    Horizons,
    Last,
    ModelName,
    Models,
    Priors,
    Quiet,
    Read,
    RefitEvery,
    Regressors,
    Sampler,
    Scheduler,
    Seed,
    Test,
    Thin,
    Transform,
    Tune,
    Window,
    say,
)
from bayests.data.reading import Layout
from bayests.errors import InputError, WorkerError, check_count, check_probability
from bayests.results.fit import Fit, load
from bayests.results.var_fit import VARFit
from bayests.tasks.running import connected

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)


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
    data: Annotated[Path | None, Option(help="A file to use instead of its data.")] = None,
    columns: Columns = None,
    read: Read = None,
    scheduler: Scheduler = None,
    quiet: Quiet = False,
) -> None:
    """Run an analysis file: write each fit, the tables and a report."""
    request = read_analysis(analysis)
    if data is not None or columns:  # The file's words describe other data.
        several = request.source.columns if len(request.source.columns) > 1 else ()
        source = dataclasses.replace(request.source, columns=columns or several)
        if data is not None:
            source = dataclasses.replace(
                source, path=data, dataset=None, last=None, layout=Layout()
            )
        request = dataclasses.replace(request, source=source, title=None, about="")
    if read:
        source = dataclasses.replace(request.source, layout=Layout.from_flags(read))
        request = dataclasses.replace(request, source=source)
    _carry_out(request, out or Path(f"{analysis.stem}-results"), quiet, scheduler)


@app.command()
def compare(
    file: Csv,
    out: Folder = None,
    columns: Columns = None,
    models: Models = None,
    transform: Transform = None,
    test: Test = None,
    horizon: Horizons = None,
    refit_every: RefitEvery = 50,
    window: Window = None,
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
    read: Read = None,
    sampler: Sampler = "auto",
    draws: Draws = 1000,
    tune: Tune = 1000,
    chains: Chains = 4,
    thin: Thin = 1,
    seed: Seed = 1,
    scheduler: Scheduler = None,
    quiet: Quiet = False,
) -> None:
    """Find which model predicts best, and whether it beats a random walk."""
    request = Analysis(
        _source(file, columns, last, drop_missing, regressors, read),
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
    _carry_out(request, out or Path(f"{file.stem}-results"), quiet, scheduler)


app.command()(many)
app.command()(calibrate)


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
    read: Read = None,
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
    source = _source(file, columns, last, drop_missing, regressors, read)
    sampling = {"sampler": sampler, "draws": draws, "tune": tune, "chains": chains, "thin": thin}
    job = Checked(Analysis(source, chosen, seed=seed, sampling=sampling), not quiet, ahead=False)
    result = job.fit(model)
    assert isinstance(result, Fit)
    result.save(target)
    print(job.inputs.note, result, f"Saved {target}", sep="\n")


@app.command()
def forecast(
    context: typer.Context,
    file: Annotated[Path, Argument(help="A saved fit (.nc), or a data file to fit first.")],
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
    read: Read = None,
    sampler: Sampler = "auto",
    draws: Draws = 1000,
    tune: Tune = 1000,
    chains: Chains = 4,
    thin: Thin = 1,
    seed: Annotated[int | None, Option(help="Default: that of the saved fit, or 1.")] = None,
    quiet: Quiet = False,
) -> None:
    """Forecast from a saved fit, or from a data file."""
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
            _source(file, columns, last, drop_missing, regressors, read),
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


def _source(
    file: Path,
    columns: list[str] | None,
    last: int | None,
    drop_missing: bool,
    regressors: list[str] | None,
    read: list[str] | None,
) -> Source:
    layout = Layout.from_flags(read)
    return Source(file, None, columns or (), last, drop_missing, regressors or (), layout)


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


def _carry_out(request: Analysis, out: Path, quiet: bool, scheduler: str | None) -> None:
    os.environ["MPLBACKEND"] = "agg"  # The figures go into a page, so open no window.
    from bayests.analysis.run import run

    with connected(scheduler) as client:
        findings = run(request, out, not quiet, client)
    for warning in findings.warnings:
        say("warning", warning)
    print(findings.data_note)
    for result in (
        findings.each_fit().values() if findings.backtest is None else [findings.backtest]
    ):
        print(f"\n{result}")
    print(f"\nReport: {out / 'report.html'}")


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run a command. Bad input ends in one line and the status 2; Ctrl-C in 130."""
    status = 2
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: say("warning", message)
        try:
            status = app(arguments, prog_name="bayests", standalone_mode=False) or 0
        except InputError as error:
            say("error", error)
        except typer.TyperException as error:
            say("error", error.format_message())
        except (OSError, MemoryError, WorkerError, BrokenExecutor, CancelledError) as error:
            say("error", error)
            status = 1
        except (typer.Abort, KeyboardInterrupt):
            status = 130
    if status == 130:
        say("stopped", "interrupted; earlier results are as they were.")
    sys.exit(status)
