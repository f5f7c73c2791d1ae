"""The base of models whose variance could shrink onto the days on which a price did not move."""

from dataclasses import dataclass

import numpy as np

from bayests.core.model import FitT, Model
from bayests.data.observations import Observations
from bayests.data.quotes import Quotes, aligned_columns, quotes_of
from bayests.data.ticks import STALE, TickLike, check_tick, ticks_by_series
from bayests.errors import InputError, check_choice

_NOTICED = 0.01


@dataclass(frozen=True, kw_only=True, repr=False)
class QuotedModel(Model[FitT], abstract=True):
    """A model that takes rounded prices as intervals, and stale prices as missing.

    Parameters
    ----------
    tick
        The step to which the input is rounded, or 0 if it is not. By default it is found from the
        training data. For several series, one for all or a dict by name.
    stale
        Which repeated prices are missing: ``"always"``, ``"never"``, or under ``"auto"`` those on
        days when the market was closed and those that the tick cannot explain.
    """

    tick: TickLike = None
    stale: str = "auto"

    def __post_init__(self) -> None:
        self._set("tick", check_tick(self.tick))
        check_choice("stale", self.stale, STALE)
        if self.tick == 0 and self.stale == "never" and self.traits.volatility:
            raise InputError(
                'With tick=0 and stale="never", a repeated price would be an exact zero, which '
                "rewards a volatility of zero without bound. Change one of the two."
            )
        super().__post_init__()

    def _quotes(self, data: Observations) -> list[Quotes]:
        each = zip(aligned_columns(data), ticks_by_series(self.tick, data.names), strict=True)
        lags = self._conditioned(data)
        return [quotes_of(column, tick, self.stale, lags) for column, tick in each]

    def _notes(self, data: Observations) -> list[str]:
        notes = super()._notes(data)
        if any((quotes.steps[:-1][quotes.seen] > 1).any() for quotes in self._quotes(data)):
            notes.append(
                "As an approximation, a return over a gap of n steps has the law of its last "
                "step, with n times the mean and the variance."
            )
        for quotes in self._quotes(data) if self._conditioned(data) else ():
            widths = np.ptp(quotes.bounds[quotes.seen], axis=1)
            if (share := np.mean(widths**2) / 12 / np.var(quotes.y[quotes.seen])) > _NOTICED:
                notes.append(
                    f"Rounding alone lowers the first autocorrelation of {quotes.filled.name} by "
                    f"about {share:.2f}. The lags' coefficients include that, so they describe the "
                    "quoted prices and not the unrounded ones."
                )
        return notes
