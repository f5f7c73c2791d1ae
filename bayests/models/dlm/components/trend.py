"""Levels and polynomial trends."""

from dataclasses import dataclass

import numpy as np

from bayests._limits import check_states
from bayests._typing import Floats
from bayests.core.parameters import Default, Range
from bayests.errors import InputError, check_count, check_flag
from bayests.models.dlm.components.base import Block, Component, Noise, Training, Unknown
from bayests.models.dlm.kernels.likelihood import PLAIN
from bayests.priors import Beta


@dataclass(frozen=True, repr=False)
class Level(Component):
    """A level that follows a random walk, with the parameter ``sigma_level``.

    Parameters
    ----------
    dynamic
        If false, the level is an unknown constant.
    name, initial
        See `Component`.

    Examples
    --------
    >>> model = bt.DLM(bt.Level(initial=bt.priors.Normal(1000, 200)))
    """

    dynamic: bool = True

    def _block(self, name: str) -> Block:
        name = self.name or "level"
        noises = {name: Noise([0], 2.5)} if self.dynamic else {}
        return Block([1.0], np.eye(1), {name: np.ones(1)}, noises, ["diffuse"])


@dataclass(frozen=True, repr=False)
class Trend(Component):
    """A polynomial trend: a level, which moves by a slope, which moves by a curvature, and so on.

    Its parameters are ``sigma_level``, ``sigma_slope``, and so on. Fix one at 0 to hold that state.

    Parameters
    ----------
    order
        The number of states: 2 is a locally straight line.
    damped
        Whether the last state decays by the factor ``damping`` at each step, in which case it
        starts from its stationary law.
    dynamic
        If false, the trend is one unknown curve.
    name, initial, correlated
        See `Component`. A name goes before those of the states.

    Examples
    --------
    >>> model = bt.DLM(bt.Trend(damped=True))
    """

    order: int = 2
    damped: bool = False
    dynamic: bool = True

    def __post_init__(self) -> None:
        self._set("order", check_states(check_count("order", self.order)))
        if check_flag("damped", self.damped) and self.order == 1:
            raise InputError("A damped trend needs a slope: use order=2, or AR(1) for a level.")
        super().__post_init__()

    @property
    def _prefix(self) -> str:
        return f"{self.name}_" if self.name else ""

    def _block(self, name: str) -> Block:
        order, prefix, damped = self.order, self._prefix, self.damped
        words = ["level", "slope", "curvature", *(f"difference_{k}" for k in range(3, order))]
        names, last = [prefix + word for word in words[:order]], order - 1
        G = np.eye(order) + np.eye(order, k=1)
        G[last, last] = not damped
        noises = {name: Noise([k], 2.5 * 0.2**k) for k, name in enumerate(names)}
        return Block(
            F=np.eye(order)[0].tolist(),
            G=G,
            states=dict(zip(names, np.eye(order), strict=True)),
            noises=noises if self.dynamic else {},
            start=["diffuse"] * last + ["stationary" if damped and self.dynamic else "diffuse"],
            unknowns=[Unknown(last, last, PLAIN, f"{prefix}damping")] * damped,
            ranges={f"{prefix}damping": Range(0.0, 1.0)} if damped else {},
        )

    def _start_scales(self, name: str, length: int) -> Floats:
        # A slope that drifts may start steeper than its average.
        return (length ** (-0.5 if self.dynamic else -1.0)) ** np.arange(self.order)

    def _defaults(self, name: str, training: Training) -> dict[str, Default]:
        return {f"{self._prefix}damping": Default(Beta(8, 2), 0.85)}
