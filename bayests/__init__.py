"""Bayesian time series: PyMC models, compiled samplers, forecasts and honest comparisons."""

from bayests import datasets, errors, priors
from bayests._version import __version__
from bayests.analysis import run_analysis
from bayests.calibration import Calibration, calibrate
from bayests.core.model import Model
from bayests.data.panel import read_many
from bayests.data.reading import read_frame, read_series
from bayests.evaluation.backtest import backtest
from bayests.evaluation.evidence import evidence
from bayests.evaluation.loading import load
from bayests.evaluation.result import Backtest
from bayests.evaluation.totals import backtest_totals, granger_newbold
from bayests.many.result import Many
from bayests.many.run import run_many
from bayests.models.average import Auto, Average
from bayests.models.bekk import BEKK, FactorGARCH
from bayests.models.discount import (
    CommonComponentsDLM,
    DiscountDLM,
    DiscountGLM,
    DynamicBVAR,
    Monitor,
    RecursiveLeastSquares,
    VarianceLaw,
)
from bayests.models.dlm import DLM, AddEffect, AddNoise, Ignore, SetPrior
from bayests.models.dlm.components import (
    AR,
    Component,
    Custom,
    Cycle,
    Fourier,
    Holidays,
    Level,
    Regression,
    Seasonal,
    Transfer,
    Trend,
)
from bayests.models.garch import EWMA, GARCH
from bayests.models.glm import DynamicGLM
from bayests.models.multiprocess import MultiProcessDLM
from bayests.models.multivariate_dlm import MultivariateDLM
from bayests.models.multivariate_garch import MultivariateGARCH
from bayests.models.nonlinear import Bilinear, FunctionalAR, check_linearity
from bayests.models.random_walk import RandomWalk
from bayests.models.rcar import DynamicRCAR, HierarchicalRCAR
from bayests.models.regimes import SETAR, MarkovSwitching
from bayests.models.regression import ConjugateRegression
from bayests.models.returns import Mean
from bayests.models.sarima import SARIMA
from bayests.models.steps import Steps, from_pymc
from bayests.models.sv import StochasticVolatility
from bayests.models.var import BVAR
from bayests.models.vecm import VECM
from bayests.priors import Litterman
from bayests.results.fit import Fit
from bayests.results.forecast import Forecast
from bayests.results.periodogram import spectrum

__all__ = [
    "AR",
    "BEKK",
    "BVAR",
    "DLM",
    "EWMA",
    "GARCH",
    "SARIMA",
    "SETAR",
    "VECM",
    "AddEffect",
    "AddNoise",
    "Auto",
    "Average",
    "Backtest",
    "Bilinear",
    "Calibration",
    "CommonComponentsDLM",
    "Component",
    "ConjugateRegression",
    "Custom",
    "Cycle",
    "DiscountDLM",
    "DiscountGLM",
    "DynamicBVAR",
    "DynamicGLM",
    "DynamicRCAR",
    "FactorGARCH",
    "Fit",
    "Forecast",
    "Fourier",
    "FunctionalAR",
    "HierarchicalRCAR",
    "Holidays",
    "Ignore",
    "Level",
    "Litterman",
    "Many",
    "MarkovSwitching",
    "Mean",
    "Model",
    "Monitor",
    "MultiProcessDLM",
    "MultivariateDLM",
    "MultivariateGARCH",
    "RandomWalk",
    "RecursiveLeastSquares",
    "Regression",
    "Seasonal",
    "SetPrior",
    "Steps",
    "StochasticVolatility",
    "Transfer",
    "Trend",
    "VarianceLaw",
    "__version__",
    "backtest",
    "backtest_totals",
    "calibrate",
    "check_linearity",
    "datasets",
    "errors",
    "evidence",
    "from_pymc",
    "granger_newbold",
    "load",
    "priors",
    "read_frame",
    "read_many",
    "read_series",
    "run_analysis",
    "run_many",
    "spectrum",
]
