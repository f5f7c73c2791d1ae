"""Interventions as parts of a `DLM`, whose system cannot depend on what its filter has seen.

The noise of an `AddNoise` is a few more constant states, which G adds to its targets at one time.
"""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bayests.data.observations import Observations
from bayests.errors import InputError
from bayests.models.dlm.components.assembly import Assembly
from bayests.models.dlm.components.base import Component, Known, Sum
from bayests.models.dlm.interventions import AddedNoise, AddEffect, AddNoise, Intervention, SetPrior
from bayests.models.dlm.kernels.general import IN_G
from bayests.models.dlm.kernels.likelihood import Structure
from bayests.models.dlm.schedule import row_from

type _Items = Sequence[Intervention]


def _noises(items: _Items) -> Iterator[tuple[str, AddNoise]]:
    return ((f"intervention_{i + 1}", x) for i, x in enumerate(items) if isinstance(x, AddNoise))


def components(items: _Items, own: Sum) -> list[Component]:
    """Give the components that carry some interventions, beside a model's ``own``."""
    for refused in (x for x in items if isinstance(x, SetPrior)):
        raise InputError(
            f"In {refused}: a DLM samples all its times at once, so it has no prior for one of "
            "them to replace. The nearest is AddNoise; or use DiscountDLM."
        )
    added = [replace(x._component, initial=x.prior) for x in items if isinstance(x, AddEffect)]
    assembly = Assembly(Sum([*own, *added]))
    for name, item in _noises(items):
        chosen, mean, variance = item._moments(assembly)
        at = np.flatnonzero(chosen)
        covariance = tuple(map(tuple, variance[np.ix_(at, at)].tolist()))
        added.append(AddedNoise(covariance, name=name, initial=np.nan_to_num(mean[at]).tolist()))
    return added


def entries(items: _Items, assembly: Assembly) -> list[Known]:
    """Give the entries of G that are 1 at the time of a noise, and otherwise 0."""
    return [
        Known(
            IN_G,
            int(target),
            assembly.parts[name].states.start + k,
            functools.partial(row_from, item),
        )
        for name, item in _noises(items)
        for k, target in enumerate(np.flatnonzero(item._moments(assembly)[0]))
    ]


def with_room(structure: Structure, items: _Items, assembly: Assembly) -> Structure:
    """Add those entries to the pattern of G."""
    if not (places := [(x.row, x.column) for x in entries(items, assembly)]):
        return structure
    return structure._replace(
        G_at=np.ascontiguousarray(np.hstack([structure.G_at, np.transpose(places)])),
        G_known=np.pad(structure.G_known, (0, len(places))),
        G_by_kind=np.pad(structure.G_by_kind, [(0, 0), (0, len(places))]),
    )


def check_first_time(items: _Items, data: Observations) -> None:
    """Refuse a noise at the first time, into which there is no step."""
    for item in (item for _, item in _noises(items) if row_from(item, data) == 0):
        raise InputError(f"In {item}: that is the first time. Give the component initial= instead.")
