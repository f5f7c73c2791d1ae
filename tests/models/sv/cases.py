import bayests as bt
from bayests.priors import Beta, Gamma, InverseGamma, Normal, OnVariance, Student, Uniform
from tests.contract.case import COSTLY, Case
from tests.models.sv.density import density
from tests.models.sv.oracle import log_likelihood

PRIORS = {
    "mu": Normal(-0.5, 0.7),
    "phi": Beta(12, 2, lower=-1),
    "sigma": OnVariance(InverseGamma(4, 0.8)),
    "intercept": Student(6, 0.1, 0.3),
}
RICHER = {"nu": Gamma(6, 0.8), "rho": Uniform(-0.9, 0.2), "coefs": Normal(0.3, 0.5)}

CASES = {
    "sv": Case(
        bt.StochasticVolatility(transform="log-return"),
        PRIORS,
        ("h",),
        slow=(*COSTLY, "share_of_paths", "time_survives", "arviz_opens", "their_shapes"),
        target_accept=0.99,
        oracle=log_likelihood,
        density=density,
    ),
    "sv_x": Case(
        bt.StochasticVolatility(leverage=True, variance_regressors="news", transform="log-return"),
        PRIORS | {"rho": RICHER["rho"], "variance_coefs": Normal(0.5, 0.4)},
        ("h",),
        regressors=("news",),
        slow=True,
        thin=6,
        target_accept=0.999,
        oracle=log_likelihood,
        density=density,
    ),
    "sv_student_leverage_regression": Case(
        bt.StochasticVolatility("student", True, mean="regression", transform="log-return"),
        PRIORS | RICHER,
        ("h",),
        regressors=("market",),
        slow=True,
        thin=6,
        target_accept=0.999,  # Longer steps diverge in the funnel where phi nears 1.
        oracle=log_likelihood,
        density=density,
    ),
}
