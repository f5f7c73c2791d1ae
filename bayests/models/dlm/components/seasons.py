"""Seasonal patterns: a factor for each season, or chosen harmonics."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayests._limits import check_states, listed
from bayests.errors import DataError, InputError, check_count, check_number
from bayests.models.dlm.components.base import Block, Component, Noise, Training, identifier


@dataclass(frozen=True, repr=False)
class _Periodic(Component, abstract=True):
    period: float

    @property
    def _usual_name(self) -> str:
        return "seasonal"

    @property
    def _period(self) -> float:
        return self.period

    @property
    def _mark(self) -> str:
        return identifier(f"{self.period:g}")

    def _check(self, training: Training) -> None:
        if self.period > len(training.y):
            raise DataError(
                f"{self} cannot be identified: its period is longer than the {len(training.y)} "
                "steps of the data."
            )


@dataclass(frozen=True, repr=False)
class Seasonal(_Periodic):
    """A factor for each season. Any ``period`` of them in a row sum to N(0, sigma_seasonal^2).

    Parameters
    ----------
    period
        The number of seasons. For a long one, or one that is not whole, use `Fourier`.
    dynamic
        If false, the pattern repeats exactly.
    name, initial
        See `Component`. The states are the latest ``period - 1`` factors, newest first.

    Examples
    --------
    >>> model = bt.DLM(bt.Trend() + bt.Seasonal(12))
    """

    dynamic: bool = True

    def __post_init__(self) -> None:
        if check_number("period", self.period) % 1:
            raise InputError(f"Seasonal needs a whole period. Use Fourier({self.period}, 3).")
        self._set("period", check_count("period", int(self.period), minimum=2))
        check_states(int(self.period) - 1)
        super().__post_init__()

    def _block(self, name: str) -> Block:
        n = int(self.period) - 1
        G, first = np.eye(n, k=-1), np.eye(n)[0]
        G[0] = -1
        noises = {name: Noise([0], 1.0)} if self.dynamic else {}
        return Block(first.tolist(), G, {name: first}, noises, ["diffuse"] * n)


@dataclass(frozen=True, repr=False)
class Fourier(_Periodic):
    """A seasonal pattern made of sine waves, whose states share ``sigma_seasonal``.

    Parameters
    ----------
    period
        The length of the pattern in steps. It need not be whole.
    harmonics
        A number k for the first k harmonics, or a list of them. Harmonic j has the period
        ``period / j``, and two states; if that period is 2, it has one.
    dynamic
        If false, the pattern repeats exactly.
    name, initial, correlated
        See `Component`.

    Examples
    --------
    >>> model = bt.DLM(bt.Level() + bt.Fourier(365.25, harmonics=3))
    """

    harmonics: int | Sequence[int]
    dynamic: bool = True

    def __post_init__(self) -> None:
        self._set("period", check_number("period", self.period))
        given = self.harmonics
        if not isinstance(given, Sequence | np.ndarray):
            check_states(2 * check_count("harmonics", given))
            given = range(1, check_count("harmonics", given) + 1)
        chosen = tuple(sorted({check_count("A harmonic", j) for j in listed("harmonics", given)}))
        if not chosen or 2 * chosen[-1] > self.period:
            raise InputError(
                f"A period of {self.period:g} has the harmonics 1 to {self.period // 2:.0f}, "
                f"not {list(chosen)}."
            )
        self._set("harmonics", chosen)
        super().__post_init__()

    @property
    def _waves(self) -> dict[int, slice]:
        """The states of each harmonic."""
        waves, n = {}, 0
        for j in np.atleast_1d(self.harmonics).tolist():
            waves[j] = slice(n, n := n + (1 if 2 * j == self.period else 2))
        return waves

    def _block(self, name: str) -> Block:
        n = max(wave.stop for wave in self._waves.values())
        F, G = np.zeros(n), np.zeros((n, n))
        for j, wave in self._waves.items():
            angle, size = 2 * math.pi * j / self.period, wave.stop - wave.start
            c, s = math.cos(angle), math.sin(angle)
            F[wave.start], G[wave, wave] = 1, np.array([[c, s], [-s, c]])[:size, :size]
        noises = {name: Noise(range(n), 0.3)} if self.dynamic else {}
        return Block(F.tolist(), G, {name: F}, noises, ["diffuse"] * n)
