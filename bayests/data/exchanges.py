"""The trading days of an exchange, from the package exchange-calendars."""

import functools
from typing import Any

import numpy as np
import pandas as pd

from bayests._typing import Bools, Ints
from bayests.data.zones import DAY, Clock
from bayests.errors import InputError, unknown


def check_exchange(name: Any) -> str | None:
    """Read a ``calendar`` argument, and give the exchange's own code for any alias."""
    if name is None:
        return None
    if not isinstance(name, str):
        raise InputError(f"calendar must be an exchange's code, such as 'BVMF', not {name!r}.")
    import exchange_calendars

    known = {code.upper(): code for code in exchange_calendars.get_calendar_names()}
    if name.upper() not in known:
        raise InputError(unknown("calendar", name, known.values()))
    return exchange_calendars.resolve_alias(known[name.upper()])


def is_session(name: str, times: pd.Index, clock: Clock, daily: bool) -> Bools:
    """Tell which times fall on a trading day.

    A time with a zone is dated where the exchange is, unless it is the midnight of a daily row.
    """
    if not len(times):
        return np.zeros(0, bool)
    wall = clock.read(times)
    if getattr(times, "tz", None) is not None:
        there = Clock(_sessions(name, *_years(wall))[1]).read(times)
        wall = np.where(daily & (wall % DAY == 0), wall, there)
    return np.isin(wall // DAY, _sessions(name, *_years(wall))[0])


def _years(wall: Ints) -> list[int]:
    return pd.DatetimeIndex(wall[[0, -1]].astype("datetime64[us]")).year.tolist()


@functools.lru_cache(64)
def _sessions(name: str, first: int, last: int) -> tuple[Ints, str]:
    """Give the trading days of some years, counted from 1970, and the exchange's zone."""
    import exchange_calendars

    try:
        found = exchange_calendars.get_calendar(name, f"{first}-01-01", f"{last}-12-31")
    except (ValueError, OverflowError) as error:
        years = f"{first}" if first == last else f"{first} to {last}"
        raise InputError(
            f"The calendar {name} does not cover {years}. Leave it out, or give a forecast its "
            f"dates as index=. ({error})"
        ) from None
    return Clock().read(found.sessions) // DAY, str(found.tz)
