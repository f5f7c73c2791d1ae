"""Saying where the reading of a series' dates took a guess."""

import numpy as np
import pandas as pd

from bayests._display import count, label
from bayests.data.calendars import Absences, Calendar
from bayests.data.detection import strays
from bayests.data.weeks import LONGEST_CLOSURE, Week

_LATELY = 9  # rows, whose equal gaps are no accident
_MOST_HOLIDAYS = 0.2  # of the trading days. Few markets close on a tenth.


def guesses(
    calendar: Calendar, index: pd.Index, absent: Absences, name: str, filled: bool
) -> list[str]:
    """Word each reading of the dates that might well be another."""
    spacing, week, said = calendar.spacing, calendar.trading, []
    if spacing is None:
        ordinals = pd.Index(index.asi8) if isinstance(index, pd.PeriodIndex) else index
        at = int(np.argmax(ordinals[1:] - ordinals[:-1]))
        return [
            "The times are irregular. Rows are taken as equal steps, and forecasts are dated at "
            f"the median spacing unless index= is given. The longest gap is from "
            f"{label(index[at])} to {label(index[at + 1])}."
        ]
    if strays(spacing, index):
        said.append(
            f"The last row of {name}, {label(index[-1])}, is off its calendar ({calendar.name}), "
            "as a live quote would be. It is taken as a whole step. Drop it if its period is not "
            "over, or is that of the row before."
        )
    if len(absent.shut) and isinstance(spacing, Week):
        what, kept = ("weekdays", spacing.days) if spacing.daily else ("hours", spacing.hours)
        said.append(
            f"The calendar of {name} changes: some {what} have no rows from "
            f"{label(absent.shut[0])}, for a time, and are taken as closed. "
            f"Forecasts keep the latest {what}, {kept}. If "
            "those rows were lost, or a change of time zone moved them, put that right first."
        )
    latest = np.diff(spacing.number(index[-_LATELY:]))
    if week is None and len(index) > _LATELY and latest[0] > 1 and not np.ptp(latest):
        said.append(
            f"The last rows of {name} come once in {latest[0]} steps of its calendar "
            f"({calendar.name}). The steps between are missing values, and forecasts keep them. If "
            "the frequency has changed, fit the later rows alone, or ask for dates with index=."
        )
    if filled and len(absent.missing) and calendar.exchange is None:
        gaps = index.searchsorted(absent.missing)
        hole = absent.missing[gaps == np.bincount(gaps).argmax()]
        if len(hole) > (len(index) if week is None else LONGEST_CLOSURE * week.per_day):
            remedy = "check the dates" if week is None else "name its exchange with calendar="
            said.append(
                f"There are no rows from {label(hole[0])} to {label(hole[-1])} in {name}. That "
                f"hole is taken as {count(len(hole), 'missing value')}. If no time passed for the "
                f"series, {remedy}, or start after the hole."
            )
    holidays = len(absent.holidays)
    known = calendar.exchange is not None or calendar.stated_holidays
    many = holidays > _MOST_HOLIDAYS * (holidays + len(index))
    if week and many and not known and holidays > 10 * week.per_day:
        said.append(
            f"{holidays / (holidays + len(index)):.0%} of the {calendar.name} have no row in "
            f"{name}. They are taken as holidays, which add no variance. To tell holidays from "
            "missing days, name the exchange, as in calendar='BVMF', or give the latter NaN."
        )
    return said
