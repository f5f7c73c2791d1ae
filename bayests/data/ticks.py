"""The grid on which a series is quoted, and which of its repeated values the grid can explain.

Everything here is in the units of the input. What is decided about a row after the training rows
depends on no later row.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayests._spec import FrozenMap
from bayests._typing import Bools, Floats
from bayests.errors import InputError, check_number, unknown

type TickLike = float | Mapping[str, float] | None

STALE = ("auto", "always", "never")

_COARSE = 0.1  # of the mean move. Below it, rounding changes a variance by less than 0.1%.
_HALF_LIFE = 20  # rows, of the moving average of the moves' sizes
_LEVEL = 1e-3  # the chance of calling any price of a series stale, when all are merely rounded
_CALM = 3.0  # how many times smaller than usual the moves may be for a while
_EXCESS = 1.5  # Volatility that moves faster than the average can raise the repeats this much.


class Ticks(NamedTuple):
    """What is known of the rounding of one series. The masks have an entry for each row."""

    size: float  # 0 if the values are not rounded
    given: bool  # by the user
    coarse: Bools  # where the tick is not far below a move
    repeated: Bools  # where the price did not move
    stale: Bools  # those repeats that were carried over a time with no trading


def check_tick(given: object) -> TickLike:
    """Check a model's ``tick`` argument, and give it in a form that cannot change."""
    if given is None:
        return None
    if isinstance(given, Mapping):
        return FrozenMap({str(name): _size(tick) for name, tick in given.items()})
    return _size(given)


def ticks_by_series(given: TickLike, names: Sequence[str]) -> list[float | None]:
    """Give the ``tick`` argument of each series. Those that a mapping leaves out have None."""
    if not isinstance(given, Mapping):
        return [given] * len(names)
    for name in given:
        if name not in names:
            raise InputError(f"In tick: {unknown('series', name, names)}")
    return [given.get(name) for name in names]


def _size(given: object) -> float:
    if (tick := check_number("tick", given)) < 0:
        raise InputError(f"tick cannot be {tick}. Give its size, or 0 if nothing is rounded.")
    return tick


def read_ticks(
    values: Floats,
    training: Floats,
    tick: float | None = None,
    stale: str = "never",
    still: float | None = None,
    closed: Bools | None = None,
) -> Ticks:
    """Find the tick of a series, and its stale prices.

    Parameters
    ----------
    values, training
        The series, and its first rows, from which the tick is found.
    tick
        The tick, if it is known.
    stale
        Which repeats are stale: ``"always"``, ``"never"``, or under ``"auto"`` those at the
        ``closed`` rows and those that the tick cannot explain.
    still
        For a series of returns, the value that means no move. A price has none.
    """
    size = find_tick(training, _moves(training, still)) if tick is None else tick
    moves, known = _moves(values, still), min(len(training), len(values))
    repeated = moves == 0
    sizes = np.abs(moves) if still is None else np.abs(_moves(values, None)) / np.sqrt(2)
    usual = _usual(sizes, known)
    carried = repeated if stale == "always" else np.zeros_like(repeated)
    if stale == "auto" and repeated.any():
        carried = carried if closed is None else repeated & closed
        with np.errstate(divide="ignore"):
            widths = size / usual if size else np.zeros(len(values))
        tried = ~np.isnan(moves) & ~carried
        carried = carried.copy()
        carried[tried] = _unexplained(repeated[tried], widths[tried], int(tried[:known].sum()))
    return Ticks(size, tick is not None, size > _COARSE * usual, repeated, carried)


def _moves(values: Floats, still: float | None) -> Floats:
    """Give each row's move since the last value, or NaN."""
    if still is not None:
        return values - still
    moves, seen = np.full(len(values), np.nan), np.flatnonzero(~np.isnan(values))
    moves[seen[1:]] = np.diff(values[seen])
    return moves


def _usual(sizes: Floats, known: int) -> Floats:
    """Average the sizes of the moves before each row, starting from those of the first twenty."""
    moved = np.flatnonzero(sizes[:known] > 0)
    start = np.nanmean(sizes[: moved[:20][-1] + 1]) if moved.size else 0.0
    average = pd.Series(np.append(start, sizes[:-1])).ewm(
        halflife=_HALF_LIFE, adjust=False, ignore_na=True
    )
    return average.mean().to_numpy()


def _unexplained(repeated: Bools, widths: Floats, known: int) -> Bools:
    """Mark the repeats that rounding does not explain, given the tick over each row's usual move.

    Those are the runs that are too long for it, even in a calm. And if there are far more repeats
    than it would make, they are those at which the excess is the likelier cause. The chance of a
    repeat is that under Laplace's law, which is peaked as that of returns is.
    """
    rows = np.arange(len(repeated))
    last_known = np.maximum(rows, known - 1)
    start = np.minimum(np.maximum.accumulate(np.where(repeated, 0, rows + 1)), rows)
    stop = np.minimum.accumulate(np.where(repeated, len(rows), rows)[::-1])[::-1]
    widths = widths[start]  # A run says nothing of the moves that it hides.
    chance, in_a_calm = -np.expm1(-widths / 2), -np.expm1(-_CALM * widths / 2)
    length = np.maximum(np.minimum(stop, last_known + 1) - start, 0)
    too_long = repeated & (in_a_calm**length < _LEVEL / (last_known + 1))

    found, expected, tried = (
        np.cumsum(x * ~too_long)[last_known] for x in (repeated, chance, np.ones(len(rows)))
    )
    too_many = special.pdtrc(found - 1, _EXCESS * expected) < _LEVEL
    return too_long | (repeated & too_many & (chance * tried < found - expected))


def find_tick(values: Floats, moves: Floats) -> float:
    """Give the step of the grid that the values lie on, or 0 if they seem not to be rounded.

    Adjusted prices, and returns, have lost their grid. If some did not move, the tick is the
    smallest size at which moves crowd together, or failing that the smallest move.
    """
    levels = np.unique(values[~np.isnan(values)])
    if levels.size < 2:
        return 0.0
    grid = _decimal_grid(levels) or _scaled_grid(levels)
    sizes = np.sort(np.abs(moves[np.abs(moves) > 0]))
    if not (sizes.size and (moves == 0).any()):
        return grid
    smaller = np.arange(sizes.size)
    crowded = sizes[sizes.searchsorted(1.5 * sizes) - smaller >= 5 * (smaller + 1)]
    if crowded.size and crowded[0] > 3.5 * grid:
        return float(crowded[0])
    return grid or float(sizes[0])


def _decimal_grid(levels: Floats) -> float:
    """Look for a multiple of a power of ten. The values may have been in single precision."""
    for digits in range(9):
        scaled = levels * 10.0**digits
        whole, largest = np.rint(scaled), np.abs(scaled).max()
        if largest > 1e12:
            break
        slack = (1.2e-7 if largest < 2e6 else 1e-15) * np.abs(scaled)
        if digits <= 4:  # and then have been printed to six decimals
            slack += 6e-7 * 10**digits
        on_grid = np.abs(scaled - whole) <= slack
        steps = np.diff(np.unique(whole[on_grid])).astype(np.int64)
        unlikely = np.log(np.clip(2 * slack, 1e-300, 1)).sum() < np.log(1e-6)  # to be chance
        if on_grid.mean() >= 0.99 and steps.size > 0.9 * (levels.size - 1) and unlikely:
            return float(np.gcd.reduce(steps) / 10**digits)
    return 0.0


def _scaled_grid(levels: Floats) -> float:
    """Look for a grid of any step, such as a change of units leaves, among the closest values."""
    gaps = np.diff(levels)
    gaps = gaps[gaps > 1e-12 * np.abs(levels).max()]
    if gaps.size < 4:
        return 0.0
    multiples = gaps / gaps.min()
    if multiples.max() > 1e6 or np.abs(multiples - np.rint(multiples)).max() > 1e-3:
        return 0.0
    return float(gaps.sum() / np.rint(multiples).sum())


def idle_weekends(index: pd.Index, values: Floats, known: int, still: float | None) -> Bools:
    """Mark the weekends, if the training rows have a month of them and nothing moved in any."""
    if not isinstance(index, pd.DatetimeIndex):
        return np.zeros(len(index), bool)
    weekend = np.asarray(index.day_of_week >= 5)
    moves = _moves(values, still)[:known][weekend[:known]]
    return weekend & ((moves == 0).sum() >= 8 and not (np.abs(moves) > 0).any())
