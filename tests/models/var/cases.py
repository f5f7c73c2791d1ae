import numpy as np
from scipy import stats

import bayests as bt
from bayests.priors import Beta, Gamma, InverseWishart, Normal
from tests.contract.case import Case
from tests.models.var.density import density, scaled_density
from tests.support import table


def plain_loop(model, data, draw):
    y, p = data.y, model.lags
    means = [draw["coefs"][:, 0, 0] @ y[t - p : t][::-1] for t in range(p, len(y))]
    errors = y[p:] - means - draw["intercept"][0] - data.X[p:] @ draw["beta"][0]
    return stats.norm.logpdf(errors, 0, np.sqrt(draw["cov"][0, 0])).sum()


PROPER = {
    "coefs": Normal(0.2, 0.2),
    "intercept": Normal(0.5, 0.3),
    "beta": Normal(-0.2, 0.4),
    "cov": InverseWishart(8, [[2.0]]),
}
CASES = {
    "ar": Case(
        bt.BVAR(2, transform="log"), PROPER, regressors=("x",), oracle=plain_loop, density=density
    )
}

CHOSEN = bt.Litterman(Gamma(1.64, 3.2), conjugate=True, sum_of_coefficients=1)
MULTIVARIATE = {
    "bvar": Case(
        bt.BVAR(2, transform={"gdp": "log"}), {}, data=table, density=density, regressors=("x",)
    ),
    "bvar-chosen": Case(
        bt.BVAR(3, CHOSEN, transform="log"), {}, data=table, density=density, slow=True
    ),
}
CONJUGATE = bt.BVAR(1, bt.Litterman(conjugate=True, own_mean=0.5), transform="log")
SCALED = {"errors": "student", "volatility": "stochastic", "transform": "log"}
MOVING = {"volatility_phi": Beta(8, 2), "volatility_sigma": Gamma(4, 8)}
CALIBRATED = {
    "bvar-conjugate": Case(CONJUGATE, {}, data=table, density=density),
    "bvar-conjugate-scaled": Case(
        bt.BVAR(1, CONJUGATE.prior, priors=MOVING, **SCALED), {}, data=table, density=scaled_density
    ),
}
MULTIVARIATE["bvar-scaled"] = Case(
    bt.BVAR(1, bt.Litterman(own_mean=0.5), priors=MOVING, **SCALED),
    {},
    data=table,
    density=scaled_density,
    slow=True,
    hidden_scales=True,
)
