"""What a dynamic GLM expects after an origin."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from bayests._typing import Floats, Ints, Rng
from bayests.kernels.linalg import cholesky
from bayests.models.dlm.kernels.likelihood import G_at_draws, system_of
from bayests.models.glm.families import Family
from bayests.models.glm.kernels.families import GAMMA, log_mass
from bayests.models.glm.kernels.filters import advance, matched_filter, observe
from bayests.models.glm.kernels.likelihood import Observed
from bayests.samplers.particles import filter_to

PARTICLES, KEPT = 64, 2  # for each draw: in the filter, and in the law of a forecast


class StateMixture(NamedTuple):
    """The state of the step after each origin, as a mixture of normals."""

    means: Floats  # (origin, draw, particle, n)
    roots: Floats  # (origin or 1, draw, n, n): of the covariance
    origins: Ints


@dataclass(frozen=True)
class GLMDynamics:
    """The model at many draws. For the particle filter, a particle is G theta, before its noise."""

    observed: Observed
    values: Floats  # (draw, parameter)
    alpha: Floats  # (draw,)
    rng: Rng

    @cached_property
    def roots(self) -> Floats:
        """The Cholesky factor (draw, n, n) of W."""
        return np.array([cholesky(system_of(x, self.observed.structure).W[0]) for x in self.values])

    def G_after(self, F: Floats, t: int) -> Floats:
        """Give the entries of G (draw, entry) that lead on from time t, with F (draw or 1, n)."""
        return G_at_draws(self.values, self.observed.structure, np.ascontiguousarray(F), t + 1)

    def G_of(self, t: int) -> Floats:
        """Give the entries of G (draw, entry) that lead on from time t."""
        F = self.observed.structure.F
        return self.G_after(F[min(t, len(F) - 1)], t)

    def times_G(self, G: Floats, rows: Floats) -> Floats:
        """Multiply each of rows (draw, row, n) by its draw's G."""
        rows = np.array(rows, float, order="C")
        advance(self.observed.structure.G_at, G, rows)
        return rows

    def weigh(self, cloud: Floats, t: int, out: Floats) -> bool:
        """Add the noise of time t, and weigh the particles by its value, if there is one."""
        observe(self.observed, t, self.alpha, self.roots, cloud, out, self.rng)
        return not np.isnan(self.observed.structure.y[t, 0])

    def move(self, cloud: Floats, t: int, rng: Rng) -> None:
        """Step on to time t + 1."""
        advance(self.observed.structure.G_at, self.G_of(t), cloud)

    def from_posterior(self, last: Floats, seen: int, origins: Ints) -> StateMixture:
        """Filter by particles, from the fit's own draws (draw, n) of the state at ``seen - 1``."""
        own = self.times_G(self.G_of(seen - 1), last[:, None])
        if origins[-1] == seen:
            return StateMixture(own[None], self.roots[None], origins)
        # A draw comes with one state, but its filter needs many. So the state is regressed on the
        # parameters, and each draw's fitted value gets residuals from other draws.
        parameters = self.values[:, : -last.shape[1]] - self.values[0, : -last.shape[1]]
        scaled = parameters / np.maximum(np.abs(parameters).max(axis=0, initial=0), 1e-300)
        design = np.column_stack([np.ones(len(last)), scaled])
        fitted = design @ np.linalg.lstsq(design, own[:, 0])[0]
        others = self.rng.integers(len(last), size=(len(last), PARTICLES))
        cloud = fitted[:, None] + (own[:, 0] - fitted)[others]
        means = filter_to(self, cloud, seen, origins, KEPT, self.rng).astype(float)
        means[origins == seen] = own
        return StateMixture(means, self.roots[None], origins)

    def from_prior(self, origins: Ints) -> StateMixture:
        """Filter from the first time by matching moments, which is exact only at an origin of 0."""
        n, moments = self.observed.structure.m.size, np.empty((4, origins[-1]))
        means = np.empty((len(origins), len(self.values), 1, n))
        roots = np.empty((len(origins), len(self.values), n, n))
        for i, origin in enumerate(origins):
            for s, x in enumerate(self.values):
                Z = matched_filter(x, self.observed, origin, moments)
                means[i, s, 0], roots[i, s] = Z[:, n], cholesky(Z[:, :n].copy())
            if origin:
                G = self.G_of(origin - 1)
                means[i], moved = self.times_G(G, means[i]), self.times_G(G, roots[i].mT)
                roots[i] = np.linalg.qr(np.hstack([moved, self.roots.mT]), mode="r").mT
        return StateMixture(means, roots, origins)

    def one_step(self, origins: Ints) -> tuple[Floats, Floats]:
        """Give eta's mean and variance (origin, draw) from `from_prior`, for rows of the data."""
        moments = np.empty((len(self.values), 4, origins[-1] + 1))
        for x, out in zip(self.values, moments, strict=True):
            matched_filter(x, self.observed, origins[-1] + 1, out)
        return moments[:, 0, origins].T, np.maximum(moments[:, 1, origins].T, 0)

    def simulate(self, start: StateMixture, F: Floats, rng: Rng) -> Floats:
        """Draw eta (origin, step, draw), for F (draw or 1, origin, step, n)."""
        origins, draws, particles, n = start.means.shape
        eta = np.empty((origins, F.shape[2], draws))
        for i, own in enumerate(rng.spawn(origins)):
            theta = start.means[i, np.arange(draws), np.arange(draws) % particles]
            root = start.roots[min(i, len(start.roots) - 1)]
            for k in range(F.shape[2]):
                if k:
                    G = self.G_after(F[:, i, k - 1], start.origins[i] + k - 1)
                    theta = self.times_G(G, theta[:, None])[:, 0]
                noise = own.standard_normal((draws, n))
                theta = theta + np.einsum("sij,sj->si", self.roots if k else root, noise)
                eta[i, k] = (F[:, i, k] * theta).sum(axis=1)
        return eta

    def moments(self, start: StateMixture, F: Floats) -> tuple[Floats, Floats]:
        """Give the means (origin, draw, particle) and variance of eta at the last step of F."""
        origins, draws, _, n = start.means.shape
        f, q = np.empty(start.means.shape[:3]), np.zeros((origins, draws))
        transposed = self.observed.structure.G_at[::-1].copy()
        for i in range(origins):
            loading = np.array(np.broadcast_to(F[:, i, -1:], (draws, 1, n)), order="C")
            for k in range(F.shape[2] - 2, -1, -1):
                q[i] += (np.einsum("si,sij->sj", loading[:, 0], self.roots) ** 2).sum(axis=1)
                advance(transposed, self.G_after(F[:, i, k], start.origins[i] + k), loading)
            root = start.roots[min(i, len(start.roots) - 1)]
            q[i] += (np.einsum("si,sij->sj", loading[:, 0], root) ** 2).sum(axis=1)
            f[i] = (loading * start.means[i]).sum(axis=2)
        return f, q


class FamilyLaw(NamedTuple):
    """The `Law` of a value whose eta is a mixture of normals."""

    family: Family
    f: Floats  # (origin, draw, particle)
    q: Floats  # (origin, draw)
    size: Floats  # (origin, draw)
    alpha: Floats  # (draw,)
    jitter: Floats  # (origin, 1): uniform, to spread a count's cdf over its jump

    @property
    def centre(self) -> Floats:
        """The mean at the centre of eta."""
        return self.size * self.family.mean(self.f.mean(axis=2))

    @property
    def chance(self) -> Floats:
        """The probability (origin,) that one trial succeeds."""
        one = np.ones(self.q.shape)
        return np.exp(self._replace(size=one).log_density(one[:, :1])).mean(axis=1)

    def log_density(self, y: Floats) -> Floats:
        """Evaluate the log of the mass, or of the density."""
        given = (y[:, 0], self.size, self.alpha, self.f, self.q)
        return log_mass(self.family.kind, *(np.array(x, float, order="C") for x in given))

    def normal_score(self, y: Floats) -> Floats:
        """Give the standard normal quantile of the cdf at y, randomised for a count."""
        upper = self._score(y, y)
        if self.family.kind == GAMMA:
            return upper
        lower, side = self._score(y - 1, y), np.where(upper > 1, -1, 1)
        tail = self.jitter * special.ndtr(side * upper)
        tail += (1 - self.jitter) * special.ndtr(side * lower)
        return np.where(self.size > 0, side * special.ndtri(np.clip(tail, 1e-300, 1)), np.nan)

    def _score(self, cut: Floats, y: Floats) -> Floats:
        """Average the cdf over eta, taking its normal score as linear where y leaves eta."""
        f, q, size = self.f.mean(axis=2), self.q + self.f.var(axis=2), self.size
        with np.errstate(all="ignore"):
            rough, noise = self.family.rough(y, size)
            noise = noise + self.family.has_alpha / self.alpha
            centre = f + q / (q + noise) * (rough - f)
            step, scores = np.sqrt(q * noise / (q + noise)) + 1e-7, []
            for eta in (centre - step, centre + step):
                below, above = self.family.tails(cut, eta, size, self.alpha)
                nearer = special.ndtri(np.maximum(np.minimum(below, above), 1e-300))
                scores.append(np.where(below < above, nearer, -nearer))
            slope = (scores[1] - scores[0]) / (2 * step)
            return (sum(scores) / 2 + slope * (f - centre)) / np.sqrt(1 + q * slope**2)
