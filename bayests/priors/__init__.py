"""Prior distributions, with the names and arguments of PyMC.

Scales are standard deviations; `OnVariance` states a prior on a variance. A prior that reaches
beyond its parameter's range is cut to that range, so a `Normal` on a scale is a truncated normal.
"""

from bayests.priors.cointegration import Cointegration
from bayests.priors.conjugate import Conjugate
from bayests.priors.each import Each
from bayests.priors.joint import Anchored, InverseWishart, Invertible, Stationary
from bayests.priors.litterman import Litterman
from bayests.priors.scalar import (
    Beta,
    Exponential,
    Gamma,
    HalfCauchy,
    HalfNormal,
    InverseGamma,
    LogNormal,
    Normal,
    OnVariance,
    Prior,
    Student,
    Uniform,
)
from bayests.priors.structured import LKJ, Dirichlet, DiscreteUniform

__all__ = [
    "LKJ",
    "Anchored",
    "Beta",
    "Cointegration",
    "Conjugate",
    "Dirichlet",
    "DiscreteUniform",
    "Each",
    "Exponential",
    "Gamma",
    "HalfCauchy",
    "HalfNormal",
    "InverseGamma",
    "InverseWishart",
    "Invertible",
    "Litterman",
    "LogNormal",
    "Normal",
    "OnVariance",
    "Prior",
    "Stationary",
    "Student",
    "Uniform",
]
