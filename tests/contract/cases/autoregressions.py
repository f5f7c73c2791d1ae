import bayests as bt
from bayests.priors import Gamma, HalfNormal, InverseGamma, LogNormal, Normal, OnVariance, Student
from tests.contract.cases.case import Case

RCAR_PRIORS = {
    "lam": Normal(0.8, 0.1),
    "gamma": HalfNormal(0.2),
    "tau": OnVariance(InverseGamma(4, 1)),
}

CASES = {
    "walk": Case(
        bt.RandomWalk(drift=True, transform="log"),
        {"sigma": Gamma(4, 4), "drift": Student(5, 0.2, 0.5)},
        slow=(),
    ),
    "hierarchical": Case(
        bt.HierarchicalRCAR(transform="log"), RCAR_PRIORS, ("theta",), slow=("nuts_agrees",)
    ),
    "dynamic": Case(
        bt.DynamicRCAR(transform="log", initial=Normal(0.9, 0.2)),
        RCAR_PRIORS | {"lam": Student(8, 0.6, 0.08), "tau": LogNormal(-0.5, 0.4)},
        ("theta",),
        slow=("pymc_s_own", "nuts_agrees"),
    ),
}
