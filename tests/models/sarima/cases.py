import bayests as bt
from bayests.priors import Gamma, Invertible, Normal, Stationary
from tests.contract.case import LENGTHY, Case

CASES = {
    "arima": Case(
        bt.SARIMA((0, 1, 1), constant=True, transform="log"),
        {
            "ma": Invertible(Normal(0.2, 0.4)),
            "sigma": Gamma(4, 8),
            "drift": Normal(0.1, 0.2),
            "coefs": Normal(-0.2, 0.4),
        },
        regressors=("x",),
        slow=LENGTHY,
    ),
    "sarima": Case(
        bt.SARIMA((2, 0, 0), (0, 1, 2, 3), regressors=(), transform="log"),
        {
            "ar": Stationary(Normal(0.2, 0.3)),
            "seasonal_ma": Invertible(Normal(-0.2, 0.3)),
            "sigma": Gamma(4, 8),
        },
        slow=True,
        target_accept=0.99,
    ),
}
