"""Laws of one step that are not normal. See `prediction.Law`."""

from typing import NamedTuple

import numpy as np
from scipy import special

from bayests._typing import Floats, Ints
from bayests.results.prediction import Law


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


class NormalMixtureLaw(NamedTuple):
    """A `Law` that is a mixture of normals, which run along the last axis."""

    weights: Floats
    means: Floats
    sds: Floats

    @property
    def centre(self) -> Floats:
        """The median, by bisection."""
        lower, upper = self.means.min(axis=-1), self.means.max(axis=-1)
        for _ in range(24 if (lower < upper).any() else 0):
            middle = (lower + upper) / 2
            above = (self.weights * special.ndtr(self._scores(middle))).sum(axis=-1) > 0.5
            lower, upper = np.where(above, lower, middle), np.where(above, middle, upper)
        return (lower + upper) / 2

    def _scores(self, y: Floats) -> Floats:
        return (y[..., None] - self.means) / self.sds

    def log_density(self, y: Floats) -> Floats:
        """Evaluate the log density."""
        logs = -0.5 * self._scores(y) ** 2 - np.log(np.sqrt(2 * np.pi) * self.sds)
        return special.logsumexp(logs, axis=-1, b=self.weights)

    def normal_score(self, y: Floats) -> Floats:
        """Give the standard normal quantile of the cdf at y, from the nearer tail."""
        z = self._scores(y)
        below, above = (special.logsumexp(special.log_ndtr(x), -1, self.weights) for x in (z, -z))
        return np.sign(above - below) * special.ndtri_exp(np.minimum(below, above))


class ScaleMixtureLaw(NamedTuple):
    """A `Law` that is a mixture of others with one centre, which run along the last axis."""

    weights: Floats
    parts: Law

    @property
    def centre(self) -> Floats:
        """The median."""
        return self.parts.centre[..., 0]

    def log_density(self, y: Floats) -> Floats:
        """Evaluate the log density."""
        return special.logsumexp(self.parts.log_density(y[..., None]), axis=-1, b=self.weights)

    def normal_score(self, y: Floats) -> Floats:
        """Give the standard normal quantile of the cdf at y, from the nearer tail."""
        tails = special.log_ndtr(-np.abs(self.parts.normal_score(y[..., None])))
        return np.sign(self.centre - y) * special.ndtri_exp(
            special.logsumexp(tails, -1, self.weights).clip(max=0)
        )


def log_joint_density(gaps: Floats, scale: Floats, nu: Floats | None = None) -> Floats:
    """Evaluate a normal, or a Student, density at the ``gaps`` (..., n) from its centre.

    Entries that are NaN are integrated out. An infinite ``scale`` (..., n, n) gives no density.
    """
    seen, identity = ~np.isnan(gaps), np.eye(gaps.shape[-1])
    scale = np.where(seen[..., None] & seen[..., None, :], scale, identity)
    flat = ~np.isfinite(scale).all(axis=(-2, -1))
    root = np.linalg.cholesky(np.where(flat[..., None, None], identity, scale))
    squares = (np.linalg.solve(root, np.where(seen, gaps, 0)[..., None]) ** 2).sum(axis=(-2, -1))
    logs = log_spherical(squares, seen.sum(axis=-1), nu)
    return np.where(flat, -np.inf, logs - np.log(root.diagonal(0, -2, -1)).sum(axis=-1))


def log_spherical(squares: Floats, n: Ints | int, nu: Floats | None) -> Floats:
    """Evaluate the standard normal or Student density of n values, from their sum of squares."""
    if nu is None:
        return -(squares + n * np.log(2 * np.pi)) / 2
    constant = special.gammaln((nu + n) / 2) - special.gammaln(nu / 2) - n / 2 * np.log(np.pi * nu)
    return constant - (nu + n) / 2 * np.log1p(squares / nu)
