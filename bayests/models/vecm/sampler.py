"""The posterior of a VECM: a chain on the cointegrating space, and exact draws given it."""

import math

import numpy as np
from scipy import linalg

from bayests._random import stream
from bayests._typing import Draws, Floats, Rng
from bayests.errors import DataError
from bayests.models.vecm import kernels
from bayests.models.vecm.design import ROUNDNESS, SPACE, STACKED, VECMDesign, bartlett, orthonormal
from bayests.priors import InverseWishart
from bayests.results.summaries import log_mean
from bayests.samplers.chains import Chains
from bayests.samplers.settings import Samples, Settings

_LEAST_SHARE = 1e-12


class Posterior:
    """The moments of the regression, with ``others*`` integrated out."""

    def __init__(self, design: VECMDesign) -> None:
        self.design, self.cov, m = design, design.priors["cov"], design.m
        X, Y = design.regression
        self.rows, self.sampled = len(Y), isinstance(self.cov, InverseWishart)

        # Moments of residuals, since differences of moments would cancel for a series that soars.
        k = X.shape[1]
        both = np.vstack([np.hstack([X, Y]), np.eye(k, k + Y.shape[1])])
        basis, root = np.linalg.qr(both[:, m:k])
        rest = np.delete(both, slice(m, k), axis=1)
        self.spread, projected = np.linalg.inv(root), basis.T @ rest
        self.carried, self.alone = np.split(self.spread @ projected, [m], axis=1)
        levels, left = np.split(rest - basis @ projected, [m], axis=1)
        self.levels, self.cross, self.squares = levels.T @ levels, levels.T @ left, left.T @ left
        self.N = self.rows + self.cov.nu if self.sampled else math.inf
        self.scale = self.squares + self.cov.scale if self.sampled else np.array(self.cov)
        joint = np.block([[self.levels, self.cross], [self.cross.T, self.scale]])
        _check_conditioning(joint if self.sampled else self.levels)

        explained = self.cross @ linalg.cho_solve(linalg.cho_factor(self.scale), self.cross.T)
        roots, axes = linalg.eigh(explained, self.levels)
        self.axes, power = axes[:, ::-1], (Y.shape[1] - m) / 2
        self.law = kernels.Spaces(roots[::-1].copy(), self.axes.T @ self.axes, power, self.N)

    def _uniform(self, rng: Rng) -> Floats:
        return np.array(orthonormal(rng.standard_normal((self.design.m, self.design.r))), order="C")

    def _heats(self, steps: int) -> Floats:
        """Give powers of the density from 0 to 1, which narrow it by an equal share each."""
        top = self.law.roots[0]
        sharpness = 1 + (-self.N * math.log1p(-top) if self.sampled else top)
        return np.expm1(np.linspace(0, math.log1p(sharpness), steps)) / sharpness

    def sample(self, settings: Settings) -> Samples:
        """Run the chains."""
        design, shape = self.design, (settings.chains, settings.draws)
        bases = np.empty((*shape, design.m * design.r))
        if design.r:
            heats = np.append(self._heats(settings.tune // 2), np.ones(-(-settings.tune // 2)))
            with Chains(settings) as chains:
                each = zip(map(self._uniform, chains.rngs), bases, strict=True)
                arguments = [(B, self.law, heats, settings.thin, out) for B, out in each]
                chains.run(kernels.run_chain, arguments)
        return Samples(self.draw(bases, stream(settings.seed, "coefficients")), {})

    def moved(self, space: Floats | None, n: int, rng: Rng) -> Floats:
        """Give n more bases (1, draw, m r) of a chain that stands at a space, or is to start."""
        bases, fresh = np.empty((1, n, self.design.m * self.design.r)), space is None
        if self.design.r:
            B = (
                self._uniform(rng)
                if space is None
                else orthonormal(np.linalg.solve(self.axes, space))
            )
            heats, pulse = self._heats(500 * fresh), np.zeros(2, np.int64)
            kernels.run_chain(np.array(B, order="C"), self.law, heats, 1, bases[0], rng, pulse)
        return bases

    def draw(self, bases: Floats, rng: Rng) -> Draws:
        """Draw all the parameters, given bases (chain, draw, m r) in the canonical coordinates."""
        design, shape = self.design, bases.shape[:2]
        # Only the space is identified. Given it, the basis has its prior.
        turn = np.linalg.qr(rng.standard_normal((*shape, design.r, design.r)))[0]
        turn *= rng.choice([-1, 1], (*shape, 1, design.r))
        B = orthonormal(self.axes @ bases.reshape(*shape, design.m, design.r)) @ turn
        cov, stacked = self._given(B, rng)
        drawn = design.named(B, stacked)
        if drawn:
            drawn[STACKED] = stacked.mT / design.scales
        if design.r:
            drawn[SPACE] = B @ bartlett(design.m + ROUNDNESS, (*shape, design.r), rng).mT
        if self.sampled:
            drawn |= {"cov": cov} | self.cov._decomposed("cov", cov)
        return drawn

    def _given(self, B: Floats, rng: Rng) -> tuple[Floats, Floats]:
        """Draw cov, and then a beside c, given each basis."""
        shape, n = B.shape[:2], len(self.scale)
        white = np.linalg.inv(np.linalg.cholesky(B.mT @ self.levels @ B))
        fitted = white @ B.mT @ self.cross
        root = np.linalg.cholesky(self.scale - fitted.mT @ fitted if self.sampled else self.scale)
        if self.sampled:
            root = root @ np.linalg.inv(bartlett(self.N, (*shape, n), rng)).mT
        a = white.mT @ (fitted + rng.standard_normal(fitted.shape) @ root.mT)
        c = self.alone - self.carried @ B @ a
        c += self.spread @ rng.standard_normal(c.shape) @ root.mT
        return root @ root.mT, np.concatenate([a, c], axis=-2).mT

    def steepness(self) -> float:
        """Give one over the narrowest sd of the space given the coefficients, at the mode.

        The basis is free to turn within its space, so no rescaling of its entries widens that.
        """
        design = self.design
        if not design.r:
            return 0.0
        B = orthonormal(self.axes[:, : design.r])
        a = np.linalg.solve(B.T @ self.levels @ B, B.T @ self.cross)
        cov = (self.scale - self.cross.T @ B @ a) / self.N if self.sampled else self.scale
        pull = np.linalg.norm(a @ np.linalg.solve(cov, a.T), 2)
        return math.sqrt(pull) * float(np.linalg.norm(design.regression[0][:, : design.m], 2))

    def log_constant(self) -> float:
        """Give the factor of the marginal likelihood that `kernels.log_density` leaves out."""
        from scipy.special import multigammaln

        r, n, T = self.design.r, len(self.scale), self.rows
        total = n * _log_det(self.spread) + r / 2 * _log_det(self.law.H)
        if self.sampled:
            nu = self.cov.nu
            total += multigammaln(self.N / 2, n) - multigammaln(nu / 2, n)
            total += nu / 2 * _log_det(np.array(self.cov.scale)) - self.N / 2 * _log_det(self.scale)
            total -= T * n / 2 * math.log(math.pi)
        else:
            total -= T / 2 * _log_det(2 * math.pi * self.scale)
            total -= np.trace(np.linalg.solve(self.scale, self.squares)) / 2
        return total

    def log_marginal_likelihood(self, draws: int, rng: Rng) -> tuple[float, float]:
        """Integrate over everything, by annealing over the space. Gives its standard error too."""
        m, r, total = self.design.m, self.design.r, self.log_constant()
        if not r:
            return total, 0.0
        depth = 1 - math.log1p(-self.law.roots[0]) if self.sampled else 1
        heats = self._heats(2 + math.ceil(60 * depth * r * (m - r)))
        logs = [kernels.anneal(self._uniform(rng), self.law, heats, rng) for _ in range(draws)]
        mean, error = log_mean(np.array(logs))
        return total + mean, error


def _check_conditioning(moments: Floats) -> None:
    """Refuse moments in which rounding would swamp what one column adds to the others."""
    sd = np.sqrt(np.diag(moments))
    if not (np.linalg.eigvalsh(moments / np.outer(sd, sd)) > _LEAST_SHARE).all():
        raise DataError(
            "The series are explosive, or so nearly collinear that rounding would decide the fit. "
            "Take logs, or drop a series that the others determine."
        )


def _log_det(S: Floats) -> float:
    return float(np.linalg.slogdet(S)[1])
