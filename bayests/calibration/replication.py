"""One replication: parameters from the prior, a series from them, a fit, and the truth's ranks."""

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayests._random import stream
from bayests._typing import Draws, Floats, Rng
from bayests.data.observations import Observations
from bayests.errors import DataError, InputError, collecting
from bayests.models.base import Model
from bayests.models.parameters import Parameters
from bayests.priors import Prior
from bayests.results import bulk
from bayests.results.ahead import paths_from
from bayests.results.diagnostics import parameters_in, scalar_rows
from bayests.samplers.settings import Settings

_TRIES = 200
_WILDEST = 1e6  # times the template's range; rounding would swamp the noise of a wilder series
_R_HAT = 1.1  # A fit's own limit would be passed by chance, with so few draws.


@dataclass(frozen=True)
class Simulator:
    """A model whose priors no longer depend on the series that it is fitted to."""

    model: Model
    template: Observations  # with one row more than is fitted
    training: Observations
    parameters: Parameters

    @classmethod
    def of(cls, model: Model, template: Observations) -> "Simulator":
        """Scale the default priors to the template, once and for all."""
        training = template.rows(0, len(template.values) - 1)
        resolved = model._parameters(training).priors
        pinned = {
            name: prior
            for name, prior in resolved.items()
            if name in model._ranges() and not (isinstance(prior, Prior) and prior._shared)
        }
        model = dataclasses.replace(model, priors=pinned)
        template = dataclasses.replace(template, fitted=training)
        return cls(model, template, training, model._parameters(training))

    def simulate(self, truth: Draws, rng: Rng) -> Observations:
        """Replace every modelled row of the template. Its gaps stay gaps."""
        data = self.template
        n = len(data.y) - int(self.model._modelled(data)[0])
        values = data.values.copy()
        with np.errstate(all="ignore"):
            values[-n:] = self.model._replicate(data, truth, n, rng)[0]
        values[:-1][np.isnan(data.values[:-1])] = np.nan
        series = data.series.copy()
        series.iloc[:] = values
        return dataclasses.replace(data, series=series)

    def usable(self, data: Observations) -> bool:
        """Tell whether a simulated series can be fitted.

        Only the series is looked at, so that leaving it out does not change the ranks' law.
        """
        seen, like = data.rows(0, len(data.values) - 1), self.training.y
        with np.errstate(all="ignore"):
            strayed = np.abs(seen.y - np.nanmean(like, axis=0)) / np.nanstd(like, axis=0)
        if not (strayed[~np.isnan(like)] < _WILDEST).all():
            return False
        try:
            with collecting():
                self.model._parameters(seen)
        except InputError:
            return False
        return True


class Outcome(NamedTuple):
    """What one replication found."""

    ranks: dict[str, int]
    set_aside: int  # series, before the one that was fitted
    trouble: str  # what was plainly wrong with the sampling, if anything


@dataclass(frozen=True)
class Replications:
    """A task that any executor can run. Each replication has its own random stream."""

    simulator: Simulator
    settings: Settings
    numbers: range

    def __call__(self) -> list[Outcome]:
        """Run them."""
        with collecting():
            return [self._one(stream(self.settings.seed, "calibration", k)) for k in self.numbers]

    def _one(self, rng: Rng) -> Outcome:
        simulator = self.simulator
        for tries in range(_TRIES):
            truth = simulator.parameters.draw(1, rng)
            if not simulator.usable(whole := simulator.simulate(truth, rng)):
                continue
            settings = dataclasses.replace(self.settings, seed=int(rng.integers(2**32)))
            try:
                fit = simulator.model._fit(whole.rows(0, len(whole.values) - 1), settings)
            except DataError:
                continue
            return Outcome(self._ranks(truth, whole, fit._draws(), rng), tries, _trouble(fit.idata))
        raise InputError(
            f"{_TRIES} series in a row from these priors were explosive or could not be fitted. "
            "Narrow the priors, or use a shorter series."
        )

    def _ranks(self, truth: Draws, whole: Observations, draws: Draws, rng: Rng) -> dict[str, int]:
        simulator, model, last = self.simulator, self.simulator.model, len(whole.values) - 1
        data = whole.rows(0, last)
        both = {
            name: np.concatenate([truth[name], draws[name]]) for name in simulator.parameters.own
        }
        quantities = self._parameters(both)
        if quantities:
            quantities["log likelihood"] = _log_likelihood(model, data, both, rng)
        future = np.vstack(
            [whole.values[None, last:], paths_from(model, whole, draws, last - 1, 1, rng)]
        )
        for name, values in zip(whole.names, future.reshape(len(future), -1).T, strict=True):
            quantities[f"next {name}" if whole.several else "next value"] = values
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


def _trouble(idata: xr.DataTree) -> str:
    """Name what any fit would warn of, and what spoils the ranks even of a right model."""
    effective = idata["sample_stats"].get("importance_ess")
    if effective is not None and effective.min() < effective.size:
        return "the importance weights had fewer effective points than draws"
    rows = scalar_rows(parameters_in(idata))[1]
    if bulk.takes(rows) and (bulk.measure(rows)[:, 0] > _R_HAT).any():
        return f"the chains disagreed, with an R-hat above {_R_HAT}"
    return ""


def _log_likelihood(model: Model, data: Observations, draws: Draws, rng: Rng) -> Floats:
    """Add up the one-step densities. An estimate serves as well, since the truth gets one too."""
    origins = model._modelled(data)
    origins = origins[origins >= model._conditioned(data)]
    with np.errstate(all="ignore"):
        prediction = model._predict(data, draws, origins, 1, rng)
        density = prediction.joint if data.several and prediction.joint else prediction.log_density
        return density(1, data.y[origins]).sum(axis=0)


def _rank(values: Floats, rng: Rng) -> int:
    """Count the draws below the truth, which comes first. Ties are broken at random."""
    truth, *draws = np.where(np.isnan(values), -np.inf, values)
    return int(np.less(draws, truth).sum() + rng.integers(np.equal(draws, truth).sum() + 1))
