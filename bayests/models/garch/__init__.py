"""The GARCH family."""

from bayests.models.garch.model import GARCH

__all__ = ["GARCH"]
