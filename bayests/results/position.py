"""What a forecast's holder stands to lose, kept through its portfolios and its totals."""

from typing import NamedTuple

import numpy as np

from bayests._typing import Floats, Ints
from bayests.data.observations import are_returns
from bayests.errors import InputError


class Position(NamedTuple):
    """Holdings of the series as they were fitted.

    A loss is worked out from these, since a spread of prices can look like returns, and the last
    whole period is not the last observation.
    """

    paths: Floats  # (draw, step, series)
    history: Floats  # (row, series)
    holdings: tuple[dict[int, float], ...]  # the units of each series, for each that is forecast
    ends: Ints | None = None  # the step at which each period ends, if the steps were gathered

    @classmethod
    def of(cls, paths: Floats, history: Floats) -> "Position":
        """Hold one unit of each series, given paths (chain, draw, step, ...)."""
        history = history.reshape(len(history), -1)
        each = tuple({i: 1.0} for i in range(history.shape[1]))
        return cls(paths.reshape(-1, paths.shape[2], len(each)), history, each)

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
        losses = np.stack([self._loss(held, kind, relative).T for held in self.holdings], axis=1)
        return losses if self.ends is None else losses[self.ends]

    def _loss(self, held: dict[int, float], kind: str, relative: bool) -> Floats:
        loss, worth = np.zeros(self.paths.shape[:2]), 0.0
        for i, units in held.items():
            seen, paths = self.history[:, i][~np.isnan(self.history[:, i])], self.paths[..., i]
            returns = are_returns(seen) if kind == "auto" else kind == "returns"
            loss += units * (-paths.cumsum(axis=1) if returns else seen[-1] - paths)
            worth += np.nan if returns else units * seen[-1]
        if relative and not worth > 0:
            raise InputError("relative=True is for positive prices. Returns are relative.")
        return loss / worth if relative else loss
