"""Carrying out an analysis, and writing its folder of results."""

import itertools
import warnings
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from bayests._display import listing
from bayests._files import replacing_folder
from bayests._inputs import ExecutorLike
from bayests._tables import file_stems, write_csv
from bayests.analysis.fitting import Fitting, unpacked
from bayests.analysis.prepared import PreparedAnalysis
from bayests.analysis.request import Analysis
from bayests.analysis.risk import risk_of
from bayests.analysis.workers import local_workers
from bayests.data.observations import name_of, names_of
from bayests.errors import BayestsWarning, warn
from bayests.evaluation.backtest import backtest
from bayests.evaluation.joint import JointBacktest
from bayests.evaluation.separately import regressors_of, together
from bayests.report.findings import Findings
from bayests.report.page import render
from bayests.results.fit import Fit, sections_of
from bayests.results.forecast import Forecast
from bayests.samplers.progress import Progress
from bayests.tasks.checkpoints import Checkpoints, resuming
from bayests.tasks.running import results

_WORTH_WORKERS = 4  # models. For fewer, starting the processes costs more than they save.


def run(
    analysis: Analysis, out: Path, progress: bool = True, executor: ExecutorLike | None = None
) -> Findings:
    """Fit, forecast and compare, but for what an earlier run finished.

    ``out`` appears, or is replaced, only once it is whole.
    """
    noted: dict[str, None] = {}
    with _noting(noted):
        job = PreparedAnalysis(analysis, progress)
    series, X, note = job.inputs
    n = min(job.cores, len(analysis.models)) if len(analysis.models) >= _WORTH_WORKERS else 1

    with (
        resuming(out) as checkpoints,
        replacing_folder(out) as folder,
        local_workers(n, progress) as workers,
    ):
        executor = executor or workers
        result, fits, sections = None, {}, {}
        forecasts: dict[str, dict[str, Forecast]] = {}
        if job.design is not None:
            with _noting(noted):
                how = job.design | job.sampling
                how |= {"calendar": job.calendar} if job.calendar else {}
                result = backtest(
                    analysis.models, series, X=X, executor=executor, resume=checkpoints, **how
                )
        tasks = {name: job.fittings(name) for name in analysis.models}
        with _noting(noted):
            fitted = iter(_fitted([*itertools.chain(*tasks.values())], executor, checkpoints))
        for name in analysis.models:
            with _noting(noted, f"{name}: "):
                fit = fits[name] = together([unpacked(next(fitted)) for _ in tasks[name]])
                if own := _forecasts(job, name, fit):
                    forecasts[name] = own
                if isinstance(fit, Fit):
                    sections[name] = sections_of(fit, analysis.options)
        if result is not None and forecasts.keys() >= fits.keys():
            with _noting({}):  # Each model's forecast has given its warnings already.
                for method in result.settings["combine"]:
                    mixture = result.forecast(job.horizon, method, fits=fits, X=job.future)
                    forecasts[method] = {method: mixture}
        with _noting(noted):
            risk = _risk(job, forecasts)
        findings = Findings(
            title=analysis.title or f"Forecasts of {name_of(series)} in {analysis.source.name}",
            about=analysis.about,
            seed=analysis.seed,
            data_note=note,
            series=series,
            fits=fits,
            forecasts=forecasts,
            risk=risk,
            backtest=result,
            warnings=list(noted),
            sections=sections,
        )
        _write(findings, folder, workers)
    return findings


def _fitted(
    tasks: list[Fitting], executor: ExecutorLike | None, checkpoints: Checkpoints
) -> list[Any]:
    """Fit here, each with its own bar, or elsewhere with one between them."""
    shown = executor is not None and tasks[0].sampling["progress"]
    if executor is not None:
        tasks = [replace(task, sampling={**task.sampling, "progress": False}) for task in tasks]
    with Progress("Final fits", len(tasks), shown) as bar:
        return results([(task.key, task) for task in tasks], executor, checkpoints, (), bar.update)


def _forecasts(job: PreparedAnalysis, name: str, fit: Any) -> dict[str, Forecast]:
    if (needed := regressors_of(fit)) and job.future is None:
        warn(
            f"There is no forecast, since it needs future values of {listing(needed)}. Give them "
            "as X in [forecast], with --future, or in later rows of the data file."
        )
        return {}
    forecasts = {name: job.forecast(fit)}
    if (rule := job.analysis.aggregate) is not None:
        forecasts[f"{name}, totals by {rule}"] = forecasts[name].aggregate(rule)
    given = job.analysis.options.get("given")
    if given and "given" in job.analysis.models[name].traits.options:
        forecasts[f"{name}, given {listing(given)}"] = job.forecast(fit, given=given)
    return forecasts


def _risk(job: PreparedAnalysis, forecasts: dict[str, dict[str, Forecast]]) -> pd.DataFrame | None:
    if not (job.risk and forecasts):
        return None
    names = names_of(job.inputs.series)
    tables = {name: risk_of(own[name], names, job.risk) for name, own in forecasts.items()}
    return pd.concat(tables, names=["model"])


@contextmanager
def _noting(noted: dict[str, None], prefix: str = "") -> Iterator[None]:
    """Keep our warnings for the report, each once."""
    with warnings.catch_warnings(record=True, action="always", category=BayestsWarning) as caught:
        yield
    for warning in caught:
        if not issubclass(warning.category, BayestsWarning):
            warnings.warn(warning.message, stacklevel=1)
        elif str(warning.message) not in noted:
            noted[f"{prefix}{warning.message}"] = None


def _write(findings: Findings, folder: Path, workers: Executor | None) -> None:
    (folder / "report.html").write_text(render(findings, workers), encoding="utf-8")
    fits = findings.each_fit()
    for name, stem in file_stems(fits).items():
        fits[name].save(folder / "fits" / f"{stem}.nc")
    by_model = {
        "parameters": {k: v.summary() for k, v in fits.items()},
        "forecasts": {
            k: v.summary() for own in findings.forecasts.values() for k, v in own.items()
        },
    }
    for model, sections in findings.sections.items():
        for section in sections:
            for name, table in section.tables.items():
                by_model.setdefault(name, {})[model] = table
    tables = {name: pd.concat(own, names=["model"]) for name, own in by_model.items() if own}
    if findings.risk is not None:
        tables["risk"] = findings.risk
    if (result := findings.backtest) is not None:
        result.save(folder / "backtest.nc")
        (folder / "comparison.tex").write_text(result.to_latex(), encoding="utf-8")
        tables["periods"] = result.by_period()
        tables |= {"comparison": result.table, "scores": result.scores, "refits": result.refits}
        tables["exceedances"] = result.exceedances()
        if isinstance(result, JointBacktest):
            tables["comparison_by_series"] = result.by_series
            each = {name: result[name].scores for name in result.series}
            tables["scores_by_series"] = pd.concat(each, names=["series"]).droplevel(1)
        weights = {
            (method, h): result.weights(method, h).stack().to_frame("weight")
            for method in result.settings["combine"]
            for h in result.settings["horizon"]
        }
        if weights:
            tables["weights"] = pd.concat(weights, names=["method", "horizon"])
    for name, table in tables.items():
        write_csv(table, folder / f"{name}.csv")
