"""The commands that write a folder of results."""

import dataclasses
import os
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bayests.analysis import flags
from bayests.analysis.request import Analysis
from bayests.analysis.toml_file import read_analysis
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
    Models,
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
    source_of,
)
from bayests.data.reading import Layout
from bayests.tasks.running import connected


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
        source_of(file, columns, last, drop_missing, regressors, read),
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
