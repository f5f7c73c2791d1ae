"""What both models of regimes share: a row (intercept, ar_1, ..., ar_p, sigma) for each regime."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from bayests._typing import Draws, Floats, Ints
from bayests.results.prediction import NormalLaw


def lagged(y: Floats, order: int, start: int) -> Floats:
    """Give the columns (order + 2, time) of ones, each lag and the value, from row ``start`` on."""
    lags = [y[start - lag : len(y) - lag] for lag in (*range(1, order + 1), 0)]
    return np.vstack([np.ones(len(y) - start), *lags])


def places(regimes: int, order: int, switching: Iterable[bool], regressors: int = 0) -> Ints:
    """Find each regime's row among the values, given which of its parts switch.

    The coefficients of any regressors are a fourth part, which comes after the lags.
    """
    columns, start = [], 0
    for width, switches in zip(
        (1, order, *[regressors] * bool(regressors), 1), switching, strict=True
    ):
        columns.append(start + np.arange(width) + switches * width * np.arange(regimes)[:, None])
        start += width * (regimes if switches else 1)
    return np.hstack(columns)


def end_to_end(draws: Draws, names: Iterable[str]) -> Floats:
    """Lay the named parameters out as the kernels' values (draw, value)."""
    return np.hstack([draws[name].reshape(len(draws[name]), -1) for name in names])


class Ahead(NamedTuple):
    """The steps after some origins. Arrays are (origin, step, draw)."""

    past: Floats
    """(origin, time): the last values, the oldest first."""

    rows_at: Callable[[int, Floats], Floats]
    """``rows_at(k, y)`` gives the row (origin, draw, p + 2) of step k. y begins with the past."""

    @classmethod
    def after(
        cls, y: Floats, origins: Ints, memory: int, rows_at: Callable[[int, Floats], Floats]
    ) -> "Ahead":
        """Start from the ``memory`` values before each origin."""
        return cls(y[origins[:, None] + np.arange(-memory, 0)], rows_at)

    def run(self, z: Floats, kept: list[Floats] | None = None) -> Floats:
        """Give the paths that standard normal shocks make. Each step's rows go into ``kept``."""
        memory = self.past.shape[1]
        y = np.empty((len(z), memory + z.shape[1], z.shape[2]))
        y[:, :memory] = self.past[..., None]
        with np.errstate(over="ignore", invalid="ignore"):
            for k, now in enumerate(range(memory, y.shape[1])):
                rows = self.rows_at(k, y)
                y[:, now] = rows[..., 0] + rows[..., -1] * z[:, k]
                for lag in range(1, rows.shape[-1] - 1):
                    y[:, now] += rows[..., lag] * y[:, now - lag]
                if kept is not None:
                    kept.append(rows)
        return y[:, memory:]

    def linearised(self, z: Floats, summed: bool) -> tuple[Floats, Floats]:
        """Give the last value, or the sum, under z; and its slope in each shock, regimes held."""
        rows: list[Floats] = []
        paths, slopes = self.run(z, rows), np.full(z.shape, float(summed))
        slopes[:, -1] = 1.0
        with np.errstate(over="ignore", invalid="ignore"):
            for k in reversed(range(len(rows))):
                for lag in range(1, min(k, rows[k].shape[-1] - 2) + 1):
                    slopes[:, k - lag] += rows[k][..., lag] * slopes[:, k]
                slopes[:, k] *= rows[k][..., -1]
            return paths.sum(axis=1) if summed else paths[:, -1], slopes

    def law(self, shape: tuple[int, ...], summed: bool) -> NormalLaw:
        """Give the law of the last value, or of the sum, if no shock can change a regime."""
        centre, slopes = self.linearised(np.zeros(shape), summed)
        return NormalLaw(centre, np.linalg.norm(slopes, axis=1))

    def log_density(self, z: Floats, summed: bool, targets: Floats) -> Floats:
        """Estimate that density without bias, where shocks do change the regimes.

        The last step is exact. The earlier shocks are shifted toward the target, so that paths
        reach even a crash, and importance weights undo the shifts.
        """
        with np.errstate(over="ignore", invalid="ignore"):
            centre, slopes = self.linearised(np.zeros(z.shape), summed)
            shifts = slopes * ((targets[:, None] - centre) / (slopes**2).sum(axis=1))[:, None]
            shifts = np.nan_to_num(shifts, posinf=0, neginf=0)
            shifts[:, -1] = 0.0
            shifted = z + shifts
            shifted[:, -1] = 0.0
            centre, slopes = self.linearised(shifted, summed)
            last = NormalLaw(centre, slopes[:, -1]).log_density(targets[:, None])
            estimates = last - (shifts * (z + shifts / 2)).sum(axis=1)
        return np.where(np.isnan(estimates) & ~np.isnan(targets[:, None]), -math.inf, estimates)
