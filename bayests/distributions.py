"""The kernels as PyMC distributions, for use in any model. Importing this imports PyMC."""

from bayests.models.dlm.distribution import DynamicLinear
from bayests.models.garch.distribution import GARCHReturns
from bayests.models.random_walk.distribution import RandomWalkSteps
from bayests.models.rcar.distribution import RandomCoefficientAR
from bayests.models.var.distribution import VectorAR

__all__ = ["DynamicLinear", "GARCHReturns", "RandomCoefficientAR", "RandomWalkSteps", "VectorAR"]
