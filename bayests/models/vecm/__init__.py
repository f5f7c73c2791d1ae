"""The vector error-correction model."""

from bayests.models.vecm.model import VECM

__all__ = ["VECM"]
