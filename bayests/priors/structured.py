"""Priors on transition matrices, correlations and whole numbers. See `kernels.composites`."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayests._limits import HORIZON, check_size
from bayests._typing import Floats, Rng
from bayests.errors import InputError, check_count, check_number
from bayests.kernels.composites import CORRELATION, DIRICHLET, WHOLE
from bayests.priors.each import Each
from bayests.priors.joint import JointPrior, Part
from bayests.priors.scalar import Beta, Uniform

type _Range = tuple[float, float]
type _Shape = tuple[int, ...]


def _rows_of(family: int, first: Any, second: float = 0.0) -> Floats:
    """Give a row of the prior table for each entry of ``first``."""
    return np.array([[family, a, second, 0, 0, -math.inf, math.inf, 0] for a in np.ravel(first)])


def _square(name: str, given: Any) -> Floats:
    try:
        matrix = np.array(given, dtype=float)
    except (ValueError, TypeError):
        matrix = np.empty(0)
    if matrix.ndim != 2 or len(matrix) != matrix.shape[1] or not np.isfinite(matrix).all():
        raise InputError(f"{name} must be a square matrix of finite numbers, not {given!r}.")
    return matrix


@dataclass(frozen=True, repr=False)
class Dirichlet(JointPrior):
    """A transition matrix whose rows are independent Dirichlet vectors.

    Parameters
    ----------
    a
        A square matrix of positive weights. ``a[i][j]`` counts as moves from regime i to j.
    """

    a: ArrayLike

    def __post_init__(self) -> None:
        a = _square("Dirichlet's a", self.a)
        if a.min() <= 0:
            raise InputError(f"Dirichlet's a must be positive, not {self.a!r}.")
        self._set("a", tuple(map(tuple, a.tolist())))

    def _check_shape(self, name: str, shape: _Shape) -> None:
        if np.shape(self.a) != shape:
            raise InputError(f"{name} is {shape}, but its prior's a is {np.shape(self.a)}.")

    def _parts(self, shape: _Shape) -> list[Part]:
        sticks = [
            Beta(row[j], sum(row[j + 1 :]))
            for row in np.array(self.a).tolist()
            for j in range(len(row) - 1)
        ]
        return [Part("stick", Each(sticks), (0.0, 1.0), len(sticks), 0.5, 0.25)]

    def _rows(self, limits: _Range, shape: _Shape) -> Floats:
        return _rows_of(DIRICHLET, self.a)

    def _symbolic(self, shape: _Shape, *parts: Any) -> Any:
        import pytensor.tensor as pt

        sticks, left, columns = parts[0].reshape((shape[0], -1)), np.ones(shape[0]), []
        for j in range(shape[0] - 1):
            columns.append(left * sticks[:, j])
            left = left * (1 - sticks[:, j])
        return pt.stack([*columns, left], axis=1)

    @classmethod
    def _check_value(cls, name: str, value: Any) -> None:
        matrix = _square(name, value)
        if matrix.min() < 0 or np.abs(matrix.sum(axis=1) - 1).max() > 1e-9:
            raise InputError(f"Each row of {name} must be probabilities that sum to 1: {value}.")


@dataclass(frozen=True, repr=False)
class LKJ(JointPrior):
    """The correlations of every pair of series, with a density of det(R)^(eta - 1).

    The pairs run (2, 1), (3, 1), (3, 2), (4, 1), ...: the lower triangle of R, row by row.

    Parameters
    ----------
    eta
        1 is uniform over correlation matrices, and larger values favour the identity.
    """

    eta: float = 1.0

    def __post_init__(self) -> None:
        self._set("eta", check_number("LKJ's eta", self.eta))
        if self.eta <= 0:
            raise InputError(f"LKJ's eta must be positive, not {self.eta}.")

    def _parts(self, shape: _Shape) -> list[Part]:
        n = _order(shape[0])
        shapes = self.eta + (n - 2 - np.tril_indices(n, -1)[1]) / 2
        partials = Each([Beta(b, b, lower=-1) for b in shapes])
        return [Part("partial", partials, (-1.0, 1.0), shape[0], 0.0, 0.15)]

    def _rows(self, limits: _Range, shape: _Shape) -> Floats:
        return _rows_of(CORRELATION, np.full(shape, self.eta))

    def _symbolic(self, shape: _Shape, *parts: Any) -> Any:
        import pytensor.tensor as pt

        n = _order(shape[0])
        lower = np.tril_indices(n, -1)
        partial = pt.zeros((n, n))[lower].set(parts[0])
        left = pt.exp(0.5 * pt.log1p(-(partial**2)) @ np.triu(np.ones((n, n)), 1))
        root = (partial + np.eye(n)) * left
        return (root @ root.T)[lower]

    @classmethod
    def _check_value(cls, name: str, value: Any) -> None:
        try:
            pairs = np.atleast_1d(np.array(value, dtype=float))
            matrix = np.eye(_order(len(pairs)))
            matrix[np.tril_indices(len(matrix), -1)] = pairs
            np.linalg.cholesky(matrix)
        except ValueError:
            raise InputError(
                f"{name} cannot be fixed at {value}: give the lower triangle, row by row, of a "
                "positive definite correlation matrix."
            ) from None


def _order(pairs: int) -> int:
    return (1 + math.isqrt(1 + 8 * pairs)) // 2


@dataclass(frozen=True, repr=False)
class DiscreteUniform(JointPrior):
    """Equal chances for the whole numbers from ``lower`` to ``upper``, both included."""

    lower: int
    upper: int
    _constant_entries = True

    def __post_init__(self) -> None:
        self._set("lower", check_count("DiscreteUniform's lower", self.lower, minimum=0))
        self._set(
            "upper", check_size("DiscreteUniform's upper", self.upper, HORIZON, self.lower + 1)
        )

    def _parts(self, shape: _Shape) -> list[Part]:
        ends = (float(self.lower), self.upper + 1.0)
        return [Part("unrounded", Uniform(*ends), ends, 1, sum(ends) / 2, math.inf)]

    def _rows(self, limits: _Range, shape: _Shape) -> Floats:
        return _rows_of(WHOLE, self.lower, self.upper)

    def _draw(self, limits: _Range, size: _Shape, rng: Rng) -> Floats:
        return rng.integers(self.lower, self.upper + 1, size).astype(float)

    def _symbolic(self, shape: _Shape, *parts: Any) -> Any:
        import pytensor.tensor as pt

        return pt.floor(parts[0][0])

    @classmethod
    def _check_value(cls, name: str, value: Any) -> None:
        if not isinstance(value, float) or value % 1 or value < 0:
            raise InputError(f"{name} must be a whole number, and not negative: {value}.")
