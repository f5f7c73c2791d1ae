"""The DCC recursions at many draws of the parameters: correlations and forecasts."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from bayests._typing import Bools, Floats, Ints, Rng
from bayests.kernels.compiler import kernel
from bayests.models.multivariate_garch.kernels.gaps import impute, packed
from bayests.models.multivariate_garch.kernels.likelihood import Margins, pair_path, standardise


@kernel
def filter_to(
    systems: Floats, y: Floats, margins: Margins, series: Ints, origins: Ints
) -> tuple[Floats, Floats]:
    """Give the variances and the packed Q (origin, draw, ...) of some series, in rising order."""
    n, shape = series.size, (origins.size, len(systems))
    variances, Q = np.empty((*shape, n)), np.empty((*shape, packed(n, 0)))
    z, path = np.zeros(y.shape), np.empty(y.shape[1] + 1)
    # A value that is missing is inferred from all the other series.
    complete = margins.counted.sum() == y.size
    for d in range(len(systems)):
        for i in range(0 if complete else len(y)):
            standardise(systems[d], i, y, margins, z[i])
        for i in range(n):
            s = standardise(systems[d], series[i], y, margins, z[series[i]])[0]
            for k in range(origins.size):
                variances[k, d, i] = s[origins[k]]
        gaps = impute(systems[d, 4 * len(y) : -3], margins.counted, z)
        for i in range(n):
            for j in range(i + 1):
                pair_path(systems[d], series[i], series[j], z, gaps, path)
                for k in range(origins.size):
                    Q[k, d, packed(i, j)] = path[origins[k]]
    return variances, Q


def _unpacked(entries: Floats, n: int, diagonal: int = 0) -> Floats:
    """Fill symmetric matrices (draw, n, n), which start as ones, from a lower triangle."""
    matrices, (rows, columns) = np.ones((len(entries), n, n)), np.tril_indices(n, diagonal)
    matrices[:, rows, columns] = matrices[:, columns, rows] = entries
    return matrices


def draw_shocks(nu: Floats, size: tuple[int, ...], rng: Rng) -> Floats:
    """Draw spherical shocks (..., draw, series) of variance 1."""
    normal = rng.standard_normal(size)
    if np.isinf(nu).all():
        return normal
    return normal * np.sqrt((nu - 2) / rng.chisquare(nu, size[:-1]))[..., None]


class Day(NamedTuple):
    """The law of the next errors, for each draw."""

    systems: Floats  # (draw, entry)
    variances: Floats  # (draw, n)
    Q: Floats  # (draw, n, n)
    steps: Ints  # (n,): how many each error covers, which is more than 1 after a gap

    @classmethod
    def of(cls, systems: Floats, variances: Floats, Q: Floats, steps: Ints | None = None) -> "Day":
        """Take one origin of `filter_to`."""
        n = variances.shape[1]
        return cls(systems, variances, _unpacked(Q, n), np.ones(n, int) if steps is None else steps)

    @property
    def covariance(self) -> Floats:
        """The covariance (draw, n, n) of the errors."""
        scale = np.sqrt(self.variances / self.Q.diagonal(axis1=1, axis2=2))
        shared = np.minimum.outer(self.steps, self.steps)
        return self.Q * scale[:, :, None] * scale[:, None] * shared

    def errors(self, shocks: Floats) -> Floats:
        """Turn spherical shocks (draw, n) into errors."""
        return np.einsum("dij,dj->di", np.linalg.cholesky(self.covariance), shocks)

    def after(self, e: Floats) -> "Day":
        """Move on by a step, given its errors (draw, n)."""
        e = e / np.sqrt(self.steps)
        n, z = e.shape[1], e / np.sqrt(self.variances)
        omega, alpha, beta = np.split(self.systems[:, : 3 * n], 3, axis=1)
        a, b = self.systems[:, -3:-1].T[..., None, None]
        Q = (1 - a - b) * _unpacked(self.systems[:, 4 * n : -3], n, -1) + b * self.Q
        variances = omega + alpha * e**2 + beta * self.variances
        return Day(self.systems, variances, Q + a * z[:, :, None] * z[:, None], np.ones(n, int))

    def log_density(self, e: Floats, wanted: Bools) -> Floats:
        """Evaluate the log density (draw,) of the wanted errors, with the rest integrated out."""
        m, nu = int(wanted.sum()), self.systems[:, -1]
        L, white = np.linalg.cholesky(self.covariance[:, wanted][:, :, wanted]), e[:, wanted]
        for i in range(m):
            white[:, i] = (white[:, i] - (L[:, i, :i] * white[:, :i]).sum(axis=1)) / L[:, i, i]
        q, log_root = (white**2).sum(axis=1), np.log(L.diagonal(axis1=1, axis2=2)).sum(axis=1)
        if not m or np.isinf(nu).all():
            return -0.5 * (m * math.log(2 * math.pi) + q) - log_root
        height = (
            math.lgamma(m / 2) - special.betaln(nu / 2, m / 2) - m / 2 * np.log(np.pi * (nu - 2))
        )
        return height - log_root - (nu + m) / 2 * np.log1p(q / (nu - 2))

    def log_density_ahead(self, shocks: Floats, gaps: Floats, summed: Bools) -> Floats:
        """Estimate without bias the density of the last errors, or of their sums, at the gaps.

        As in `garch.kernels.forecast`, each step (of ``shocks``) is shifted by its share of the gap
        (draw, n) that is left. A gap of NaN is integrated out. Series with no sum to reach move by
        their regression on the others, or a strong correlation would make the weights wild.
        """
        day, total, wanted = self, np.zeros(len(gaps)), ~np.isnan(gaps[0])
        gaps, every = np.nan_to_num(gaps), np.ones_like(wanted)
        for left, shock in zip(range(len(shocks), 1, -1), shocks, strict=False):
            e = plain = day.errors(shock)
            if (aimed := summed & wanted).any():
                shift = gaps[:, aimed, None] / left
                if not aimed.all():
                    cross = day.covariance[:, :, aimed]
                    shift = cross @ np.linalg.solve(cross[:, aimed], shift)
                e = plain + shift[..., 0]
                total += day.log_density(e, every) - day.log_density(plain, every)
            day, gaps = day.after(e), gaps - e * summed
        return total + day.log_density(gaps, wanted)
