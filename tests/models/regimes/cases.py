import numpy as np

import bayests as bt
from bayests.priors import Dirichlet, Gamma, InverseGamma, LogNormal, Normal, OnVariance, Student
from tests.contract.case import LENGTHY, Case
from tests.support import prices

SPELLS = np.repeat([0, 1, 0, 1, 0, 1, 0, 1], [20, 12, 25, 18, 15, 22, 24, 14])


def two_levels():
    y, noise = prices(), np.random.default_rng(2).normal(0, 0.02, 150)
    return 0 * y + 30 * np.exp(0.15 * SPELLS + noise)


def two_spreads():
    y, noise = prices(), np.random.default_rng(2).normal(size=150)
    return 0 * y + 30 * np.exp(np.cumsum(np.where(SPELLS, 0.04, 0.008) * noise))


def bouncing():
    x, noise = np.zeros(150), np.random.default_rng(2).normal(0, 0.05, 150)
    for t in range(1, 150):
        x[t] = (0.04 + 0.6 * x[t - 1] if x[t - 1] <= 0 else -0.1 + 0.3 * x[t - 1]) + noise[t]
    return 0 * prices() + 30 * np.exp(x)


OWN = {"intercept": Normal(0.9, 0.2), "ar": Normal(0.1, 0.2), "sigma": Gamma(6, 30)}
CASES = {
    "hamilton": Case(
        bt.MarkovSwitching(order=1, transform="log"),
        {
            "mean": [Normal(0, 0.6), Normal(1.5, 0.8)],
            "ar": Student(6, 0.2, 0.2),
            "sigma": OnVariance(InverseGamma(4, 1)),
            "transition": Dirichlet([[5, 2], [1, 3]]),
        },
        ("regime",),
        data=two_levels,
        slow=(*LENGTHY, "arviz_opens"),
    ),
    "switching_variance": Case(
        bt.MarkovSwitching(
            switching=["variance", "mean"], initial="uniform", transform="log-return"
        ),
        {"mean": Normal(0.1, 0.3), "sigma": LogNormal(-0.5, 0.6)},
        ("regime",),
        data=two_spreads,
        slow=True,
    ),
    "setar": Case(
        bt.SETAR(2, transform="log"),
        OWN,
        ("regime",),
        data=bouncing,
        unswept=(
            "delay",
        ),  # It is swept, but with two values it ends where it began half the time.
        slow=(*LENGTHY, "arviz_opens"),
    ),
    "setar_outside": Case(
        bt.SETAR(
            1, 3, variable="x", least_share=0.05, priors={"threshold": [-0.4, 0.3]}, transform="log"
        ),
        OWN | {"threshold": [-0.6, -0.25], "ar": Student(5, 0.1, 0.2)},
        ("regime",),
        data=bouncing,
        regressors=("x",),
        slow=True,
    ),
}
CASES["switching_regression"] = Case(
    bt.MarkovSwitching(order=1, switching=["mean", "coefs"], regressors=["x"], transform="log"),
    CASES["hamilton"].proper | {"coefs": Normal(0, 0.5)},
    ("regime",),
    data=two_levels,
    regressors=("x",),
    slow=True,
)
