"""A posterior in the form that the samplers take."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from bayests._typing import Floats, Ints, Rng
from bayests.errors import InputError
from bayests.kernels.coordinates import Space, constrain, unconstrain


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


def starting_point(
    given: ParameterLayout,
    moving: ParameterLayout,
    rng: Rng,
    log_likelihood: Callable[[Floats], float],
) -> tuple[Floats, Floats]:
    """Draw a dispersed start that has a density: z in the coordinates of ``moving``, and values."""
    for _ in range(100):
        z, values = given.start(rng), given.guess.copy()
        z = z if given is moving else given.moved(z, moving)
        if constrain(z, moving.space, values) > -np.inf and np.isfinite(log_likelihood(values)):
            return z, values
    raise InputError(
        "The posterior density is zero at every starting point tried. Check that the priors "
        "and the fixed values suit the scale of the data."
    )
