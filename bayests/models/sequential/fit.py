"""A filter that has been run, and can be carried on."""

import dataclasses
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayests._display import count, label
from bayests._inputs import SeriesLike, SizesLike, TableLike
from bayests._spec import FrozenMap
from bayests._typing import Draws, Floats
from bayests.core.groups import sampled_groups
from bayests.core.parameters import Parameters
from bayests.data.new_rows import joined, rows_after
from bayests.data.observations import Observations
from bayests.data.prices import warn_of_splits
from bayests.data.regressors import Regressors
from bayests.models.dlm.components.model import vectors
from bayests.models.sequential.history import FilterHistory, Run
from bayests.models.sequential.kernels import filtering
from bayests.models.sequential.kernels.filtering import TERM
from bayests.models.sequential.model import check_finite
from bayests.priors import Prior
from bayests.results import storage
from bayests.results.fit import Fit, fit_of
from bayests.results.summaries import every_combination
from bayests.samplers.settings import Samples

_TAIL = 512  # rows, or else three weeks of trading hours: enough to tell the calendar


class _Pending(NamedTuple):
    """Rows that follow some others, and have not yet been copied onto them."""

    earlier: "_Pending | Observations"
    added: Observations

    def whole(self) -> Observations:
        """Join all the rows."""
        link, parts = self.earlier, [self.added]
        while isinstance(link, _Pending):
            parts.append(link.added)
            link = link.earlier
        parts = [link, *parts[::-1]]
        series, regressors = pd.concat([part.series for part in parts]), link.regressors
        if regressors.names:
            values = np.vstack([part.regressors.values for part in parts])
            regressors = Regressors(regressors.names, values)
        whole = Observations(series, link.transform, regressors, link.training)
        return whole.on_exchange(link.calendar.exchange)


class SequentialFit(Fit):
    """A fitted sequential model. Its states are those of the transformed series.

    If a parameter has a prior, forecasts and `states` are averaged over its posterior, while the
    tables are those of the filter at its posterior mean.

    Examples
    --------
    >>> nile = bt.datasets.load("nile")
    >>> fit = bt.DiscountDLM(bt.Level()).fit(nile[:-1])
    """

    _pending: _Pending | None = None

    @classmethod
    def _unsampled(
        cls, model: Any, data: Observations, priors: Mapping[str, Any], settings: Mapping[str, Any]
    ) -> Self:
        """Make a fit that has no draws. Its `idata` is put together when it is first needed."""
        fit = object.__new__(cls)
        fit.model, fit.priors, fit.settings = model, FrozenMap(priors), FrozenMap(settings)
        fit.versions, fit._data = FrozenMap(storage.installed_versions()), data
        return fit

    def update(
        self,
        new: SeriesLike,
        *,
        X: TableLike | None = None,
        trials: SizesLike | None = None,
        exposure: SizesLike | None = None,
    ) -> Self:
        """Give the fit after more rows. See `Fit.update`.

        If every parameter is fixed the result is exact, and its cost does not grow with the past.

        Parameters
        ----------
        new
            The new rows.
        X
            The regressors, as for `Model.fit`.
        trials, exposure
            As for `Model.fit`.

        Returns
        -------
        SequentialFit
            A new fit. This one is unchanged.

        Examples
        --------
        >>> fit.update(nile[-1:]).forecast(1)
        """
        if self._drawn:
            return super().update(new, X=X, trials=trials, exposure=exposure)
        model, tail = self.model, self._tail
        if (rows := rows_after(tail, new, lambda: self._data)).empty:
            return self
        strict = None if model.traits.takes_missing else type(model).__name__
        data = model._view_of_part(*joined(tail, rows, X, trials, exposure, strict))
        data = dataclasses.replace(data.on_exchange(tail.calendar.exchange), fitted=tail.training)
        if not model.traits.counts:
            warn_of_splits(data.series, len(tail.series))
        setup = model._setup(data)._replace(n_diffuse=0)
        (flat, W), trace = self._latest, np.zeros((len(data.y), 3))
        flat = flat.copy()
        filtering.run(self._values, setup, W, flat, len(tail.y), len(data.y), trace, trace[:0])
        check_finite(trace[:, TERM], data)

        fit = self._unsampled(model, data, self.priors, self.settings)
        del fit._data
        added = data.rows(len(tail.series), len(data.series))
        fit._pending = _Pending(self._pending or self._data, added)
        fit._values, fit._latest, fit._tail = self._values, (flat, W), self._end_of(data)
        return fit

    def filtered(self) -> pd.DataFrame:
        """Give each state's ``mean`` and ``sd`` at each time, given the values until then.

        While a state is still flat, its mean is NaN and its sd infinite.

        Returns
        -------
        pandas.DataFrame
            A row for each time.

        Examples
        --------
        >>> fit.filtered()["level"]
        """
        return self._by_state(self._history.filtered)

    def smoothed(self) -> pd.DataFrame:
        """Give each state's ``mean`` and ``sd`` at each time, given all the values.

        Returns
        -------
        pandas.DataFrame
            A row for each time.

        Examples
        --------
        >>> fit.smoothed()["level"]
        """
        return self._by_state(self._history.smoothed)

    @property
    def log_likelihood(self) -> float:
        """The log density of the transformed series after the diffuse period, given that period."""
        return float(self._run().terms.sum())

    @cached_property
    def idata(self) -> xr.DataTree:  # type: ignore[override]
        """See `Fit`."""
        return storage.build_tree(self.model, self._data, self.priors, self.settings, self._groups)

    @cached_property
    def _data(self) -> Observations:  # type: ignore[override]
        assert self._pending is not None
        data, self._pending = self._pending.whole(), None
        return data

    def __reduce__(self) -> tuple[Any, ...]:
        return fit_of, (self.idata,)

    @property
    def _drawn(self) -> list[str]:
        return [name for name, prior in self.priors.items() if isinstance(prior, Prior)]

    @property
    def _groups(self) -> dict[str, xr.Dataset]:
        if self._drawn:
            return {name: self.idata[name].to_dataset() for name in ("posterior", "sample_stats")}
        return sampled_groups(Samples({}, {}), Parameters({}), *self._shape)

    @property
    def _shape(self) -> tuple[int, int]:
        return super()._shape if self._drawn else (self.settings["chains"], self.settings["draws"])

    def _draws(self, kept: np.ndarray | slice = slice(None)) -> Draws:
        if self._drawn:
            return super()._draws(kept)
        n = self._shape[0] * np.arange(self._shape[1])[kept].size
        return {name: np.full((n, *np.shape(x)), x) for name, x in self.priors.items()}

    def _warn(self) -> None:
        if self._drawn:
            super()._warn()

    def _run(self) -> Run:
        known = self.model._checked_run(self._data, self._values)
        return known or Run.of(self._values, self.model._setup(self._data))

    @cached_property
    def _values(self) -> Floats:
        draws = vectors(self._draws())
        return np.where(np.ptp(draws, axis=0) > 0, draws.mean(axis=0), draws[0])

    @cached_property
    def _latest(self) -> tuple[Floats, Floats]:
        """The last filter state, and the known W."""
        run = self._run()
        return run.last, run.W

    @cached_property
    def _tail(self) -> Observations:
        return self._end_of(self._data)

    def _end_of(self, data: Observations) -> Observations:
        week = data.calendar.trading
        rows = max(_TAIL, 3 * len(week.slots) if week else 0)
        rows += getattr(getattr(self.model, "_assembly", None), "longest_lag", 0)
        tail = data.rows(max(len(data.series) - rows, 0), len(data.series))
        return dataclasses.replace(tail, fitted=data.training)

    @property
    def _history(self) -> FilterHistory:
        return FilterHistory.of(self._values, self.model._setup(self._data))

    @property
    def _times(self) -> pd.Index:
        return self._data.times.rename("time")

    def _by_state(self, moments: Callable[[Floats], tuple[Floats, Floats]]) -> pd.DataFrame:
        rows, data = self.model._reported(self._data), self._data
        table = np.stack(moments(np.array(list(rows.values()))), axis=-1)
        series = {"series": data.names} if data.multivariate else {}
        columns = every_combination({**series, "state": rows, "moment": ["mean", "sd"]})
        return pd.DataFrame(table.swapaxes(1, 2).reshape(len(table), -1), self._times, columns)

    @property
    def _priors_in_words(self) -> list[str]:
        idle = ("variance_discount = 1.0", "cov_", "sigma_")
        unused = [k for k, v in self.priors.items() if not isinstance(v, Prior) and not np.any(v)]
        return [
            words
            for words in super()._priors_in_words
            if words != idle[0] and not (words.startswith(idle) and words.split()[0] in unused)
        ]

    def _describe(self) -> tuple[list[str], pd.DataFrame]:
        lines, table = super()._describe()
        if len(table):
            return lines, table
        index, last = self._data.series.index, self.filtered().iloc[-1]
        settings = "; ".join(self._priors_in_words)
        return [
            f"{type(self.model).__name__} run through {self._data.name}, "
            f"{count(len(index), 'row')} from {label(index[0])} to {label(index[-1])}",
            self._data.calendar.describe(index),
            f"Transform: {self.model.transform}. {settings}{'.' * bool(settings)}".rstrip(),
            *self.notes,
            f"Log-likelihood {self.log_likelihood:.2f}. The states at the last time:",
        ], pd.DataFrame(
            last.to_numpy().reshape(-1, 2), last.index[::2].droplevel(-1), ["mean", "sd"]
        )
