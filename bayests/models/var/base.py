"""What every model shares that can be written as a VAR in its transformed series.

    y_t = sum_l A_l y_{t-l} + C w_t + N(0, cov)

w_t holds any constant, trend in the row number, seasonal dummies and regressors, in that order.
The likelihood is conditional on the first consecutive rows that are complete, one for each lag.
"""

import abc
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayests._display import count, label, listing
from bayests._inputs import TableLike
from bayests._limits import SEASONS, check_size
from bayests._typing import Draws, Floats, Ints, Rng
from bayests.core.model import FitT, Model
from bayests.core.parameters import Range
from bayests.core.traits import Traits
from bayests.data.columns import check_distinct
from bayests.data.observations import Observations
from bayests.data.regressors import check_names, unmoved_notes
from bayests.errors import DataError, DataWarning, InputError, check_count, warn
from bayests.models.var.conditional import with_conditions
from bayests.models.var.kernels import forecast
from bayests.models.var.seasons import lag_shifts, seasons_of, side_by_side
from bayests.models.var.shocks import identify
from bayests.results.prediction import NormalLaw, Prediction


@dataclass(frozen=True, kw_only=True, repr=False)
class VectorModel(Model[FitT], abstract=True):
    """From A, C and cov, this gives forecasts, missing values, and the answers of a `VARFit`."""

    constant: bool | str = True
    trend: bool | str = False
    seasons: int | None = None
    regressors: Sequence[str] | None = None

    _centres_seasons: ClassVar[bool] = False
    _takes_unmoved: ClassVar[bool] = True  # whether a regressor that is always 0 keeps its prior

    def __post_init__(self) -> None:
        if self.seasons is not None:
            self._set("seasons", check_size("seasons", self.seasons, SEASONS, minimum=2))
        self._set("regressors", check_names(self.regressors))
        super().__post_init__()

    @property
    @abc.abstractmethod
    def _order(self) -> int:
        """The number of lags."""

    @abc.abstractmethod
    def _matrices(self, draws: Draws) -> tuple[Floats, Floats, Floats]:
        """Give A (draw, lag, equation, variable), C (draw, equation, column) and cov."""

    def _unit_roots(self, data: Observations) -> int:
        """Count the roots that the model holds at 1."""
        return 0

    def _regressors(self, offered: tuple[str, ...]) -> tuple[str, ...]:
        return offered if self.regressors is None else tuple(self.regressors)

    @property
    def traits(self) -> Traits:
        """See `Traits`."""
        periods, options = (self.seasons,) if self.seasons else (), ("given", "shocks")
        return replace(
            super().traits,
            multivariate=True,
            periods=periods,
            options=options,
            collapses_coefficients=True,
        )

    @property
    def _seasons(self) -> range:
        """The seasons, from 0, that have a dummy."""
        return range(int(bool(self.constant) or self._centres_seasons), self.seasons or 0)

    def _terms(self, data: Observations) -> list[str]:
        """Name the columns of w after any constant."""
        seasons = (f"season {i + 1}" for i in self._seasons)
        return [*["trend"] * bool(self.trend), *seasons, *data.regressors.names]

    def _exogenous(self, data: Observations, start: int, stop: int) -> Floats:
        """Give w (draw or 1, row, column) for rows of ``data.y``, which may run on past its end."""
        rows, year = np.arange(start, stop) + data.lost, self.seasons or 1
        columns = [np.ones(len(rows))] * bool(self.constant) + [rows + 1.0] * bool(self.trend)
        if self.seasons:
            season = seasons_of(data, year, stop)[start:]
            columns += [(season == i) - self._centres_seasons / year for i in self._seasons]
        X = data.regressors.at(rows).swapaxes(0, 1)
        known = np.reshape(columns, (len(columns), len(rows))).T
        W = np.concatenate([np.broadcast_to(known, (len(X), *known.shape)), X], axis=2)
        return np.ascontiguousarray(W, dtype=float)

    def _lag_shifts(self, data: Observations, start: int, stop: int) -> Floats:
        """Give what a holiday adds to the lags of some rows. See `var.seasons`."""
        return lag_shifts(data, self.seasons, self._order, start, stop)

    def _ranges_given(self, terms: list[str]) -> dict[str, Range]:
        """Give the ranges once the columns of ``beta`` are known, of which there may be none."""
        if not terms and "beta" in self.priors:
            raise InputError("beta has a prior, but there are no regressors. Pass them as X=.")
        return {name: own for name, own in self._ranges().items() if terms or name != "beta"}

    def _conditioned(self, data: Observations) -> int:
        p, complete = self._order, np.append(0, ~np.isnan(as_table(data.y)).any(axis=1)).cumsum()
        runs = complete[p:] - complete[: max(len(complete) - p, 0)] == p
        if not runs.any():
            emptiest = data.series.notna().sum().idxmin() if data.multivariate else data.name
            raise DataError(
                f"Too short for {count(p, 'lag')}: the model starts from that many consecutive "
                f"complete rows, and {emptiest} leaves none. Use fewer lags, or more rows."
            )
        return int(runs.argmax()) + p

    def _modelled(self, data: Observations) -> Ints:
        return np.arange(self._conditioned(data), len(data.y))

    def _view(self, series: pd.Series | pd.DataFrame, X: TableLike | None = None) -> Observations:
        data = super()._view(series, X)
        if data.regressors.names and (gaps := np.isnan(data.X).any(axis=1)).any():
            raise DataError(
                f"X has no row for {listing(data.times[gaps])}. The missing values there are "
                "sampled, which needs the regressors."
            )
        return data

    def _check(self, data: Observations) -> None:
        terms, start = self._terms(data), self._conditioned(data)
        if len(set(terms)) < len(terms):
            raise DataError(f"X has a column named as one of the model's terms: {listing(terms)}.")
        check_distinct(as_table(data.y)[start - self._order :], data.names)
        W = self._exogenous(data, start, len(data.y))[0, :, bool(self.constant) :]
        for name, column in zip(terms, W.T, strict=True):
            if self._takes_unmoved and name in data.regressors.unmoved:
                continue
            if not np.ptp(column) and (self.constant or not column.any()):
                raise DataError(f"The regressor {name} is constant in the fitted rows. Drop it.")
        if self.constant:
            check_distinct(np.hstack([W, as_table(data.y)[start:]]), [*terms, *data.names])
        if self._conditioned(data) - self._order > 0.1 * len(data.y):
            warn(self._notes(data)[0], DataWarning)

    def _check_options(
        self, data: Observations, times: pd.Index, options: Mapping[str, Any]
    ) -> None:
        with_conditions(data, options.get("given", {}), times)
        how = dict(options.get("shocks", {}))
        check_count("The horizon of the shocks", how.pop("horizon", 1))
        unit = np.eye(len(data.names))[None]
        identify(unit[None], unit, data.names, np.random.default_rng(0), **how)

    def _notes(self, data: Observations) -> list[str]:
        first, notes = self._conditioned(data) - self._order, []
        if first:
            notes.append(
                f"The model starts at {label(data.times[first])}, with the first run of "
                f"{count(self._order, 'complete row')}, so it leaves out {count(first, 'row')}."
            )
        if missing := int(np.isnan(data.y[first:]).sum()):
            notes.append(f"It sampled {count(missing, 'missing value')}; see .states().")
        if self._lag_shifts(data, first, len(data.y)).size:
            notes.append("Lags across a holiday are adjusted by estimates of the seasons' means.")
        return notes + unmoved_notes(data.regressors.unmoved)

    def _systems(self, data: Observations, draws: Draws, ahead: int = 0) -> forecast.Systems:
        """Give the draws with the rows that the model uses, and w for ``ahead`` more."""
        first = self._conditioned(data) - self._order
        Y, W = as_table(data.y)[first:], self._exogenous(data, first, len(data.y) + ahead)
        if (shifts := self._lag_shifts(data, first, len(data.y) + ahead)).size:
            W = np.concatenate([W, np.broadcast_to(shifts, (len(W), *shifts.shape))], axis=2)
        rows = carried_forward(Y), np.ascontiguousarray(W), missing_cells(Y)
        return forecast.Systems(*self._coefficients(draws, W.shape[2]), *rows)

    def _coefficients(self, draws: Draws, width: int) -> tuple[Floats, Floats, Floats]:
        """Give `_matrices` for the kernels, where w has this width with any shifts of the lags."""
        A, C, cov = self._matrices(draws)
        C = C if C.shape[2] == width else np.dstack([C, side_by_side(A)])
        A, C, cov = (np.require(x, float, ["C", "W"]) for x in (A, C, cov))
        return A, C, cov

    def _scale_paths(
        self, data: Observations, draws: Draws
    ) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """See `ErrorsFit`."""
        return {}, {}

    def _states(self, data: Observations, draws: Draws, rng: Rng) -> dict[str, Floats]:
        systems = self._systems(data, draws)
        if not systems.cells.size:
            return {}
        filled = forecast.complete(systems, int(systems.cells[0, 0]), rng)
        return {data.names[j]: filled[..., j] for j in np.unique(systems.cells[:, 1])}

    def _predict(
        self, data: Observations, draws: Draws, origins: Ints, horizon: int, rng: Rng
    ) -> Prediction:
        systems, n = self._systems(data, draws, horizon), len(data.names)
        origins = origins - (len(data.y) - len(systems.Y))
        summed = np.array([part.differenced for part in data.transform.columns])
        own = (..., slice(None) if data.multivariate else 0)

        @functools.lru_cache(1)
        def law(h: int) -> NormalLaw:
            mean, sd, _ = forecast.law(systems, origins, h, summed, np.empty((0, n)))
            return NormalLaw(mean[own], sd[own])

        def joint(h: int, targets: Floats) -> Floats:
            wanted = np.array(as_table(targets), order="C")
            return forecast.law(systems, origins, h, summed, wanted)[2]

        paths = forecast.simulate(systems, origins, horizon, rng)[own]
        return Prediction(paths, law(1), lambda h, y: law(h).log_density(y[:, None]), joint)


def as_table(y: Floats) -> Floats:
    """Give one series the axis that several have."""
    return y if y.ndim == 2 else y[:, None]


def carried_forward(Y: Floats) -> Floats:
    """Fill each missing cell with the last value before it, or else with 0."""
    latest = np.maximum.accumulate(np.where(np.isnan(Y), 0, np.arange(len(Y))[:, None]))
    return np.ascontiguousarray(np.nan_to_num(np.take_along_axis(Y, latest, axis=0)))


def missing_cells(Y: Floats) -> Ints:
    """List the missing cells (cell, 2) in time order."""
    return np.array(np.argwhere(np.isnan(Y)), order="C")
