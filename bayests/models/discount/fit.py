"""The answers of a model with discounts and one normal series."""

import dataclasses
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayests._display import count
from bayests._typing import Floats
from bayests.errors import InputError
from bayests.models.discount import monitor
from bayests.models.discount.interventions import AddEffect, Intervention, as_interventions
from bayests.models.discount.schedule import AFTER, check_times, row_of
from bayests.models.dlm.components.fit import ComponentFit
from bayests.models.sequential.fit import SequentialFit
from bayests.models.sequential.kernels import state
from bayests.models.sequential.kernels.conjugate import OUTLIER
from bayests.results import storage
from bayests.results.exhibits import Exhibit
from bayests.results.fit import fit_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class DiscountFit(SequentialFit, ComponentFit):
    """A fitted `DiscountDLM` or `RecursiveLeastSquares`."""

    def moments(self) -> xr.Dataset:
        """Give the filter's quantities by time, in West and Harrison's letters.

        The prior is T(a, R), the forecast T(f, Q), its error e, the gain A, and the posterior
        T(m, C), with n degrees of freedom and the estimate S of V. R is as it was used, after any
        intervention or widening. What is still flat is NaN.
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

    def intervene(self, *interventions: Intervention) -> "DiscountFit":
        """Give the fit with more interventions, at past times or in the forecast period."""
        if not hasattr(self.model, "interventions"):
            raise InputError(
                f"{type(self.model).__name__} takes no interventions. Use DiscountDLM."
            )
        added = tuple(item for given in interventions for item in as_interventions(given))
        model = dataclasses.replace(self.model, interventions=(*self.model.interventions, *added))
        check_times(added, self._data)
        if any(row_of(item.at, self._times, item) != AFTER for item in added):
            self._need_fixed("take an intervention in the past")
        data = dataclasses.replace(self._data, fitted=None)  # The diffuse period may have to grow.
        tree = storage.build_tree(model, data, self.priors, self.settings, self._groups)
        fit = fit_of(tree)
        assert isinstance(fit, DiscountFit)
        return fit

    def bayes_factors(self) -> pd.DataFrame:
        """Give the monitor's H, L and run against each alternative, and its signal, by time."""
        self._need_monitor()
        return monitor.factors(self._history, self._times)

    def signals(self) -> pd.DataFrame:
        """List the monitor's signals.

        Each has its ``cause``, the time at which it ``began``, its ``run``, the forecast's
        ``error`` in scales, and the cumulative ``bayes_factor`` of the model.
        """
        self._need_monitor()
        return monitor.signals(self._history, self._times)

    def plot_monitor(self) -> "Figure":
        """Draw the one-step forecasts with the signals, and the cumulative Bayes factor."""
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
    def _coefficient_rows(self) -> dict[str, Floats]:
        given: Any = getattr(self.model, "interventions", ())
        rows = {x.name: self._assembly.reported[x.name] for x in given if isinstance(x, AddEffect)}
        return (super()._coefficient_rows if self._assembly.columns or not rows else {}) | rows

    @property
    def notes(self) -> list[str]:
        """See `Fit.notes`."""
        notes = super().notes
        if getattr(self.model, "monitor", None):
            kinds = list(self.signals().signal)
            found = " and ".join(count(kinds.count(kind), kind) for kind in ("outlier", "change"))
            notes.append(f"The monitor signalled {found}; see .signals().")
        return notes
