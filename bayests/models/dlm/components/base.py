"""What every component is: a block of F, G and W, and how blocks add up."""

import abc
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayests._spec import Spec
from bayests._typing import Floats
from bayests.core.parameters import Default, Range
from bayests.data.calendars import Calendar
from bayests.errors import InputError, check_choice, check_flag, check_number
from bayests.models.errors.part import Errors
from bayests.priors import Normal

type Start = str | Normal | float
"""How one state begins: ``"diffuse"``, ``"stationary"``, a prior, or a known value."""


class LaggedRegressor(NamedTuple):
    """An entry of F that is a regressor."""

    name: str
    lag: int = 0


class Unknown(NamedTuple):
    """An entry of G that depends on parameters: a row of the table in `dlm.kernels.likelihood`."""

    row: int
    column: int
    form: int
    first: str
    offset: int = 0  # within an array
    second: str | None = None
    driver: int | None = None


class Known(NamedTuple):
    """An entry of G, V or W that is given: see `dlm.kernels.general`."""

    kind: int
    row: int
    column: int
    value: float | str | Callable[[Any], int]  # a column of X; or from the data, the one row of a 1


class Noise(NamedTuple):
    """States that evolve with one standard deviation."""

    states: Sequence[int]
    size: float
    """The scale of its default prior, in steps of y (for each unit of the states' regressor)."""


class Training(NamedTuple):
    """What default priors may know of the data."""

    y: Floats
    step: float  # the root mean square of its changes
    drift: float  # the same for states that wander without bound, whose steps add up

    @classmethod
    def of(cls, y: Floats) -> "Training":
        """Measure a series that is observed with normal noise."""
        moves = np.diff(y[~np.isnan(y)])
        step = float(np.sqrt(np.mean(moves**2))) if moves.any() else 1.0
        return cls(y, step, step)


@dataclass(frozen=True)
class Block:
    """A component in West and Harrison's letters. Its states are numbered from 0."""

    F: Sequence[float | LaggedRegressor]
    G: Floats  # with zeros at the unknown entries
    states: Mapping[str, Floats]  # what is reported: each a linear combination of the states
    noises: Mapping[str, Noise]  # by the name after ``sigma_``
    start: Sequence[Start]
    unknowns: Sequence[Unknown] = ()
    ranges: Mapping[str, Range] = field(default_factory=dict)  # of the parameters in G
    imposed: int = 0  # leading states whose start the user's ``initial`` does not replace
    F_at: Callable[[pd.Index, Calendar], Floats] | None = None  # F (time, n), if the date gives it
    known: Sequence[Known] = ()
    C: Floats | None = None  # the covariance of the first states, in place of their own variances


@dataclass(frozen=True, kw_only=True, repr=False)
class Component(Spec, abc.ABC, abstract=True):
    """The base of all components. Add them with ``+``.

    Parameters
    ----------
    name
        What the component, its parameters and its states are called.
    initial
        The states at the first time: ``"diffuse"``, ``"stationary"``, a `priors.Normal` or a known
        number for all of them, or a list of those two kinds with one for each.
    correlated
        Whether the states' noises have a full covariance matrix, ``cov_NAME``, in place of
        standard deviations.
    errors, volatility
        In a `DLM`, ``"student"`` lets the states jump, and ``"stochastic"`` lets the size of their
        steps move. Their parameters begin with the component's name.

    Examples
    --------
    >>> parts = bt.Trend() + bt.Seasonal(12, dynamic=False)
    """

    name: str | None = None
    initial: Start | Sequence[Normal | float] | None = None
    correlated: bool = False
    errors: str = "normal"
    volatility: str = "constant"

    def __post_init__(self) -> None:
        check_flag("correlated", self.correlated)
        check_flag("dynamic", getattr(self, "dynamic", True))
        if self.name is not None and not re.fullmatch(r"[^\W\d]\w*", str(self.name)):
            raise InputError(f"A name must be letters, digits and underscores, not {self.name!r}.")
        if isinstance(self.initial, str):
            check_choice("initial", self.initial, ["diffuse", "stationary"])
        elif isinstance(self.initial, Sequence | np.ndarray):
            self._set("initial", tuple(map(_given_start, self.initial)))
        elif self.initial is not None:
            self._set("initial", _given_start(self.initial))
        block = self._block("block")
        self._starts(block)
        if self.correlated and not block.noises:
            raise InputError(f"A {type(self).__name__} that is not dynamic cannot be correlated.")
        if Errors.checked(self.errors, self.volatility).paths and not block.noises:
            raise InputError(
                f"This {type(self).__name__} has no unknown noise, so its errors cannot be Student "
                "and its volatility cannot move. Make it dynamic, or give those to the DLM."
            )

    def __add__(self, other: Any) -> "Sum":
        return Sum([self]) + other

    @abc.abstractmethod
    def _block(self, name: str) -> Block:
        """Describe the component, under the name that it has in its model."""

    @property
    def _usual_name(self) -> str:
        return type(self).__name__.lower()

    @property
    def _period(self) -> float | None:
        """The length of a season, whose states move with the date and not with the row."""
        return None

    @property
    def _mark(self) -> str | None:
        """What tells the component from another of the same usual name."""
        return None

    def _defaults(self, name: str, training: Training) -> dict[str, Default]:
        """Give the defaults of the parameters in G."""
        return {}

    def _start_scales(self, name: str, length: int) -> Floats:
        """Give the size of each first state that moves the signal by about 1 over the series."""
        return np.ones(len(self._block(name).F))

    def _check(self, training: Training) -> None:
        """Refuse data that cannot identify the component."""

    def _starts(self, block: Block) -> list[Start]:
        """Give each state's start: the user's ``initial``, or else the block's own."""
        given, free = self.initial, len(block.F) - block.imposed
        if given is None:
            return list(block.start)
        if isinstance(given, tuple) and len(given) != free:
            kind = type(self).__name__
            raise InputError(f"initial has {len(given)} entries, but {kind} has {free} states.")
        stable = not block.unknowns and np.abs(np.linalg.eigvals(block.G)).max() < 1 - 1e-9
        if given == "stationary" and set(block.start) != {"stationary"} and not stable:
            raise InputError(f"This {type(self).__name__} has no stationary law to start from.")
        starts: Any = given if isinstance(given, tuple) else [given] * free
        return [*block.start[: block.imposed], *starts]


class Sum(tuple[Component, ...]):
    """Components that have been added up."""

    def __add__(self, other: Any) -> "Sum":
        return Sum([*self, *as_sum(other)])

    def __repr__(self) -> str:
        return " + ".join(map(repr, self))


type ComponentsLike = Component | Sequence[Component]
"""One component, or several as a sum or a list."""


def as_sum(components: ComponentsLike) -> Sum:
    """Check one component, a sum of them or a list."""
    if isinstance(components, Component):
        return Sum([components])
    if not isinstance(components, list | tuple) or not components:
        raise InputError(
            f"Expected components, such as Trend() + Seasonal(12), not {components!r}."
        )
    return Sum([part for item in components for part in as_sum(item)])


def identifier(text: object) -> str:
    """Turn a column's name or a period into part of a parameter's name."""
    return re.sub(r"\W+", "_", str(text)).strip("_") or "x"


def _given_start(start: Any) -> Normal | float:
    if isinstance(start, Normal):
        return start
    try:
        return check_number("initial", start)
    except InputError:
        raise InputError(f"initial takes a priors.Normal or a number, not {start!r}.") from None
