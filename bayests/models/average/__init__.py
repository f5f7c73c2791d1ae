"""Averages of models: one that you choose, and one that is chosen for you."""

from bayests.models.average.auto import Auto
from bayests.models.average.model import Average

__all__ = ["Auto", "Average"]
