"""Autoregressions that are not linear, and a check of whether one is needed."""

from bayests.models.nonlinear.bilinear import Bilinear
from bayests.models.nonlinear.functional import FunctionalAR
from bayests.models.nonlinear.linearity import check_linearity

__all__ = ["Bilinear", "FunctionalAR", "check_linearity"]
