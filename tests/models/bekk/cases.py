import bayests as bt
from bayests.priors import LKJ, Beta, Gamma, Normal
from tests.contract.case import Case
from tests.models.multivariate_garch.cases import moving_together

TAME = {
    "omega": Gamma(4, 10),
    "alpha": Beta(3, 10),
    "beta": Beta(4, 3),
    "intercept": Normal(0.1, 0.3),
}


def row(model, **proper):
    return Case(model, TAME | proper, data=moving_together, slow=True, target_accept=0.99, thin=2)


HOW = {"transform": "log-return"}
MULTIVARIATE = {
    "bekk": row(bt.BEKK(errors="student", **HOW), correlation=LKJ(2), nu=Gamma(6, 0.8)),
    "factor_garch": row(bt.FactorGARCH(1, **HOW), sigma=Gamma(4, 8)),
}
CALIBRATED = {
    "bekk_full": row(bt.BEKK("full", **HOW), correlation=LKJ(2)),
    "diagonal_vec": row(bt.BEKK("vec", **HOW), correlation=LKJ(2)),
    "go_garch": row(bt.FactorGARCH(3, "go", **HOW)),
}
