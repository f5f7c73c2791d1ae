"""A model's first fit in a backtest, from whose draws its later fits start."""

import dataclasses
import math
import uuid
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from bayests._typing import Draws
from bayests.core.bound import BoundModel
from bayests.results.diagnostics import MIN_ESS, diagnose
from bayests.results.fit import Fit, draws_of
from bayests.samplers.settings import Settings

KEPT = 250  # draws of each chain that a brief refit forecasts from
_HANDED_ON = 500  # draws of each chain
_LEAST = 350  # draws of each chain. With fewer, R-hat often fails by chance.
_MARGIN = 1.6  # times the least effective size that passes, at which a brief refit aims
_MOST_REMEMBERED = 256


class Start(NamedTuple):
    """What the later fits take from the first."""

    draws: Draws | None  # unless it did not converge
    tune: int
    needed: int  # draws of each chain, for enough effective ones


_STARTS: dict[uuid.UUID, Start] = {}


@dataclass(frozen=True)
class FirstFit:
    """The request for that fit, which each later task carries.

    A process that needs its draws makes them once. So tasks wait on no other, and give the same
    numbers in any order, on any worker, and after any interruption.
    """

    training: BoundModel
    settings: Settings
    brief: bool
    _name: uuid.UUID = field(default_factory=uuid.uuid4)

    @property
    def request(self) -> list[Any]:
        """All that decides it, beside the model."""
        return [self.training.data, self.settings.record()]

    def fit(self, progress: bool = False) -> tuple[Fit, tuple[str, ...]]:
        """Give the fit, and its convergence problems."""
        settings = dataclasses.replace(self.settings, progress=progress)
        fit, problems, ess = _from_nothing(self.training, settings, self.brief)
        if not self.training.starts_from_draws(settings):
            return fit, problems
        draws = {k: x for k, x in draws_of(fit, _HANDED_ON).items() if k in fit.priors}
        needed = math.ceil(fit.settings["draws"] * _MARGIN * MIN_ESS / ess) if not problems else 0
        _STARTS[self._name] = Start(None if problems else draws, fit.settings["tune"], needed)
        for name in list(_STARTS)[:-_MOST_REMEMBERED]:
            _STARTS.pop(name, None)
        return fit, problems

    def refit(self, training: BoundModel, settings: Settings) -> tuple[Fit, tuple[str, ...]]:
        """Fit later rows. Should that not converge, fit them as if there had been no first fit."""
        if not training.starts_from_draws(settings):
            return _from_nothing(training, settings, self.brief)[:2]
        while (start := _STARTS.get(self._name)) is None:
            self.fit()
        needed = max(start.needed, _LEAST)
        lengths = {min(n, settings.draws) for n in (needed, 2 * needed)}
        for draws in sorted(lengths if self.brief else [settings.draws]) if start.draws else ():
            short = dataclasses.replace(settings, draws=draws, tune=start.tune)
            fit, problems, _ = _diagnosed(training.sample(short, start.draws))
            if not problems:
                return fit, problems
        return _diagnosed(training.sample(settings))[:2]


def _from_nothing(
    training: BoundModel, full: Settings, brief: bool
) -> tuple[Fit, tuple[str, ...], float]:
    """If it is to be brief, try half the length first. Most samplers converge well within that."""
    if brief:
        half = dataclasses.replace(full, draws=full.draws // 2, tune=full.tune // 2)
        if not (found := _diagnosed(training.sample(half)))[1]:
            return found
    return _diagnosed(training.sample(full))


def _diagnosed(fit: Fit) -> tuple[Fit, tuple[str, ...], float]:
    diagnosis = diagnose(fit.idata, most_for_arviz=0)
    ess = diagnosis.table[["ess_bulk", "ess_tail"]].min(axis=None)
    return fit, diagnosis.problems, ess if ess > 0 else math.inf
