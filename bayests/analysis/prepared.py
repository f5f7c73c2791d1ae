"""An analysis whose data have been read, and whose every request has been checked against them."""

from typing import Any

import numpy as np
import pandas as pd

from bayests._display import listing
from bayests._limits import check_horizon
from bayests.analysis.design import settled
from bayests.analysis.fitting import Fitting
from bayests.analysis.presets import models_with
from bayests.analysis.regressors import future_regressors
from bayests.analysis.request import Analysis
from bayests.analysis.risk import confidences
from bayests.core.bound import BoundModel, regressors_for, settings_for
from bayests.core.model import Model
from bayests.data.future import future_times
from bayests.data.observations import names_of
from bayests.errors import InputError, check_count, collecting
from bayests.evaluation.separately import (
    Separately,
    as_compared,
    members,
    own_seed,
    regressors_of,
    together,
)
from bayests.results.fit import Fit
from bayests.results.forecast import Forecast
from bayests.samplers.settings import Settings


class PreparedAnalysis:
    """Making one refuses bad input, so that nothing fails after the sampling has begun."""

    def __init__(self, analysis: Analysis, progress: bool, ahead: bool = True) -> None:
        self.analysis, models = analysis, list(analysis.models.values())
        self.sampling: dict[str, Any] = {
            **analysis.sampling,
            "seed": analysis.seed,
            "progress": progress,
        }
        self.inputs = series, X, _ = analysis.source.read(models)
        as_compared(series, models)
        design, self.calendar = analysis.backtest, analysis.source.calendar
        self.design = None if design is None else settled(design, series.index)
        self.risk = confidences((design or {}).get("risk", analysis.risk), series, models[0])
        if (horizon := analysis.forecast_horizon) is not None:
            check_count("The forecast's horizon", horizon)
        settings = Settings.checked(**self.sampling)
        self.cores = settings.cores
        check_horizon(horizon or 1, settings.chains * settings.draws, len(names_of(series)))
        names = analysis.source.regressors
        future = (names, analysis.future, X, series.index, horizon, self.calendar)
        self.future, self.horizon = future_regressors(*future) if ahead else (None, 0)
        for option in analysis.options:
            if not any(option in model.traits.options for model in models):
                raise InputError(
                    f"Requests such as {option!r} need a model such as {models_with(option)}."
                )
        used: set[str] = set()
        for model in models:
            settings_for(model, settings)
            for member, own in members(model, series):
                bound = BoundModel.of(member, own, self._X(member), calendar=self.calendar)
                bound.parameters()
                if ahead:
                    self._check_answers(bound)
                used.update(bound.data.regressors.names)
        if unused := [name for name in names if name not in used]:
            raise InputError(f"No model uses the regressor {listing(unused)}.")

    def fit(self, name: str) -> Fit | Separately:
        """Fit one of the models to all the rows."""
        return together([task.fit() for task in self.fittings(name)])

    def fittings(self, name: str) -> list[Fitting]:
        """Give the tasks behind `fit`: one, or else one for each series."""
        parts, tasks = members(self.analysis.models[name], self.inputs.series), []
        for model, series in parts:
            seed = (
                self.analysis.seed if len(parts) == 1 else own_seed(self.analysis.seed, series.name)
            )
            sampling = self.sampling | {"seed": seed}
            tasks.append(Fitting(model, series, self._X(model), sampling, self.calendar))
        return tasks

    def forecast(self, fit: Any, **options: Any) -> Forecast:
        """Forecast from what `fit` gave."""
        return fit.forecast(self.horizon, X=self.future if regressors_of(fit) else None, **options)

    def _X(self, model: Model) -> pd.DataFrame | None:
        return (
            self.inputs.X if regressors_for(model, tuple(self.analysis.source.regressors)) else None
        )

    def _check_answers(self, bound: BoundModel) -> None:
        model, data = bound.model, bound.data
        rng = np.random.default_rng(0)
        times = future_times(data.series.index, self.horizon, exchange=self.calendar)
        if data.regressors.names and self.future is not None:
            data.regressors.continued(self.future, times, 1, rng, model.traits.regressor_lags)
        if (rule := self.analysis.aggregate) is not None:
            with collecting():  # The real forecast will give any warning.
                blank = np.zeros((1, 1, len(times), *data.values.shape[1:]))
                Forecast(blank, times, data.series).aggregate(rule)
        bound.check_options(times, self.analysis.options)
