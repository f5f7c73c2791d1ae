"""The bilinear model of Granger and Andersen.

    y_t = intercept + sum_i ar_i y_{t-i} + sum_i sum_j bilinear_ij y_{t-i} e_{t-j} + e_t

The likelihood is conditional on the first p values, and on errors of 0 before them.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayests.errors import InputError, check_count
from bayests.models.steps.model import BuiltInSteps
from bayests.models.steps.statement import Steps

_MOST_TERMS = 12


@dataclass(frozen=True, repr=False)
class Bilinear(BuiltInSteps):
    """An autoregression with products of past values and past errors, which give it bursts.

    With r the root mean square of the series and s its sd, the default priors are ``intercept ~
    Normal(0, 2.5 r)``, ``ar ~ Normal(0, 1)``, ``bilinear ~ Normal(0, 0.5 / r)`` and ``sigma ~
    HalfNormal(s)``. They do not hold it to be stationary.

    Parameters
    ----------
    p, q
        The numbers of past values, and of past errors.
    transform, priors
        See `Model`.

    Examples
    --------
    >>> fit = bt.Bilinear(2, 1, transform="log").fit(bt.datasets.load("lynx"), seed=1)
    """

    p: int = 1
    q: int = 1

    def __post_init__(self) -> None:
        for name in ("p", "q"):
            self._set(name, check_count(name, getattr(self, name)))
        if self.p * self.q > _MOST_TERMS:
            raise InputError(
                f"Too many bilinear terms: {self.p * self.q:,}, and the limit is {_MOST_TERMS}. "
                "Lower p or q, or write the few that you need with from_pymc."
            )
        super().__post_init__()

    def _function(self, y: Any) -> Steps:
        import pymc as pm
        import pytensor.tensor as pt

        lags = {"lag": range(1, self.p + 1), "error_lag": range(1, self.q + 1)}
        pm.modelcontext(None).add_coords({name: list(own) for name, own in lags.items()})
        size = (y**2).mean() ** 0.5
        intercept, ar = pm.Normal("intercept", 0, 2.5 * size), pm.Normal("ar", 0, 1, dims="lag")
        bilinear = pm.Normal("bilinear", 0, 0.5 / size, dims=tuple(lags))
        sigma = pm.HalfNormal("sigma", y.std())

        def mean(error: Any, past: Any) -> Any:
            return intercept + ((ar + (bilinear * error).sum(axis=1)) * past).sum()

        def advance(error: Any, value: Any, past: Any) -> Any:
            return pt.concatenate([(value - mean(error, past))[None], error[:-1]])

        return Steps(
            lags=self.p,
            start=np.zeros(self.q),
            law=lambda error, past: pm.Normal.dist(mean(error, past), sigma),
            advance=advance,
        )
