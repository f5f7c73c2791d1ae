"""The kernels as PyMC distributions, for use in any model. Importing this imports PyMC."""

from bayests.distributions.garch import GARCHReturns
from bayests.distributions.kalman import DynamicLinear
from bayests.distributions.rcar import RandomCoefficientAR
from bayests.distributions.var import VectorAR
from bayests.distributions.walk import RandomWalkSteps

__all__ = ["DynamicLinear", "GARCHReturns", "RandomCoefficientAR", "RandomWalkSteps", "VectorAR"]
