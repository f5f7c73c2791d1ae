"""Linear constraints that bind several parameters, such as alpha + beta < 1.

The prior is the product of the parameters' own, cut to the region. Fourier-Motzkin elimination
gives each number in turn the interval that the earlier ones leave it, so that every point of the
samplers' coordinates is inside the region, and every point of the region can be reached.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayests._typing import Floats, Rng
from bayests.errors import InputError
from bayests.priors import Prior

_ROUNDING = 1e-12
_BATCH, _MOST_TRIES = 2000, 1000


class Inequality(NamedTuple):
    """The sum of ``weights[name] * parameter`` is below ``limit``. Fixed values may reach it."""

    weights: Mapping[str, Any]
    limit: float
    words: str


def increasing(name: str, shape: tuple[int, ...]) -> list[Inequality]:
    """Order a parameter along its first axis, by the first entry of any others."""
    units = np.eye(math.prod(shape))[:: math.prod(shape[1:])].reshape(-1, *shape)
    return [Inequality({name: -step}, 0.0, f"{name} increases") for step in np.diff(units, axis=0)]


class Member(NamedTuple):
    """One number that is sampled."""

    name: str
    position: int  # in its flattened parameter
    prior: Prior
    limits: tuple[float, float]


@dataclass(frozen=True, eq=False)
class Region:
    """A convex region. Its rows r are affine: with x the members, r . (1, x) is positive."""

    members: tuple[Member, ...]
    rows: Floats  # (row, 1 + member)
    lowers: tuple[Floats, ...]  # for member j, rows (bound, 1 + j): it is above each r . (1, x)
    uppers: tuple[Floats, ...]
    words: str

    @classmethod
    def of(
        cls,
        inequalities: Sequence[Inequality],
        parameters: Mapping[str, tuple[Any, tuple[float, float], tuple[int, ...]]],
    ) -> "Region":
        """Solve the constraints, given each parameter's prior or value, limits and shape."""
        named = {k: v for k, v in parameters.items() if any(k in i.weights for i in inequalities)}
        members = tuple(
            Member(name, position, prior._entry(position), prior._within(limits))
            for name, (prior, limits, shape) in named.items()
            if isinstance(prior, Prior)
            for position in range(math.prod(shape))
        )
        rows = np.zeros((len(inequalities), 1 + len(members)))
        for row, (weights, limit, words) in zip(rows, inequalities, strict=True):
            full = {k: np.full(v[2], weights.get(k, 0.0)).ravel() for k, v in named.items()}
            fixed = (k for k in named if not isinstance(named[k][0], Prior))
            row[0] = limit - sum((full[k] * np.ravel(named[k][0])).sum() for k in fixed)
            row[1:] = [-full[member.name][member.position] for member in members]
            if not row[1:].any() and row[0] < -_ROUNDING:
                raise InputError(f"The fixed values break the constraint {words}.")
        rows = rows[rows[:, 1:].any(axis=1)]
        words = " and ".join(dict.fromkeys(inequality.words for inequality in inequalities))
        return cls(members, rows, *_eliminate(rows, members, words), words)

    @property
    def names(self) -> set[str]:
        """The parameters that have members."""
        return {member.name for member in self.members}

    def constraints(self, starts: Mapping[str, int], size: int) -> Floats:
        """Give the table of `kernels.coordinates`, given where each parameter starts."""
        places = np.array([starts[member.name] + member.position for member in self.members])
        constraints = []
        for j, place in enumerate(places):
            for side, bounds in ((-1, self.lowers[j]), (1, self.uppers[j])):
                rows = np.zeros((len(bounds), 3 + size))
                rows[:, :2], rows[:, [2, *(3 + places[:j])]] = (place, side), bounds
                constraints.append(rows)
        return np.vstack(constraints)

    def bounds(self, earlier: Sequence[float]) -> tuple[float, float]:
        """Give the interval of the member that follows these."""
        j, point = len(earlier), np.array([1.0, *earlier])
        lower = (self.lowers[j] @ point).max(initial=-math.inf)
        return float(lower), float((self.uppers[j] @ point).min(initial=math.inf))

    def draw(self, n: int, rng: Rng, earlier: Sequence[float] = ()) -> Floats:
        """Draw the members (n, member) from the prior by rejection, given any leading ones."""
        j = len(earlier)
        kept: list[Floats] = []
        limits = [self.bounds(earlier), *(member.limits for member in self.members[j + 1 :])]
        for _ in range(_MOST_TRIES):
            size = (max(2 * n, _BATCH if kept else 50),)
            columns = [np.full(size, x) for x in (1.0, *earlier)]
            later = zip(self.members[j:], limits, strict=True)
            points = np.column_stack(columns + [m.prior._draw(at, size, rng) for m, at in later])
            kept.append(points[(points @ self.rows.T > 0).all(axis=1), 1:])
            if sum(map(len, kept)) >= n:
                return np.vstack(kept)[:n]
        raise InputError(f"The priors put too little weight on {self.words} to be drawn from.")

    def shares(self, n: int, rng: Rng) -> list[float]:
        """Give the share of n draws of the uncut prior that meet each separate group of rows."""
        from scipy.sparse.csgraph import connected_components

        bound = self.rows[:, 1:] != 0
        groups, group = connected_components(bound @ bound.T)
        columns = [m.prior._draw(m.limits, (n,), rng) for m in self.members]
        inside = np.column_stack([np.ones(n), *columns]) @ self.rows.T > 0
        return [float(inside[:, group == k].all(axis=1).mean()) for k in range(groups)]


def _eliminate(
    rows: Floats, members: Sequence[Member], words: str
) -> tuple[tuple[Floats, ...], tuple[Floats, ...]]:
    """Bound the last member by the others, and then ask the others to leave it room."""
    lowers, uppers = [], []
    for j, member in reversed(list(enumerate(members))):
        own, rest = rows[:, -1], rows[:, :-1]
        sides = []
        for sign, limit in zip((1, -1), member.limits, strict=True):
            bounds = -rest[sign * own > 0] / own[sign * own > 0, None]
            if math.isfinite(limit):
                bounds = np.vstack([bounds, limit * np.eye(1, j + 1)])
            sides.append(sign * _tightest(sign * bounds))
        lowers.append(sides[0])
        uppers.append(sides[1])
        rows = np.vstack([rest[own == 0], (sides[1][:, None] - sides[0]).reshape(-1, j + 1)])
        constant = ~rows[:, 1:].any(axis=1)
        if (rows[constant, 0] <= _ROUNDING).any():
            raise InputError(f"The priors and the fixed values leave no room for {words}.")
        rows = rows[~constant]
    return tuple(lowers[::-1]), tuple(uppers[::-1])


def _tightest(bounds: Floats) -> Floats:
    """Of lower bounds that differ only in their constant, keep the highest."""
    rising = bounds[np.argsort(bounds[:, 0])]
    kept = list({tuple(row[1:]): row for row in rising}.values())
    return np.reshape(kept, (len(kept), bounds.shape[1]))
