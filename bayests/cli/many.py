"""The command for many series."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from bayests.analysis import flags
from bayests.analysis.presets import contenders
from bayests.cli import options
from bayests.data.panel import read_many
from bayests.data.reading import Layout
from bayests.errors import InputError, collecting, warn
from bayests.many.result import cautions_of
from bayests.many.run import run_many
from bayests.tasks.checkpoints import resuming
from bayests.tasks.running import connected


def many(
    data: Annotated[Path, Argument(help="A wide table, a long table or a folder of files.")],
    *,
    out: options.Folder = None,
    columns: Annotated[
        list[str] | None,
        Option("--column", help="The series of a wide table; otherwise, the column of values."),
    ] = None,
    id: Annotated[str | None, Option(help="In a long table, the column of names.")] = None,
    rows: options.RowOptions,
    calendar: options.Calendar = None,
    models: options.Models = None,
    changes: options.ChangeOptions,
    backtest: Annotated[bool, Option(help="Whether to compare the models.")] = True,
    design: options.BacktestOptions,
    forecast: Annotated[int, Option(help="Steps in the final forecast; 0 for no final fit.")] = 30,
    sampling: options.SamplingOptions,
    workers: Annotated[int | None, Option(help="Local processes. Default: one a core.")] = None,
    scheduler: options.Scheduler = None,
    quiet: options.Quiet = False,
) -> None:
    """Backtest, fit and forecast each of many series, and rank the models across them."""
    chosen = flags.with_arguments(contenders(models or (), changes.transform), changes.arguments)
    out = out or Path(f"{data.resolve().stem}-results")
    if data.resolve().is_relative_to(out.resolve()):
        raise InputError(f"--out would replace the input, {data}.")
    panel = read_many(data, columns, id=id, **vars(Layout.from_flags(rows.read)))
    print(f"Read {panel}.")
    how: dict[str, Any] = {**sampling.given(), "last": rows.last, "drop_missing": rows.drop_missing}
    how |= {"backtest": backtest and design.design(), "forecast": forecast or None}
    how |= {"calendar": calendar, "workers": workers, "progress": not quiet}
    with resuming(out) as checkpoints, connected(scheduler) as client:
        with collecting() as said:
            result = run_many(chosen, panel, executor=client, resume=checkpoints, **how)
        result.save(out, f"Forecasts of the series in {data.resolve().name}")
    warned = [f"{name}: {text}" for name, text in result.warnings.itertuples()]
    failures = [f"{name} failed: {text}" for name, text in result.failures.itertuples()]
    said = [message for message in said if message not in cautions_of(result)]
    for message in [*failures[:10], *warned[:10], *said]:
        warn(message)
    if len(failures) > 10 or len(warned) > 10:
        warn(f"The report lists all {len(failures) + len(warned)}.")
    if checkpoints.reused:
        print(
            f"Resumed: {checkpoints.reused:,} tasks were finished before, "
            f"and {checkpoints.saved:,} now."
        )
    print(f"\n{result}\n\nReport: {out / 'report.html'}")
