"""The parts that a state-space model is added up from."""

from bayests.models.components.base import Component
from bayests.models.components.custom import Custom
from bayests.models.components.cycles import AR, Cycle
from bayests.models.components.regression import Regression, Transfer
from bayests.models.components.seasons import Fourier, Seasonal
from bayests.models.components.trend import Level, Trend

__all__ = [
    "AR",
    "Component",
    "Custom",
    "Cycle",
    "Fourier",
    "Level",
    "Regression",
    "Seasonal",
    "Transfer",
    "Trend",
]
