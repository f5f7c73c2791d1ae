"""The dynamic linear model of several series."""

from bayests.models.multivariate_dlm.model import MultivariateDLM

__all__ = ["MultivariateDLM"]
