"""A series as a likelihood should see it: rounded values as intervals, and returns over gaps."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from bayests._display import count
from bayests._typing import Bools, Floats, Ints
from bayests.data.observations import Observations
from bayests.data.ticks import Ticks, idle_weekends, read_ticks
from bayests.data.transforms import Transform
from bayests.errors import InputError

_ODDS = 2.0  # log odds, beyond which returns are taken not to span the zeros before them


@dataclass(frozen=True, eq=False)
class Quotes:
    """The values of one series, on the model's scale. The masks are row for row with ``data.y``.

    Attributes
    ----------
    ticks
        What was found in the input.
    filled
        The data, with each missing price carried forward, so that its return is 0 and the next
        return is the whole change.
    seen
        Which values were observed.
    rounded
        Those of them that count as intervals.
    carried
        The steps without a value whose return is part of the next value.
    level
        Whether the input is a level such as a price, from which the next move starts.
    """

    ticks: Ticks
    filled: Observations
    seen: Bools
    rounded: Bools
    carried: Bools
    level: bool

    @property
    def y(self) -> Floats:
        """The values, which mean nothing where they are not `seen`."""
        return self.filled.y

    @cached_property
    def bounds(self) -> Floats:
        """The ends (time, 2) of each value's interval, less the value: 0 unless it is `rounded`."""
        data, bounds = self.filled, np.zeros((len(self.y), 2))
        x = data.values[data.lost :][self.rounded]
        bounds[self.rounded] = data.transform.cell(x, self.ticks.size)
        return bounds

    @property
    def bounds_per_step(self) -> Floats:
        """The `bounds` of the values that `per_step` gives."""
        return self.bounds / np.sqrt(self.steps[:-1, None])

    @cached_property
    def steps(self) -> Ints:
        """How many steps each return covers, and so does the one after the last."""
        rows = np.arange(len(self.y) + 1)
        return 1 + rows - np.maximum.accumulate(np.where(np.append(False, self.carried), 0, rows))

    @property
    def spans(self) -> Floats:
        """The `steps` of each value, or 0 where it is not `seen`."""
        return np.where(self.seen, self.steps[:-1], 0.0)

    @property
    def exact(self) -> bool:
        """Whether every value is there, and is a point."""
        return bool(self.seen.all() and not self.rounded.any())

    @property
    def rounded_or_gapped(self) -> bool:
        """Whether a likelihood of exact single steps would be another one."""
        return bool(self.rounded.any() or self.carried.any() or self.ticks.stale.any())

    def before(self, x: Floats) -> Floats:
        """Sum x (time, ...) over the earlier steps of each return, as `steps` counts them."""
        sums, late = np.zeros((len(x) + 1, *x.shape[1:])), np.flatnonzero(self.steps > 1)
        if late.size:
            totals = np.concatenate([sums[:1], np.cumsum(x, axis=0)])
            sums[late] = totals[late] - totals[late + 1 - self.steps[late]]
        return sums

    def per_step(self, x: Floats) -> Floats:
        """Sum x (time, ...) over the steps of each return, and divide by the root of their number.

        Errors that are treated so have the variance of one step. What is not `seen` becomes 0.
        """
        return ((x + self.before(x)[:-1]).T / np.sqrt(self.steps[:-1]) * self.seen).T

    def requoted(self, simulated: Floats) -> Floats:
        """Round a simulated input as these quotes are, but for its last value."""
        if not self.rounded.any():
            return simulated
        values, tick = simulated.copy(), self.ticks.size
        transform, drift = Transform(self.filled.transform.power), 0.0
        origin = (
            0.0 if transform.power is None and not self.level else np.nanmin(self.filled.values)
        )
        least = -np.inf if transform.power is None else tick
        for t in np.flatnonzero(~np.isnan(simulated)):
            level = transform.level(simulated[t])
            values[t] = transform.restore(level + drift, simulated)
            if t < len(values) - 1:
                values[t] = origin + tick * np.rint((max(values[t], least) - origin) / tick)
            drift = float(transform.level(values[t]) - level) * self.level
        return values

    def notes(self) -> list[str]:
        """Say what was found, and what was done about it."""
        ticks, name, notes = self.ticks, self.filled.name, []
        how = f"{ticks.size:.6g}, {'as given' if ticks.given else 'found from the data'}"
        zeros, n = int((ticks.repeated & ~ticks.stale).sum()), int(self.seen.sum())
        if self.rounded.any():
            among = f", including the {zeros} with no move (exact zeros)" if zeros else ""
            notes.append(
                f"The tick of {name} is {how}. The likelihood takes {self.rounded.sum()} of "
                f"{count(n, 'value')} as intervals one tick wide{among}."
            )
        if ticks.stale.any():
            tick = f" Its tick is {how}." if ticks.size and not self.rounded.any() else ""
            notes.append(
                f"Exact zeros, {ticks.stale.sum()} of {count(len(self.y), 'return')} of {name}, "
                f"are put down to stale prices, not to rounding, and count as missing.{tick}"
            )
        return notes


def by_series[A: np.ndarray](each: Sequence[A], data: Observations) -> A:
    """Join each series' array (time, ...) in a new one, with an axis for several series."""
    return cast(A, np.stack(each, axis=1) if data.multivariate else each[0].copy())


@functools.lru_cache(maxsize=4)
def aligned_columns(data: Observations) -> list[Observations]:
    """Give each series alone, on the rows that all of them have."""
    if not data.multivariate:
        return [data]
    return [column.rows(data.lost - column.lost, len(data.values)) for column in data.columns]


@functools.lru_cache(maxsize=64)
def quotes_of(data: Observations, tick: float | None, stale: str, lags: int = 0) -> Quotes:
    """Read one series of returns, or of the prices that its transform turns into returns.

    No later return reaches back into the first ``lags``, which a likelihood takes as given.
    """
    transform, lost = data.transform, data.lost
    still = None if transform.differenced else float(transform.power is not None)
    ticks = ticks_of(data, tick, stale, still)
    missing = np.isnan(data.values) | ticks.stale
    if still is None:
        series = data.series.ffill().bfill()
        listed = np.logical_or.accumulate(~missing)[:-1]
        seen, carried = ~missing[1:] & listed, missing[1:] & listed
    else:
        series, seen, carried = data.series.fillna(still), ~missing, ticks.stale
    carried = carried & (np.arange(len(carried)) >= lags)
    rounded = seen & (ticks.coarse | ticks.repeated)[lost:] & (ticks.size > 0)
    filled = dataclasses.replace(data, series=series)
    quotes = Quotes(ticks, filled, seen, rounded, carried, level=still is None)
    if still is not None and not _spanning(quotes, len(data.training.y)):
        return dataclasses.replace(quotes, carried=np.zeros_like(carried))
    return quotes


@functools.lru_cache(maxsize=64)
def ticks_of(data: Observations, tick: float | None, stale: str, still: float | None) -> Ticks:
    """Apply `read_ticks` to one series. Rows that were fitted stay as the fit saw them."""
    n, training = len(data.values), data.training
    if tick and data.transform.power is not None and tick > np.nanmin(training.values):
        raise InputError(
            f"tick={tick:.6g} is more than the smallest value of {data.name}, "
            f"{np.nanmin(training.values):.6g}. Give it in the units of the input."
        )
    fitted = np.array_equal(data.values, training.values[:n], equal_nan=True)
    whole = training if fitted else data
    closed = None
    if stale == "auto":
        closed = idle_weekends(whole.series.index, whole.values, len(training.values), still)
        closed |= whole.calendar.is_holiday(whole.series.index)
    size, given, *masks = read_ticks(whole.values, training.values, tick, stale, still, closed)
    return Ticks(size, given, *(mask[:n] for mask in masks))


def _spanning(quotes: Quotes, known: int) -> bool:
    """Tell whether the returns after stale zeros are as large as those over several steps.

    They are if the zeros came from prices that were carried forward, but not if zeros were
    written in place of missing returns. The odds are those under Laplace's law.
    """
    seen = quotes.seen[:known]
    sizes, steps = np.abs(quotes.y[:known][seen]), quotes.steps[: len(seen)][seen]
    if not sizes[steps == 1].any():
        return True
    sizes = sizes / sizes[steps == 1].mean()
    return bool((sizes * (1 - steps**-0.5) - 0.5 * np.log(steps)).sum() > -_ODDS)
