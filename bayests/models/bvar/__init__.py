"""The Bayesian vector autoregression."""

from bayests.models.bvar.model import BVAR

__all__ = ["BVAR"]
