"""The parameters of a `Region` as PyMC variables. Imports PyMC.

Each has the log density of its own prior, so that their sum is the joint one up to a constant.
Each is drawn from the joint prior given those before it, and is mapped to the real line by a logit
on the interval that they leave it.
"""

import functools
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayests._typing import Floats
from bayests.models.region import Region


class _Inside(Transform):
    """The map of `kernels.coordinates`, for the members ``start`` to ``stop`` of a region."""

    name = "inside"

    def __init__(self, region: Region, start: int, stop: int, scalar: bool) -> None:
        self.region, self.members, self.scalar = region, range(start, stop), scalar
        self.ndim_supp = int(not scalar)

    def walk(self, value: Any, earlier: Any, free: bool) -> tuple[list[Any], list[Any], list[Any]]:
        """Give each entry, its distance from its lower bound, and that from its upper one."""
        point = [earlier[..., i] for i in range(1 + self.members.start)]
        below, above = [], []
        for i, j in enumerate(self.members):
            lower = functools.reduce(pt.maximum, (_dot(r, point) for r in self.region.lowers[j]))
            upper = functools.reduce(pt.minimum, (_dot(r, point) for r in self.region.uppers[j]))
            x = value if self.scalar else value[..., i]
            below.append((upper - lower) * pt.sigmoid(x) if free else x - lower)
            above.append((upper - lower) * pt.sigmoid(-x) if free else upper - x)
            point.append(lower + below[-1] if free else x)
        return point[-len(below) :], below, above

    def _joined(self, entries: list[Any]) -> Any:
        return entries[0] if self.scalar else pt.stack(entries, axis=-1)

    def forward(self, value: Any, *inputs: Any) -> Any:
        _, below, above = self.walk(value, inputs[-2], free=False)
        return self._joined([pt.log(a / b) for a, b in zip(below, above, strict=True)])

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self._joined(self.walk(value, inputs[-2], free=True)[0])

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        _, below, above = self.walk(value, inputs[-2], free=True)
        return sum(pt.log(a * b / (a + b)) for a, b in zip(below, above, strict=True))


def _dot(row: Floats, point: list[Any]) -> Any:
    return sum((w * x for w, x in zip(row[1:], point[1:], strict=True) if w), row[0] * point[0])


def add_member(
    name: str, region: Region, variables: dict[str, Any], shape: tuple[int, ...], dims: Any
) -> Any:
    """Add a parameter to the current model, in which the region's earlier ones already are."""
    own = [j for j, member in enumerate(region.members) if member.name == name]
    start, stop, member = own[0], own[-1] + 1, region.members[own[0]]
    inside = _Inside(region, start, stop, scalar=not shape)
    before = dict.fromkeys(m.name for m in region.members[:start])
    earlier = pt.concatenate([np.ones(1), *(pt.atleast_1d(variables[k]) for k in before)])

    def logp(value: Any, earlier: Any, _: Any) -> Any:
        entries, below, above = inside.walk(value, earlier, free=False)
        terms = (pm.logp(member.prior._dist(member.limits), x) for x in entries)
        room = functools.reduce(pt.minimum, below + above)
        return pt.switch(room >= 0, sum(terms), -np.inf)

    def random(earlier: Any, _: Any, rng: Any = None, size: Any = None) -> Floats:
        batch = np.shape(earlier)[:-1] if size is None else tuple(size)
        given = np.broadcast_to(earlier, (*batch, 1 + start)).reshape(-1, 1 + start)
        draws = [region.draw(1, rng, point[1:])[0, start:stop] for point in given]
        return np.reshape(draws, (*batch, *shape))

    def support_point(variable: Any, size: Any, *parameters: Any) -> Any:
        return inside.backward(pt.zeros_like(variable), *parameters)

    return pm.CustomDist(
        name,
        earlier,
        np.zeros(shape),
        logp=logp,
        random=random,
        support_point=support_point,
        signature="(k),(n)->(n)" if shape else "(k),()->()",
        default_transform=inside,
        dims=dims,
    )
