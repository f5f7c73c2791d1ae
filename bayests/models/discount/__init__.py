"""Dynamic models with discount factors, interventions and monitoring."""

from bayests.models.discount.counts import DiscountGLM
from bayests.models.discount.model import DiscountDLM, RecursiveLeastSquares, VarianceLaw
from bayests.models.discount.monitor import Monitor
from bayests.models.discount.multivariate import CommonComponentsDLM, DynamicBVAR

__all__ = [
    "CommonComponentsDLM",
    "DiscountDLM",
    "DiscountGLM",
    "DynamicBVAR",
    "Monitor",
    "RecursiveLeastSquares",
    "VarianceLaw",
]
