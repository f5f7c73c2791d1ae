import numpy as np
import pytest
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.stattools import acf

import bayests as bt
from tests.support import prices


def test_residuals_of_a_known_walk_are_its_steps_even_in_a_crash():
    y = prices()
    y.iloc[60:] *= 2  # 35 standard deviations
    with pytest.warns(bt.errors.DataWarning, match="split"):
        residuals = bt.RandomWalk(transform="log", priors={"sigma": 0.02}).fit(y).residuals()
    steps = np.log(y).diff().dropna() / 0.02
    np.testing.assert_allclose(residuals.table.residual, steps)
    np.testing.assert_allclose(residuals.table.error, y.diff().dropna())
    assert residuals.table.index.equals(steps.index)
    found = residuals.autocorrelation(8)
    np.testing.assert_allclose(found.residual, acf(steps, nlags=8)[1:])
    np.testing.assert_allclose(found.squared_p, acorr_ljungbox(steps**2, 8).lb_pvalue)


def test_the_posterior_check_passes_a_true_model_and_fails_real_prices(dax):
    model = bt.RandomWalk(drift=True, transform="log")
    assert "reproduces each" in repr(model.fit(prices(700), seed=1).posterior_predictive())
    table = model.fit(dax, seed=1).posterior_predictive().table
    assert table.p[["kurtosis", "autocorrelation of squares"]].max() < 0.001


def test_the_prior_check_shows_a_prior_that_is_far_too_tight():
    tight = bt.RandomWalk(transform="log", priors={"sigma": bt.priors.HalfNormal(0.001)})
    check = tight.prior_predictive(prices(), draws=2000, seed=1)
    assert check.table.p["sd"] == 0
    steps = np.log(check.idata.prior_predictive["y"][0] / prices()[:-1].to_numpy())
    assert steps.std().item() == pytest.approx(0.001, rel=0.08)
