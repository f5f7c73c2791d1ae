"""One row for each model. Every test in this folder runs over all of them."""

import dataclasses
from collections.abc import Callable

import pytest

import bayests as bt
from bayests.priors import Gamma, HalfNormal, InverseGamma, LogNormal, Normal, OnVariance, Student
from tests.support import prices


@dataclasses.dataclass(frozen=True)
class Case:
    model: bt.Model
    proper: dict  # priors that do not depend on the data, under which simulation is tame
    states: tuple[str, ...] = ()
    data: Callable = prices

    def but(self, **changes):
        return dataclasses.replace(self.model, **changes)


RCAR_PRIORS = {
    "lam": Normal(0.8, 0.1),
    "gamma": HalfNormal(0.2),
    "tau": OnVariance(InverseGamma(4, 1)),
}

CASES = {
    "walk": Case(
        bt.RandomWalk(drift=True, transform="log"),
        {"sigma": Gamma(4, 4), "drift": Student(5, 0.2, 0.5)},
    ),
    "hierarchical": Case(bt.HierarchicalRCAR(transform="log"), RCAR_PRIORS, ("theta",)),
    "dynamic": Case(
        bt.DynamicRCAR(transform="log", initial=Normal(0.9, 0.2)),
        RCAR_PRIORS | {"lam": Student(8, 0.6, 0.08), "tau": LogNormal(-0.5, 0.4)},
        ("theta",),
    ),
}

every_model = pytest.mark.parametrize("case", CASES.values(), ids=CASES)
compiled_samplers = pytest.mark.parametrize(
    ("case", "sampler"),
    [
        pytest.param(case, sampler, id=f"{name}-{sampler}")
        for name, case in CASES.items()
        for sampler in case.model.samplers
        if sampler != "nuts"
    ],
)
