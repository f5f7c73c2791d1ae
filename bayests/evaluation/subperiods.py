"""Splitting the outcomes of a backtest into periods. Unlike totals, part of a period counts."""

import numbers

import numpy as np
import pandas as pd

from bayests._inputs import PeriodRule
from bayests._typing import Ints
from bayests.errors import InputError, check_count

_ALIASES = {"Y": "YE", "Q": "QE", "M": "ME"}  # pandas keeps these names for periods
_CALENDAR = {"YE-DEC": "Y", "YS-JAN": "Y", "QE-DEC": "Q", "QS-JAN": "Q", "ME": "M", "MS": "M"}
_FEWEST = 4  # periods in a picture,
_FEWEST_IN_EACH = 4  # and forecasts in each of them on average


def subperiods(times: pd.Index, rule: PeriodRule) -> tuple[pd.Index, list[Ints]]:
    """Give the label of each period that has any of the rising times, and their positions."""
    if isinstance(rule, numbers.Real):
        size = check_count("A rule that is a number", rule)
        starts = np.arange(0, len(times), size)
        return times[starts].rename("period"), np.split(np.arange(len(times)), starts[1:])
    offset = _offset(rule)
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    if isinstance(times, pd.DatetimeIndex):
        sizes = pd.Series(0, times.tz_localize(None).sort_values()).resample(offset).size()
        if offset.n == 1 and offset.rule_code in _CALENDAR:
            sizes = sizes.to_period(_CALENDAR[offset.rule_code])
    elif _in_years(times) and offset.n == 1 and _CALENDAR.get(offset.rule_code) == "Y":
        sizes = pd.Series(np.floor(times + 1e-9).astype(int)).value_counts().sort_index()
    else:
        raise InputError(
            f"The rule {rule!r} needs dates. For numbered times, give a number of forecasts."
        )
    sizes = sizes[sizes > 0]
    return sizes.index.rename("period"), np.split(np.arange(len(times)), sizes.cumsum().iloc[:-1])


def usual_rule(times: pd.Index) -> PeriodRule:
    """Choose years, quarters or months, whichever first gives a few; or else about ten periods."""
    dated = isinstance(times, pd.DatetimeIndex | pd.PeriodIndex)
    for rule in ("YE", "QE", "ME") if dated else ("YE",) if _in_years(times) else ():
        if _FEWEST <= len(subperiods(times, rule)[0]) <= min(len(times) / _FEWEST_IN_EACH, 30):
            return rule
    return -(-len(times) // 10)


def _in_years(times: pd.Index) -> bool:
    """Tell whether numbers such as 1991.5 stand for times of the year."""
    return times.dtype.kind == "f" and bool((times % 1).any()) and 1000 < times[0] < 3000


def _offset(rule: PeriodRule) -> pd.DateOffset:
    try:
        name = _ALIASES.get(rule, rule) if isinstance(rule, str) else rule
        offset = pd.tseries.frequencies.to_offset(name)
        if offset.n > 0 and offset.rule_code:
            return offset
    except (ValueError, TypeError, AttributeError, NotImplementedError):
        pass
    raise InputError(
        f"Unknown rule {rule!r}. Give a pandas frequency, such as 'YE', 'QE' or 'ME', or a whole "
        "number of forecasts."
    )
