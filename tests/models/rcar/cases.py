import bayests as bt
from bayests.priors import HalfNormal, InverseGamma, LogNormal, Normal, OnVariance, Student
from tests.contract.case import Case

RCAR_PRIORS = {
    "lam": Normal(0.8, 0.1),
    "gamma": HalfNormal(0.2),
    "tau": OnVariance(InverseGamma(4, 1)),
}

CASES = {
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
