"""A component from the user's own F and G."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bayests._typing import Floats
from bayests.errors import InputError, check_number
from bayests.models.dlm.components.base import Block, Component, LaggedRegressor, Noise


@dataclass(frozen=True, repr=False)
class Custom(Component):
    """Any block with a known F and G. Its states are ``NAME_1``, ``NAME_2``, and so on.

    Each has a noise of its own, ``sigma_NAME_1``, and so on; fix those that it lacks at 0.

    Parameters
    ----------
    F
        For each state, its weight in the observation: a number, or the name of a column of X.
    G
        The square matrix that moves the states on by one step.
    dynamic
        If false, the states have no noise.
    name, initial, correlated
        See `Component`. By default the states start diffuse.
    """

    F: Sequence[float | str] | Floats
    G: ArrayLike
    dynamic: bool = True

    def __post_init__(self) -> None:
        F, G = (np.array(given, dtype=object) for given in (self.F, self.G))
        F, G = F.ravel(), np.atleast_2d(G)
        if G.shape != (F.size, F.size) or not F.size:
            raise InputError(f"F has {F.size} entries, so G must be as many square, not {G.shape}.")
        self._set("F", tuple(x if isinstance(x, str) else check_number("F", x) for x in F))
        self._set("G", tuple(tuple(check_number("G", x) for x in row) for row in G))
        super().__post_init__()

    def _block(self, name: str) -> Block:
        names = [f"{name}_{i + 1}" for i in range(len(self.F))]
        return Block(
            F=[LaggedRegressor(x) if isinstance(x, str) else x for x in self.F],
            G=np.array(self.G),
            states=dict(zip(names, np.eye(len(names)), strict=True)),
            noises={word: Noise([i], 2.5) for i, word in enumerate(names)} if self.dynamic else {},
            start=["diffuse"] * len(names),
        )
