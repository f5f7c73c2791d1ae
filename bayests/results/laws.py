"""Laws of one step that have heavy tails. See `prediction.Law`."""

from typing import NamedTuple

import numpy as np
from scipy import special

from bayests._typing import Floats


class StudentLaw(NamedTuple):
    """A Student `Law`. Its standard deviation is ``scale * sqrt(nu / (nu - 2))``."""

    centre: Floats
    scale: Floats
    nu: Floats

    @classmethod
    def with_sd(cls, centre: Floats, sd: Floats, nu: Floats) -> "StudentLaw":
        """Give the law that has this standard deviation, for nu above 2."""
        return cls(centre, sd * np.sqrt((nu - 2) / nu), nu)

    def log_density(self, y: Floats) -> Floats:
        """Evaluate the log density."""
        z, nu = (y - self.centre) / self.scale, self.nu
        constant = -special.betaln(nu / 2, 0.5) - 0.5 * np.log(nu)
        return constant - np.log(self.scale) - (nu + 1) / 2 * np.log1p(z**2 / nu)

    def normal_score(self, y: Floats) -> Floats:
        """Give the standard normal quantile of the cdf at y, from the nearer tail."""
        z = (y - self.centre) / self.scale
        return -np.sign(z) * special.ndtri(special.stdtr(self.nu, -np.abs(z)))
