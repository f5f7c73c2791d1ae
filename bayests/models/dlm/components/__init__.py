"""The parts that a state-space model is added up from."""

from bayests.models.dlm.components.base import Component
from bayests.models.dlm.components.custom import Custom
from bayests.models.dlm.components.cycles import AR, Cycle
from bayests.models.dlm.components.holidays import Holidays
from bayests.models.dlm.components.regression import Regression, Transfer
from bayests.models.dlm.components.seasons import Fourier, Seasonal
from bayests.models.dlm.components.trend import Level, Trend

__all__ = [
    "AR",
    "Component",
    "Custom",
    "Cycle",
    "Fourier",
    "Holidays",
    "Level",
    "Regression",
    "Seasonal",
    "Transfer",
    "Trend",
]
