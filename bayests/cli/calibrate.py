"""The command that checks models by simulation-based calibration."""

import contextlib
import dataclasses
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer
from typer import Argument, Option

from bayests._files import replacing_folder
from bayests._tables import file_stems, write_csv
from bayests.analysis import flags
from bayests.analysis.presets import preset
from bayests.analysis.toml_file import read_analysis
from bayests.calibration import Calibration
from bayests.calibration import calibrate as run_calibration
from bayests.cli import options
from bayests.core.bound import regressors_for
from bayests.errors import InputError, check_choice
from bayests.evaluation.separately import members
from bayests.tasks.running import connected

_ROWS = 60
_SHORT_CHAINS = options.SamplingOptions(draws=50, tune=500, chains=2, thin=5)


def calibrate(
    file: Annotated[
        Path | None,
        Argument(help="An analysis file, or data to scale the priors to. Default: made-up data."),
    ] = None,
    *,
    out: Annotated[Path | None, Option(help="A folder for the ranks, tables and plots.")] = None,
    models: Annotated[
        list[str] | None,
        Option("--model", help="As for fit, or a name in the analysis file. Repeatable."),
    ] = None,
    columns: options.Columns = None,
    changes: options.ChangeOptions,
    priors: options.Priors = None,
    last: Annotated[int, Option(help="Simulate series like the last rows, this many.")] = _ROWS,
    read: options.Read = None,
    replications: Annotated[int, Option(help="The number of simulated series.")] = 500,
    sampling: options.SamplingOptions = _SHORT_CHAINS,
    scheduler: options.Scheduler = None,
    quiet: options.Quiet = False,
) -> None:
    """Check that models recover what their priors simulate. The status is 1 if one does not."""
    source = None if file is None else options.DataOptions(read=read, columns=columns).source(file)
    if file is not None and file.suffix.lower() == ".toml":
        if changes.transform or priors or columns or read:
            raise InputError(
                f"{file} names its own data, transforms and priors. Change them there."
            )
        analysis = read_analysis(file)
        names = [check_choice("model", name, analysis.models) for name in models or analysis.models]
        chosen, source = {name: analysis.models[name] for name in names}, analysis.source
    elif models:
        chosen = {name: preset(name, changes.transform, priors or ()) for name in models}
    else:
        raise InputError("Name a model, with --model, or give an analysis file.")
    chosen = flags.with_arguments(chosen, changes.arguments)

    cases: dict[str, Any] = {name: (model, None, None) for name, model in chosen.items()}
    if source is not None:
        y, X, _ = dataclasses.replace(source, last=last).read(chosen.values())
        for name, model in chosen.items():  # A model of one series is checked on the first.
            own = X if regressors_for(model, tuple(source.regressors)) else None
            cases[name] = (*members(model, y)[0], own)
    how: dict[str, Any] = {**vars(sampling), "replications": replications, "progress": not quiet}
    results = {}
    with contextlib.ExitStack() as stack:
        folder = None if out is None else stack.enter_context(replacing_folder(out))
        how["executor"] = stack.enter_context(connected(scheduler))
        for name, (model, y, X) in cases.items():
            results[name] = run_calibration(model, y, X=X, **how)
            print(f"{name}: {results[name]}\n")
        if folder is not None:
            _write(results, folder)
    raise typer.Exit(int(not all(result.ok for result in results.values())))


def _write(results: dict[str, Calibration], folder: Path) -> None:
    write_csv(
        pd.concat({k: v.table for k, v in results.items()}, names=["model"]),
        folder / "calibration.csv",
    )
    for name, stem in file_stems(results).items():
        write_csv(results[name].ranks, folder / f"{stem}-ranks.csv")
        results[name].plot().savefig(folder / f"{stem}.png", dpi=140, metadata={"Software": None})
