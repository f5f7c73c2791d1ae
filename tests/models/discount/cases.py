import bayests as bt
from bayests.priors import Beta, InverseGamma, Normal
from tests.contract.case import LENGTHY, Case
from tests.models.glm.cases import counts
from tests.support import table

START = Normal(4, 0.5)
CASES = {
    "discount_dlm": Case(
        bt.DiscountDLM(bt.Level() + bt.Regression("market"), Beta(8, 2), transform="log"),
        {"discount": Beta(8, 3)},
        ("level", "beta_market"),
        regressors=("market",),
        slow=(*LENGTHY, "their_shapes"),
        stepwise=True,
    ),
    "discount_dlm_with_priors": Case(
        bt.DiscountDLM(
            bt.Trend(damped=True, initial=Normal(0, 5)),
            {"trend": Beta(3, 4)},
            priors={"damping": Beta(2, 3)},
            variance=InverseGamma(3, 1e-3),
            variance_discount=0.95,
            transform="log",
        ),
        {"discount_trend": Beta(8, 3), "damping": Beta(6, 3)},
        ("level", "slope"),
        slow=True,
        stepwise=True,
        scale_free=False,
        thin=4,
        too_short=1,
    ),
    "recursive_least_squares": Case(
        bt.RecursiveLeastSquares(discount=Beta(3, 3), transform="log"),
        {"discount": Beta(8, 3)},
        ("level", "slope"),
        slow=True,
        stepwise=True,
    ),
    "discount_glm": Case(
        bt.DiscountGLM(bt.Level(initial=START), Beta(3, 2)),
        {"discount": Beta(12, 3)},
        ("level",),
        data=counts,
        slow=True,
        stepwise=True,
        untransformed=True,
        too_short=1,
    ),
}
MULTIVARIATE = {
    "common_components": Case(
        bt.CommonComponentsDLM(bt.Level(), Beta(4, 2), transform="log"), {}, data=table, slow=True
    ),
    "dynamic_bvar": Case(
        bt.DynamicBVAR(2, discount=Beta(60, 2), transform={"gdp": "log"}),
        {},
        data=table,
        regressors=("x",),
        slow=True,
    ),
}
