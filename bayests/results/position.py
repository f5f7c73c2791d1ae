"""What a forecast's holder stands to lose, kept through its portfolios and its totals."""

from typing import NamedTuple

import numpy as np

from bayests._typing import Floats, Ints
from bayests.data.observations import are_returns
from bayests.errors import InputError
from bayests.results.mixture import PredictiveMixture


class Position(NamedTuple):
    """Holdings of the series as they were fitted.

    A loss is worked out from these, since a spread of prices can look like returns, and the last
    whole period is not the last observation.
    """

    paths: Floats  # (draw, step, series)
    history: Floats  # (row, series)
    holdings: tuple[dict[int, float], ...]  # the units of each series, for each that is forecast
    ends: Ints | None = None  # the step at which each period ends, if the steps were gathered
    first: PredictiveMixture | None = None  # the law of the first step, if it is known

    @classmethod
    def of(cls, paths: Floats, history: Floats, first: PredictiveMixture | None) -> "Position":
        """Hold one unit of each series, given paths (chain, draw, step, ...)."""
        history = history.reshape(len(history), -1)
        each = tuple({i: 1.0} for i in range(history.shape[1]))
        return cls(paths.reshape(-1, paths.shape[2], len(each)), history, each, first=first)

    def weighted(self, weights: dict[int, float]) -> "Position":
        """Make one holding out of several."""
        merged: dict[int, float] = {}
        for k, weight in weights.items():
            for i, units in self.holdings[k].items():
                merged[i] = merged.get(i, 0.0) + weight * units
        return self._replace(holdings=(merged,))

    def gathered(self, ends: Ints) -> "Position":
        """Keep the times at which longer periods end."""
        return self._replace(ends=ends if self.ends is None else self.ends[ends])

    def losses(self, kind: str, relative: bool) -> Floats:
        """Give the loss (time, holding, draw) since the last observation."""
        each = [self._loss(self.paths, held, kind, relative).T for held in self.holdings]
        losses = np.stack(each, axis=1)
        return losses if self.ends is None else losses[self.ends]

    def first_losses(self, level: float, kind: str, relative: bool) -> Floats:
        """Give the draws' shares (2, holding, draw) of the first value at risk and shortfall.

        They are NaN unless the first time is one step ahead and the holding is long in one series,
        whose law is known.
        """
        shares = np.full((2, len(self.holdings), len(self.paths)), np.nan)
        if self.first is None or (self.ends is not None and self.ends[0] > 0):
            return shares
        for j, held in enumerate(self.holdings):
            if len(held) == 1 and min(held.values()) > 0:
                for k, values in enumerate(self.first.lower_tail(level)):
                    one_step = values.reshape(len(self.paths), 1, -1)
                    shares[k, j] = self._loss(one_step, held, kind, relative)[:, 0]
        return shares

    def _loss(self, paths: Floats, held: dict[int, float], kind: str, relative: bool) -> Floats:
        loss, worth = np.zeros(paths.shape[:2]), 0.0
        for i, units in held.items():
            seen, own = self.history[:, i][~np.isnan(self.history[:, i])], paths[..., i]
            returns = are_returns(seen) if kind == "auto" else kind == "returns"
            loss += units * (-own.cumsum(axis=1) if returns else seen[-1] - own)
            worth += np.nan if returns else units * seen[-1]
        if relative and not worth > 0:
            raise InputError("relative=True is for positive prices. Returns are relative.")
        return loss / worth if relative else loss
