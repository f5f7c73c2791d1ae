"""What every sequential model shares: the hooks of `Model`, answered by its filter."""

import abc
import weakref
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayests._display import label
from bayests._inputs import SeriesLike, SizesLike, TableLike
from bayests._random import stream
from bayests._typing import Draws, Floats, Ints, Rng
from bayests.core.bound import BoundModel
from bayests.core.marginal import Marginal
from bayests.core.model import FitT, Model
from bayests.core.parameters import Parameters
from bayests.core.traits import Traits
from bayests.data.observations import Observations
from bayests.errors import DataError
from bayests.models.dlm.components.model import vectors
from bayests.models.sequential.forecast import predict, simulate
from bayests.models.sequential.grid import Grid, weigh_grid
from bayests.models.sequential.history import FilterHistory, Run
from bayests.models.sequential.kernels.filtering import LIVE, log_likelihood
from bayests.models.sequential.kernels.state import Setup
from bayests.models.sequential.setup import InitialState
from bayests.results.fit import Fit
from bayests.results.prediction import Prediction
from bayests.samplers import resampling
from bayests.samplers.settings import Samples, Settings
from bayests.samplers.target import Likelihood

# What has been worked out from some training data, for as long as they are in use.
_STARTS: weakref.WeakKeyDictionary[Observations, dict[Model, InitialState]] = (
    weakref.WeakKeyDictionary()
)
_RUNS: weakref.WeakKeyDictionary[Observations, dict[Model, Run]] = weakref.WeakKeyDictionary()


@dataclass(frozen=True, kw_only=True, repr=False)
class SequentialModel(Model[FitT], abstract=True):
    """A model whose filter needs no sampler, unless one of its parameters is given a prior."""

    samplers: ClassVar[tuple[str, ...]] = ("metropolis", *resampling.STAGES, "nuts")

    def grid(
        self,
        y: SeriesLike,
        values: Mapping[str, Sequence[float]],
        *,
        X: TableLike | None = None,
        trials: SizesLike | None = None,
        exposure: SizesLike | None = None,
    ) -> Grid:
        """Run the filter at every combination of some parameters' values, and weigh them.

        Parameters
        ----------
        y, X, trials, exposure
            As for `fit`.
        values
            The values of each parameter, such as ``{"discount": [0.8, 0.9, 1]}``. They are equally
            likely beforehand, or in proportion to the density of the parameter's prior.

        Returns
        -------
        Grid
            The probability of each combination through time, and the forecasts of their mixture.

        Examples
        --------
        >>> unknown = bt.DiscountDLM(bt.Level(), bt.priors.Beta(6, 2))
        >>> unknown.grid(bt.datasets.load("nile"), {"discount": [0.7, 0.8, 0.9]}).plot()
        """
        return weigh_grid(self, BoundModel.of(self, y, X, trials, exposure).data, values)

    # What a sequential model supplies.

    @abc.abstractmethod
    def _initial_state(self, training: Observations) -> InitialState:
        """Work out the first filter state."""

    @abc.abstractmethod
    def _setup(self, data: Observations) -> Setup:
        """Give the kernels' tables, through `plain_setup`."""

    @abc.abstractmethod
    def _design_ahead(self, data: Observations, origins: Ints, horizon: int) -> Floats:
        """Give F (draw or 1, origin, step, n)."""

    @abc.abstractmethod
    def _labels(self, data: Observations) -> list[str]:
        """Name each entry of the state vector."""

    def _reported(self, data: Observations) -> dict[str, Floats]:
        """Give each state worth showing, as a row that multiplies the whole vector."""
        labels = self._labels(data)
        return dict(zip(labels, np.eye(len(labels)), strict=True))

    def _sizes_ahead(self, data: Observations, origins: Ints, horizon: int) -> Floats:
        return np.ones((len(origins), horizon))

    def _view_of_part(self, series: pd.Series | pd.DataFrame, X: TableLike | None) -> Observations:
        """Do as `_view` does, for rows that need not begin the series."""
        return self._view(series, X)

    def _check_trace(self, data: Observations, setup: Setup, values: Floats, trace: Floats) -> None:
        """Warn of anything amiss in a run of the filter."""

    # The shared machinery.

    def _start(self, data: Observations) -> InitialState:
        known = _STARTS.setdefault(data.training, {})
        if self not in known:
            known[self] = self._initial_state(data.training)
        return known[self]

    def _conditioned(self, data: Observations) -> int:
        return self._start(data).n_diffuse

    def _modelled(self, data: Observations) -> Ints:
        setup = self._setup(data)
        rows = np.flatnonzero(~np.isnan(setup.structure.y[:, 0]))
        return rows[rows >= setup.n_diffuse]

    @property
    def traits(self) -> Traits:
        """See `Traits`."""
        return replace(super().traits, minimum_length=2, states_only_integrated=True)

    def _check(self, data: Observations) -> None:
        values, setup = self._parameters(data).layout().guess, self._setup(data)
        run = _RUNS.setdefault(data, {})[self] = Run.of(values, setup)
        check_finite(run.terms, data)
        self._check_trace(data, setup, values, run.trace)

    def _checked_run(self, data: Observations, values: Floats) -> Run | None:
        """Give the run by which these data were checked, if it had these parameters."""
        run = _RUNS.get(data, {}).get(self)
        return run if run is not None and np.array_equal(run.values, values) else None

    def _make_fit(
        self, data: Observations, parameters: Parameters, samples: Samples, record: dict[str, Any]
    ) -> Fit:
        if parameters.drawn:
            return super()._make_fit(data, parameters, samples, record)
        kind: Any = self._fit_class
        return kind._unsampled(self, data, parameters.priors, record)

    def _likelihood(self, data: Observations) -> Likelihood:
        return Likelihood(log_likelihood, self._setup(data))

    def _marginal(self, data: Observations) -> Marginal:
        marginal, start = super()._marginal(data), self._start(data)
        unseen = FilterHistory.of(marginal.parameters.layout().guess, self._setup(data)).unseen
        revealed = np.flatnonzero((unseen[:-1] & ~unseen[1:]).any(axis=1)).max(initial=-2) + 2
        flat = start.n_diffuse if start.n_diffuse > self._setup(data).lags else 0
        return marginal._replace(diffuse=max(flat, int(revealed)))

    def _sample(self, data: Observations, parameters: Parameters, settings: Settings) -> Samples:
        if settings.sampler not in resampling.STAGES:
            return super()._sample(data, parameters, settings)
        rng = stream(settings.seed, "resampling")
        prior = vectors(parameters.draw(resampling.proposals(settings), rng))
        return resampling.sample(self._likelihood(data), parameters.layout(), prior, settings, rng)

    def _observe(self, data: Observations, variables: dict[str, Any]) -> None:
        from bayests.models.sequential.graph import observe

        observe(self, data, variables)

    def _as_values(self, paths: Floats, data: Observations) -> Floats:
        return paths if data.multivariate else paths[..., 0]

    def _predict(
        self, data: Observations, draws: Draws, origins: Ints, horizon: int, rng: Rng
    ) -> Prediction:
        return predict(self, data, draws, origins, horizon, rng)

    def _replicate(self, data: Observations, draws: Draws, n: int, rng: Rng) -> Floats:
        seen = data.series.iloc[:-n].dropna().to_numpy()[-1:]
        paths = simulate(self, data, draws, np.array([len(data.y) - n]), n, LIVE, rng)[0]
        return data.transform.restore(self._as_values(paths, data), seen)[0].swapaxes(0, 1)


def check_finite(terms: Floats, data: Observations) -> None:
    """Refuse a run in which the filter has left the numbers."""
    if not (finite := np.isfinite(terms)).all():
        raise DataError(
            f"The filter breaks down at {label(data.times[finite.argmin()])}: a variance has "
            "overflowed or reached zero. A discount inflates any state that the data stop "
            "informing, as when a regressor, or a count, stays at 0. Raise that discount toward 1."
        )
