"""The conjugate prior of the coefficients of a regression."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayests.errors import InputError, check_number
from bayests.priors.joint import covariance_matrix
from bayests.priors.scalar import Prior


@dataclass(frozen=True, repr=False)
class Conjugate(Prior):
    """Normal coefficients, whose precision is in units of that of the errors.

    Parameters
    ----------
    mean
        One number, one for each regressor, or for several series a row of those for each.
    precision
        One number, one for each regressor, or a positive definite matrix. By default it is a
        hundredth of what one average row of the training data carries.
    """

    mean: ArrayLike | None = None
    precision: ArrayLike | None = None

    _shared = True

    def __post_init__(self) -> None:
        for name in ("mean", "precision"):
            if (given := getattr(self, name)) is not None:
                self._set(name, _numbers(name, np.array(given, object).tolist()))
                if np.array(given, object).ndim > 2 or _is_ragged(getattr(self, name)):
                    raise InputError(f"{name} must be a number, a list or a matrix, not {given!r}.")
        if self.precision is not None:
            given = np.array(self.precision)
            square = given if given.ndim == 2 else np.diag(given.ravel())
            covariance_matrix("precision", square, singular=False)

    def _check_shape(self, name: str, shape: tuple[int, ...]) -> None:
        n, k = shape
        allowed = {"mean": [(), (k,), (n, k)], "precision": [(), (k,), (k, k)]}
        for word, shapes in allowed.items():
            if (found := np.shape(getattr(self, word))) not in shapes:
                raise InputError(
                    f"The prior's {word} has shape {found}, but there are {k} regressors, counting "
                    f"any constant, which comes first. Give a number, {shapes[1]} or {shapes[2]}."
                )


def _numbers(name: str, given: Any) -> Any:
    if isinstance(given, list | tuple):
        return tuple(_numbers(name, x) for x in given)
    return check_number(name, given)


def _is_ragged(value: Any) -> bool:
    return isinstance(value, tuple) and len({np.array(x, object).shape for x in value}) > 1
