"""The one-step law of a return with skewed Student errors."""

from typing import NamedTuple

import numpy as np
from scipy import special

from bayests._typing import Floats
from bayests.models.garch.kernels.shock_draws import constants
from bayests.results.laws import StudentLaw


class SkewedStudentLaw(NamedTuple):
    """Hansen's `Law`: two halves of a Student, of widths 1 - skew and 1 + skew about the mode."""

    mode: Floats
    scale: Floats
    nu: Floats
    skew: Floats

    @classmethod
    def with_moments(cls, mean: Floats, sd: Floats, nu: Floats, skew: Floats) -> "SkewedStudentLaw":
        """Give the law that has this mean and standard deviation, for nu above 2."""
        a, b, _ = constants(nu, skew)
        return cls(mean - sd * a / b, sd / b * np.sqrt((nu - 2) / nu), nu, skew)

    @property
    def centre(self) -> Floats:
        """The median, which lies in the wider half."""
        width = 1 + np.abs(self.skew)
        depth = -special.stdtrit(self.nu, 0.5 / width)
        return self.mode + np.sign(self.skew) * self.scale * width * depth

    def _width(self, y: Floats) -> Floats:
        return 1 + np.where(y < self.mode, -self.skew, self.skew)

    def log_density(self, y: Floats) -> Floats:
        """Evaluate the log density."""
        width = self._width(y)
        return StudentLaw(self.mode, self.scale * width, self.nu).log_density(y) + np.log(width)

    def normal_score(self, y: Floats) -> Floats:
        """Give the standard normal quantile of the cdf at y, from the tail on its side."""
        width = self._width(y)
        tail = width * special.stdtr(self.nu, -np.abs(y - self.mode) / (self.scale * width))
        return np.where(y < self.mode, 1, -1) * special.ndtri(tail)
