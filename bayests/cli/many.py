"""The command for many series."""

import os
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from bayests.analysis import flags
from bayests.analysis.presets import contenders
from bayests.cli.shared import (
    Arguments,
    Chains,
    Draws,
    DropMissing,
    Folder,
    Horizons,
    Last,
    Models,
    Quiet,
    Read,
    RefitEvery,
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
from bayests.data.panel import read_many
from bayests.data.reading import Layout
from bayests.errors import InputError, collecting
from bayests.many.result import cautions_of
from bayests.many.run import run_many
from bayests.tasks.checkpoints import resuming
from bayests.tasks.running import connected


def many(
    data: Annotated[Path, Argument(help="A wide table, a long table or a folder of files.")],
    out: Folder = None,
    columns: Annotated[
        list[str] | None,
        Option("--column", help="The series of a wide table; otherwise, the column of values."),
    ] = None,
    id: Annotated[str | None, Option(help="In a long table, the column of names.")] = None,
    models: Models = None,
    transform: Transform = None,
    arguments: Arguments = None,
    backtest: Annotated[bool, Option(help="Whether to compare the models.")] = True,
    test: Test = None,
    horizon: Horizons = None,
    refit_every: RefitEvery = 50,
    window: Window = None,
    forecast: Annotated[int, Option(help="Steps in the final forecast; 0 for no final fit.")] = 30,
    last: Last = None,
    drop_missing: DropMissing = False,
    read: Read = None,
    sampler: Sampler = "auto",
    draws: Draws = 1000,
    tune: Tune = 1000,
    chains: Chains = 4,
    thin: Thin = 1,
    seed: Seed = 1,
    workers: Annotated[int | None, Option(help="Local processes. Default: one a core.")] = None,
    scheduler: Scheduler = None,
    quiet: Quiet = False,
) -> None:
    """Backtest, fit and forecast each of many series, and rank the models across them."""
    os.environ["MPLBACKEND"] = "agg"
    chosen = flags.with_arguments(contenders(models or (), transform), arguments)
    out = out or Path(f"{data.resolve().stem}-results")
    if data.resolve().is_relative_to(out.resolve()):
        raise InputError(f"--out would replace the input, {data}.")
    panel = read_many(data, columns, id=id, **vars(Layout.from_flags(read)))
    print(f"Read {panel}.")
    design = {"test": test, "horizon": horizon or 1, "refit_every": refit_every, "window": window}
    options: dict[str, Any] = {"last": last, "drop_missing": drop_missing, "progress": not quiet}
    options |= {"backtest": backtest and design, "forecast": forecast or None, "workers": workers}
    options |= {"sampler": sampler, "draws": draws, "tune": tune, "chains": chains, "thin": thin}
    with resuming(out) as checkpoints, connected(scheduler) as client:
        with collecting() as said:
            result = run_many(
                chosen, panel, seed=seed, executor=client, resume=checkpoints, **options
            )
        result.save(out, f"Forecasts of the series in {data.resolve().name}")
    warned = [f"{name}: {text}" for name, text in result.warnings.itertuples()]
    failures = [f"{name} failed: {text}" for name, text in result.failures.itertuples()]
    said = [message for message in said if message not in cautions_of(result)]
    for message in [*failures[:10], *warned[:10], *said]:
        say("warning", message)
    if len(failures) > 10 or len(warned) > 10:
        say("warning", f"The report lists all {len(failures) + len(warned)}.")
    if checkpoints.reused:
        print(
            f"Resumed: {checkpoints.reused:,} tasks were finished before, "
            f"and {checkpoints.saved:,} now."
        )
    print(f"\n{result}\n\nReport: {out / 'report.html'}")
