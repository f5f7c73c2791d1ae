"""Value at risk and expected shortfall, from the paths of any forecast."""

import math
from typing import Any

import numpy as np
import pandas as pd

from bayests._typing import Floats
from bayests.errors import InputError, check_choice, check_flag, check_probability, warn
from bayests.results.position import Position
from bayests.results.summaries import sorted_quantiles

_FEWEST_IN_TAIL = 10


class RiskMeasures:
    """The side of a `Forecast` that measures the loss of holding the series."""

    draws: Any
    _times: pd.Index
    _position: Position

    def value_at_risk(
        self, prob: float = 0.99, *, kind: str = "auto", relative: bool = False
    ) -> pd.Series:
        """Give the loss that is not exceeded with probability ``prob``, for each holding period.

        The loss is positive, in the units of the input, and runs from the last observation to
        each time of the forecast, or to the end of each period after `aggregate`. Several series
        get a column each.

        Parameters
        ----------
        prob
            The confidence, such as 0.95 or 0.99.
        kind
            For ``"prices"`` the loss is the fall from the last value. For ``"returns"`` it is
            minus the sum of the values, as suits log returns. ``"auto"`` takes as returns a
            history that has both signs and does not wander. In a `portfolio` it looks at each
            series held.
        relative
            For prices, give the loss as a share of the last one.
        """
        prob, losses = self._losses(prob, kind, relative)
        return self._labelled(sorted_quantiles(losses, [prob])[..., 0], "value_at_risk")

    def expected_shortfall(
        self, prob: float = 0.99, *, kind: str = "auto", relative: bool = False
    ) -> pd.Series:
        """Give the mean loss over the worst ``1 - prob`` of the paths. See `value_at_risk`."""
        prob, losses = self._losses(prob, kind, relative)
        tail = round(losses.shape[-1] * (1 - prob), 9) or 1.0
        shares = np.minimum(tail - np.arange(math.ceil(tail)), 1)  # the last path counts in part
        worst = losses[..., ::-1][..., : len(shares)]
        return self._labelled((worst * shares).sum(axis=-1) / tail, "expected_shortfall")

    def _losses(self, prob: float, kind: str, relative: bool) -> tuple[float, Floats]:
        """Give the checked probability, and the sorted losses (time, series, draw)."""
        prob = check_confidence("prob", prob)
        check_choice("kind", kind, ["auto", "prices", "returns"])
        check_flag("relative", relative)
        losses = self._position.losses(kind, relative)
        n = losses.shape[-1]
        if n * (1 - prob) < _FEWEST_IN_TAIL - 1e-9:
            warn(
                f"Only {n * (1 - prob):.2g} of the {n:,} paths lie beyond "
                f"{prob:g}, so the figure is rough. Fit with more draws."
            )
        return prob, np.sort(losses, axis=-1)

    def _labelled(self, values: Floats, name: str) -> Any:
        if self.draws.ndim == 3:
            return pd.Series(values[:, 0], self._times, name=name)
        return pd.DataFrame(values, self._times, self.draws.indexes[self.draws.dims[3]])


def check_confidence(name: str, value: object) -> float:
    """Return the confidence of a value at risk, refusing the size of the tail in its place."""
    prob = check_probability(name, value)
    if prob < 0.5:
        raise InputError(f"{name} is a confidence: for the worst {prob:g}, give {1 - prob:g}.")
    return prob
