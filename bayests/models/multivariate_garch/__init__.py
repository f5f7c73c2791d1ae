"""GARCH for several series, with a constant or a dynamic correlation."""

from bayests.models.multivariate_garch.model import MultivariateGARCH

__all__ = ["MultivariateGARCH"]
