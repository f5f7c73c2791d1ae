"""Bayesian time series: PyMC models, compiled samplers, forecasts and honest comparisons."""

from bayests import datasets, errors, priors
from bayests._version import __version__
from bayests.data.panel import read_many
from bayests.data.reading import read_frame, read_series
from bayests.evaluation.backtest import backtest
from bayests.evaluation.result import Backtest
from bayests.many.result import Many
from bayests.many.run import run_many
from bayests.models.base import Model
from bayests.models.bvar import BVAR
from bayests.models.components import (
    AR,
    Component,
    Custom,
    Cycle,
    Fourier,
    Level,
    Regression,
    Seasonal,
    Transfer,
    Trend,
)
from bayests.models.dlm import DLM
from bayests.models.garch import GARCH
from bayests.models.glm import DynamicGLM
from bayests.models.mean import Mean
from bayests.models.random_walk import RandomWalk
from bayests.models.rcar import DynamicRCAR, HierarchicalRCAR
from bayests.models.sv import StochasticVolatility
from bayests.priors import Litterman
from bayests.results.fit import Fit, load
from bayests.results.forecast import Forecast
from bayests.results.volatility import VolatilityFit

__all__ = [
    "AR",
    "BVAR",
    "DLM",
    "GARCH",
    "Backtest",
    "Component",
    "Custom",
    "Cycle",
    "DynamicGLM",
    "DynamicRCAR",
    "Fit",
    "Forecast",
    "Fourier",
    "HierarchicalRCAR",
    "Level",
    "Litterman",
    "Many",
    "Mean",
    "Model",
    "RandomWalk",
    "Regression",
    "Seasonal",
    "StochasticVolatility",
    "Transfer",
    "Trend",
    "VolatilityFit",
    "__version__",
    "backtest",
    "datasets",
    "errors",
    "load",
    "priors",
    "read_frame",
    "read_many",
    "read_series",
    "run_many",
]
