"""Autoregressions whose coefficients depend on a regime, hidden or set by a threshold."""

from bayests.models.regimes.switching import MarkovSwitching
from bayests.models.regimes.threshold import SETAR

__all__ = ["SETAR", "MarkovSwitching"]
