"""Covariances that follow one recursion: BEKK, the diagonal VEC and factor GARCH."""

from bayests.models.bekk.factor import FactorGARCH
from bayests.models.bekk.model import BEKK

__all__ = ["BEKK", "FactorGARCH"]
