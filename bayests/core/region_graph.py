"""The parameters of a `Region` as PyMC variables. Imports PyMC.

Each has the log density of its own prior, so that their sum is the joint one up to a constant.
Each is drawn from the joint prior given those before it, and is mapped to the real line from the
interval that they leave it: by a logit, or by a log if that has one end.
"""

import functools
import itertools
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayests._typing import Floats
from bayests.core.region import Region


class _Inside(Transform):
    """The map of `kernels.coordinates`, for the members ``start`` to ``stop`` of a region."""

    name = "inside"

    def __init__(self, region: Region, start: int, stop: int, shape: tuple[int, ...]) -> None:
        self.region, self.members, self.shape = region, range(start, stop), shape
        self.ndim_supp = len(shape)

    def walk(self, value: Any, earlier: Any, free: bool) -> tuple[list[Any], list[list[Any]]]:
        """Give each entry, and its distance from each bound that it has: the lower one first."""
        point = [earlier[..., i] for i in range(1 + self.members.start)]
        gaps = []
        for i, j in enumerate(self.members):
            sides = (self.region.lowers[j], pt.maximum, 1), (self.region.uppers[j], pt.minimum, -1)
            ends = [
                (functools.reduce(tightest, (_dot(row, point) for row in rows)), inward)
                for rows, tightest, inward in sides
                if len(rows)
            ]
            x = value[..., *map(int, np.unravel_index(i, self.shape))] if self.shape else value
            if not free:
                gaps.append([inward * (x - end) for end, inward in ends])
            elif len(ends) == 2:
                gaps.append([(ends[1][0] - ends[0][0]) * pt.sigmoid(side * x) for side in (1, -1)])
            else:
                gaps.append([pt.exp(x)] * len(ends))
            point.append(ends[0][0] + ends[0][1] * gaps[-1][0] if free and ends else x)
        return point[-len(gaps) :], gaps

    def _joined(self, entries: list[Any]) -> Any:
        for length in reversed(self.shape):
            entries = [pt.stack(row, axis=-1) for row in itertools.batched(entries, length)]
        return entries[0]

    def forward(self, value: Any, *inputs: Any) -> Any:
        entries, gaps = self.walk(value, inputs[-2], free=False)
        ratios = [own[0] / own[1] if len(own) == 2 else sum(own) for own in gaps]
        each = zip(entries, gaps, ratios, strict=True)
        return self._joined([pt.log(ratio) if own else x for x, own, ratio in each])

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self._joined(self.walk(value, inputs[-2], free=True)[0])

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        entries, gaps = self.walk(value, inputs[-2], free=True)
        slopes = [own[0] * own[1] / sum(own) if len(own) == 2 else own[0] for own in gaps if own]
        return sum(map(pt.log, slopes), pt.zeros_like(entries[0]))


def _dot(row: Floats, point: list[Any]) -> Any:
    return sum((w * x for w, x in zip(row[1:], point[1:], strict=True) if w), row[0] * point[0])


def add_member(
    name: str, region: Region, variables: dict[str, Any], shape: tuple[int, ...], dims: Any
) -> Any:
    """Add a parameter to the current model, in which the region's earlier ones already are."""
    own = [j for j, member in enumerate(region.members) if member.name == name]
    start, stop = own[0], own[-1] + 1
    inside = _Inside(region, start, stop, shape)
    before = dict.fromkeys(m.name for m in region.members[:start])
    earlier = pt.concatenate([np.ones(1), *(variables[k].ravel() for k in before)])

    def logp(value: Any, earlier: Any, _: Any) -> Any:
        entries, gaps = inside.walk(value, earlier, free=False)
        each = zip(region.members[start:stop], entries, strict=True)
        terms = (pm.logp(member.prior._dist(member.limits), x) for member, x in each)
        room = functools.reduce(pt.minimum, itertools.chain(*gaps), np.float64(1))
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
        signature="(k),({0})->({0})".format(",".join("mn"[: len(shape)])),
        default_transform=inside,
        dims=dims,
    )
