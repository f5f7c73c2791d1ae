import numpy as np

import bayests as bt
from bayests.priors import Anchored, Beta, Gamma, HalfNormal, Normal, Student, Uniform
from tests.contract.case import COSTLY, Case
from tests.support import prices

PRIORS = {
    "omega": Gamma(4, 10),
    "alpha": HalfNormal(0.3),
    "beta": Beta(3, 3),
    "nu": Gamma(6, 0.8),
    "intercept": Student(6, 0.1, 0.3),
}
UNEVEN = PRIORS | {"gamma": Normal(0.1, 0.2)}
NORMAL = {name: prior for name, prior in UNEVEN.items() if name != "nu"}
INVERTIBLE = {"alpha": Uniform(0.15, 0.4), "gamma": Uniform(-0.15, 0.1)}


def clustered():
    """Give prices whose volatility moves: without that, EGARCH's beta is not identified."""
    steps = 0.01 * bt.datasets.load("dem_gbp_returns").to_numpy().ravel()[:600]
    y = prices(600)
    y[:] = 30 * np.exp(steps.cumsum())
    return y


class WithSizes(Case):
    """A row whose regressors are never negative."""

    def X(self, *arguments, **options):
        return super().X(*arguments, **options).abs()


def row(model, proper, slow=True, **more):
    return Case(model, proper, ("volatility",), slow=slow, **more)


CASES = {
    "garch": row(bt.GARCH(errors="student", transform="log-return"), PRIORS, COSTLY),
    "ewma": row(bt.EWMA(0.85, errors="student", transform="log-return"), {"nu": PRIORS["nu"]}),
    "arch": row(
        bt.GARCH(2, kind="arch", mean="zero", transform="log-return"),
        {name: PRIORS[name] for name in ("omega", "alpha")},
    ),
    "gjr": row(
        bt.GARCH(kind="gjr", errors="skewed-student", mean="ar", transform="log-return"),
        UNEVEN | {"skew": Uniform(-0.6, 0.3), "ar": Normal(0.2, 0.2)},
    ),
    "tgarch": row(
        bt.GARCH(kind="tgarch", mean="regression", transform="log-return"),
        NORMAL | {"coefs": Normal(0.3, 0.5)},
        regressors=("market",),
    ),
    "garch_x": WithSizes(
        bt.GARCH(mean="regression", variance_regressors="implied", transform="log-return"),
        {name: PRIORS[name] for name in ("omega", "alpha", "beta", "intercept")}
        | {"coefs": Normal(0.3, 0.5), "variance_coefs": Gamma(3, 6)},
        ("volatility",),
        regressors=("market", "implied"),
        slow=True,
    ),
    "egarch": row(
        bt.GARCH(kind="egarch", transform="log-return"),
        NORMAL | INVERTIBLE | {"omega": Anchored(-0.5, Normal(0, 0.2))},
        data=clustered,
        target_accept=0.99,
    ),
    "egarch_x": row(
        bt.GARCH(kind="egarch", variance_regressors="implied", transform="log-return"),
        NORMAL
        | INVERTIBLE
        | {"omega": Anchored(-0.5, Normal(0, 0.2)), "variance_coefs": Normal(0.3, 0.3)},
        data=clustered,
        regressors=("implied",),
        centred=True,
        target_accept=0.99,
    ),
}
