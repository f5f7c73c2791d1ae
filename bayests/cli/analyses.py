"""The commands that write a folder of results."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bayests.analysis import flags
from bayests.analysis.design import AUTO
from bayests.analysis.request import Analysis
from bayests.analysis.toml_file import read_analysis
from bayests.cli import options
from bayests.data.reading import Layout
from bayests.errors import warn
from bayests.tasks.running import connected

_TO_SUIT_THE_DATA = options.BacktestOptions(test=AUTO, refit_every=AUTO)


def run(
    analysis: Annotated[Path, Argument(help="An analysis file, in TOML.")],
    out: options.Folder = None,
    data: Annotated[Path | None, Option(help="A file to use instead of its data.")] = None,
    columns: options.Columns = None,
    read: options.Read = None,
    calendar: options.Calendar = None,
    scheduler: options.Scheduler = None,
    quiet: options.Quiet = False,
) -> None:
    """Run an analysis file: write each fit, the tables and a report."""
    request = read_analysis(analysis)
    source = request.source
    if data is not None or columns:  # The file's words describe other data.
        request = replace(request, title=None, about="")
        source = replace(source, columns=columns or (source.columns if source.columns[1:] else ()))
    if data is not None:
        source = replace(source, path=data, dataset=None, last=None, layout=Layout(), calendar=None)
    layout = Layout.from_flags(read) if read else source.layout
    source = replace(source, layout=layout, calendar=calendar or source.calendar)
    request = replace(request, source=source)
    _carry_out(request, out or Path(f"{analysis.stem}-results"), quiet, scheduler)


def compare(
    file: options.DataFile,
    *,
    out: options.Folder = None,
    data: options.DataOptions,
    models: options.Models = None,
    changes: options.ChangeOptions,
    backtest: options.BacktestOptions = _TO_SUIT_THE_DATA,
    combine: Annotated[
        list[str] | None, Option(help="Score a mixture too: stacking or bma. Repeatable.")
    ] = None,
    risk: options.Risk = None,
    forecast: Annotated[
        int | None, Option(help="Steps in the final forecast. Default: 30.")
    ] = None,
    future: options.Futures = None,
    sampling: options.SamplingOptions,
    scheduler: options.Scheduler = None,
    quiet: options.Quiet = False,
) -> None:
    """Find which model predicts best, and whether it beats a random walk."""
    chosen = flags.compared(models or (), changes.transform, len(data.columns or ()))
    request = sampling.analysis(
        data.source(file),
        flags.with_arguments(chosen, changes.arguments),
        backtest=backtest.design() | {"combine": combine} | ({"risk": risk} if risk else {}),
        forecast_horizon=forecast,
        future=flags.future(future),
    )
    _carry_out(request, out or Path(f"{file.stem}-results"), quiet, scheduler)


def _carry_out(request: Analysis, out: Path, quiet: bool, scheduler: str | None) -> None:
    from bayests.analysis.run import run

    with connected(scheduler) as client:
        findings = run(request, out, not quiet, client)
    for warning in findings.warnings:
        warn(warning)
    print(findings.data_note)
    for result in (
        findings.each_fit().values() if findings.backtest is None else [findings.backtest]
    ):
        print(f"\n{result}")
    print(f"\nReport: {out / 'report.html'}")
