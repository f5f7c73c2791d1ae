"""Value at risk and expected shortfall, with their Monte Carlo errors."""

import math
from typing import Any

import numpy as np
import pandas as pd

from bayests._typing import Floats
from bayests.errors import InputError, check_choice, check_flag, check_probability, warn
from bayests.results.position import Position
from bayests.results.summaries import every_combination, sorted_quantiles

_FEWEST_IN_TAIL = 10
_BATCHES = 20
_FIGURES = ["value_at_risk", "value_at_risk_mcse", "expected_shortfall", "expected_shortfall_mcse"]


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
        get a column each. One step ahead it comes from the predictive law itself, and after that
        from the paths. `risk` gives its Monte Carlo error.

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

        Returns
        -------
        pandas.Series
            The value at risk at each time.

        Examples
        --------
        >>> forecast.value_at_risk(0.99, relative=True)
        """
        return self._labelled(self._figures(prob, kind, relative), "value_at_risk")

    def expected_shortfall(
        self, prob: float = 0.99, *, kind: str = "auto", relative: bool = False
    ) -> pd.Series:
        """Give the mean loss over the worst ``1 - prob`` of outcomes. See `value_at_risk`.

        Parameters
        ----------
        prob
            The confidence.
        kind, relative
            As for `value_at_risk`.

        Returns
        -------
        pandas.Series
            The expected shortfall at each time.

        Examples
        --------
        >>> forecast.expected_shortfall(0.975, relative=True)
        """
        return self._labelled(self._figures(prob, kind, relative), "expected_shortfall")

    def risk(
        self, prob: float = 0.99, *, kind: str = "auto", relative: bool = False
    ) -> pd.DataFrame:
        """Give the value at risk and the expected shortfall, each with its Monte Carlo error.

        Parameters
        ----------
        prob, kind, relative
            See `value_at_risk`.

        Returns
        -------
        pandas.DataFrame
            A row for each time, or for each series and time. The errors, in the columns that end
            in ``_mcse``, come from 20 batches of the draws, and so allow for their autocorrelation.

        Examples
        --------
        >>> forecast.risk(0.99)
        """
        figures = self._figures(prob, kind, relative)
        if self.draws.ndim == 3:
            return pd.DataFrame(figures[:, 0], self._times, _FIGURES)
        index = every_combination({"series": self.draws.indexes["series"], "time": self._times})
        return pd.DataFrame(figures.swapaxes(0, 1).reshape(len(index), -1), index, _FIGURES)

    def _figures(self, prob: float, kind: str, relative: bool) -> Floats:
        """Give the figures of `risk` as (time, series, figure)."""
        prob = check_confidence("prob", prob)
        check_choice("kind", kind, ["auto", "prices", "returns"])
        check_flag("relative", relative)
        losses = self._position.losses(kind, relative)
        with np.errstate(invalid="ignore", over="ignore"):
            figures = _from_paths(losses, prob)
            shares = self._position.first_losses(round(1 - prob, 15), kind, relative)
            exact = np.column_stack([f(x) for x in shares for f in (_mean, _batch_error)])
        known = np.isfinite(exact[:, ::2]).repeat(2, axis=1)  # each measure, with its error
        figures[0, known], n = exact[known], losses.shape[-1]
        if n * (1 - prob) < _FEWEST_IN_TAIL - 1e-9 and not (len(figures) == 1 and known.all()):
            warn(
                f"Only {n * (1 - prob):.2g} of the {n:,} paths lie beyond "
                f"{prob:g}, so the figure is rough. Forecast with more paths=."
            )
        return figures

    def _labelled(self, figures: Floats, name: str) -> Any:
        values = figures[..., _FIGURES.index(name)]
        if self.draws.ndim == 3:
            return pd.Series(values[:, 0], self._times, name=name)
        return pd.DataFrame(values, self._times, self.draws.indexes["series"])


def _from_paths(losses: Floats, prob: float) -> Floats:
    ordered = np.sort(losses, axis=-1)
    n, at_risk = losses.shape[-1], sorted_quantiles(ordered, [prob])
    tail = round(n * (1 - prob), 9) or 1.0
    weights = np.minimum(tail - np.arange(math.ceil(tail)), 1)  # The last path counts in part.
    shortfall = (ordered[..., ::-1][..., : len(weights)] * weights).sum(axis=-1) / tail
    # The error of the tail's probability, times the slope of the quantile function there.
    span = min(2 * math.sqrt(prob * (1 - prob) / n), 1 - prob, prob)
    slope = np.diff(sorted_quantiles(ordered, [prob - span, prob + span]))[..., 0] / (2 * span)
    errors = slope * _batch_error(losses > at_risk), _batch_error(np.maximum(losses - at_risk, 0))
    return np.stack([at_risk[..., 0], errors[0], shortfall, errors[1] / (1 - prob)], axis=-1)


def _mean(x: Floats) -> Floats:
    return x.mean(axis=-1)


def _batch_error(x: np.ndarray) -> Floats:
    """Give the standard error of the mean along the last axis, from the means of its batches."""
    if x.shape[-1] < _BATCHES:
        return np.full(x.shape[:-1], np.nan)
    means = [_mean(batch) for batch in np.array_split(x, _BATCHES, axis=-1)]
    return np.std(means, axis=0, ddof=1) / math.sqrt(_BATCHES)


def check_confidence(name: str, value: object) -> float:
    """Return the confidence of a value at risk, refusing the size of the tail in its place."""
    prob = check_probability(name, value)
    if prob < 0.5:
        raise InputError(f"{name} is a confidence: for the worst {prob:g}, give {1 - prob:g}.")
    return prob
