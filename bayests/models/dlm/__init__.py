"""The dynamic linear model."""

from bayests.models.dlm.model import DLM

__all__ = ["DLM"]
