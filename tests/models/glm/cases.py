import numpy as np

import bayests as bt
from bayests.priors import Gamma, HalfNormal, LogNormal, Normal, Stationary, Uniform
from tests.contract.case import LENGTHY, Case
from tests.models.glm.density import density
from tests.support import prices


def counts():
    mean = prices(sd=0.05) * 3
    return (0 * mean + np.random.default_rng(1).negative_binomial(40, 40 / (40 + mean))).astype(
        float
    )


def amounts():
    return prices(sd=0.05) * np.random.default_rng(1).gamma(30, 1 / 30, 150)


CASES = {
    "glm_negative_binomial": Case(
        bt.DynamicGLM(
            bt.Level(initial=Normal(4, 1)) + bt.Regression("market", False, initial=Normal(0, 0.3)),
            "negative-binomial",
        ),
        {"alpha": Gamma(4, 0.5), "sigma_level": HalfNormal(0.2)},
        ("level", "beta_market"),
        data=counts,
        regressors=("market",),
        slow=LENGTHY,
        target_accept=0.99,
        linked=True,
        density=density,
    ),
    "glm_gamma_ar": Case(
        bt.DynamicGLM(
            bt.Level(dynamic=False, initial=Normal(2, 10)) + bt.AR(1),
            "gamma",
            priors={"ar": Stationary(Uniform(-0.95, 0.95))},  # NUTS diverges at a unit root.
        ),
        {
            "alpha": Gamma(8, 1),
            "sigma_ar": LogNormal(-1.2, 0.4),
            "ar": Stationary(Normal(0.5, 0.2)),
        },
        ("level", "ar"),
        data=amounts,
        slow=True,
        thin=5,
        target_accept=0.99,
        linked=True,
        density=density,
    ),
}
