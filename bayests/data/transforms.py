"""Between the units of the input and the series that a model describes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayests._spec import FrozenMap
from bayests._typing import Floats
from bayests.errors import DataError, InputError, check_number, unknown

type TransformLike = str | float | Mapping[str, str | float | None] | None


@dataclass(frozen=True)
class Transform:
    """A Box-Cox power (0 is the log, None is no change), and then perhaps a first difference."""

    power: float | None = None
    differenced: bool = False

    @property
    def columns(self) -> tuple["Transform", ...]:
        """The transform of each series."""
        return (self,)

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
        with np.errstate(divide="ignore"):  # A positive power takes zero to -1 / power.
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

    def cell(self, x: Floats, tick: float | Floats) -> Floats:
        """Give the ends (..., 2) of the interval that rounds to x, as levels less that of x."""
        half = np.broadcast_to(tick / 2, x.shape)
        below = half if self.power is None else np.minimum(half, x / 2)
        ends = [self.level(x - below), self.level(x + half)]
        return np.stack(ends, axis=-1) - self.level(x)[..., None]

    def log_jacobian(self, x: Floats) -> Floats:
        """Give what turns the log density of `target` into that of x."""
        if self.power is None or self.power == 1:
            return np.zeros_like(x)
        if self.power > 0 and (x == 0).any():
            raise DataError(
                f"The Box-Cox power {self.power:g} has no finite density at zero, so values of "
                "zero have no log score or marginal likelihood. Add a small constant to the "
                "series, or use a model of counts."
            )
        return (self.power - 1) * np.log(x)


@dataclass(frozen=True)
class ByColumn(Transform):
    """A transform for each of several series, which run along the last axis of every array.

    If any series is differenced, all of them lose the first row.
    """

    parts: tuple[Transform, ...] = ()

    @property
    def columns(self) -> tuple[Transform, ...]:
        """The transform of each series."""
        return self.parts

    def _each(self, method: Callable[..., Floats], *arrays: Floats) -> Floats:
        results = [method(part, *(x[..., j] for x in arrays)) for j, part in enumerate(self.parts)]
        return np.stack(results, axis=-1)

    def level(self, x: Floats) -> Floats:
        """See `Transform.level`."""
        return self._each(Transform.level, x)

    def forward(self, x: Floats) -> Floats:
        """See `Transform.forward`."""
        return self._each(lambda part, z: part.forward(z)[self.differenced - part.differenced :], x)

    def restore(self, paths: Floats, last: Floats) -> Floats:
        """See `Transform.restore`."""
        return self._each(Transform.restore, paths, last)

    def target(self, x: Floats, last: Floats) -> Floats:
        """See `Transform.target`."""
        return self._each(Transform.target, x, last)

    def cell(self, x: Floats, tick: float | Floats) -> Floats:
        """See `Transform.cell`."""
        ticks = np.broadcast_to(tick, x.shape)
        cells = [part.cell(x[..., j], ticks[..., j]) for j, part in enumerate(self.parts)]
        return np.stack(cells, axis=-2)

    def log_jacobian(self, x: Floats) -> Floats:
        """See `Transform.log_jacobian`."""
        return self._each(Transform.log_jacobian, x)


def check_transform(given: Any) -> Any:
    """Check a model's ``transform`` argument, and give it in a form that cannot change."""
    if isinstance(given, Mapping) and not any(isinstance(x, Mapping) for x in given.values()):
        return FrozenMap({str(name): check_transform(x) for name, x in given.items()})
    power = Transform.of(given).power
    return given if isinstance(given, str) else power


def for_columns(given: TransformLike, names: Sequence[str]) -> list[TransformLike]:
    """Give the ``transform`` argument of each series. Those that a mapping leaves out have none."""
    if not isinstance(given, Mapping):
        return [given] * len(names)
    for name in given:
        if name not in names:
            raise InputError(f"In transform: {unknown('series', name, names)}")
    return [given.get(name) for name in names]


def transform_of(given: TransformLike, names: Sequence[str]) -> Transform:
    """Read a model's ``transform`` argument for the named series."""
    parts = tuple(map(Transform.of, for_columns(given, names)))
    if len(parts) == 1:
        return parts[0]
    return ByColumn(differenced=any(part.differenced for part in parts), parts=parts)
