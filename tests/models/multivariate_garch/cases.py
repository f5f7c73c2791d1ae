import numpy as np
import pandas as pd

import bayests as bt
from bayests.priors import LKJ, Beta, Gamma, Normal
from tests.contract.case import Case
from tests.support import table


def moving_together():
    """Prices whose volatility clusters."""
    returns = np.log(bt.datasets.load("eustockmarkets")).diff().iloc[-260:, :3]
    steps = returns[(returns != 0).all(axis=1)].to_numpy()[:240]
    index = pd.date_range("1960-01-01", periods=240, freq="QS", name="date")
    return pd.DataFrame(np.exp(steps.cumsum(axis=0)) * [900, 40, 2], index, table().columns)


MULTIVARIATE = {
    "dcc": Case(
        bt.MultivariateGARCH(errors="student", transform="log-return"),
        {
            "omega": Gamma(4, 10),
            "alpha": Beta(3, 10),
            "beta": Beta(4, 3),
            "intercept": Normal(0.1, 0.3),
            "correlation": LKJ(2),
            "dcc_alpha": Beta(3, 10),
            "dcc_beta": Beta(4, 3),
            "nu": Gamma(6, 0.8),
        },
        data=moving_together,
        slow=True,
        target_accept=0.99,
        thin=4,  # NUTS moves slowly along the ridge between omega and beta.
    ),
}
