"""A model's parameters: their ranges, the priors given for them, and their layout for a sampler."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayests._spec import FrozenMap
from bayests._typing import Bools, Draws, Floats, Rng
from bayests.core.region import Inequality, Region
from bayests.errors import InputError, check_number, unknown
from bayests.kernels import priors as table
from bayests.kernels.composites import ANCHORED, compose, decompose
from bayests.kernels.coordinates import Space
from bayests.priors import Each, OnVariance, Prior
from bayests.priors.joint import Anchored, JointPrior
from bayests.samplers.target import ParameterLayout

type PriorLike = Prior | float | tuple[Any, ...]


class Range(NamedTuple):
    """The values that a parameter can take."""

    lower: float = -math.inf
    upper: float = math.inf
    closed: bool = False  # whether it may be fixed at a bound
    joint: type[JointPrior] | None = None  # the prior of a parameter with a joint constraint
    slopes: str | None = None  # if it is the intercept of an autoregression, which may be Anchored

    @property
    def limits(self) -> tuple[float, float]:
        """The bounds alone."""
        return self.lower, self.upper


_MOST_TRIES = 2000
_MASS_DRAWS = 50_000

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
    plain: bool = False
    """Whether its posterior is a bell that a bound may cut off: see `kernels.coordinates`."""
    against: str | None = None
    """For an intercept, the slope in (0, 1) that it trades off with: see `kernels.hamiltonian`."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The parameter's shape."""
        return tuple(len(labels) for labels in self.coords.values())


def default_from(prior: Prior, allowed: Range) -> Default:
    """Start the chains in the middle of a prior, where the data offer no guess."""
    draws = prior._draw(allowed.limits, (201,), np.random.default_rng(0))
    lower, middle, upper = np.quantile(draws, [0.3, 0.5, 0.7])
    return Default(prior, middle, upper - lower)


def check_priors(given: Any, ranges: Mapping[str, Range]) -> FrozenMap[PriorLike]:
    """Check a model's ``priors`` argument, and copy it."""
    if not isinstance(given, Mapping | None):
        raise InputError(f"priors must map parameter names to priors or numbers, not {given!r}.")
    checked = {}
    for name, prior in (given or {}).items():
        if name not in ranges:
            raise InputError(unknown("parameter", name, ranges))
        if isinstance(prior, list | tuple) and any(isinstance(x, Prior) for x in prior):
            prior = Each(prior)
        check = _check_prior if isinstance(prior, Prior) else _check_fixed
        checked[name] = check(name, prior, ranges[name])
        if (joint := ranges[name].joint) and not isinstance(prior, Prior):
            joint._check_value(name, checked[name])
    return FrozenMap(checked)


def _check_prior(name: str, prior: Prior, allowed: Range) -> PriorLike:
    if allowed.joint is not None:
        if type(prior) is not allowed.joint:
            raise InputError(f"{name} takes {allowed.joint.__name__}(...) or numbers, not {prior}.")
        return prior
    if isinstance(prior, Anchored) and allowed.slopes:
        return prior
    if isinstance(prior, JointPrior) or prior._shared:
        raise InputError(f"{type(prior).__name__} is not a prior for {name}.")
    if isinstance(prior._entry(0), OnVariance) and allowed.limits != POSITIVE.limits:
        raise InputError(f"OnVariance is for scales, and {name} is not one.")
    if prior._mass(allowed.limits) < 1e-10:
        raise InputError(f"{prior} puts no weight on the range of {name}, {allowed.limits}.")
    return prior


def _check_fixed(name: str, given: Any, allowed: Range) -> PriorLike:
    if isinstance(given, list | tuple | np.ndarray):
        parts = given.tolist() if isinstance(given, np.ndarray) else given
        if not isinstance(parts, list | tuple):
            return _check_fixed(name, parts, allowed)
        return tuple(_check_fixed(name, part, allowed) for part in parts)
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


class Entry(NamedTuple):
    """One variable: a parameter, or a part of one that has a joint prior."""

    prior: PriorLike
    limits: tuple[float, float]
    default: Default


@dataclass(frozen=True)
class Parameters:
    """A model's parameters for one set of training data, in the order that its kernels expect."""

    own: Mapping[str, Entry]
    anchored: Mapping[str, str] = field(default_factory=dict)
    """The slopes of each intercept that has an `Anchored` prior."""
    region: Region | None = None
    """The free parameters that linear constraints bind together."""
    states: Mapping[str, Mapping[str, Sequence[Any]]] = field(default_factory=dict)
    """The labelled dimensions of any hidden states that are drawn, and kept, with them."""
    latent: bool = False
    """Whether the sampler draws something beside them, and so must run even if all are fixed."""
    allowed: Callable[[Draws], Bools] | None = None
    """Marks the draws that meet a constraint that is not linear. The likelihood must impose it."""
    earlier: Draws | None = None
    """Draws of a posterior like this one, from which the chains may start."""

    @classmethod
    def resolve(
        cls,
        ranges: Mapping[str, Range],
        defaults: Mapping[str, Default],
        given: Mapping[str, PriorLike],
    ) -> "Parameters":
        """Take the user's priors where there are any, and give fixed values their full shape."""
        entries = {}
        for name, allowed in ranges.items():
            prior, shape = given.get(name, defaults[name].prior), defaults[name].shape
            if isinstance(prior, Prior):
                prior._check_shape(name, shape)
            else:
                if _shape(prior) not in ((), shape):
                    raise InputError(f"{name} has shape {shape}, but is fixed at {prior}.")
                prior = _check_fixed(name, np.full(shape, prior), allowed)
                if allowed.joint is not None:
                    allowed.joint._check_value(name, prior)
            entries[name] = Entry(prior, allowed.limits, defaults[name])
        anchored = (name for name in entries if isinstance(entries[name].prior, Anchored))
        return cls(entries, {name: str(ranges[name].slopes) for name in anchored})

    def subject_to(
        self, inequalities: Sequence[Inequality], allowed: Callable[[Draws], Bools] | None = None
    ) -> "Parameters":
        """Cut the joint prior to a region, or refuse priors and values that miss it."""
        described = {k: (e.prior, e.limits, e.default.shape) for k, e in self.own.items()}
        region = Region.of(inequalities, described)
        return replace(self, region=region if region.members else None, allowed=allowed)

    @property
    def in_order(self) -> list[str]:
        """The parameters, each after any that it is composed from."""
        return sorted(self.own, key=lambda name: name in self.anchored)

    @property
    def priors(self) -> dict[str, PriorLike]:
        """The prior or the fixed value of each parameter."""
        return {name: entry.prior for name, entry in self.own.items()}

    def parts(self, name: str) -> dict[str, Entry]:
        """Give the variables that a parameter is composed from, if it has a joint prior."""
        prior, _, default = self.own[name]
        parts = {}
        for part in prior._parts(default.shape) if isinstance(prior, JointPrior) else ():
            coords = {f"{name}_{part.name}_entry": range(1, part.size + 1)}
            described = Default(part.prior, part.guess, part.spread, coords=coords)
            parts[f"{name}_{part.name}"] = Entry(part.prior, part.limits, described)
        return parts

    @cached_property
    def entries(self) -> dict[str, Entry]:
        """The parameters, and then their parts."""
        return {**self.own, **{k: v for name in self.own for k, v in self.parts(name).items()}}

    @property
    def drawn(self) -> dict[str, Entry]:
        """The variables of the posterior."""
        return {k: entry for k, entry in self.entries.items() if isinstance(entry.prior, Prior)}

    @property
    def deterministic(self) -> tuple[str, ...]:
        """Those that are recorded beside the others, but have no prior of their own."""
        return ()

    def draw(self, n: int, rng: Rng) -> Draws:
        """Draw the parameters from their priors."""
        draws = self._draw(n, rng)
        for _ in range(_MOST_TRIES):
            if self.allowed is None or not (again := ~self.allowed(draws)).any():
                return draws
            for name, values in self._draw(int(again.sum()), rng).items():
                draws[name][again] = values
        raise InputError("The priors put too little weight on the allowed values to be drawn from.")

    def log_mass(self, rng: Rng) -> tuple[float, float]:
        """Give the log of the mass that any constraints leave the priors, and its error."""
        shares = [] if self.region is None else self.region.shares(_MASS_DRAWS, rng)
        if self.allowed is not None:
            shares.append(float(self.allowed(self._draw(_MASS_DRAWS, rng)).mean()))
        if 0 in shares:
            raise InputError(
                "The priors put too little weight on the allowed values to measure it."
            )
        variance = sum((1 - share) / share for share in shares) / _MASS_DRAWS
        return sum(map(math.log, shares)), math.sqrt(variance)

    def _draw(self, n: int, rng: Rng) -> Draws:
        draws: Draws = {}
        for name in self.in_order:
            prior, limits, default = self.own[name]
            size = (n, *default.shape)
            if isinstance(prior, Anchored):
                draws[name] = prior._given(draws[self.anchored[name]], rng)
            elif isinstance(prior, Prior):
                draws[name] = prior._draw(limits, size, rng)
            else:
                draws[name] = np.full(size, prior)
        if self.region is not None:
            for member, column in zip(self.region.members, self.region.draw(n, rng).T, strict=True):
                draws[member.name].reshape(n, -1)[:, member.position] = column
        return {name: draws[name] for name in self.own} or {"none": np.zeros(n)}  # to carry n

    def vectors(self, draws: Draws) -> Floats:
        """Lay draws of the posterior's variables out as the vectors (draw, entry) of `layout`."""
        n = len(next(iter(draws.values())))
        columns = [  # `unconstrain` fills in the parts of joint priors.
            draws[name].reshape(n, -1) if name in draws else np.zeros((n, math.prod(default.shape)))
            for name, (_, _, default) in self.entries.items()
        ]
        return np.concatenate([np.empty((n, 0)), *columns], axis=1)

    def named(self, vectors: Floats) -> Draws:
        """Invert `vectors`. The parts of joint priors are left out."""
        ends = np.cumsum([math.prod(entry.default.shape) for entry in self.own.values()], dtype=int)
        parts = zip(self.own.items(), np.split(vectors, ends, axis=1), strict=False)
        return {name: x.reshape(len(x), *entry.default.shape) for (name, entry), x in parts}

    def layout(self) -> ParameterLayout:
        """Lay the variables end to end."""
        rows: list[Floats] = []
        spreads: list[float] = []
        guesses, arc, weights, starts, free = [], [], [], {}, []
        bound: list[float] = []  # the guesses of the region's members
        for name, (prior, limits, default) in self.entries.items():
            starts[name] = len(rows)
            if not isinstance(prior, Prior):
                guesses += np.ravel(prior).tolist()
                rows += [np.array([table.FIXED, x, 0, 0, 0, x, x, 0.0]) for x in np.ravel(prior)]
                continue
            rows += list(prior._rows(limits, default.shape))
            if isinstance(prior, JointPrior):
                guesses += np.full(default.shape, default.guess).ravel().tolist()
                continue
            free.append(name)
            lower, upper = prior._within(limits)
            for pair in np.broadcast(default.guess, default.spread, np.empty(default.shape)):
                if default.arc_weight is not None:
                    arc.append(len(spreads))
                    weights.append(default.arc_weight * (upper - lower if upper < math.inf else 1))
                if self.region is not None and name in self.region.names:
                    ends = self.region.bounds(bound)
                    guess, spread = _inside(float(pair[0]), float(pair[1]), *ends)
                    bound.append(guess)
                else:
                    guess, spread = _inside(float(pair[0]), float(pair[1]), lower, upper)
                guesses.append(guess)
                spreads.append(spread)
        if len(arc) < 2:
            arc, weights = [], []
        composites = [
            (starts[name], starts[next(iter(self.parts(name)))], (*entry.default.shape, 1)[0])
            for name in self.in_order
            if isinstance((entry := self.own[name]).prior, JointPrior)
        ]
        priors, guess_vector = np.array(rows).reshape(-1, 8), np.array(guesses, float)
        for name, slopes in self.anchored.items():
            size = math.prod(self.own[slopes].default.shape)
            priors[starts[name], [table.B, table.C]] = starts[slopes], size
        for whole, parts, n in composites:
            if priors[whole, table.FAMILY] == ANCHORED or not _decomposes(
                priors, guess_vector, whole, parts, n
            ):
                compose(priors, guess_vector, whole, parts, n)
        space = Space(
            priors,
            np.flatnonzero(priors[:, table.FAMILY] > table.FIXED),
            np.array(arc, np.int64),
            np.log(np.array(weights, float)),
            np.array(composites, np.int64).reshape(-1, 3),
            np.empty((0, 3)) if self.region is None else self.region.constraints(starts, len(rows)),
        )
        shapes = {name: entry.default.shape for name, entry in self.entries.items()}
        plain = tuple(name for name in free if self.entries[name].default.plain)
        shears = [
            (np.searchsorted(space.free, starts[name] + i), starts[slope] + i)
            for name in free
            if (slope := self.entries[name].default.against) in free
            for i in range(math.prod(shapes[name]))
        ]
        rest = (np.array(spreads), plain, np.array(shears, np.int64).reshape(-1, 2))
        described = (shapes, tuple(free), tuple(self.drawn), space, guess_vector)
        return ParameterLayout(*described, *rest, earlier=self._earlier_vectors)

    @property
    def _earlier_vectors(self) -> Floats | None:
        return None if self.earlier is None else self.vectors(self.earlier)


def _decomposes(priors: Floats, guess: Floats, whole: int, parts: int, n: int) -> bool:
    """Tell whether the guess of a composite lies where the priors of its parts allow."""
    trial = guess.copy()
    decompose(priors, trial, whole, parts, n)
    inside = (priors[:, table.LOWER] < trial) & (trial < priors[:, table.UPPER])
    return bool(inside[priors[:, table.FAMILY] > table.FIXED].all())


def _shape(value: Any) -> tuple[int, ...] | None:
    try:
        return np.shape(value)
    except ValueError:  # rows of several lengths
        return None


def _inside(guess: float, spread: float, lower: float, upper: float) -> tuple[float, float]:
    """Move a guess inside the bounds, and turn its spread into unconstrained coordinates."""
    if (lower, upper) == REAL.limits:
        return guess, spread
    if not lower < guess < upper:
        nearest = lower if guess <= lower else upper
        step = 0.05 * (upper - lower if upper - lower < math.inf else abs(nearest) or 1.0)
        return nearest + (step if guess <= lower else -step), 2.0
    return guess, min(2.0, spread * (1 / (guess - lower) + 1 / (upper - guess)))
