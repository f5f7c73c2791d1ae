"""A posterior in the form that the samplers take."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from bayests._typing import Floats, Ints, Rng
from bayests.errors import InputError
from bayests.kernels.closures import bind
from bayests.kernels.coordinates import Space, constrain, maps_of, unconstrain
from bayests.kernels.importance import map_rows, weigh
from bayests.kernels.metropolis import Point
from bayests.samplers.blocks import in_blocks


class Latent(Protocol):
    """States that cannot be integrated out. Each chain holds its own, as the kernels' data."""

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """What the log-likelihood writes after the parameters, to be kept with each draw."""

    def start(self, values: Floats) -> Any:
        """Give the data of a chain that starts at these parameters."""

    def adapt(self, values: Floats, chains: Sequence[Any]) -> None:
        """Tune the chains' data to typical parameters, between the stages of warm-up."""


class Likelihood(NamedTuple):
    """A model's kernels, with their data. See `kernels.metropolis` for their signatures."""

    log_likelihood: Any
    data: Any
    sweep: Any = None
    latent: Latent | None = None
    most_steps: int | None = None  # of Metropolis-Hastings after a sweep that mixes well alone
    most_sweeps: int = 1  # in an iteration, if the warm-up shows that the chains mix slowly
    restarts: int = 0  # how often draws that mix badly may become more warm-up
    gradient: Any = None  # which makes the proposals those of `kernels.hamiltonian`


@dataclass(frozen=True)
class ParameterLayout:
    """A model's parameters, laid end to end in one vector."""

    shapes: dict[str, tuple[int, ...]]  # of every parameter, in order
    free: tuple[str, ...]  # those that have coordinates
    drawn: tuple[str, ...]  # those, and the composites made of them
    space: Space
    guess: Floats  # (parameter,): inside the priors' support; fixed parameters at their value
    spread: Floats  # (d,): how far from the guess a chain may start, in unconstrained coordinates
    plain: tuple[str, ...] = ()  # those that Metropolis-Hastings moves in their own units
    shears: Ints = field(default_factory=lambda: np.empty((0, 2), np.int64))
    """See `kernels.hamiltonian`."""
    searches: int = 2
    """The stages of slice sampling that begin a warm-up. A guess from the priors needs more."""
    earlier: Floats | None = None
    """Draws (draw, parameter) of a posterior like this one, from which the chains may start."""

    @property
    def centre(self) -> Floats:
        """The guess in unconstrained coordinates."""
        return unconstrain(self.guess.copy(), self.space)

    def followed_by(self, shapes: dict[str, tuple[int, ...]]) -> "ParameterLayout":
        """Make room at the end of the vector for more variables, which are drawn too."""
        guess = np.concatenate([self.guess, np.zeros(sum(map(math.prod, shapes.values())))])
        return replace(self, shapes=self.shapes | shapes, drawn=(*self.drawn, *shapes), guess=guess)

    def start(self, rng: Rng) -> Floats:
        """Draw a dispersed starting point."""
        return self.centre + self.spread * rng.uniform(-1, 1, self.spread.size)

    def earlier_points(self) -> Floats | None:
        """Give the coordinates (draw, d) of the `earlier` draws, unless many have none here."""
        if self.earlier is None or not self.free:
            return None
        values = np.tile(self.guess, (len(self.earlier), 1))
        values[:, : self.earlier.shape[1]] = self.earlier
        z = coordinates_of(values, self.space)
        usable = np.isfinite(z).all(axis=1)
        return z[usable] if usable.mean() > 0.9 else None

    def for_metropolis(self) -> "ParameterLayout":
        """Give the layout whose ``plain`` parameters are their own coordinates."""
        marks = [k in self.plain for k in self.free for _ in range(math.prod(self.shapes[k]))]
        if not any(marks):
            return self
        constrained = replace(self, space=self.space._replace(plain=np.array(marks)))
        centre, steps = self.centre, np.diag(self.spread)
        spans = [
            self.moved(centre + x, constrained) - self.moved(centre - x, constrained) for x in steps
        ]
        return replace(constrained, spread=np.abs(np.diagonal(spans)) / 2)

    def moved(self, z: Floats, other: "ParameterLayout") -> Floats:
        """Give a point in the coordinates of another layout of the same parameters."""
        values = self.guess.copy()
        constrain(z, self.space, values)
        return unconstrain(values, other.space)

    def split(self, values: Floats) -> dict[str, Floats]:
        """Name the drawn parameters in an array whose last axis is the vector."""
        ends = np.cumsum([np.prod(shape, dtype=int) for shape in self.shapes.values()])
        parts = zip(self.shapes.items(), np.split(values, ends[:-1], axis=-1), strict=True)
        return {
            name: part.reshape(*values.shape[:-1], *shape).copy()
            for (name, shape), part in parts
            if name in self.drawn
        }


def position(log_likelihood: Any, data: Any, space: Space, z: Floats, values: Floats) -> Point:
    """Bind the posterior to a point."""
    log_prior = bind(maps_of(space)[0], z, space, values)
    return Point(z, values, log_prior, bind(log_likelihood, values, data))


def coordinates_of(values: Floats, space: Space) -> Floats:
    """Give the coordinates (point, d) of each row of parameters, and fill in its parts."""
    row, z = np.empty(values.shape[1]), np.empty(space.free.size)
    out = np.empty((len(values), z.size))
    map_rows(bind(maps_of(space)[1], row, space, z), row, z, values, out)
    return out


def log_terms(likelihood: Likelihood, space: Space, z: Floats, values: Floats, rng: Rng) -> Floats:
    """Give the log prior and likelihood (point, 2) of each row of z, and write its values."""
    logs = np.empty((len(z), 2))

    def work(block: slice, _: Rng) -> None:
        room = z[0].copy(), values[0].copy()
        at = position(likelihood.log_likelihood, likelihood.data, space, *room)
        weigh(at, z[block], values[block], logs[block])

    in_blocks(len(z), rng, work)
    return logs


def starting_point(
    given: ParameterLayout,
    moving: ParameterLayout,
    rng: Rng,
    log_likelihood: Callable[[Floats], float],
    among: Floats | None = None,
) -> tuple[Floats, Floats]:
    """Draw a start that has a density: z in the coordinates of ``moving``, and its values.

    It is a dispersed one, unless one of the points that it may be ``among`` will do.
    """
    for attempt in range(100):
        values = given.guess.copy()
        if among is not None and attempt < 10:
            z = among[rng.integers(len(among))].copy()
        else:
            z = given.start(rng) if given is moving else given.moved(given.start(rng), moving)
        if constrain(z, moving.space, values) > -np.inf and np.isfinite(log_likelihood(values)):
            return z, values
    raise InputError(
        "The posterior density is zero at every starting point tried. Check that the priors "
        "and the fixed values suit the scale of the data."
    )
