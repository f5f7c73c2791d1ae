"""Dynamic models with discount factors, interventions and monitoring."""

from bayests.models.discount.counts import DiscountGLM
from bayests.models.discount.interventions import AddEffect, AddNoise, Ignore, SetPrior
from bayests.models.discount.model import DiscountDLM, RecursiveLeastSquares, VarianceLaw
from bayests.models.discount.monitor import Monitor
from bayests.models.discount.multivariate import CommonComponentsDLM, DynamicBVAR

__all__ = [
    "AddEffect",
    "AddNoise",
    "CommonComponentsDLM",
    "DiscountDLM",
    "DiscountGLM",
    "DynamicBVAR",
    "Ignore",
    "Monitor",
    "RecursiveLeastSquares",
    "SetPrior",
    "VarianceLaw",
]
