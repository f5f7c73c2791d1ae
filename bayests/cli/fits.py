"""The commands that fit one model, or forecast from one."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from bayests._display import as_text, listing
from bayests._files import check_file_target
from bayests._tables import write_csv
from bayests.analysis import flags
from bayests.analysis.prepared import PreparedAnalysis
from bayests.analysis.presets import preset
from bayests.analysis.regressors import future_regressors
from bayests.analysis.request import Analysis
from bayests.cli.shared import (
    Arguments,
    Chains,
    Columns,
    Csv,
    Draws,
    DropMissing,
    Futures,
    Last,
    ModelName,
    Priors,
    Quiet,
    Read,
    Regressors,
    Sampler,
    Seed,
    Thin,
    Transform,
    Tune,
    source_of,
)
from bayests.errors import InputError, check_count, check_probability
from bayests.evaluation.separately import regressors_of
from bayests.results.fit import Fit, load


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
    source = source_of(file, columns, last, drop_missing, regressors, read)
    sampling = {"sampler": sampler, "draws": draws, "tune": tune, "chains": chains, "thin": thin}
    job = PreparedAnalysis(
        Analysis(source, chosen, seed=seed, sampling=sampling), not quiet, ahead=False
    )
    result = job.fit(model)
    assert isinstance(result, Fit)
    result.save(target)
    print(job.inputs.note, result, f"Saved {target}", sep="\n")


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
        names = regressors_of(result)
        X, horizon = future_regressors(names, values, None, result.data.index, horizon)
        _check_future(names, X)
        if conditions and "given" not in result.model.traits.options:
            raise InputError(f"--given needs a vector autoregression, and {file} is not one.")
    else:
        request = Analysis(
            source_of(file, columns, last, drop_missing, regressors, read),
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
            options={"given": conditions} if conditions else {},
        )
        job = PreparedAnalysis(request, not quiet)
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
