"""Saying what was read."""

from collections.abc import Sequence

import pandas as pd

from bayests._display import count, span
from bayests.data.calendars import calendar_of
from bayests.data.observations import names_of


def describe(series: pd.Series | pd.DataFrame, source: str, notes: Sequence[str] = ()) -> str:
    """Give the columns, rows, dates, frequency and missing values, and the file's layout."""
    times, missing = series.index, int(series.isna().to_numpy().sum())
    frequency = f" ({calendar_of(times).name})" if len(times) > 1 else ""
    text = (
        f"Column{'s' * (series.ndim - 1)} {', '.join(names_of(series))} of {source}: "
        f"{count(len(series), 'row')} from {span(times[0], times[-1])}{frequency}, "
        f"{missing or 'none'} missing."
    )
    return f"{text} Read as: {'; '.join(notes)}." if notes else text
