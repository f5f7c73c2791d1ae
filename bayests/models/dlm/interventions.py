"""What a forecaster knows that the data do not: the four forms of intervention.

``at`` is a time of the data or of the forecast: a date, a period, a number, or text such as
``"1983-02"``. ``on`` names a component, such as ``"trend"``, or one state, such as ``"slope"``.
Means and variances are on the transformed scale.
"""

import datetime
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayests._display import label
from bayests._inputs import TimeLike
from bayests._spec import Spec
from bayests._typing import Floats
from bayests.errors import InputError, check_number, unknown
from bayests.models.dlm.components.assembly import Assembly
from bayests.models.dlm.components.base import Block, Component, identifier
from bayests.priors import Normal
from bayests.priors.joint import covariance_matrix


def as_time(name: str, given: Any) -> str | int | float:
    """Spell a time in a way that a file can hold."""
    if isinstance(given, datetime.date | np.datetime64):
        return label(pd.Timestamp(given).tz_localize(None))
    if isinstance(given, pd.Period):
        return str(given) if given.freqstr[0] in "YMDh" else label(given.start_time)
    if isinstance(given, numbers.Integral) and not isinstance(given, bool):
        return int(given)
    return given if isinstance(given, str) else check_number(name, given)


@dataclass(frozen=True, repr=False)
class Intervention(Spec, abstract=True):
    """The base of all interventions."""

    at: TimeLike

    def __post_init__(self) -> None:
        self._set("at", as_time("at", self.at))


@dataclass(frozen=True, repr=False)
class Ignore(Intervention):
    """Treat the value at one time as missing.

    Parameters
    ----------
    at
        The time of the value.

    Examples
    --------
    >>> model = bt.DiscountDLM(bt.Level(), interventions=[bt.Ignore("1913")])
    """


@dataclass(frozen=True, repr=False)
class _OnStates(Intervention, abstract=True):
    on: str = "level"
    mean: ArrayLike | None = None
    variance: ArrayLike | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        what = f"{type(self).__name__} at {self.at}"
        if self.mean is not None:
            means = tuple(
                check_number(f"The mean of {what}", x) for x in np.ravel(self.mean).tolist()
            )
            self._set("mean", means if np.ndim(self.mean) else means[0])
        if self.mean is None and self.variance is None:
            raise InputError(f"{what} needs a mean, a variance or both.")
        if self.variance is not None:
            given = np.array(self.variance, object)
            square = given if given.ndim == 2 else np.diag(given.ravel())
            matrix = covariance_matrix(f"The variance of {what}", square, singular=True)
            rows = tuple(map(tuple, matrix.tolist()))
            self._set("variance", [rows[0][0], tuple(matrix.diagonal().tolist()), rows][given.ndim])

    def _moments(self, assembly: Assembly) -> tuple[Floats, Floats, Floats]:
        """Give the states concerned (n,), their mean (n,) and their variance (n, n)."""
        states, n = states_named(assembly, self.on, f"In {self}"), assembly.size
        chosen, mean, variance, k = np.zeros(n), np.full(n, np.nan), np.zeros((n, n)), len(states)
        for name in ("mean", "variance"):
            if set(np.shape(getattr(self, name))) - {k}:
                raise InputError(f"In {self}: the {name} must be one number, or suit {k} states.")
        chosen[states], mean[states] = 1, np.nan if self.mean is None else self.mean
        given = np.array(self.variance or 0.0)
        variance[np.ix_(states, states)] = given if given.ndim == 2 else given * np.eye(k)
        return chosen, mean, variance


@dataclass(frozen=True, repr=False)
class AddNoise(_OnStates):
    """Add N(``mean``, ``variance``) to some states, on top of their usual evolution.

    The mean is one number or one for each state. So is the variance, or it is a matrix.

    Parameters
    ----------
    at
        The time at which it acts.
    on
        The component or the state.
    mean
        The mean of what is added.
    variance
        Its variance.

    Examples
    --------
    >>> dam = bt.AddNoise("1899", "level", mean=-200, variance=100**2)
    """


@dataclass(frozen=True, repr=False)
class SetPrior(_OnStates):
    """Replace the prior of some states by N(``mean``, ``variance``), given as for `AddNoise`.

    The states keep their correlations with the others and with the past. Without a mean they keep
    that too.

    Parameters
    ----------
    at
        The time at which it acts.
    on
        The component or the state.
    mean
        The new prior mean.
    variance
        The new prior variance.

    Examples
    --------
    >>> reset = bt.SetPrior("1899", "level", mean=850, variance=100**2)
    """

    def __post_init__(self) -> None:
        if self.variance is None:
            raise InputError(
                f"SetPrior at {self.at} needs a variance. To move a mean, use AddNoise."
            )
        super().__post_init__()


@dataclass(frozen=True, repr=False)
class AddEffect(Intervention):
    """Add a state for a constant effect on the series, which the later values teach.

    Parameters
    ----------
    at, until
        Its first time, and its last if it ends.
    name
        The name of the state.
    prior
        A `priors.Normal`, or a number if the effect is known. By default it is flat.

    Examples
    --------
    >>> law = bt.AddEffect("1983-02", "law")
    """

    name: str = "effect"
    prior: Normal | float | None = None
    until: TimeLike | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("name", identifier(self.name))
        if self.until is not None:
            self._set("until", as_time("until", self.until))
        if not isinstance(self.prior, Normal | None):
            self._set("prior", check_number("A prior that is not a Normal", self.prior))

    @property
    def _component(self) -> Component:
        """Its state, for a filter that adds `_as_noise` to it."""
        return _Effect(name=self.name, initial=None if self.prior is None else 0.0)

    @property
    def _as_noise(self) -> AddNoise | None:
        if isinstance(self.prior, Normal):
            return AddNoise(self.at, self.name, self.prior.mu, self.prior.sigma**2)
        return None if self.prior is None else AddNoise(self.at, self.name, self.prior)


@dataclass(frozen=True, repr=False)
class _Effect(Component, abstract=True):
    """The state of an `AddEffect`. Its F depends on the dates, and is filled in by the model."""

    def __repr__(self) -> str:
        return f"the effect {self.name}"

    def _block(self, name: str) -> Block:
        return Block([np.nan], np.eye(1), {name: np.ones(1)}, {}, ["diffuse"])


@dataclass(frozen=True, repr=False)
class AddedNoise(Component, abstract=True):
    """The noise of an `AddNoise`, as constant states that G lets in at one time."""

    covariance: Any = None

    def _block(self, name: str) -> Block:
        n = len(self.covariance)
        return Block([0.0] * n, np.eye(n), {}, {}, [0.0] * n, C=np.array(self.covariance))


def states_named(assembly: Assembly, name: str, place: str) -> list[int]:
    """Give the positions of a component's states, or of one state."""
    if name in assembly.parts:
        part = assembly.parts[name]
        return list(range(part.states.start + part.block.imposed, part.states.stop))
    if name in assembly.labels:
        return [assembly.labels.index(name)]
    known = dict.fromkeys(
        [*assembly.parts, *(k for k in assembly.labels if k in assembly.reported)]
    )
    raise InputError(f"{place}: {unknown('component or state', name, known)}")


def as_interventions(given: Any) -> tuple[Intervention, ...]:
    """Check one intervention or a list of them."""
    items = given if isinstance(given, Sequence) and not isinstance(given, str) else [given]
    for item in items:
        if not isinstance(item, Intervention):
            raise InputError(f"Expected an Ignore, AddNoise, SetPrior or AddEffect, not {item!r}.")
    return tuple(items)
