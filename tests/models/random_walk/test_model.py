import numpy as np
import pytest
from scipy import stats

import bayests as bt
from bayests.core.bound import BoundModel
from bayests.errors import DataError
from bayests.priors import InverseGamma, OnVariance
from tests.support import assert_mean, assert_moments, assert_posterior, flat, prices

FIXED = {"sigma": 0.02, "drift": 0.003}


def test_the_likelihood_with_gaps_matches_one_dense_gaussian():
    y = np.log(prices(12)).to_numpy(copy=True)
    y[[0, 4, 5, 11]] = np.nan
    model = bt.RandomWalk(drift=True)
    likelihood = model._likelihood(BoundModel.of(model, y).data)
    t = np.flatnonzero(~np.isnan(y))[1:] - 1
    law = stats.multivariate_normal(y[1] + 0.003 * t, 0.02**2 * np.minimum.outer(t, t))
    found = likelihood.log_likelihood(np.array([0.02, 0.003]), likelihood.data)
    assert found == pytest.approx(law.logpdf(y[t + 1]))


@pytest.mark.parametrize("sampler", ["gibbs", "metropolis"])
def test_the_conjugate_posterior_and_its_student_forecast(sampler):
    y = np.log(prices(9))
    shape, scale = 3 + 4, 1e-3 + (y.diff() ** 2).sum() / 2
    model = bt.RandomWalk(priors={"sigma": OnVariance(InverseGamma(3, 1e-3))})
    fit = model.fit(y, sampler=sampler, draws=5000, thin=3, seed=1)
    mean = stats.invgamma(shape, scale=scale).expect(np.sqrt, lb=0, ub=0.1, points=[scale / shape])
    assert_posterior(fit, {"sigma": (mean, np.sqrt(scale / (shape - 1) - mean**2))})
    law = stats.t(2 * shape, y.iloc[-1], np.sqrt(4 * scale / shape))
    assert_mean(flat(fit.forecast(4).draws)[:, -1:] < law.ppf([0.01, 0.5, 0.9]), [0.01, 0.5, 0.9])


@pytest.mark.parametrize("missing", [0, 3])
def test_the_forecast_follows_the_recursion_from_the_last_observed_value(missing):
    y = prices()
    y.iloc[len(y) - missing :] = np.nan
    fit = bt.RandomWalk(True, transform="log", priors=FIXED).fit(y, draws=10_000, seed=1)
    k = missing + np.arange(1, 25)
    start = np.log(y.dropna().iloc[-1])
    assert_moments(np.log(flat(fit.forecast(24).draws)), start + 0.003 * k, 0.02**2 * k)


def test_returns_are_added_to_the_last_observed_price():
    y = prices()
    y.iloc[-2:] = np.nan
    model = bt.RandomWalk(True, transform="log-return", priors=FIXED)
    with pytest.warns(bt.errors.DataWarning, match="looks like returns"):
        fit = model.fit(y, draws=10_000, seed=1)
    level, k = np.log(y.dropna()), 2 + np.arange(1, 6)
    mean = level.iloc[-1] + k * level.diff().iloc[-1] + 0.003 * k * (k + 1) / 2
    variance = 0.02**2 * k * (k + 1) * (2 * k + 1) / 6
    assert_moments(np.log(flat(fit.forecast(5).draws)), mean, variance)


def test_a_straight_line_has_no_posterior_with_a_drift(no_sampling):
    with pytest.raises(DataError, match="same amount"):
        bt.RandomWalk(drift=True).fit(0.1 * np.arange(30))


def test_a_walk_in_returns_is_warned_of():
    with pytest.warns(bt.errors.DataWarning, match='looks like returns.*transform="log"'):
        bt.RandomWalk(transform="log-return").fit(prices(), seed=1)
    with pytest.warns(bt.errors.DataWarning, match="looks like returns.*the prices"):
        bt.RandomWalk().fit(prices().pct_change(), seed=1)
