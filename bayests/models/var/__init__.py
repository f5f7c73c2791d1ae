"""The Bayesian vector autoregression."""

from bayests.models.var.model import BVAR

__all__ = ["BVAR"]
