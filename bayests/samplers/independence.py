"""Independent proposals from a Student law that is fitted to many points."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayests._typing import Floats, Rng
from bayests.samplers.target import Likelihood, ParameterLayout, coordinates_of, log_terms

FITTED_FROM = 25  # effective points for each dimension
_DOF = 5
_SWEEPS = 3
_MOVED = 0.5  # the share of the points


def moves(
    likelihood: Likelihood, layout: ParameterLayout, values: Floats, rng: Rng
) -> Iterator[Floats]:
    """Move draws (point, parameter) of the posterior by independence Metropolis-Hastings.

    The proposal is a Student that is fitted to them. They are handed out after each of a few
    sweeps, once most of them have moved.
    """

    def log_posterior(z: Floats, values: Floats) -> Floats:
        return log_terms(likelihood, layout.space, z, values, rng).sum(axis=1)

    z = coordinates_of(values := values.copy(), layout.space)
    if not np.isfinite(z).all() or len(np.unique(z[:, 0])) < FITTED_FROM * z.shape[1]:
        return
    proposal = StudentProposal.fitted(z, np.full(len(z), 1 / len(z)))
    height = log_posterior(z, values) - proposal.log_density(z)
    moved = np.zeros(len(z), bool)
    for _ in range(_SWEEPS):
        (z, log_proposal), tried = proposal.draw(len(z), rng), values.copy()
        new = log_posterior(z, tried) - log_proposal
        taken = np.log(rng.random(len(z))) < new - height
        values[taken], height[taken], moved[taken] = tried[taken], new[taken], True
        if moved.mean() > _MOVED:
            yield values


class StudentProposal(NamedTuple):
    """A proposal. Its log densities leave out their constant."""

    centre: Floats
    root: Floats

    @classmethod
    def fitted(cls, z: Floats, weights: Floats) -> "StudentProposal":
        """Match the mean and the covariance of weighted points (point, d)."""
        centre = weights @ z
        return cls(centre, np.linalg.cholesky((weights * (z - centre).T) @ (z - centre)))

    def draw(self, n: int, rng: Rng) -> tuple[Floats, Floats]:
        """Give n points, and their log densities."""
        unit = rng.standard_normal((n, len(self.centre))) / np.sqrt(
            rng.chisquare(_DOF, (n, 1)) / _DOF
        )
        return self.centre + unit @ self.root.T, self._height(unit)

    def log_density(self, z: Floats) -> Floats:
        """Evaluate the log density of each point."""
        return self._height(np.linalg.solve(self.root, (z - self.centre).T).T)

    @property
    def log_constant(self) -> float:
        """What its log densities leave out."""
        d = len(self.centre)
        gammas = math.lgamma((_DOF + d) / 2) - math.lgamma(_DOF / 2)
        return gammas - d / 2 * math.log(_DOF * math.pi) - np.log(self.root.diagonal()).sum()

    def _height(self, unit: Floats) -> Floats:
        return -(_DOF + len(self.centre)) / 2 * np.log1p((unit**2).sum(axis=1) / _DOF)
