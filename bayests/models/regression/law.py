"""The matrix normal and inverse Wishart law, which is both the prior and the posterior."""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from bayests._typing import Draws, Floats, Rng
from bayests.kernels.linalg import draw_inverse_wishart


class NormalInverseWishart(NamedTuple):
    """The joint law of a regression's coefficients ``beta`` and its covariance ``cov``.

    Attributes
    ----------
    mean
        That of ``beta``, as (series, regressor).
    root
        The upper triangular root of the `precision`.
    nu, scale
        Those of the inverse Wishart law of ``cov``. If ``nu`` is infinite, ``cov`` is ``scale``.
    """

    mean: Floats
    root: Floats
    nu: float
    scale: Floats

    @property
    def precision(self) -> Floats:
        """That of one series' coefficients, times the variance of its errors."""
        return self.root.T @ self.root


def updated(law: NormalInverseWishart, X: Floats, Y: Floats) -> tuple[NormalInverseWishart, float]:
    """Give the law after the rows Y (row, series) on X, and their log marginal likelihood."""
    (T, n), k = Y.shape, len(law.root)
    rows = np.vstack([np.hstack([X, Y - X @ law.mean.T]), np.pad(law.root, [(0, n), (0, n)])])
    whole = np.linalg.qr(rows, mode="r")
    root, squares = whole[:k, :k], whole[k:, k:].T @ whole[k:, k:]
    mean = law.mean + linalg.solve_triangular(root, whole[:k, k:]).T
    total = n * (_log_det(law.root) - _log_det(root)) - T * n / 2 * math.log(math.pi)
    if law.nu == math.inf:
        total -= (T * _log_det(2 * law.scale) + np.trace(np.linalg.solve(law.scale, squares))) / 2
        return law._replace(mean=mean, root=root), total
    new = NormalInverseWishart(mean, root, law.nu + T, law.scale + squares)
    for sign, own in ((1, new), (-1, law)):
        total += sign * (special.multigammaln(own.nu / 2, n) - own.nu / 2 * _log_det(own.scale))
    return new, total


def draw(law: NormalInverseWishart, n: int, rng: Rng) -> Draws:
    """Draw ``beta`` and ``cov``."""
    cov = np.tile(law.scale, (n, 1, 1))
    for own in cov if law.nu < math.inf else ():
        own[:] = draw_inverse_wishart(float(law.nu), own, rng)
    noise = rng.standard_normal((n, *law.mean.shape)) @ np.linalg.inv(law.root).T
    return {"beta": law.mean + np.linalg.cholesky(cov) @ noise, "cov": cov}


def student(law: NormalInverseWishart, X: Floats, noise: bool) -> tuple[Floats, Floats, float]:
    """Give the centres and scales (row, series) and the degrees of freedom of beta x for rows X.

    With ``noise`` they are those of new values.
    """
    dof = law.nu - len(law.scale) + 1
    spread = (linalg.solve_triangular(law.root, X.T, trans="T") ** 2).sum(axis=0) + noise
    variances = law.scale.diagonal() / (dof if dof < math.inf else 1)
    return X @ law.mean.T, np.sqrt(np.outer(spread, variances)), dof


def _log_det(A: Floats) -> float:
    return float(np.linalg.slogdet(A)[1])
