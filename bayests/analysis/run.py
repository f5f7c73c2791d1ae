"""Carrying out an analysis, and writing its folder of results."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from bayests._display import listing
from bayests._files import replacing_folder
from bayests._inputs import ExecutorLike
from bayests._tables import file_stems, write_csv
from bayests.analysis.fitting import unpacked
from bayests.analysis.prepared import PreparedAnalysis
from bayests.analysis.request import Analysis
from bayests.data.observations import name_of
from bayests.errors import BayestsWarning, warn
from bayests.evaluation.backtest import backtest
from bayests.evaluation.joint import JointBacktest
from bayests.evaluation.separately import regressors_of, together
from bayests.report.page import Findings, render
from bayests.results.fit import Fit, sections_of
from bayests.results.forecast import Forecast
from bayests.tasks.checkpoints import resuming
from bayests.tasks.running import results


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

    with resuming(out) as checkpoints, replacing_folder(out) as folder:
        result, fits, sections = None, {}, {}
        forecasts: dict[str, Forecast] = {}
        if analysis.backtest is not None:
            with _noting(noted):
                how = {
                    **analysis.backtest,
                    **job.sampling,
                    "executor": executor,
                    "resume": checkpoints,
                }
                result = backtest(analysis.models, series, X=X, **how)
        tasks = {name: job.fittings(name) for name in analysis.models}
        with _noting(noted):
            keyed = [(task.key, task) for own in tasks.values() for task in own]
            fitted = iter(results(keyed, executor, checkpoints))
        for name in analysis.models:
            with _noting(noted, f"{name}: "):
                fit = fits[name] = together([unpacked(next(fitted)) for _ in tasks[name]])
                forecasts |= _forecasts(job, name, fit)
                if isinstance(fit, Fit):
                    sections[name] = sections_of(fit, analysis.options)
        if result is not None and forecasts.keys() >= fits.keys():
            with _noting({}):  # Each model's forecast has given its warnings already.
                for method in result.settings["combine"]:
                    forecasts[method] = result.forecast(
                        job.horizon, method, fits=fits, X=job.future
                    )
        title = analysis.title or f"Forecasts of {name_of(series)} in {analysis.source.name}"
        findings = Findings(
            title,
            analysis.about,
            analysis.seed,
            note,
            fits,
            forecasts,
            result,
            list(noted),
            sections,
        )
        _write(findings, folder)
    return findings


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
    if (given := job.analysis.options.get("given")) and "given" in job.analysis.models[
        name
    ].traits.options:
        forecasts[f"{name}, given {listing(given)}"] = job.forecast(fit, given=given)
    return forecasts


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


def _write(findings: Findings, folder: Path) -> None:
    fits = findings.each_fit()
    for name, stem in file_stems(fits).items():
        fits[name].save(folder / "fits" / f"{stem}.nc")
    by_model = {
        "parameters": {k: v.summary() for k, v in fits.items()},
        "forecasts": {k: v.summary() for k, v in findings.forecasts.items()},
    }
    for model, sections in findings.sections.items():
        for section in sections:
            for name, table in section.tables.items():
                by_model.setdefault(name, {})[model] = table
    tables = {name: pd.concat(own, names=["model"]) for name, own in by_model.items() if own}
    if (result := findings.backtest) is not None:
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
    (folder / "report.html").write_text(render(findings), encoding="utf-8")
