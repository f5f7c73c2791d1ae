import dataclasses
from collections.abc import Callable
from typing import Literal

import numpy as np
import pandas as pd

import bayests as bt
from bayests.data.future import future_times
from bayests.data.transforms import for_columns
from tests.support import prices

# Each of these compiles a PyTensor graph, which takes many seconds.
COSTLY = ("compiled_density", "pymc_s_own", "nuts_agrees")
# So do these, which fit a model many times, if its filter is slow.
LENGTHY = (*COSTLY, "future_cannot", "nothing_is_changed", "share_of_paths", "time_survives")


def _as_returns(y, transform):
    if transform == "log-return":
        return y
    return np.log(y / y.shift()) if transform is None else y / y.shift()


@dataclasses.dataclass(frozen=True)
class Case:
    model: bt.Model
    proper: dict  # priors that do not depend on the data, under which simulation is tame
    states: tuple[str, ...] = ()
    data: Callable = prices
    regressors: tuple[str, ...] = ()  # the columns of X, which are filled with noise
    centred: bool = False  # whether the model measures them from their training means
    # True if all the row's tests are slow; otherwise words from the names of those that are.
    slow: Literal[True] | tuple[str, ...] = COSTLY
    unswept: tuple[str, ...] = ()  # parameters that Gibbs leaves to its Metropolis-Hastings step
    # Samplers that warn against themselves on every series that the row's priors simulate.
    unsuited: tuple[str, ...] = ()
    too_short: int = 2  # a length that is refused; with proper priors, a filter starts from two
    tune: int = 1000
    target_accept: float = 0.95  # for NUTS
    thin: int = 1  # for NUTS
    # Only for a model without a compiled likelihood, such as one that is estimated by simulation:
    # oracle(model, data, draw) gives its logarithm some other way, such as by quadrature.
    oracle: Callable | None = None
    # Only for a model whose graph has variables that `_likelihood` does not take, or that has no
    # `_likelihood`: density(bound, rng) gives a `proofs.Point`, from the kernels of its sampler.
    density: Callable | None = None
    # For a model that takes no transform, and keeps its last state among its draws. Its own tests
    # hold its densities to quadrature, since its filter starts from those draws.
    linked: bool = False
    hidden_scales: bool = False  # Its errors have scales that a fit keeps, and so no evidence.
    static: bool = False  # New values move its forecasts only when it is refitted.
    untransformed: bool = False  # for any other model that takes no transform
    stepwise: bool = False  # Its forecasts hold W, so only `_replicate` simulates its likelihood.
    scale_free: bool = True  # whether every prior scales with the data

    @property
    def latent(self):
        """Whether the likelihood has no closed form."""
        return self.linked or self.hidden_scales or self.oracle is not None

    def but(self, **changes):
        return dataclasses.replace(self.model, **changes)

    def data_for(self, transform):
        """Give data that suit the model under another transform. A model of returns gets those."""
        y = self.data()
        if self.model.transform != "log-return" or transform == "log-return":
            return y
        if y.ndim == 1:
            return _as_returns(y, transform).iloc[1:]
        each = zip(y, for_columns(transform, list(y)), strict=True)
        return pd.DataFrame({name: _as_returns(y[name], own) for name, own in each}).iloc[1:]

    def X(self, y, ahead=0):
        """Give the regressors of y, and of some steps after it."""
        if not self.regressors:
            return None
        index = y.index.append(future_times(y.index, ahead, None)) if ahead else y.index
        noise = np.random.default_rng(7).normal(size=(len(index), len(self.regressors)))
        return pd.DataFrame(noise, index, self.regressors)

    def fit(self, y=None, model=None, **settings):
        y = self.data() if y is None else y
        return (model or self.model).fit(y, X=self.X(y), **{"tune": self.tune} | settings)

    def forecast(self, fit, horizon, **settings):
        return fit.forecast(horizon, X=self.X(fit.data, horizon), **settings)

    def backtest(self, y, model=None, **design):
        return bt.backtest(model or self.model, y, X=self.X(y), **design)
