"""The laws that the sequential kernels write, as the `Law` of a prediction."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayests._typing import Floats, Ints
from bayests.models.sequential.kernels.state import MIXTURE, NORMAL, POISSON
from bayests.results.laws import NormalMixtureLaw, StudentLaw
from bayests.results.prediction import Law, NormalLaw


@dataclass(frozen=True)
class Repeated:
    """A `Law` in which several draws share a row. It is worked out only if it is asked."""

    law_and_rows: Callable[[], tuple[Law, Ints]]

    def __reduce__(self) -> tuple[Any, ...]:
        return Repeated, (functools.partial(tuple, self.law_and_rows()),)

    def _each(self, question: Callable[[Law], Floats]) -> Floats:
        law, rows = self.law_and_rows()
        return question(law)[:, rows]

    @property
    def centre(self) -> Floats:
        """The median."""
        return self._each(lambda law: law.centre)

    def log_density(self, y: Floats) -> Floats:
        """Evaluate the log density."""
        return self._each(lambda law: law.log_density(y))

    def normal_score(self, y: Floats) -> Floats:
        """Give the standard normal quantile of the cdf at y."""
        return self._each(lambda law: law.normal_score(y))


class CountLaw(NamedTuple):
    """A Poisson whose rate is gamma, or a binomial whose probability is beta."""

    poisson: bool
    a: Floats
    b: Floats
    size: Floats
    jitter: Floats  # (origin, 1): uniform, to spread the cdf over its jump

    @property
    def _scipy(self) -> object:
        from scipy import stats

        if self.poisson:
            return stats.nbinom(self.a, self.b / (self.b + self.size))
        return stats.betabinom(self.size, self.a, self.b)

    @property
    def centre(self) -> Floats:
        """The mean."""
        return self.size * self.a / (self.b if self.poisson else self.a + self.b)

    def log_density(self, y: Floats) -> Floats:
        """Evaluate the log of the mass."""
        return self._scipy.logpmf(y)  # type: ignore[attr-defined]

    def normal_score(self, y: Floats) -> Floats:
        """Give the standard normal quantile of the randomised cdf at y."""
        law, mass = self._scipy, np.exp(self.log_density(y))
        below = law.cdf(y - 1) + self.jitter * mass  # type: ignore[attr-defined]
        above = law.sf(y) + (1 - self.jitter) * mass  # type: ignore[attr-defined]
        score = np.sign(above - below) * special.ndtri(np.minimum(below, above))
        return np.where(self.size > 0, score, np.nan)


def _student(laws: Floats) -> tuple[Floats, Floats, Floats]:
    """Give the degrees of freedom (..., 1), the centre (..., q) and the root (..., q, q)."""
    q = math.isqrt(laws.shape[-1] - 1)
    return laws[..., :1], laws[..., 1 : 1 + q], laws[..., 1 + q :].reshape(*laws.shape[:-1], q, q)


def law_of(kind: int, laws: Floats, shift: Floats, several: bool, jitter: Floats) -> Law:
    """Read laws (origin, row, entry). ``shift`` (..., q) is added to their centres."""
    if kind == MIXTURE:
        return NormalMixtureLaw(laws[..., ::3], laws[..., 1::3] + shift, laws[..., 2::3])
    if kind != NORMAL:
        return CountLaw(kind == POISSON, laws[..., 0], laws[..., 1], laws[..., 2], jitter)
    (dof, centre, root), own = _student(laws), (..., slice(None) if several else 0)
    centre, scale = (centre + shift)[own], np.linalg.norm(root, axis=-1)[own]
    return NormalLaw(centre, scale) if np.isinf(dof).all() else StudentLaw(centre, scale, dof[own])


def joint_density(laws: Floats, targets: Floats) -> Floats:
    """Evaluate the log density (origin, row) of those targets (origin, row, q) that are not NaN."""
    dof, centre, root = _student(laws)
    errors, dof = targets - centre, dof[..., 0]
    seen = ~np.isnan(errors)
    q, both = seen.sum(axis=-1), seen[..., None] & seen[..., None, :]
    root = np.linalg.cholesky(np.where(both, root @ root.mT, np.eye(seen.shape[-1])))
    squares = (np.linalg.solve(root, np.nan_to_num(errors)[..., None]) ** 2).sum(axis=(-2, -1))
    constant = (
        special.gammaln((dof + q) / 2) - special.gammaln(dof / 2) - q / 2 * np.log(np.pi * dof)
    )
    size = np.log(root.diagonal(axis1=-2, axis2=-1)).sum(axis=-1)
    return constant - size - (dof + q) / 2 * np.log1p(squares / dof)
