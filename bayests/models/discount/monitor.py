"""Watching a model's forecasts for outliers and changes (West and Harrison, section 11.4)."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
import pandas as pd

from bayests._spec import Spec
from bayests.errors import InputError, check_count, check_flag, check_number, check_probability
from bayests.models.dlm.components.assembly import Assembly
from bayests.models.dlm.interventions import states_named
from bayests.models.sequential.history import FilterHistory
from bayests.models.sequential.kernels.state import CAUSE, LOG_H, LOG_L, RUN, SIGNAL, MonitorRule

ALTERNATIVES = ("rise", "fall", "spread")
_SIGNALS = np.array(["", "outlier", "change"])


@dataclass(frozen=True, repr=False)
class Monitor(Spec):
    """Bayes factors of each forecast against three others: higher, lower and wider.

    With H the factor for one value, the cumulative factor is ``L = H min(1, L before)``, and its
    run is the number of values in it. One value with H below the threshold is an outlier. Several
    with L below it, or a run that is too long, are a change.

    Parameters
    ----------
    shift
        How far the higher and the lower forecast lie, in scales of the forecast.
    scale
        How many times wider the wider forecast is.
    threshold
        The Bayes factor below which the monitor signals.
    run
        The longest run that is no signal.
    automatic
        Whether to act: to leave an outlier out, and to widen the prior at a change.
    discount
        The discount by which a change widens the prior, again if need be, until the error is
        within two scales.
    on
        The component or state that it widens. By default the one with the level, or else all.

    Examples
    --------
    >>> model = bt.DiscountDLM(bt.Level(), monitor=bt.Monitor())
    """

    _: KW_ONLY
    shift: float = 3.5
    scale: float = 3.0
    threshold: float = 0.15
    run: int = 4
    automatic: bool = True
    discount: float = 0.1
    on: str | None = None

    def __post_init__(self) -> None:
        for name, least in (("shift", 0), ("scale", 1)):
            self._set(name, check_number(name, getattr(self, name)))
            if getattr(self, name) <= least:
                raise InputError(f"The monitor's {name} must be above {least}.")
        self._set("threshold", check_probability("threshold", self.threshold))
        self._set("run", check_count("run", self.run))
        check_flag("automatic", self.automatic)
        self._set("discount", check_number("discount", self.discount))
        if not 0 < self.discount <= 1:
            raise InputError(f"The monitor's discount must lie in (0, 1], not {self.discount}.")

    def _rule(self, assembly: Assembly) -> MonitorRule:
        parts = assembly.parts
        trends = [
            k for k, part in parts.items() if any(s.endswith("level") for s in part.block.states)
        ]
        widened = np.full(assembly.size, -1)
        for number, name in enumerate([self.on] if self.on else trends or parts):
            widened[states_named(assembly, name, "In the monitor")] = number
        own = (self.shift, self.scale, self.threshold, self.run, self.discount, self.automatic)
        return MonitorRule(*own, widened)


def factors(history: FilterHistory, times: pd.Index) -> pd.DataFrame:
    """Give H, L and the run against each alternative, and the signal, at each time."""
    x, columns = history.states.x, {}
    unseen = np.isnan(x[:, LOG_H])
    with np.errstate(over="ignore"):
        for name, first in (("H", LOG_H), ("L", LOG_L), ("run", RUN)):
            for a, word in enumerate(ALTERNATIVES):
                values = x[:, first + a] if name == "run" else np.exp(x[:, first + a])
                columns[name, word] = np.where(unseen, np.nan, values)
    columns["signal", ""] = _SIGNALS[x[:, SIGNAL].astype(int)]
    return pd.DataFrame(columns, times)


def signals(history: FilterHistory, times: pd.Index) -> pd.DataFrame:
    """List the signals, each with the time at which its run began."""
    x, law = history.states.x, history.states.law
    rows, seen = np.flatnonzero(x[:, SIGNAL]), np.flatnonzero(~np.isnan(x[:, LOG_H]))
    cause = x[rows, CAUSE].astype(int)
    run = x[rows, RUN + cause].astype(int)
    columns = {
        "signal": _SIGNALS[x[rows, SIGNAL].astype(int)],
        "cause": np.array(ALTERNATIVES)[cause],
        "began": times[seen[seen.searchsorted(rows) - run + 1]],
        "run": run,
        "error": (history.setup.structure.y[rows, 0] - law[rows, 1]) / law[rows, 2],
        "bayes_factor": np.exp(x[rows, LOG_L + cause]),
    }
    return pd.DataFrame(columns, times[rows])
