"""A model's parameters: their ranges, the priors given for them, and their layout for a sampler."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from bayests._spec import FrozenMap
from bayests._typing import Floats
from bayests.errors import InputError, check_number, unknown
from bayests.kernels import priors as table
from bayests.kernels.coordinates import Space
from bayests.priors import OnVariance, Prior
from bayests.samplers.target import Layout

type PriorLike = Prior | float | tuple[float, ...]


class Range(NamedTuple):
    """The values that a parameter can take."""

    lower: float = -math.inf
    upper: float = math.inf
    closed: bool = False  # whether it may be fixed at a bound

    @property
    def limits(self) -> tuple[float, float]:
        """The bounds alone."""
        return self.lower, self.upper


REAL = Range()
POSITIVE = Range(0.0)
NON_NEGATIVE = Range(0.0, closed=True)


@dataclass(frozen=True)
class Default:
    """What a model makes of one parameter, having seen the training data."""

    prior: PriorLike
    guess: float | Floats
    """A rough estimate, about which the chains start."""
    spread: float | Floats = math.inf
    """How far from the guess they may start. Near a bound it is at most a factor of e^2."""
    arc_weight: float | None = None
    """For scales of which the data fix only sum (weight scale)^2: see `kernels.coordinates`."""
    coords: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    """The labelled dimensions of an array."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The parameter's shape."""
        return tuple(len(labels) for labels in self.coords.values())


def check_priors(given: Any, ranges: Mapping[str, Range]) -> FrozenMap[PriorLike]:
    """Check a model's ``priors`` argument, and copy it."""
    if not isinstance(given, Mapping | None):
        raise InputError(f"priors must map parameter names to priors or numbers, not {given!r}.")
    checked = {}
    for name, prior in (given or {}).items():
        if name not in ranges:
            raise InputError(unknown("parameter", name, ranges))
        check = _check_prior if isinstance(prior, Prior) else _check_fixed
        checked[name] = check(name, prior, ranges[name])
    return FrozenMap(checked)


def _check_prior(name: str, prior: Prior, allowed: Range) -> PriorLike:
    if isinstance(prior, OnVariance) and allowed.limits != POSITIVE.limits:
        raise InputError(f"OnVariance is for scales, and {name} is not one.")
    if prior._mass(allowed.limits) < 1e-10:
        raise InputError(f"{prior} puts no weight on the range of {name}, {allowed.limits}.")
    return prior


def _check_fixed(name: str, given: Any, allowed: Range) -> PriorLike:
    if isinstance(given, list | tuple | np.ndarray):
        parts = given.tolist() if isinstance(given, np.ndarray) else given
        if not isinstance(parts, list | tuple):
            return _check_fixed(name, parts, allowed)
        return tuple(_check_fixed(name, part, allowed) for part in parts)  # type: ignore[misc]
    try:
        value = check_number(name, given)
    except InputError:
        raise InputError(
            f"The prior of {name} must come from bayests.priors, or be a finite number that fixes "
            f"it, not {given!r}."
        ) from None
    if not (allowed.lower < value < allowed.upper or (allowed.closed and value in allowed.limits)):
        raise InputError(f"{name} cannot be fixed at {value}: its range is {allowed.limits}.")
    return value


@dataclass(frozen=True)
class Parameters:
    """A model's parameters for one set of training data, in the order that its kernels expect."""

    ranges: Mapping[str, Range]
    defaults: Mapping[str, Default]
    priors: Mapping[str, PriorLike]

    @classmethod
    def resolve(
        cls,
        ranges: Mapping[str, Range],
        defaults: Mapping[str, Default],
        given: Mapping[str, PriorLike],
    ) -> "Parameters":
        """Take the user's priors where there are any, and give fixed values their full shape."""
        priors = {name: given.get(name, defaults[name].prior) for name in ranges}
        for name, prior in priors.items():
            if not isinstance(prior, Prior):
                shape = defaults[name].shape
                if np.shape(prior) not in ((), shape):
                    raise InputError(f"{name} has shape {shape}, but is fixed at {prior}.")
                priors[name] = _check_fixed(name, np.full(shape, prior), ranges[name])
        return cls(ranges, defaults, priors)

    @property
    def free(self) -> dict[str, Prior]:
        """The parameters that have a prior."""
        return {name: prior for name, prior in self.priors.items() if isinstance(prior, Prior)}

    @property
    def coords(self) -> dict[str, Sequence[Any]]:
        """The labels of every dimension of a free parameter."""
        return {k: v for name in self.free for k, v in self.defaults[name].coords.items()}

    def layout(self) -> Layout:
        """Lay the parameters end to end."""
        rows: list[Floats] = []
        spreads: list[float] = []
        guesses, arc, weights = [], [], []
        for name, prior in self.priors.items():
            default = self.defaults[name]
            if not isinstance(prior, Prior):
                guesses += np.ravel(prior).tolist()
                rows += [np.array([table.FIXED, x, 0, 0, 0, x, x, 0.0]) for x in np.ravel(prior)]
                continue
            row = prior._row(self.ranges[name].limits)
            lower, upper = row[table.LOWER], row[table.UPPER]
            for pair in np.broadcast(default.guess, default.spread, np.empty(default.shape)):
                if default.arc_weight is not None:
                    arc.append(len(spreads))
                    weights.append(default.arc_weight * (upper - lower if upper < math.inf else 1))
                guess, spread = _inside(float(pair[0]), float(pair[1]), lower, upper)
                rows.append(row)
                guesses.append(guess)
                spreads.append(spread)
        priors = np.array(rows)
        free = np.flatnonzero(priors[:, table.FAMILY] != table.FIXED)
        if len(arc) < 2:
            arc, weights = [], []
        space = Space(priors, free, np.array(arc, np.int64), np.log(np.array(weights, float)))
        shapes = {name: self.defaults[name].shape for name in self.priors}
        return Layout(shapes, tuple(self.free), space, np.array(guesses), np.array(spreads))


def _inside(guess: float, spread: float, lower: float, upper: float) -> tuple[float, float]:
    """Move a guess inside the bounds, and turn its spread into unconstrained coordinates."""
    if (lower, upper) == REAL.limits:
        return guess, spread
    if not lower < guess < upper:
        nearest = lower if guess <= lower else upper
        step = 0.05 * (upper - lower if upper - lower < math.inf else abs(nearest) or 1.0)
        return nearest + (step if guess <= lower else -step), 2.0
    return guess, min(2.0, spread * (1 / (guess - lower) + 1 / (upper - guess)))
