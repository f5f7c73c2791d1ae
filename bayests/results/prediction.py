"""What a model says about the steps after an origin, and what results need from a model."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from bayests._typing import Draws, Floats, Ints, Rng
from bayests.data.observations import Observations
from bayests.data.quotes import Quotes


class Law(Protocol):
    """The law of one value for each (origin, draw). Outcomes y come as (origin, 1)."""

    @property
    def centre(self) -> Floats:
        """The median."""

    def log_density(self, y: Floats) -> Floats:
        """Evaluate the log density."""

    def normal_score(self, y: Floats) -> Floats:
        """Give the standard normal quantile of the cdf at y."""


class NormalLaw(NamedTuple):
    """A normal `Law`."""

    centre: Floats
    sd: Floats

    def log_density(self, y: Floats) -> Floats:
        """Evaluate the log density."""
        return -0.5 * self.normal_score(y) ** 2 - np.log(math.sqrt(2 * math.pi) * self.sd)

    def normal_score(self, y: Floats) -> Floats:
        """Standardise y."""
        return (y - self.centre) / self.sd


class _ResampledLaw(NamedTuple):
    """A `Law` at other draws (origin, draw) for each origin."""

    law: Law
    kept: Ints

    @property
    def centre(self) -> Floats:
        return _taken(self.law.centre, self.kept)

    def log_density(self, y: Floats) -> Floats:
        return _taken(self.law.log_density(y), self.kept)

    def normal_score(self, y: Floats) -> Floats:
        return _taken(self.law.normal_score(y), self.kept)


def _taken(values: Floats, kept: Ints) -> Floats:
    whole = np.broadcast_to(values, kept.shape + values.shape[2:])
    return whole[np.arange(len(kept))[:, None], kept]


class Prediction(NamedTuple):
    """A model's view from several origins, on its own scale, given each parameter draw.

    With several series, the paths, the laws and the targets have one more axis, the last.
    """

    paths: Floats
    """(origin, step, draw): joint simulations of the steps ahead."""

    first: Law
    """The exact law of the first step."""

    later: Callable[[int, Floats], Floats]
    """``later(h, targets)``: the log density (origin, draw), for h of 2 or more, of the value h
    steps ahead, or of the sum of those steps if the transform is differenced. It is exact, or the
    log of an unbiased estimate. ``targets`` is (origin,)."""

    joint: Callable[[int, Floats], Floats] | None = None
    """``joint(h, targets)``: for several series, the log density (origin, draw) of all the targets
    that are not NaN."""

    chance: Callable[[int], tuple[Floats, Floats]] | None = None
    """``chance(h)``: for successes, the probability (origin,) of one, and the number of trials."""

    def log_density(self, horizon: int, targets: Floats) -> Floats:
        """Evaluate the log density (origin, draw) of the targets at any horizon."""
        if horizon == 1:
            return self.first.log_density(targets[:, None])
        return self.later(horizon, targets)

    def resampled(self, kept: Ints) -> "Prediction":
        """Give each origin its own choice (origin, draw) of the draws."""
        paths = _taken(self.paths.swapaxes(1, 2), kept).swapaxes(1, 2)
        joint, chance = self.joint, self.chance

        def share(h: int) -> tuple[Floats, Floats]:
            assert chance is not None
            before, trials = chance(h)
            change = paths[:, h - 1].mean(axis=1) - self.paths[:, h - 1].mean(axis=1)
            return np.clip(before + change / np.maximum(trials, 1), 0, 1), trials

        return Prediction(
            paths,
            _ResampledLaw(self.first, kept),
            lambda h, targets: _taken(self.later(h, targets), kept),
            joint and (lambda h, targets: _taken(joint(h, targets), kept)),
            chance and share,
        )


class Predictor(Protocol):
    """The side of `Model` that results see. Its methods are described there."""

    def _notes(self, data: Observations) -> list[str]: ...

    def _quotes(self, data: Observations) -> list[Quotes]: ...

    def _conditioned(self, data: Observations) -> int: ...

    def _predict(
        self, data: Observations, draws: Draws, origins: Ints, horizon: int, rng: Rng
    ) -> Prediction: ...

    def _replicate(self, data: Observations, draws: Draws, n: int, rng: Rng) -> Floats: ...

    def _replicate_fitted(self, data: Observations, draws: Draws, n: int, rng: Rng) -> Floats: ...

    def _states(self, data: Observations, draws: Draws, rng: Rng) -> dict[str, Floats]: ...
