"""Between the units of the input and the series that a model describes."""

from dataclasses import dataclass

import numpy as np

from bayests._typing import Floats
from bayests.errors import InputError, check_number, unknown

type TransformLike = str | float | None


@dataclass(frozen=True)
class Transform:
    """A Box-Cox power (0 is the log, None is no change), and then perhaps a first difference."""

    power: float | None = None
    differenced: bool = False

    @classmethod
    def of(cls, given: TransformLike) -> "Transform":
        """Read a model's ``transform`` argument."""
        if given is None:
            return cls()
        if not isinstance(given, str):
            return cls(check_number("A Box-Cox transform", given))
        if given in ("log", "log-return"):
            return cls(0.0, differenced=given == "log-return")
        message = unknown("transform", given, ["log", "log-return"])
        raise InputError(f"{message} A number is a Box-Cox power.")

    def level(self, x: Floats) -> Floats:
        """Apply the power, without the difference."""
        if self.power is None:
            return x
        return np.log(x) if self.power == 0 else np.expm1(self.power * np.log(x)) / self.power

    def forward(self, x: Floats) -> Floats:
        """Give the series that the model describes."""
        return np.diff(self.level(x), axis=0) if self.differenced else self.level(x)

    def restore(self, paths: Floats, last: Floats) -> Floats:
        """Turn paths (origin, step, draw) back, given the input (origin,) that each starts from.

        A path that leaves the range of a Box-Cox power ends at its limit, zero or infinity.
        """
        if self.differenced:
            paths = self.level(last)[:, None, None] + paths.cumsum(axis=1)
        if self.power is None:
            return paths
        with np.errstate(over="ignore", divide="ignore"):
            if self.power == 0:
                return np.exp(paths)
            return np.exp(np.log1p(np.maximum(self.power * paths, -1)) / self.power)

    def target(self, x: Floats, last: Floats) -> Floats:
        """Give the model's name for an outcome x: its value, or the sum of the steps to it."""
        return self.level(x) - self.level(last) if self.differenced else self.level(x)

    def log_jacobian(self, x: Floats) -> Floats:
        """Give what turns the log density of `target` into that of x."""
        return np.zeros_like(x) if self.power is None else (self.power - 1) * np.log(x)
