"""A model bound to its checked data. Fits, backtests and calibrations all go through it."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from bayests._inputs import SeriesLike, SizesLike, TableLike
from bayests._limits import check_numbers
from bayests._typing import Draws, Floats, Ints, Rng
from bayests.core.contract import ModelContract
from bayests.core.overruling import warn_if_overruled
from bayests.core.parameters import Parameters, PriorLike
from bayests.data.columns import as_columns
from bayests.data.observations import (
    Observations,
    as_series,
    check_informative,
    names_of,
    on_calendar,
)
from bayests.data.prices import warn_of_splits
from bayests.data.quotes import Quotes, by_series
from bayests.data.regressors import as_table
from bayests.data.seasons import check_periods, check_unbroken
from bayests.data.sizes import check_taken, given_sizes, with_sizes
from bayests.errors import InputError, unknown
from bayests.priors import Prior
from bayests.results.ahead import paths_from, predict_from
from bayests.results.fit import Fit, warn_of_problems
from bayests.results.intervals import log_mean_density, log_mean_joint_density
from bayests.results.mixture import PredictiveMixture
from bayests.results.prediction import Prediction
from bayests.samplers.resampling import resampled
from bayests.samplers.settings import LAPLACE, Samples, Settings

if TYPE_CHECKING:
    import pymc as pm

_MIXED, _QUICK_NODES = 125, 28


@dataclass(frozen=True)
class BoundModel:
    """A model, with data whose every value it can take."""

    model: ModelContract
    data: Observations
    priors: Mapping[str, PriorLike] | None = None
    """Those of an earlier fit, to be used in place of defaults that follow the data."""

    @classmethod
    def of(
        cls,
        model: ModelContract,
        y: SeriesLike,
        X: TableLike | None = None,
        trials: SizesLike | None = None,
        exposure: SizesLike | None = None,
        calendar: str | None = None,
    ) -> Self:
        """Bind a model to what a user gave, and check that it can be fitted to all of it."""
        series, sizes = series_for(model, y, calendar), given_sizes(trials, exposure)
        bound = cls.to_series(model, series, with_sizes(X, y, series, sizes), calendar)
        name, regressors = type(model).__name__, bound.data.regressors.names
        check_taken(sizes, regressors, f"this {name}")
        if X is not None and not regressors:
            raise InputError(f"X= was given, but this {name} has no regressors.")
        bound.check()
        if not bound.model.traits.counts:
            warn_of_splits(series)
        return bound

    @classmethod
    def to_series(
        cls,
        model: ModelContract,
        series: pd.Series | pd.DataFrame,
        X: TableLike | None = None,
        calendar: str | None = None,
    ) -> Self:
        """Bind a model to a series that is already in order, of which parts will be fitted."""
        if (width := len(names_of(series))) > model.traits.most_series:
            raise InputError(
                f"Too many series for this {type(model).__name__}: {width:,}, and the limit is "
                f"{model.traits.most_series:,}. {model.traits.for_more_series}"
            )
        model = model._for_series(series)
        if X is not None:
            model = model._with_indicators(as_table(X), series.index)
        data = model._view(series, X).on_exchange(calendar)
        if model.traits.seasonal:
            check_unbroken(data, type(model).__name__)
        check_periods(data, model.traits.periods)
        return cls(model, data)

    @classmethod
    def behind(cls, fit: Fit) -> Self:
        """Give the model and the data of a fit."""
        return cls(fit.model, fit._data)

    def rows(self, start: int, stop: int) -> Self:
        """Keep a stretch of the input's rows."""
        return dataclasses.replace(self, data=self.data.rows(start, stop))

    def trained_on(self, training: "BoundModel") -> Self:
        """Take the default priors and the starting values from the rows that were fitted."""
        return dataclasses.replace(self, data=dataclasses.replace(self.data, fitted=training.data))

    # Checking.

    def check(self) -> None:
        """Refuse data that are too short or constant, or that this model cannot fit."""
        least = self.model.traits.minimum_length or len(self.model._ranges()) + 2
        for column in self.data.columns if self.model.traits.needs_data else ():
            check_informative(column, type(self.model).__name__, least, self.model.traits.counts)
        self.model._check(self.data)

    def check_options(self, times: pd.Index, options: Mapping[str, Any]) -> None:
        """Refuse a bad value of one of the model's options, for a forecast at these times."""
        self.model._check_options(self.data, times, options)

    def parameters(self) -> Parameters:
        """Give the priors, with the defaults scaled to the data, or refuse one of them."""
        model = self.model if self.priors is None else _stating(self.model, self.priors)
        return model._parameters(self.data)

    def with_stated_priors(self) -> Self:
        """Write the default priors into the model, so that they no longer follow the data."""
        return dataclasses.replace(self, model=_stating(self.model, self.parameters().priors))

    # Fitting.

    def graph(self) -> "pm.Model":
        """Build the PyMC model."""
        return self.model._graph(self.data, self.parameters())

    def sample(self, settings: Settings, earlier: Draws | None = None) -> Fit:
        """Sample the posterior, and leave it to the caller to report any convergence problem.

        The chains may start from the ``earlier`` draws of a posterior like this one.
        """
        settings, parameters = settings_for(self.model, settings), self.parameters()
        if earlier is not None:
            parameters = dataclasses.replace(parameters, earlier=earlier)
        size = sum(math.prod(entry.default.shape) for entry in parameters.drawn.values())
        shape = {"draws": settings.chains * settings.draws, "parameters": size}
        check_numbers("the posterior", shape, "Lower draws or chains, or use a smaller model.")
        warn_if_overruled(parameters, self.model.priors)
        samples = Samples({}, {})
        if parameters.drawn or parameters.states or parameters.latent:
            moves = self.model.traits.nuts_trajectories if settings.sampler == "nuts" else 1
            run = dataclasses.replace(settings, thin=settings.thin * moves)
            samples = self.model._sample(self.data, parameters, run)
        return self.model._make_fit(self.data, parameters, samples, settings.record())

    def starts_from_draws(self, settings: Settings) -> bool:
        """Tell whether `sample` has a use for earlier draws."""
        chain = settings_for(self.model, settings).sampler in ("metropolis", "gibbs")
        return chain and not self.model.traits.collapses_coefficients

    def fit(self, settings: Settings) -> Fit:
        """Sample the posterior, and warn if the chains have not converged."""
        return warn_of_problems(self.sample(settings))

    def adopt(self, samples: Samples, chains: int, draws: int) -> Fit:
        """Make a fit from draws that were sampled elsewhere. See `core.external`."""
        record = {"sampler": "external", "draws": draws, "chains": chains, "seed": 0}
        return warn_of_problems(self.model._make_fit(self.data, self.parameters(), samples, record))

    # Predicting and scoring.

    def modelled_rows(self) -> Ints:
        """Give the rows of ``data.y`` that the observed variable holds."""
        return self.model._modelled(self.data)

    def scored_rows(self) -> Ints:
        """Give those of the `modelled_rows` that are predicted from the rows before them."""
        rows = self.modelled_rows()
        return rows[rows >= self.model._conditioned(self.data)]

    def predict(
        self, draws: Draws, rows: Ints, horizon: int, rng: Rng, log_weights: Floats | None = None
    ) -> tuple[Prediction, Floats]:
        """Predict after each row, with paths (origin, step, draw) in the units of the input.

        With ``log_weights`` (origin, draw), each origin resamples the draws.
        """
        if log_weights is None:
            return predict_from(self.model, self.data, draws, rows, horizon, rng)
        kept = resampled(log_weights, rng.spawn(1)[0])
        prediction = self.predict(draws, rows, horizon, rng)[0].resampled(kept)
        return prediction, self.data.transform.restore(prediction.paths, self.data.values[rows])

    def one_step(
        self,
        draws: Draws,
        rows: Ints,
        prediction: Prediction,
        rng: Rng,
        log_weights: Floats | None = None,
    ) -> PredictiveMixture | None:
        """Give the law of the value after each of many rows, given what `predict` gave for them.

        To be quick it averages over 125 evenly spaced draws, which leaves a small part of the
        noise of paths in a 1% quantile. Weights may leave only half of the draws effective, so
        with them it takes twice as many. Counts have no such law: their paths serve.
        """
        if self.model.traits.counts:
            return None
        n, law = prediction.paths.shape[2], prediction.first
        mixed = _MIXED if log_weights is None else 2 * _MIXED
        if n > mixed:
            spaced = np.arange(mixed) * n // mixed
            some = {name: x[spaced] for name, x in draws.items()}
            weights = None if log_weights is None else log_weights[:, spaced]
            law = self.predict(some, rows, 1, rng, weights)[0].first
        data = self.data
        return PredictiveMixture(
            law, prediction.paths[:, 0], data.transform, data.values[rows], 0.1, _QUICK_NODES
        )

    def paths(self, draws: Draws, row: int, horizon: int, rng: Rng) -> Floats:
        """Simulate paths (draw, step) after one row, in the units of the input."""
        return paths_from(self.model, self.data, draws, row, horizon, rng)

    def replicate(self, draws: Draws, n: int, rng: Rng) -> Floats:
        """Simulate the last n rows of the input afresh, as (draw, time)."""
        return self.model._replicate(self.data, draws, n, rng)

    def log_likelihood(self, draws: Draws, rng: Rng, start: int = 0) -> Floats:
        """Give each one-step log density (time, draw), or the log of an unbiased estimate of it.

        The values of ``data.y`` before ``start`` are taken as given. The density of a value that
        the model takes as an interval is the mean within it.
        """
        model, data, origins = self.model, self.data, self.scored_rows()
        origins = origins[origins >= start]
        if not origins.size:
            return np.empty((0, len(next(iter(draws.values())))))
        targets = np.where(model._counted(data), model._observed(data), np.nan)[origins]
        bounds = np.zeros((*targets.shape, 2))
        if quotes := model._quotes(data):
            bounds = by_series([own.bounds for own in quotes], data)[origins]
        with np.errstate(all="ignore"):
            prediction = model._predict(data, draws, origins, 1, rng)
            if data.multivariate and prediction.joint is not None:
                return log_mean_joint_density(prediction.joint, 1, targets, bounds)
            return log_mean_density(prediction, 1, targets, bounds)

    def quotes(self) -> list[Quotes]:
        """Give each series' rounding and gaps, if the model allows for them."""
        return self.model._quotes(self.data)

    def requoted(self, simulated: Floats) -> Floats:
        """Round a simulated input as the model takes its data to be, but for the last row."""
        values = simulated.reshape(len(simulated), -1).copy()
        for j, quotes in enumerate(self.quotes()):
            values[:, j] = quotes.requoted(values[:, j])
        return values.reshape(simulated.shape)


def _stating(model: ModelContract, priors: Mapping[str, PriorLike]) -> ModelContract:
    """Give a model these priors. One that covers several parameters reads the training rows."""
    names = model._ranges()
    own = {
        k: p for k, p in priors.items() if k in names and not (isinstance(p, Prior) and p._shared)
    }
    return dataclasses.replace(model, priors=own)


def series_for(
    model: ModelContract, y: SeriesLike, calendar: str | None = None
) -> pd.Series | pd.DataFrame:
    """Put what a user gave in time order, with NaN at each absent step if the model takes that."""
    read = as_columns if model.traits.multivariate else as_series
    if not model.traits.needs_data and np.ndim(y) and len(y) < 2:  # type: ignore[arg-type]
        return as_series(y if len(y) else [np.nan], least=1)  # type: ignore[arg-type]
    strict = None if model.traits.takes_missing else type(model).__name__
    return on_calendar(read(y), strict, calendar, every_step=model.traits.seasonal)


def regressors_for(model: ModelContract, offered: tuple[str, ...] = ()) -> tuple[str, ...]:
    """Name the columns of X that a model needs, given those that are offered."""
    return model._regressors(offered)


def settings_for(model: ModelContract, settings: Settings) -> Settings:
    """Put a model's own choices in place of each ``"auto"``, and refuse a sampler that it lacks."""
    sampler = model.samplers[0] if settings.sampler == "auto" else settings.sampler
    name, offered = type(model).__name__, ["auto", *model.samplers]
    if "metropolis" in offered and not model.traits.collapses_coefficients:
        offered.append(LAPLACE)
    elif sampler == LAPLACE:
        raise InputError(
            f"This {name} has no closed-form likelihood of all that it draws, for a normal "
            f'approximation to follow. Use sampler="{model.samplers[0]}", which is exact.'
        )
    if sampler not in offered:
        raise InputError(unknown(f"sampler for {name}:", sampler, offered))
    if settings.target_accept == "auto":
        settings = dataclasses.replace(settings, target_accept=model.traits.target_accept)
    return dataclasses.replace(settings, sampler=sampler)
