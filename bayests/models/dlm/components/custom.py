"""A component from the user's own F, G, V and W."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from bayests._typing import Floats
from bayests.core.parameters import REAL, Default, check_priors, default_from
from bayests.errors import InputError, check_number
from bayests.models.dlm.components.base import (
    Block,
    Component,
    Known,
    LaggedRegressor,
    Noise,
    Training,
    Unknown,
)
from bayests.models.dlm.kernels.general import ADDED_TO_V, IN_G, IN_W
from bayests.models.dlm.kernels.likelihood import PLAIN
from bayests.priors import Prior
from bayests.priors.joint import covariance_matrix

type Entry = float | str
type Matrix[T] = Sequence[Sequence[T]] | Floats | T


@dataclass(frozen=True, repr=False)
class Custom(Component):
    """Any block of the quadruple F, G, V and W. Its states are ``NAME_1``, ``NAME_2``, and so on.

    An entry that is the name of a column of X varies with time. Unless W is given, each state has
    a noise of its own, ``sigma_NAME_1`` and so on; fix those that it lacks at 0.

    Parameters
    ----------
    F
        Each state's weight in the observation.
    G
        The square matrix that moves the states on into a time. An entry may also be a prior, which
        makes it the parameter ``NAME_G_row_column``.
    dynamic
        If false, the states have no noise.
    V
        A known variance, which is added to that of the observation.
    W
        The known covariance of the states' noise.
    initial_cov
        The covariance of the first states, whose means are then the numbers in ``initial``, or 0.
    name, initial, correlated, errors, volatility
        See `Component`. By default the states start diffuse.

    Examples
    --------
    >>> bt.Custom(F=[1, 0], G=[[bt.priors.Uniform(0, 1), "rate"], [0, 1]], initial_cov=np.eye(2))
    """

    F: Sequence[Entry] | Floats
    G: Matrix[Entry | Prior]
    dynamic: bool = True
    _: KW_ONLY
    V: Entry | None = None
    W: Matrix[Entry] | None = None
    initial_cov: Matrix[float] | None = None

    def __post_init__(self) -> None:
        self._set("F", tuple(_entry("F", x) for x in np.array(self.F, dtype=object).ravel()))
        for name in ("G", "W", "initial_cov"):
            if name == "G" or getattr(self, name) is not None:
                matrix, n = np.atleast_2d(np.array(getattr(self, name), dtype=object)), len(self.F)
                if matrix.shape != (n, n) or not n:
                    raise InputError(
                        f"F has {n} entries, so {name} must be as many square, not {matrix.shape}."
                    )
                if name != "G" and (matrix != matrix.T).any():
                    raise InputError(f"{name} must be symmetric.")
                self._set(name, tuple(tuple(_entry(name, x) for x in row) for row in matrix))
        if self.V is not None:
            self._set("V", _entry("V", self.V))
        super().__post_init__()
        if self.initial_cov is not None:
            covariance_matrix("initial_cov", self.initial_cov, singular=True)
            if not all(isinstance(x, float) for x in self._starts(self._block("block"))):
                raise InputError("With initial_cov, initial takes the means alone, as numbers.")
        if self.initial == "stationary" and self._block("block").known:
            raise InputError(
                "With a known V or W, or a G that follows X, give initial_cov instead."
            )

    def _entries(self, name: str) -> dict[tuple[int, int], Any]:
        return {
            (i, j): x for i, row in enumerate(getattr(self, name) or ()) for j, x in enumerate(row)
        }

    def _unknown(self, name: str) -> dict[str, tuple[int, int, Prior]]:
        found = ((i, j, x) for (i, j), x in self._entries("G").items() if isinstance(x, Prior))
        return {f"{name}_G_{i + 1}_{j + 1}": (i, j, x) for i, j, x in found}

    def _block(self, name: str) -> Block:
        names, G = [f"{name}_{i + 1}" for i in range(len(self.F))], self._entries("G")
        known = [Known(IN_G, *at, x) for at, x in G.items() if isinstance(x, str)]
        known += [Known(IN_W, *at, x) for at, x in self._entries("W").items()]
        known += [] if self.V is None else [Known(ADDED_TO_V, 0, 0, self.V)]
        # An entry that follows X needs a place in G, and an unknown one has its own.
        numbers = [
            0 if isinstance(x, Prior) else 1 if isinstance(x, str) else x for x in G.values()
        ]
        noisy, unknown = self.dynamic and self.W is None, self._unknown(name)
        return Block(
            F=[LaggedRegressor(x) if isinstance(x, str) else x for x in self.F],
            G=np.array(numbers, float).reshape(len(names), -1),
            states=dict(zip(names, np.eye(len(names)), strict=True)),
            noises={word: Noise([i], 2.5) for i, word in enumerate(names)} if noisy else {},
            start=["diffuse" if self.initial_cov is None else 0.0] * len(names),
            unknowns=[Unknown(i, j, PLAIN, word) for word, (i, j, _) in unknown.items()],
            ranges=dict.fromkeys(unknown, REAL),
            known=known,
            C=None if self.initial_cov is None else np.array(self.initial_cov),
        )

    def _defaults(self, name: str, training: Training) -> dict[str, Default]:
        return {
            word: default_from(prior, REAL) for word, (*_, prior) in self._unknown(name).items()
        }


def _entry(name: str, given: Any) -> Any:
    if isinstance(given, str) and name != "initial_cov":
        return given
    if isinstance(given, Prior) and name == "G":
        return check_priors({name: given}, {name: REAL})[name]
    return check_number(name, given)
