"""Carrying out an analysis, and writing its folder of results."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from bayests._files import replacing_folder
from bayests.analysis.request import Analysis
from bayests.analysis.tables import file_stems, write_csv
from bayests.errors import BayestsWarning, check_count
from bayests.evaluation.backtest import backtest
from bayests.report.page import Findings, render


def run(analysis: Analysis, out: Path, progress: bool = True) -> Findings:
    """Fit, forecast and compare. ``out`` appears, or is replaced, only once it is whole."""
    series, note = analysis.source.read()
    horizon = check_count("The forecast's horizon", analysis.forecast_horizon)
    sampling = {**analysis.sampling, "seed": analysis.seed, "progress": progress}
    noted: dict[str, None] = {}
    with _noting(noted):
        for model in analysis.models.values():
            model._choose(sampling.get("sampler", "auto"))
            model._parameters(model._prepare(series))

    with replacing_folder(out) as folder:
        result, fits, forecasts = None, {}, {}
        if analysis.backtest is not None:
            with _noting(noted):
                result = backtest(analysis.models, series, **analysis.backtest, **sampling)
        for name, model in analysis.models.items():
            with _noting(noted, f"{name}: "):
                fits[name] = model.fit(series, **sampling)
                forecasts[name] = fits[name].forecast(horizon)
        if result is not None:
            with _noting({}):  # Each model's forecast has given its warnings already.
                for method in result.settings["combine"]:
                    forecasts[method] = result.forecast(horizon, method, fits=fits)
        title = analysis.title or f"Forecasts of {series.name} in {analysis.source.name}"
        findings = Findings(title, analysis.about, note, fits, forecasts, result, list(noted))
        _write(findings, folder)
    return findings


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
    for name, stem in file_stems(findings.fits).items():
        findings.fits[name].save(folder / "fits" / f"{stem}.nc")
    tables = {
        "parameters": pd.concat(
            {k: v.summary() for k, v in findings.fits.items()}, names=["model"]
        ),
        "forecasts": pd.concat(
            {k: v.summary() for k, v in findings.forecasts.items()}, names=["model"]
        ),
    }
    if (result := findings.backtest) is not None:
        tables |= {"comparison": result.table, "scores": result.scores, "refits": result.refits}
        tables["exceedances"] = result.exceedances()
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
