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
from bayests.analysis.presets import RISK_MODEL, models_with
from bayests.analysis.regressors import future_regressors
from bayests.analysis.risk import beside, confidences, in_words, risk_of
from bayests.cli import options
from bayests.cli.stored import load_fit
from bayests.core.bound import BoundModel
from bayests.data.observations import names_of
from bayests.data.prices import warn_of_splits
from bayests.errors import InputError, check_count, check_probability
from bayests.evaluation.separately import regressors_of
from bayests.results.fit import Fit
from bayests.results.risk import check_confidence

_FOR_A_SAVED_FIT = {
    "file",
    "horizon",
    "future",
    "given",
    "prob",
    "risk",
    "paths",
    "calendar",
    "out",
    "seed",
    "quiet",
}


def fit(
    file: options.DataFile,
    *,
    out: Annotated[Path | None, Option(help="The NetCDF file. Default: NAME-MODEL.nc.")] = None,
    data: options.DataOptions,
    chosen: options.ModelOptions,
    sampling: options.SamplingOptions,
    quiet: options.Quiet = False,
) -> None:
    """Fit one model, show its posterior, and save it."""
    request = sampling.analysis(data.source(file), chosen.named())
    target = _beside_input(out or Path(f"{file.stem}-{chosen.model}.nc"), file)
    job = PreparedAnalysis(request, not quiet, ahead=False)
    result = job.fit(chosen.model)
    assert isinstance(result, Fit)
    result.save(target)
    print(job.inputs.note, result, f"Saved {target}", sep="\n")


def forecast(
    context: typer.Context,
    file: Annotated[Path, Argument(help="A saved fit (.nc), or a data file to fit first.")],
    *,
    horizon: Annotated[int | None, Option(help="Steps ahead. Default: 30.")] = None,
    future: options.Futures = None,
    given: Annotated[
        list[str] | None,
        Option(help="A path to condition on, like rate=1 or rate=1,2. Repeatable."),
    ] = None,
    prob: Annotated[float, Option(help="The probability of the interval.")] = 0.9,
    risk: options.Risk = None,
    paths: Annotated[int | None, Option(help="Paths to simulate. Default: one a draw.")] = None,
    out: Annotated[
        Path | None, Option(help="Also write the table as CSV, with any --risk in more columns.")
    ] = None,
    data: options.DataOptions,
    chosen: options.ModelOptions,
    sampling: options.SamplingOptions,
    quiet: options.Quiet = False,
) -> None:
    """Forecast from a data file, or from a saved fit, whose own seed is then the default."""
    if horizon is not None:
        check_count("--horizon", horizon)
    if paths is not None:
        check_count("--paths", paths)
    check_probability("--prob", prob)
    for confidence in risk or ():
        check_confidence("--risk", confidence)
    target = None if out is None else _beside_input(out, file)
    values, typed = flags.future(future), _typed(context)
    conditions = {"given": flags.paths("--given", given)} if given else {}
    result: Any
    if _is_fit(file):
        if idle := [flag for name, flag in typed.items() if name not in _FOR_A_SAVED_FIT]:
            raise InputError(f"{idle[0]} has no effect on {file}, which is already fitted.")
        result = load_fit(file)
        if not result.model.traits.counts:
            warn_of_splits(result.data)
        names = regressors_of(result)
        exchange = data.calendar or BoundModel.behind(result).data.calendar.exchange
        X, horizon = future_regressors(names, values, None, result.data.index, horizon, exchange)
        _check_future(names, X)
        if given and "given" not in result.model.traits.options:
            raise InputError(
                f"--given needs a model such as {models_with('given')}, unlike {file}."
            )
    else:
        wanted = {"forecast_horizon": horizon, "future": values, "options": conditions}
        request = sampling.analysis(data.source(file), chosen.named(), **wanted)
        job = PreparedAnalysis(request, not quiet)
        _check_future(data.regressors or (), job.future)
        result, X, horizon = job.fit(chosen.model), job.future, job.horizon
        print(job.inputs.note)
    seed = sampling.seed if "seed" in typed else None
    ahead = result.forecast(
        horizon, X=X, seed=seed, paths=paths, calendar=data.calendar, **conditions
    )
    table, probs = ahead.summary(prob), confidences(risk, result.data, result.model)
    print(as_text([f"{result.model}, with {100 * prob:g}% intervals"], table, most=None))
    if probs:
        losses = risk_of(ahead, names_of(result.data), probs)
        print(f"\n{in_words(losses, result.data)}")
        table = beside(table, losses) if risk else table
    if not _is_fit(file) and "model" not in typed:
        advice = (
            f" A volatility model suits risk better: try --model {RISK_MODEL}." if probs else ""
        )
        print(f"\nNo --model was given, so this is the forecast of {chosen.model}.{advice}")
    if target is not None:
        write_csv(table, target)


def _check_future(names: Sequence[str], X: object) -> None:
    if names and X is None:
        raise InputError(f"The forecast needs future values of {listing(names)}. Use --future.")


def _is_fit(file: Path) -> bool:
    if not file.is_file():
        return file.suffix == ".nc"
    with file.open("rb") as opened:
        return file.suffix == ".nc" or opened.read(4) == b"\x89HDF"


def _typed(context: typer.Context) -> dict[str, str]:
    """Give the flag of each argument that was on the command line."""
    spellings = {str(option.name): option.opts[0] for option in context.command.params}
    sources = {name: context.get_parameter_source(name) for name in spellings}
    return {k: spellings[k] for k, how in sources.items() if how and how.name == "COMMANDLINE"}


def _beside_input(out: Path, file: Path) -> Path:
    if check_file_target(out) == file.resolve():
        raise InputError(f"--out would overwrite the input, {file}.")
    return out
