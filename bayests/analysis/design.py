"""The design of an analysis's backtest, where it is left to suit the data."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from bayests.evaluation.design import held_out

AUTO = "auto"
_FIRST_FIT, _LONGEST_TEST = 250, 4000  # rows
_REFITS, _SOONEST, _LATEST = 5, 50, 250  # and the origins between them


def settled(design: Mapping[str, Any], index: pd.Index) -> dict[str, Any]:
    """Put numbers in place of ``"auto"`` in the arguments of `backtest`.

    A year of days can seldom show that a gain will last, so the test takes all the rows that the
    first fit can spare. The fits are then spaced so that a longer test needs few more of them.
    """
    design, n = dict(design), len(index)
    if design.get("test") == AUTO:
        spare = n - max(_FIRST_FIT, n // 4, design.get("window") or 0)
        design["test"] = max(min(spare, _LONGEST_TEST), held_out(None, index))
    if design.get("refit_every") == AUTO:
        rows = held_out(design.get("test"), index)
        design["refit_every"] = min(max(-(-rows // _REFITS), _SOONEST), _LATEST)
    return design
