"""A prior of its own for each entry of an array."""

import copy
import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayests._typing import Floats, Rng
from bayests.errors import InputError
from bayests.priors.scalar import OnVariance, Prior

type _Range = tuple[float, float]


@dataclass(frozen=True, repr=False)
class Each(Prior):
    """Independent priors for the entries of a vector. A plain list of priors means the same.

    Parameters
    ----------
    priors
        One for each entry. They must be of one family, and have the same support.
    """

    priors: Sequence[Prior]

    def __post_init__(self) -> None:
        given = self.priors
        if not isinstance(given, list | tuple) or not given or not all(map(_is_scalar, given)):
            raise InputError(
                f"A list of priors needs one like Normal(0, 1) for every entry, not {given!r}."
            )
        self._set("priors", tuple(given))
        if len({(*_families(prior), prior._support()) for prior in given}) > 1:
            raise InputError(f"The priors in a list must share a family and a support: {given!r}.")

    def _entry(self, position: int) -> Prior:
        return self.priors[position]

    def _check_shape(self, name: str, shape: tuple[int, ...]) -> None:
        if shape != (len(self.priors),):
            raise InputError(f"{name} has shape {shape}, but is given {len(self.priors)} priors.")

    def _support(self) -> _Range:
        return self.priors[0]._support()

    def _mass(self, limits: _Range) -> float:
        return min(prior._mass(limits) for prior in self.priors)

    def _rows(self, limits: _Range, shape: tuple[int, ...]) -> Floats:
        return np.array([prior._row(limits) for prior in self.priors])

    def _draw(self, limits: _Range, size: tuple[int, ...], rng: Rng) -> Floats:
        each = [prior._draw(limits, (math.prod(size[:-1]),), rng) for prior in self.priors]
        return np.column_stack(each).reshape(size)

    def _dist(self, limits: _Range, size: Any = None) -> Any:
        return _merged(self.priors)._dist(limits, size)

    def __repr__(self) -> str:
        return repr(list(self.priors))


def _is_scalar(prior: object) -> bool:
    return isinstance(prior, Prior) and type(prior).__module__ == Prior.__module__


def _families(prior: Prior) -> tuple[type, ...]:
    return (OnVariance, type(prior.prior)) if isinstance(prior, OnVariance) else (type(prior),)


def _merged(priors: Sequence[Any]) -> Prior:
    """Give one prior whose arguments are arrays where they differ. It serves only for PyMC."""
    merged = copy.copy(priors[0])
    for field in dataclasses.fields(merged):
        values = [getattr(prior, field.name) for prior in priors]
        if len(set(values)) > 1:
            nested = isinstance(values[0], Prior)
            merged._set(field.name, _merged(values) if nested else np.array(values))
    return merged
