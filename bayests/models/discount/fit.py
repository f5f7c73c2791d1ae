"""The answers of a model with discounts and one series."""

import dataclasses
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayests._display import count
from bayests._typing import Floats, Rng
from bayests.data.calendars import joined
from bayests.data.observations import Observations
from bayests.errors import InputError
from bayests.models.discount import monitor
from bayests.models.dlm.components.linear_fit import LinearFit
from bayests.models.dlm.components.model import vectors
from bayests.models.dlm.intervened import IntervenedFit
from bayests.models.sequential.fit import SequentialFit
from bayests.models.sequential.forecast import refuse_flat
from bayests.models.sequential.history import histories
from bayests.models.sequential.kernels import state
from bayests.models.sequential.kernels.conjugate import OUTLIER
from bayests.results.exhibits import Exhibit

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class DiscountedFit(SequentialFit, IntervenedFit, LinearFit):
    """A fitted model of one series whose components have discounts."""

    def _last_states(self) -> tuple[Floats, Floats, float]:
        history = self._history
        (m, C), known = history.posterior, ~history.unseen[-1]
        return m[-1, :, 0] * known, C[-1] * history.S[-1], history.dof[-1]

    def _terms_ahead(
        self, data: Observations, steps: int, rng: Rng
    ) -> tuple[Floats, Floats | None]:
        """Draw the states given the data, with the steps ahead as missing values."""
        model, origin, values = self.model, len(data.y), vectors(self._draws())
        refuse_flat(model, data, model._setup(data), np.array([origin]), steps)
        series = data.series.reindex(joined(data.series.index, data.future))
        history_at = histories(model._setup(dataclasses.replace(data, series=series, future=None)))
        theta, sd = (
            np.empty((len(values), steps, self._assembly.size)),
            np.empty((len(values), steps)),
        )
        for s, history in enumerate(map(history_at, values)):
            states, roots = history.draw_from(origin, rng)
            theta[s] = states[..., 0]
            sd[s] = roots[:, 0, 0] * np.sqrt(history.states.x[origin:, state.NOISE])
        terms = model._design_ahead(data, np.array([origin]), steps)[:, 0] * theta
        return terms, None if model.traits.counts else sd * rng.standard_normal(sd.shape)


class DiscountFit(DiscountedFit):
    """A fitted `DiscountDLM` or `RecursiveLeastSquares`.

    Examples
    --------
    >>> fit = bt.DiscountDLM(bt.Level(), monitor=bt.Monitor()).fit(bt.datasets.load("nile"))
    """

    def moments(self) -> xr.Dataset:
        """Give the filter's quantities by time, in West and Harrison's letters.

        The prior is T(a, R), the forecast T(f, Q), its error e, the gain A, and the posterior
        T(m, C), with n degrees of freedom and the estimate S of V. R is as it was used, after any
        intervention or widening. What is still flat is NaN.

        Returns
        -------
        xarray.Dataset
            A variable for each letter.

        Examples
        --------
        >>> fit.moments()["m"]
        """
        history, labels = self._history, self._assembly.labels
        (a, R), (m, C), (x, law) = history.prior, history.posterior, history.states[-2:]
        F, S, n_diffuse = (
            history.states.marks[:, state.F_BEFORE],
            history.S,
            history.setup.n_diffuse,
        )
        RF, y = np.einsum("tij,tj->ti", R, F), history.setup.structure.y[:, 0]
        skipped = np.isnan(y) | ((x[:, state.SIGNAL] == OUTLIER) & history.setup.monitor.automatic)
        A = RF / ((RF * F).sum(axis=1) + x[:, state.NOISE])[:, None] * ~skipped[:, None]
        Q = np.where(np.arange(len(y)) < n_diffuse, np.nan, law[:, 2] ** 2)
        before = {"a": a[..., 0], "R": R * (Q / x[:, state.Q])[:, None, None], "f": law[:, 1]}
        before |= {"Q": Q, "e": self._data.y - law[:, 1], "A": A}
        after = {"m": m[..., 0], "C": C * S, "n": history.dof, "S": S[:, 0, 0]}
        variables = {"y": (["time"], self._data.y.copy())}
        for first, group in ((n_diffuse, before), (max(n_diffuse - 1, 0), after)):
            for name, given in group.items():
                values = np.array(given)
                values[:first] = np.nan
                if values.ndim > 1:
                    values[history.unseen] = np.nan
                variables[name] = (["time", "state", "other"][: values.ndim], values)
        return xr.Dataset(variables, {"time": self._times, "state": labels, "other": labels})

    @cached_property
    def table(self) -> pd.DataFrame:
        """The `moments` by time, with the diagonals of R and C: ``table["m", "level"]``."""
        columns: dict[Any, Floats] = {}
        labels = self._assembly.labels
        for name, variable in self.moments().items():
            values = variable.to_numpy()
            values = values.diagonal(axis1=1, axis2=2) if values.ndim == 3 else values
            own = zip(labels, values.T, strict=True) if values.ndim == 2 else [("", values)]
            columns |= {(name, state): column for state, column in own}
        return pd.DataFrame(columns, self._times)

    def bayes_factors(self) -> pd.DataFrame:
        """Give the monitor's H, L and run against each alternative, and its signal, by time.

        Returns
        -------
        pandas.DataFrame
            A row for each time.

        Examples
        --------
        >>> fit.bayes_factors().tail()
        """
        self._need_monitor()
        return monitor.factors(self._history, self._times)

    def signals(self) -> pd.DataFrame:
        """List the monitor's signals.

        Each has its ``cause``, the time at which it ``began``, its ``run``, the forecast's
        ``error`` in scales, and the cumulative ``bayes_factor`` of the model.

        Returns
        -------
        pandas.DataFrame
            A row for each signal.

        Examples
        --------
        >>> fit.signals()
        """
        self._need_monitor()
        return monitor.signals(self._history, self._times)

    def plot_monitor(self) -> "Figure":
        """Draw the one-step forecasts with the signals, and the cumulative Bayes factor.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> fit.plot_monitor()
        """
        from bayests.models.discount import plots

        factors, threshold = self.bayes_factors()["L"], self.model.monitor.threshold
        return plots.monitor(self._as_signal, self._one_step(), self.signals(), factors, threshold)

    def _one_step(self) -> pd.DataFrame:
        from scipy import special

        from bayests.plots.series import FAN_LEVELS

        history = self._history
        law = history.states.law.copy()
        law[: history.setup.n_diffuse] = law[history.states.x[:, state.REVEALING] > 0] = np.nan
        scores = special.stdtrit(np.minimum(law[:, :1], 1e9), np.array(FAN_LEVELS))
        return pd.DataFrame(law[:, 1:2] + law[:, 2:] * scores, self._times, FAN_LEVELS)

    def _exhibits(self) -> Iterator[Exhibit]:
        if getattr(self.model, "monitor", None):
            yield Exhibit("Outliers and changes", self.plot_monitor())
            if len(signals := self.signals()):
                yield Exhibit("The monitor's signals", signals)
        yield from super()._exhibits()

    def _need_monitor(self) -> None:
        if getattr(self.model, "monitor", None) is None:
            raise InputError("This model has no monitor. Use DiscountDLM(..., monitor=Monitor()).")

    @property
    def notes(self) -> list[str]:
        """See `Fit.notes`."""
        notes = super().notes
        if getattr(self.model, "monitor", None):
            kinds = list(self.signals().signal)
            found = " and ".join(count(kinds.count(kind), kind) for kind in ("outlier", "change"))
            notes.append(f"The monitor signalled {found}; see .signals().")
        return notes
