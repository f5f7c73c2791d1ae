"""One replication: parameters from the prior, a series from them, a fit, and the truth's ranks."""

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayests._random import stream
from bayests._typing import Draws, Floats, Rng
from bayests.core.bound import BoundModel
from bayests.core.parameters import Parameters
from bayests.errors import DataError, InputError, collecting
from bayests.priors import Prior
from bayests.results import convergence
from bayests.results.diagnostics import parameters_in, scalar_rows
from bayests.results.fit import draws_of
from bayests.samplers.settings import Settings

_TRIES = 200
_WILDEST = 1e6  # times the template's range; rounding would swamp the noise of a wilder series
_R_HAT = 1.1  # A fit's own limit would be passed by chance, with so few draws.


@dataclass(frozen=True)
class Simulator:
    """A model whose priors no longer depend on the series that it is fitted to."""

    template: BoundModel  # with one row more than is fitted
    parameters: Parameters

    @classmethod
    def of(cls, template: BoundModel) -> "Simulator":
        """Scale the default priors to the template, once and for all."""
        training = _without_last(template).with_stated_priors()
        whole = BoundModel(training.model, template.data).trained_on(training)
        return cls(whole, training.parameters())

    def simulate(self, truth: Draws, rng: Rng) -> BoundModel:
        """Replace every modelled row of the template. Its gaps stay gaps."""
        data = self.template.data
        n = len(data.y) - int(self.template.modelled_rows()[0])
        values = data.values.copy()
        with np.errstate(all="ignore"):
            values[-n:] = self.template.replicate(truth, n, rng)[0]
        values[:-1][np.isnan(data.values[:-1])] = np.nan
        with np.errstate(all="ignore"):
            values = self.template.requoted(values)
        series = data.series.copy()
        series.iloc[:] = values
        return BoundModel(self.template.model, dataclasses.replace(data, series=series))

    def usable(self, simulated: BoundModel) -> bool:
        """Tell whether a simulated series can be fitted.

        Only the series is looked at, so that leaving it out does not change the ranks' law.
        """
        seen, like = _without_last(simulated), self.template.data.training.y
        with np.errstate(all="ignore"):
            strayed = np.abs(seen.data.y - np.nanmean(like, axis=0)) / np.nanstd(like, axis=0)
        if not (strayed[~np.isnan(like)] < _WILDEST).all():
            return False
        try:
            with collecting():
                seen.parameters()
        except InputError:
            return False
        return True


class Replication(NamedTuple):
    """What one replication found."""

    ranks: dict[str, int]
    set_aside: int  # series, before the one that was fitted
    problem: str  # what was plainly wrong with the sampling, if anything


@dataclass(frozen=True)
class Replications:
    """A task that any executor can run. Each replication has its own random stream."""

    simulator: Simulator
    settings: Settings
    numbers: range

    def __call__(self) -> list[Replication]:
        """Run them."""
        with collecting():
            return [self._one(stream(self.settings.seed, "calibration", k)) for k in self.numbers]

    def _one(self, rng: Rng) -> Replication:
        simulator = self.simulator
        for tries in range(_TRIES):
            truth = simulator.parameters.draw(1, rng)
            if not simulator.usable(whole := simulator.simulate(truth, rng)):
                continue
            settings = dataclasses.replace(self.settings, seed=int(rng.integers(2**32)))
            try:
                fit = _without_last(whole).sample(settings)
            except DataError:
                continue
            return Replication(
                self._ranks(truth, whole, draws_of(fit), rng), tries, _problem(fit.idata)
            )
        raise InputError(
            f"{_TRIES} series in a row from these priors were explosive or could not be fitted. "
            "Narrow the priors, or use a shorter series."
        )

    def _ranks(self, truth: Draws, whole: BoundModel, draws: Draws, rng: Rng) -> dict[str, int]:
        simulator, data, last = self.simulator, whole.data, len(whole.data.values) - 1
        both = {
            name: np.concatenate([truth[name], draws[name]]) for name in simulator.parameters.own
        }
        quantities = self._parameters(both)
        if quantities:
            # An estimate serves as well as the exact value, since the truth gets one too.
            quantities["log likelihood"] = (
                _without_last(whole).log_likelihood(both, rng).sum(axis=0)
            )
        future = np.vstack([data.values[None, last:], whole.paths(draws, last - 1, 1, rng)])
        for name, values in zip(data.names, future.reshape(len(future), -1).T, strict=True):
            quantities[f"next {name}" if data.multivariate else "next value"] = values
        return {name: _rank(values, rng) for name, values in quantities.items()}

    def _parameters(self, both: Draws) -> dict[str, Floats]:
        """Give each sampled number, by the name that it has in a summary."""
        variables = {}
        for name, entry in self.simulator.parameters.own.items():
            if isinstance(entry.prior, Prior):
                coords = {dim: list(labels) for dim, labels in entry.default.coords.items()}
                variables[name] = xr.DataArray(both[name][None], coords, ["chain", "draw", *coords])
        if not variables:
            return {}
        names, rows = scalar_rows(xr.Dataset(variables))
        return dict(zip(names, rows[:, 0], strict=True))


def _problem(idata: xr.DataTree) -> str:
    """Name what any fit would warn of, and what spoils the ranks even of a right model."""
    effective = idata["sample_stats"].get("importance_ess")
    if effective is not None and effective.min() < effective.size:
        return "the importance weights had fewer effective points than draws"
    rows = scalar_rows(parameters_in(idata))[1]
    if convergence.measurable(rows) and (convergence.measure(rows)[:, 0] > _R_HAT).any():
        return f"the chains disagreed, with an R-hat above {_R_HAT}"
    return ""


def _without_last(bound: BoundModel) -> BoundModel:
    return bound.rows(0, len(bound.data.values) - 1)


def _rank(values: Floats, rng: Rng) -> int:
    """Count the draws below the truth, which comes first. Ties are broken at random."""
    truth, *draws = np.where(np.isnan(values), -np.inf, values)
    return int(np.less(draws, truth).sum() + rng.integers(np.equal(draws, truth).sum() + 1))
