"""Which outcomes of a backtest are scored as intervals one tick wide, and which are stale."""

from collections.abc import Iterable, Sequence

import numpy as np

from bayests._display import count
from bayests._typing import Floats, Ints
from bayests.core.bound import BoundModel
from bayests.data.quotes import ticks_of
from bayests.data.ticks import Ticks


def shared_ticks(views: Iterable[Sequence[BoundModel]], known: int) -> list[Ticks]:
    """Read each series once for all the models, finding its tick from the first ``known`` rows.

    A tick that some model was given overrides the one that is found. A repeated price is stale if
    any model of volatility takes it to be; without such a model, none is.
    """
    read: dict[int, list[Ticks]] = {}
    for own in views:
        trained = [bound.trained_on(bound.rows(0, known)) for bound in own]
        for j, ticks in enumerate(ticks for bound in trained for ticks in _ticks(bound)):
            read.setdefault(j, []).append(ticks)
    return [
        max(each, key=lambda ticks: (ticks.given, ticks.size))._replace(
            stale=np.any([ticks.stale for ticks in each], axis=0)
        )
        for each in read.values()
    ]


def _ticks(bound: BoundModel) -> list[Ticks]:
    """Give one model's reading of each of its series, for every row of the input."""
    rows = len(bound.data.values)
    if bound.model.traits.counts:  # which have a probability already
        return [Ticks(0.0, False, *np.zeros((3, rows), bool))]
    found = [quotes.ticks for quotes in bound.quotes()]
    found = found or [ticks_of(column, None, "never", None) for column in bound.data.columns]
    return [
        Ticks(size, given, *(np.pad(mask, (rows - len(mask), 0)) for mask in masks))
        for size, given, *masks in found
    ]


def widths(ticks: Ticks, origins: Ints, horizon: int) -> Floats:
    """Give the width of the interval behind each origin's outcome, or 0 where its density serves.

    It serves where the tick is far below a move, unless the price has stood still for the one step
    that was forecast: a model of volatility could put a spike there.
    """
    rounded = (ticks.coarse | (ticks.repeated & (horizon == 1))) & ~ticks.stale
    return np.where(np.pad(rounded, (0, horizon))[origins + horizon], ticks.size, 0.0)


def tick_notes(ticks: Ticks, name: str, test: int) -> list[str]:
    """Say how the last ``test`` rows of a series were scored, if not all by their density."""
    rounded, stale = (
        int((ticks.coarse & ~ticks.stale)[-test:].sum()),
        int(ticks.stale[-test:].sum()),
    )
    notes = []
    if rounded:
        how = "as given" if ticks.given else "found from the training rows"
        notes.append(
            f"The tick of {name} is {ticks.size:.6g}, {how}. Every model is scored by the "
            f"probability of an interval one tick wide in {rounded} of the {test} test rows."
        )
    if stale:
        notes.append(
            f"In {count(stale, 'test row')} {name} did not move, and is taken as stale. Forecasts "
            "of those rows, and from them, are not scored."
        )
    return notes
