"""Priors on arrays with a joint constraint. See `kernels.composites`."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bayests._typing import Floats, Rng
from bayests.errors import InputError, check_number
from bayests.kernels import priors as table
from bayests.kernels.composites import ANCHORED, compose
from bayests.priors.each import Each
from bayests.priors.scalar import Gamma, Normal, OnVariance, Prior, Uniform

type _Range = tuple[float, float]
type _Shape = tuple[int, ...]

_REAL = (-math.inf, math.inf)


class Part(NamedTuple):
    """A vector with independent entries, from which a constrained parameter is composed."""

    name: str
    prior: Prior
    limits: _Range
    size: int
    guess: float
    spread: float


@dataclass(frozen=True, repr=False)
class JointPrior(Prior, abstract=True):
    """A prior that is sampled through its parts."""

    def _parts(self, shape: _Shape) -> list[Part]:
        raise NotImplementedError

    def _symbolic(self, shape: _Shape, *parts: Any) -> Any:
        """Compose the parameter from PyTensor variables."""
        raise NotImplementedError

    @classmethod
    def _check_value(cls, name: str, value: Any) -> None:
        """Refuse a fixed value that breaks the constraint."""
        raise NotImplementedError

    def _draw(self, limits: _Range, size: _Shape, rng: Rng) -> Floats:
        n, shape = size[0], size[1:]
        rows = self._rows(limits, shape)
        parts = [part.prior._draw(part.limits, (n, part.size), rng) for part in self._parts(shape)]
        values = np.hstack([np.empty((n, len(rows))), *parts])
        for draw in values:
            compose(rows, draw, 0, len(rows), shape[0])
        return values[:, : len(rows)].reshape(size)


@dataclass(frozen=True, repr=False)
class Stationary(JointPrior):
    """The coefficients of a stationary autoregression.

    Parameters
    ----------
    partial
        The prior of each partial autocorrelation, cut to (-1, 1).
    """

    partial: Prior = field(default=Uniform(-1, 1))

    _sign = 1  # of the coefficients in 1 - c_1 B - ...
    _kind = "a stationary AR"

    def __post_init__(self) -> None:
        scalar = isinstance(self.partial, Prior)
        if not scalar or isinstance(self.partial, JointPrior | OnVariance):
            raise InputError(
                f"{type(self).__name__} takes a prior like Normal(0, 0.5), not {self.partial!r}."
            )
        if self.partial._mass((-1.0, 1.0)) < 1e-10:
            raise InputError(f"{self.partial} puts no weight on (-1, 1).")

    def _parts(self, shape: _Shape) -> list[Part]:
        return [Part("partial", self.partial, (-1.0, 1.0), shape[0], 0.0, 0.4)]

    def _rows(self, limits: _Range, shape: _Shape) -> Floats:
        return np.tile([table.STATIONARY, self._sign < 0, 0, 0, 0, *_REAL, 0.0], (shape[0], 1))

    def _symbolic(self, shape: _Shape, *parts: Any) -> Any:
        import pytensor.tensor as pt

        (partial,) = parts
        coefficients = partial[:1]
        for k in range(1, shape[0]):
            shorter = coefficients - self._sign * partial[k] * coefficients[::-1]
            coefficients = pt.concatenate([shorter, partial[k : k + 1]])
        return coefficients

    @classmethod
    def _check_value(cls, name: str, value: Any) -> None:
        coefficients = np.atleast_1d(np.array(value, dtype=object))
        flat = coefficients.ndim == 1 and all(isinstance(x, float) for x in coefficients)
        if (
            not flat
            or np.abs(np.roots([1, *-cls._sign * coefficients])).max(initial=0) >= 1 - 1e-12
        ):
            raise InputError(f"{name} cannot be fixed at {value}: that is not {cls._kind}.")


@dataclass(frozen=True, repr=False)
class Invertible(Stationary):
    """The coefficients of an invertible moving average, 1 + c_1 B + ....

    Parameters
    ----------
    partial
        The prior of each counterpart of a partial autocorrelation. For one lag, that is c_1.
    """

    _sign = -1
    _kind = "an invertible MA"


@dataclass(frozen=True, repr=False)
class Anchored(JointPrior):
    """The intercept of an autoregression, as ``(1 - sum of slopes) level + deviation``.

    A change of units that shifts the series shifts ``level``, and leaves the deviation alone.

    Parameters
    ----------
    level
        Where the autoregression settles if the deviation is 0.
    deviation
        The prior of the deviation.
    """

    level: float
    deviation: Prior

    def __post_init__(self) -> None:
        self._set("level", check_number("Anchored's level", self.level))
        scalar = isinstance(self.deviation, Prior)
        if not scalar or isinstance(self.deviation, JointPrior | OnVariance):
            raise InputError(f"Anchored takes a prior like Normal(0, 0.5), not {self.deviation!r}.")

    def _parts(self, shape: _Shape) -> list[Part]:
        return [Part("deviation", self.deviation, _REAL, 1, 0.0, 0.05)]

    def _rows(self, limits: _Range, shape: _Shape) -> Floats:
        """Give the row with no slopes. `Parameters` knows where they are."""
        return np.array([[ANCHORED, self.level, 0, 0, 0, *_REAL, 0]])

    def _symbolic(self, shape: _Shape, *parts: Any) -> Any:
        deviation, slopes = parts
        return deviation[0] + (1 - slopes.sum()) * np.float64(self.level)

    def _given(self, slopes: Floats, rng: Rng) -> Floats:
        """Draw an intercept for each draw of the slopes."""
        shares = 1 - slopes.reshape(len(slopes), -1).sum(axis=1)
        return shares * self.level + self.deviation._draw(_REAL, shares.shape, rng)


@dataclass(frozen=True, repr=False)
class InverseWishart(JointPrior):
    """A covariance matrix, with the mean ``scale / (nu - n - 1)`` in n dimensions.

    Parameters
    ----------
    nu
        The degrees of freedom, above n - 1.
    scale
        A positive definite matrix.
    """

    nu: float
    scale: ArrayLike

    def __post_init__(self) -> None:
        scale = covariance_matrix("InverseWishart's scale", self.scale, singular=False)
        self._set("nu", check_number("InverseWishart's nu", self.nu))
        self._set("scale", tuple(map(tuple, scale.tolist())))
        if self.nu <= len(scale) - 1:
            raise InputError(f"InverseWishart's nu must be above {len(scale) - 1}, not {self.nu}.")

    @property
    def _root(self) -> Floats:
        return np.linalg.cholesky(np.linalg.inv(np.array(self.scale)))

    def _check_shape(self, name: str, shape: _Shape) -> None:
        if np.shape(self.scale) != shape:
            raise InputError(f"{name} is {shape}, but its prior's scale is {np.shape(self.scale)}.")

    def _parts(self, shape: _Shape) -> list[Part]:
        n = shape[0]
        squares = Each([Gamma((self.nu - i) / 2, 0.5) for i in range(n)])
        diagonal = Part("diagonal", squares, (0.0, math.inf), n, self.nu, math.inf)
        lower = Part("lower", Normal(0, 1), _REAL, n * (n - 1) // 2, 0.0, 1.0)
        return [diagonal, lower] if n > 1 else [diagonal]

    def _rows(self, limits: _Range, shape: _Shape) -> Floats:
        rows = np.tile([table.INVERSE_WISHART, self.nu, 0, 0, 0, *_REAL, 0], (math.prod(shape), 1))
        rows[:, table.B], rows[:, table.C] = np.ravel(self.scale), self._root.ravel()
        return rows

    def _symbolic(self, shape: _Shape, *parts: Any) -> Any:
        import pytensor.tensor as pt

        factor = pt.diag(pt.sqrt(parts[0]))
        if shape[0] > 1:
            factor = factor[np.tril_indices(shape[0], -1)].set(parts[1])
        root = pt.linalg.solve_triangular(factor, np.linalg.inv(self._root), lower=True)
        return root.T @ root

    def _decomposed(self, name: str, cov: Floats) -> dict[str, Floats]:
        """Give the parts of many matrices (..., n, n), as `composites.decompose` does for one."""
        factor = np.linalg.inv(self._root) @ np.linalg.cholesky(np.linalg.inv(cov))
        rows, columns = np.tril_indices(cov.shape[-1], -1)
        parts = {f"{name}_diagonal": factor.diagonal(axis1=-2, axis2=-1) ** 2}
        return parts | ({f"{name}_lower": factor[..., rows, columns]} if rows.size else {})

    @classmethod
    def _check_value(cls, name: str, value: Any) -> None:
        covariance_matrix(name, value, singular=True)

    def __repr__(self) -> str:
        rows = ", ".join(f"[{', '.join(f'{x:.4g}' for x in row)}]" for row in np.array(self.scale))
        return f"InverseWishart(nu={self.nu:g}, scale=[{rows}])"


def covariance_matrix(name: str, given: Any, singular: bool) -> Floats:
    """Check a covariance matrix, in a way that does not depend on the units of its rows."""
    try:
        matrix = np.atleast_2d(np.array(given, dtype=float))
    except (ValueError, TypeError):
        raise InputError(f"{name} must be a matrix of numbers, not {given!r}.") from None
    if matrix.shape != (len(matrix),) * 2 or not np.isfinite(matrix).all():
        raise InputError(f"{name} must be a square matrix of finite numbers.")
    sd = np.sqrt(np.where(np.diag(matrix) == 0, 1, np.abs(np.diag(matrix))))
    scaled = matrix / sd / sd[:, None]
    if not np.allclose(scaled, scaled.T, atol=1e-9):
        raise InputError(f"{name} must be symmetric.")
    if np.linalg.eigvalsh(scaled)[0] <= (-1e-10 if singular else 1e-12):
        raise InputError(f"{name} must be positive {'semi-' * singular}definite.")
    return (matrix + matrix.T) / 2
