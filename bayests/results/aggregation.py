"""The paths of a forecast, gathered into longer periods."""

import numpy as np
import pandas as pd

from bayests._display import count, label, listing
from bayests._inputs import PeriodRule
from bayests._typing import Floats, Ints
from bayests.data.calendars import Calendar, calendar_of, joined
from bayests.data.future import skipped_steps
from bayests.data.periods import WAYS, Periods
from bayests.errors import DataError, InputError, check_choice, collecting, warn
from bayests.results.ahead import LARGEST_COUNT


def aggregate(
    paths: Floats,
    times: pd.Index,
    history: pd.Series | pd.DataFrame,
    rule: PeriodRule,
    how: str,
    calendar: Calendar | None,
) -> tuple[Floats, pd.Index, pd.Series | pd.DataFrame, Ints]:
    """Give the periods' paths (chain, draw, time, ...), times, history and last steps."""
    check_choice("how", how, WAYS)
    n = len(history)
    index = joined(history.index, times)
    calendar = calendar or calendar_of(index)
    with collecting():  # The forecast has given any warning.
        skipped = skipped_steps(calendar, history.index, times)
    if len(skipped):
        raise InputError(
            "The times of this forecast skip some steps, so its periods are not whole."
        )
    periods = Periods.of(index, rule, n, calendar)
    over = int((periods.stops <= n).sum())
    past, ahead = periods.some(slice(over)), periods.some(slice(over, None))
    if not len(ahead.labels):
        raise InputError(
            f"The {count(len(times), 'step')} of this forecast finish no period of the rule "
            f"{rule!r}. Forecast further ahead."
        )
    earlier = past.gathered(history, how)
    if not over:  # A forecast needs a time to follow.
        before = (
            history.index[[ahead.starts[0] - 1]] if ahead.starts[0] else calendar.preceding(index)
        )
        earlier = earlier.reindex(_in_kind(before, ahead.labels))
    if left := n + len(times) - int(ahead.stops[-1]):
        warn(
            f"The horizon does not finish the period that begins at {label(times[-left])}, so its "
            f"{count(left, 'step')} {'is' if left == 1 else 'are'} left out."
        )
    begun, steps = history.iloc[ahead.starts[0] :], np.moveaxis(paths, 2, 0)
    if how != "last" and (missing := pd.DataFrame(begun).isna().any(axis=1)).any():
        raise DataError(
            f"The period under way has no value at {listing(begun.index[missing])}, so its {how} "
            "is unknown. Fill the value in, or fit to the rows before it."
        )
    seen = np.broadcast_to(begun.to_numpy()[:, None, None], (len(begun), *steps.shape[1:]))
    values = ahead.gather(np.concatenate([seen, steps]), how, int(ahead.starts[0]))
    if paths.dtype.kind == "i" and how != "mean":
        values = np.minimum(values, LARGEST_COUNT).astype(paths.dtype)
    return (
        np.ascontiguousarray(np.moveaxis(values, 0, 2)),
        ahead.labels,
        earlier,
        ahead.stops - 1 - n,
    )


def _in_kind(times: pd.Index, labels: pd.Index) -> pd.Index:
    if isinstance(labels, pd.PeriodIndex):
        return times.asfreq(labels.freq)
    return times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
