import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

import bayests as bt
from tests.support import assert_mean, flat

P = np.array([[0.9, 0.1], [0.25, 0.75]])


@pytest.mark.filterwarnings("ignore:Regime 0 or 1 is empty")  # The series has no regimes.
@pytest.mark.parametrize("switches", [True, False])
def test_the_switching_regression_is_that_of_statsmodels(switches, rng):
    X = pd.DataFrame(rng.normal(3, 1, (84, 2)), columns=["a", "b"])
    coefs = np.array([[0.5, -1], [1.5, 0.3]])[[0, int(switches)]]
    y = (X.a + rng.normal(size=84))[:60]
    priors = {"intercept": [0, 1], "ar": [0.2], "sigma": [1, 2], "transition": P}
    model = bt.MarkovSwitching(
        order=1,
        form="intercept",
        switching=["mean", "variance", *["coefs"] * switches],
        regressors=["a", "b"],
        priors=priors | {"coefs": coefs if switches else coefs[0]},
    )
    exog = np.c_[y[:-1], X[1:60]]
    theirs = MarkovRegression(
        y[1:].to_numpy(),
        2,
        exog=exog,
        switching_exog=[False, switches, switches],
        switching_variance=True,
    )
    slopes = coefs.T.ravel() if switches else coefs[0]
    smoothed, fit = theirs.smooth([*P[:, 0], 0, 1, 0.2, *slopes, 1, 4]), model.fit(y, X=X, seed=1)
    assert fit.log_evidence().value == pytest.approx(smoothed.llf)
    np.testing.assert_allclose(
        fit.probabilities(), smoothed.smoothed_marginal_probabilities, atol=1e-9
    )

    chances, means = smoothed.smoothed_marginal_probabilities[-1], [y[59]]
    for x in X[60:].to_numpy():
        chances = chances @ P
        means.append(0.2 * means[-1] + chances @ (coefs @ x + [0, 1]))
    assert_mean(flat(fit.forecast(24, X=X).draws), means[1:])
