"""An average whose members are chosen from the series and its calendar. See docs/auto.md."""

import weakref
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from bayests._spec import FrozenMap
from bayests.core.bound import BoundModel
from bayests.core.model import Model
from bayests.data.observations import Observations
from bayests.errors import InputError, check_number, collecting
from bayests.models.average import candidates
from bayests.models.average.members import data_for
from bayests.models.average.model import Average
from bayests.results.diagnostics import diagnose
from bayests.results.fit import Fit
from bayests.samplers.settings import Settings

_SHORTENED_FROM = 1000  # draws
_ROWS_FOR_FULL_TEMPER = 100
_ABLE: weakref.WeakKeyDictionary[Observations, dict["Auto", list[str]]] = (
    weakref.WeakKeyDictionary()
)


@dataclass(frozen=True, repr=False)
class Auto(Average):
    """An `Average` for someone who does not want to choose a model. Its fit says what it weighed.

    Parameters
    ----------
    season
        The length of a season in steps, or 1 for none. By default the calendar gives it.
    weights, temper
        See `Average`. Below 100 values the temper shrinks in proportion.
    models
        They are filled in from the series, and stored with its fit.

    Examples
    --------
    >>> fit = bt.Auto().fit(bt.datasets.load("airpassengers"), seed=1)
    >>> fit.forecast(12).plot()
    """

    models: FrozenMap[Model] = field(default_factory=FrozenMap, kw_only=True, repr=False)
    season: float | None = None
    temper: float = field(default=0.25, kw_only=True)

    def __post_init__(self) -> None:
        if self.season is not None:
            self._set("season", check_number("season", self.season))
            if self.season != 1 and self.season < 2:
                raise InputError(f"season must be 1, or at least 2 steps, not {self.season:g}.")
        super().__post_init__()

    def _check_members(self) -> None:
        if self.models:
            super()._check_members()

    def _for_series(self, series: pd.Series | pd.DataFrame) -> Self:
        if self.models:
            return self
        return replace(self, models=FrozenMap(candidates.suited_to(series, self.season)))

    def _taking_part(self, data: Observations) -> dict[str, Model]:
        """Leave out the members that the training rows do not call for, or cannot bear."""
        known = _ABLE.setdefault(data.training, {})
        if self not in known:
            known[self] = [
                name
                for name, model in self._members.items()
                if candidates.called_for(name, data.training.values)
                and _can_fit(model, data.training)
            ]
        return {name: self._members[name] for name in known[self] or list(self.models)[:1]}

    def _check(self, data: Observations) -> None:
        with collecting():  # What a member warns of is a reason to weigh it, not to alarm a user.
            super()._check(data)

    def _notes(self, data: Observations) -> list[str]:
        return [f"It considered: {'; '.join(self._taking_part(data))}."]

    def _temper_for(self, data: Observations) -> float:
        return self.temper * min(np.isfinite(data.y).sum() / _ROWS_FOR_FULL_TEMPER, 1.0)

    def _fitted(self, bound: BoundModel, settings: Settings) -> Fit:
        """Run each member no longer than it needs, since the mixture uses a part of its draws."""
        tries = [settings]
        if min(settings.draws, settings.tune) >= _SHORTENED_FROM:
            short = replace(settings, draws=settings.draws // 2, tune=settings.tune // 3)
            tries = [
                short,
                settings,
                replace(settings, tune=3 * settings.tune, thin=4 * settings.thin),
            ]
        for own in tries:
            with collecting():
                fit = super()._fitted(bound, own)
            table = diagnose(fit.idata, most_for_arviz=0).table
            if not (
                table.r_hat.max() > 1.008 or table[["ess_bulk", "ess_tail"]].min(axis=None) < 480
            ):
                break
        return fit


def _can_fit(model: Model, data: Observations) -> bool:
    try:
        with collecting():
            bound = BoundModel(model, data_for(model, data))
            bound.check()
    except InputError:
        return False
    return np.isfinite(data.y).sum() >= 2 * max(model.traits.periods, default=0) + 2
