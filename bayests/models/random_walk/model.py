"""The random walk, the baseline that any model of a price must beat.

    y_t = y_{t-1} + drift + N(0, sigma^2)

The likelihood is conditional on the first observed value. If the values are coarsely rounded, each
counts as an interval, as in the models of volatility that the walk is compared with.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayests._typing import Draws, Floats, Ints, Rng
from bayests.core.model import Model
from bayests.core.parameters import POSITIVE, REAL, Default, Range
from bayests.core.traits import Traits
from bayests.data.observations import Observations, are_returns, roughness
from bayests.data.quotes import Quotes, ticks_of
from bayests.data.ticks import TickLike, check_tick, ticks_by_series
from bayests.errors import DataError, DataWarning, check_flag, warn
from bayests.models.random_walk import kernels
from bayests.priors import HalfNormal, Normal
from bayests.results.prediction import NormalLaw, Prediction
from bayests.samplers.target import Likelihood

_ENOUGH = 50  # steps; a shorter walk can look like noise by chance
_COARSE = 0.5  # tick over step. Below it, ignoring the rounding costs 1e-4 in log score, or less.


@dataclass(frozen=True, repr=False)
class RandomWalk(Model):
    """A random walk with normal steps. Missing values are integrated out.

    With s the root mean square of the steps, the default priors are ``sigma ~ HalfNormal(2.5 s)``
    and ``drift ~ Normal(0, s)``.

    Parameters
    ----------
    drift
        Whether the steps have an unknown mean.
    tick
        The step to which the input is rounded, or 0 if it is not. By default it is found from the
        training data. If it is over half of s, each value counts as an interval.
    transform, priors
        See `Model`.

    Examples
    --------
    >>> fit = bt.RandomWalk(drift=True).fit(bt.datasets.load("nile"), seed=1)
    """

    drift: bool = False
    tick: TickLike = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        self._set("tick", check_tick(self.tick))
        check_flag("drift", self.drift)
        super().__post_init__()

    @property
    def traits(self) -> Traits:
        """See `Traits`."""
        return replace(super().traits, baseline_rank=2 if self.drift else 3)

    def _ranges(self) -> dict[str, Range]:
        return {"sigma": POSITIVE, "drift": REAL} if self.drift else {"sigma": POSITIVE}

    def _conditioned(self, data: Observations) -> int:
        return int(np.argmax(~np.isnan(data.y))) + 1

    def _quotes(self, data: Observations) -> list[Quotes]:
        ticks = ticks_of(data, ticks_by_series(self.tick, data.names)[0], "never", None)
        training, seen = data.training, ~np.isnan(data.y)
        ends, changes = training.transform.cell(training.values, ticks.size), _changes(training.y)
        coarse = np.nanmedian(np.diff(ends)) > _COARSE * _step(changes)
        rounded = seen & coarse & (np.arange(len(seen)) >= self._conditioned(data))
        return [Quotes(ticks, data, seen, rounded, np.zeros_like(seen), level=True)]

    def _check(self, data: Observations) -> None:
        changes = _changes(data.y)
        exact = changes.squares <= changes.n * (1e-14 * np.nanmax(np.abs(data.y))) ** 2
        if self.drift and exact:
            raise DataError(f"Nothing to fit: {data.name} changes by the same amount at each step.")
        if changes.n >= _ENOUGH and are_returns(data.y) and roughness(data.y) > 1.5:
            remedy = 'Use transform="log".' if data.transform.differenced else "Give it the prices."
            warn(
                f"RandomWalk describes a level, but here {data.name} looks like returns: each "
                f"value is unrelated to the last, and almost any model will beat it. {remedy}",
                DataWarning,
            )

    def _defaults(self, data: Observations) -> dict[str, Default]:
        changes = _changes(data.y)
        step = _step(changes)
        noise = np.sqrt(changes.squares / changes.n) if self.drift else step
        return {
            "sigma": Default(HalfNormal(2.5 * step), noise),
            "drift": Default(Normal(0, step), changes.mean, 5 * noise / np.sqrt(changes.steps)),
        }

    def _likelihood(self, data: Observations) -> Likelihood:
        changes, quotes = _changes(data.y), self._quotes(data)[0]
        if quotes.rounded.any():
            seen = np.flatnonzero(quotes.seen)
            ends = np.diff(data.y[seen])[:, None] + quotes.bounds[seen[1:]]
            changes = changes._replace(intervals=np.column_stack([np.diff(seen), ends]))
        return Likelihood(kernels.log_likelihood, changes, kernels.update)

    def _observe(self, data: Observations, variables: dict[str, Any]) -> None:
        from bayests.models.random_walk.distribution import RandomWalkSteps

        seen, quotes = np.flatnonzero(~np.isnan(data.y)), self._quotes(data)[0]
        RandomWalkSteps(
            "y",
            drift=variables.get("drift", 0.0),
            sigma=variables["sigma"],
            first=data.y[seen[0]],
            gaps=np.diff(seen),
            rounding=quotes.bounds[seen[1:]] if quotes.rounded.any() else None,
            observed=data.y[seen[1:]],
            dims="time",
        )

    def _predict(
        self, data: Observations, draws: Draws, origins: Ints, horizon: int, rng: Rng
    ) -> Prediction:
        sigma, drift = draws["sigma"], draws.get("drift", np.zeros(1))
        seen = np.flatnonzero(~np.isnan(data.y))
        latest = seen[np.searchsorted(seen, origins) - 1]
        last, stale = data.y[latest, None], (origins - 1 - latest)[:, None]

        def law(h: int) -> NormalLaw:
            if not data.transform.differenced:
                return NormalLaw(last + (stale + h) * drift, np.sqrt(stale + h) * sigma)
            # In the sum of the next h values, each of the h steps counts as often as it is carried.
            mean = h * last + h * (stale + (h + 1) / 2) * drift
            return NormalLaw(mean, np.sqrt(h**2 * stale + h * (h + 1) * (2 * h + 1) / 6) * sigma)

        first = law(1)
        paths = rng.standard_normal((len(origins), horizon, len(sigma)))
        paths[:, 0] = first.centre + first.sd * paths[:, 0]
        for k in range(1, horizon):
            paths[:, k] = paths[:, k - 1] + drift + sigma * paths[:, k]
        return Prediction(paths, first, lambda h, targets: law(h).log_density(targets[:, None]))


def _changes(y: Floats) -> kernels.Changes:
    seen = np.flatnonzero(~np.isnan(y))
    change, steps = np.diff(y[seen]), np.diff(seen)
    mean = change.sum() / steps.sum()
    squares = ((change - steps * mean) ** 2 / steps).sum()
    n, total, log_steps = map(float, (len(steps), steps.sum(), np.log(steps).sum()))
    return kernels.Changes(n, total, float(mean), float(squares), log_steps, np.empty((0, 3)))


def _step(changes: kernels.Changes) -> float:
    """Give the root mean square of a step."""
    return float(np.sqrt((changes.squares + changes.steps * changes.mean**2) / changes.n))
