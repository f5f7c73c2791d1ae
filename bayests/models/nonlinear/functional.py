"""The functional-coefficient autoregression of Chen and Tsay.

    y_t = m + intercept + sum_i f_i(y_{t-delay}) (y_{t-i} - m) + N(0, sigma^2)

m is the mean of the training series. Each f_i is a cubic B-spline over its range, and constant
beyond. Its coefficients have the mean ar_i, and steps of roughness_i times standard normals.
"""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayests._limits import ORDER, check_size
from bayests._typing import Floats
from bayests.errors import InputError, check_count
from bayests.models.steps.model import BuiltInSteps
from bayests.models.steps.statement import Steps
from bayests.results.exhibits import Exhibit
from bayests.results.fit import Fit
from bayests.results.summaries import bands, fan

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_COEFFICIENTS = 60
_POINTS = 41


def _positive(x: Any) -> Any:
    return (x + abs(x)) / 2


def _shapes(share: Any, knots: int) -> Any:
    """Give what each step of the coefficients adds to f (..., step), at a share of the range."""
    distance = abs(
        (_positive(share) - _positive(share - 1))[..., None] * (knots - 1)
        - np.arange(-1, knots + 1)
    )
    splines = (_positive(2 - distance) ** 3 - 4 * _positive(1 - distance) ** 3) / 6
    sums = np.tri(knots + 2, knots + 1, -1)
    return (splines[..., None] * (sums - sums.mean(axis=0))).sum(axis=-2)


class FunctionalARFit(Fit):
    """A fitted `FunctionalAR`.

    Examples
    --------
    >>> fit = bt.FunctionalAR(2, 2, transform="log").fit(bt.datasets.load("lynx"), seed=1)
    """

    def functions(self, prob: float = 0.9) -> pd.DataFrame:
        """Give each lag's coefficient as a function of the delayed value, over the data's range.

        Parameters
        ----------
        prob
            The probability of the interval.

        Returns
        -------
        pandas.DataFrame
            By lag and transformed value, the ``median``, the ``mean`` and the interval.

        Examples
        --------
        >>> fit.functions().loc[1]
        """
        grid, curves = self._curves()
        return pd.concat({i: bands(x, grid, prob) for i, x in enumerate(curves, 1)}, names=["lag"])

    def plot_functions(self) -> "Figure":
        """Draw the `functions` with their bands.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> fit.plot_functions()
        """
        from bayests.plots import series

        grid, curves = self._curves()
        tables = {f"lag {i}": fan(x, grid) for i, x in enumerate(curves, 1)}
        return series.fans(tables, f"Each coefficient, against the value at lag {self.model.delay}")

    def _curves(self) -> tuple[pd.Index, Floats]:
        y, draws, shares = self._data.training.y, self._draws(), np.linspace(0, 1, _POINTS)
        bends = (
            draws["roughness"][..., None] * draws["spline"] @ _shapes(shares, self.model.knots).T
        )
        grid = pd.Index(y.min() + np.ptp(y) * shares, name="value")
        return grid, (draws["ar"][..., None] + bends).swapaxes(0, 1)

    def _exhibits(self) -> Iterator[Exhibit]:
        yield Exhibit("The coefficient functions", self.plot_functions())


@dataclass(frozen=True, repr=False)
class FunctionalAR(BuiltInSteps):
    """An autoregression whose coefficients are smooth in a past value. See `FunctionalARFit`.

    With s the sd of the series, the default priors are ``intercept ~ Normal(0, s)``, ``ar ~
    Normal(0, 1)``, ``roughness ~ HalfNormal(0.3)`` and ``sigma ~ HalfNormal(s)``.

    Parameters
    ----------
    p
        The number of lags.
    delay
        The lag of the value that the coefficients depend on.
    knots
        The number of evenly spaced knots of each spline, ends included.
    transform, priors
        See `Model`.

    Examples
    --------
    >>> fit = bt.FunctionalAR(2, 2, transform="log").fit(bt.datasets.load("lynx"), seed=1)
    """

    p: int = 1
    delay: int = 1
    _: KW_ONLY
    knots: int = 4

    _fit_class = FunctionalARFit

    def __post_init__(self) -> None:
        self._set("p", check_count("p", self.p))
        self._set("delay", check_size("delay", self.delay, ORDER))
        self._set("knots", check_count("knots", self.knots, minimum=2))
        if (size := self.p * (self.knots + 2)) > _MOST_COEFFICIENTS:
            raise InputError(
                f"Too many spline coefficients: {size:,}, and the limit is {_MOST_COEFFICIENTS}. "
                "Lower p or knots, or use SETAR."
            )
        super().__post_init__()

    def _function(self, y: Any) -> Steps:
        import pymc as pm

        axes = {"lag": range(1, self.p + 1), "step": range(1, self.knots + 2)}
        pm.modelcontext(None).add_coords({name: list(own) for name, own in axes.items()})
        intercept, ar = pm.Normal("intercept", 0, y.std()), pm.Normal("ar", 0, 1, dims="lag")
        roughness = pm.HalfNormal("roughness", 0.3, dims="lag")
        spline = pm.Normal("spline", 0, 1, dims=tuple(axes))
        sigma, centre, lowest, width = (
            pm.HalfNormal("sigma", y.std()),
            y.mean(),
            y.min(),
            y.max() - y.min(),
        )

        def law(past: Any) -> Any:
            shapes = _shapes((past[self.delay - 1] - lowest) / width, self.knots)
            f = ar + roughness * (spline * shapes).sum(axis=1)
            return pm.Normal.dist(centre + intercept + (f * (past[: self.p] - centre)).sum(), sigma)

        return Steps(lags=max(self.p, self.delay), law=law)
