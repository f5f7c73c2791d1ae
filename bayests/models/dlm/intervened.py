"""What the models that take interventions share, and their fits."""

import dataclasses
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
import pandas as pd

from bayests._display import listing
from bayests._inputs import TableLike
from bayests._typing import Floats, Ints
from bayests.data.observations import Observations
from bayests.errors import InputError
from bayests.models.dlm.components.assembly import Assembly
from bayests.models.dlm.components.base import Component, Sum
from bayests.models.dlm.components.fit import ComponentFit
from bayests.models.dlm.components.model import WithComponents
from bayests.models.dlm.interventions import AddEffect, Ignore, Intervention, as_interventions
from bayests.models.dlm.kernels.likelihood import Structure
from bayests.models.dlm.schedule import AFTER, Schedule, check_times, row_of
from bayests.priors import Prior
from bayests.results import storage
from bayests.results.fit import fit_of


class WithInterventions(WithComponents):
    """A mixin that leaves values out and adds effects. The model itself changes the states."""

    interventions: Sequence[Intervention]  # a field of each model

    def __post_init__(self) -> None:
        self._set("interventions", as_interventions(self.interventions))
        super().__post_init__()
        for item in self.interventions:
            if hasattr(item, "_moments"):
                item._moments(self._assembly)
            if isinstance(item, Ignore) and self.transform == "log-return":
                raise InputError(
                    "A price enters two returns, and forecasts start from it, so Ignore cannot "
                    "serve the transform 'log-return'. Set that price to NaN instead."
                )

    @property
    def _effects(self) -> list[AddEffect]:
        return [item for item in self.interventions if isinstance(item, AddEffect)]

    def _added_components(self) -> list[Component]:
        return [effect._component for effect in self._effects]

    @cached_property
    def _assembly(self) -> Assembly:
        return Assembly(Sum([*self._components, *self._added_components()]))

    def _schedule(self, data: Observations) -> Schedule:
        return Schedule(self.interventions, self._assembly, data)

    def _view(self, series: pd.Series | pd.DataFrame, X: TableLike | None = None) -> Observations:
        data = self._view_of_part(series, X)
        check_times(self.interventions, data)
        return data

    def _view_of_part(self, series: pd.Series | pd.DataFrame, X: TableLike | None) -> Observations:
        """Do as `_view` does, for rows that need not begin the series."""
        return super()._view(series, X)

    def _structure(self, data: Observations) -> Structure:
        structure, schedule = super()._structure(data), self._schedule(data)
        structure.y[schedule.ignored()] = np.nan
        if not self._effects:
            return structure
        F = np.array(np.broadcast_to(structure.F, (len(data.y), 1, self._assembly.size)), order="C")
        schedule.fill_effects(F[:, 0], np.arange(len(F)))
        return structure._replace(F=F)

    def _design_ahead(self, data: Observations, origins: Ints, horizon: int) -> Floats:
        F = super()._design_ahead(data, origins, horizon)
        self._schedule(data).fill_effects(F, origins[:, None] + np.arange(horizon))
        return F


class IntervenedFit(ComponentFit):
    """A fit that can take more interventions.

    Examples
    --------
    >>> fit = bt.DiscountDLM(bt.Level()).fit(bt.datasets.load("nile"))
    """

    def intervene(self, *interventions: Intervention) -> Self:
        """Give the fit with more interventions.

        Parameters
        ----------
        *interventions
            Any of `Ignore`, `AddNoise`, `SetPrior` and `AddEffect`. They must lie in the forecast
            period, unless nothing was sampled.

        Returns
        -------
        Fit
            A new fit, with the same draws.

        Examples
        --------
        >>> fit.intervene(bt.AddNoise(1972, "level", mean=-100)).forecast(3)
        """
        if not isinstance(self.model, WithInterventions):
            raise InputError(
                f"{type(self.model).__name__} takes no interventions. Use DiscountDLM."
            )
        added = tuple(item for given in interventions for item in as_interventions(given))
        changes: dict[str, Any] = {"interventions": (*self.model.interventions, *added)}
        model = dataclasses.replace(self.model, **changes)
        check_times(added, self._data)
        groups = {
            name: self.idata[name].to_dataset()
            for name in ("posterior", "sample_stats", "latent")
            if name in self.idata.children
        }
        drawn = [name for name, prior in self.priors.items() if isinstance(prior, Prior)]
        drawn += ["the hidden scales"] * ("latent" in groups)
        if drawn and any(row_of(item.at, self._times, item) != AFTER for item in added):
            raise InputError(
                f"This fit cannot take an intervention in the past, since the draws of "
                f"{listing(drawn)} would be out of date. Fit the model again, or fix each at a "
                "number."
            )
        data = dataclasses.replace(self._data, fitted=None)  # The diffuse period may have to grow.
        return cast(
            Self, fit_of(storage.build_tree(model, data, self.priors, self.settings, groups))
        )

    @property
    def _coefficient_rows(self) -> dict[str, Floats]:
        effects = self.model._effects if isinstance(self.model, WithInterventions) else []
        rows = {x.name: self._assembly.reported[x.name] for x in effects}
        return (super()._coefficient_rows if self._assembly.columns or not rows else {}) | rows
