import bayests as bt
from bayests.priors import Beta, Gamma
from tests.contract.case import Case

CASES = {
    "multi_process": Case(
        bt.MultiProcessDLM(
            form="discount", priors={"discount_level": Beta(20, 3)}, transform="log"
        ),
        {"sigma_obs": Gamma(4, 8), "discount_level": Beta(20, 3)},
        ("level", "slope"),
        slow=True,
        stepwise=True,
        too_short=1,
    ),
}
