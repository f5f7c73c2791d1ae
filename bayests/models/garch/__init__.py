"""The GARCH family."""

from bayests.models.garch.ewma import EWMA
from bayests.models.garch.model import GARCH

__all__ = ["EWMA", "GARCH"]
