"""How an average holds its members: their data, and their draws under names of their own."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayests._typing import Draws, Floats, Ints, Rng
from bayests.core.parameters import Parameters
from bayests.data.observations import Observations
from bayests.data.regressors import Regressors
from bayests.data.transforms import transform_of
from bayests.models.dlm.components.base import identifier

MEMBER, WEIGHTS = "member", "weights"
"""The latent draws: the position of the member that forecasts, and the weights of all."""

_GOLDEN = (5**0.5 - 1) / 2


def prefixed[T](name: str, items: Mapping[str, T]) -> dict[str, T]:
    """Put a member's name before each key."""
    return {f"{identifier(name)}.{key}": item for key, item in items.items()}


def own_of[T](name: str, items: Mapping[Any, T]) -> dict[str, T]:
    """Invert `prefixed`, leaving out the other members' items."""
    prefix = f"{identifier(name)}."
    return {k.removeprefix(prefix): item for k, item in items.items() if k.startswith(prefix)}


def data_for(model: Any, data: Observations, draws: Ints | slice = slice(None)) -> Observations:
    """Give the data under a member's transform, with its regressors at some of their draws."""
    given, regressors = data.regressors, Regressors()
    if names := model._regressors(given.names):
        at = [given.names.index(name) for name in names]
        uncertain = None if given.draws is None else given.draws[:, draws][..., at]
        regressors = Regressors(names, given.values[:, at], uncertain)
    transform, seen = transform_of(model.transform, data.names), data.updated_to
    return dataclasses.replace(
        data,
        transform=transform,
        regressors=regressors,
        fitted=None if data.fitted is None else data_for(model, data.fitted),
        updated_to=None if seen is None else seen - transform.differenced,
    )


def allotted(weights: Floats, n: int) -> Floats:
    """Give each of n draws a member, so that any long run of them has nearly these weights."""
    places = (0.5 + _GOLDEN * np.arange(n)) % 1
    return np.minimum(weights.cumsum().searchsorted(places), len(weights) - 1).astype(float)


@dataclass(frozen=True, kw_only=True)
class AverageParameters(Parameters):
    """The parameters of the members that take part."""

    members: Mapping[str, Parameters]
    names: tuple[str, ...]  # of all the members

    def parts(self, name: str) -> dict[str, Any]:
        """The members keep their own."""
        return {}

    def draw(self, n: int, rng: Rng) -> Draws:
        """Draw from each member's priors. The members are equally likely."""
        positions = [self.names.index(name) for name in self.members]
        draws = {MEMBER: rng.choice(positions, n).astype(float)}
        for name, parameters in self.members.items():
            draws |= prefixed(name, parameters.draw(n, rng))
        return draws
