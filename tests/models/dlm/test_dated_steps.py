"""A holiday moves the seasons and adds no variance: each filter against one dense Gaussian."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayests as bt
from bayests.core.bound import BoundModel
from bayests.priors import Normal
from tests.contract.proofs import prove_point
from tests.support import assert_mean, assert_moments, flat

DAYS = pd.bdate_range("2024-01-01", periods=52)
ROWS = np.delete(np.arange(52), [3, 11, 12, 25, 44, 47, 48])  # The last six lie ahead.
SEEN, AHEAD = DAYS[ROWS[:-6]], DAYS[ROWS[-6:]]
Y = pd.Series(np.random.default_rng(0).normal(size=len(SEEN)), SEEN)

PARTS = (
    bt.Trend(initial=Normal(0, 1))
    + bt.Seasonal(5, initial=Normal(0, 1), name="week")
    + bt.Fourier(21.7, 1, initial=Normal(0, 1), name="month")
)
NOISES = {"sigma_level": 0.3, "sigma_slope": 0.1, "sigma_week": 0.5, "sigma_month": 0.2}


def covariance_of_signal():
    """Write each row as a sum of independent unit shocks."""
    week = np.eye(4, k=-1)
    week[0] = -1
    c, s = np.cos(2 * np.pi / 21.7), np.sin(2 * np.pi / 21.7)
    sd, F = np.array([0.3, 0.1, 0.5, 0, 0, 0, 0.2, 0.2]), np.array([1, 0, 1, 0, 0, 0, 1, 0])
    state = np.eye(8, 8 * len(ROWS))
    loadings = [F @ state]
    for t, days in enumerate(np.diff(ROWS), 1):
        state[0] += state[1]
        for _ in range(days):
            state[2:6], state[6:] = week @ state[2:6], np.array([[c, s], [-s, c]]) @ state[6:]
        state[:, 8 * t : 8 * t + 8] = np.diag(sd)
        loadings.append(F @ state)
    return np.array(loadings) @ np.array(loadings).T


def assert_forecast(fit, covariance):
    n = len(Y)
    gain = np.linalg.solve(covariance[:n, :n], covariance[:n, n:]).T
    variance = np.diag(covariance[n:, n:] - gain @ covariance[:n, n:])
    assert_moments(flat(fit.forecast(6, index=AHEAD).draws), gain @ Y.to_numpy(), variance)
    exact = stats.multivariate_normal(cov=covariance[:n, :n]).logpdf(Y)
    return exact


def test_a_dlm_is_the_dense_gaussian():
    fit = bt.DLM(PARTS, priors=NOISES | {"sigma_obs": 0.7}).fit(Y, seed=1)
    exact = assert_forecast(fit, covariance_of_signal() + 0.49 * np.eye(len(ROWS)))
    likelihood = fit.model._likelihood(fit._data)
    values = np.hstack([x[0] for x in fit._draws().values()])
    assert likelihood[0](values, likelihood[1]) == pytest.approx(exact)


def test_a_sequential_filter_is_the_dense_gaussian():
    fit = bt.DiscountDLM(PARTS, variance=0.49, priors=NOISES).fit(Y, seed=1)
    exact = assert_forecast(fit, covariance_of_signal() + 0.49 * np.eye(len(ROWS)))
    assert fit.log_likelihood == pytest.approx(exact)


def test_a_sarima_has_no_shock_on_a_holiday():
    burn = 400
    shocks = np.eye(burn + 52)
    shocks[burn + np.setdiff1d(np.arange(52), ROWS)] = 0
    y = np.zeros_like(shocks)
    for t in range(6, len(y)):
        y[t] = 0.5 * y[t - 1] + 0.6 * y[t - 5] - 0.3 * y[t - 6] + shocks[t] + 0.4 * shocks[t - 5]
    priors = {"ar": [0.5], "seasonal_ar": [0.6], "seasonal_ma": [0.4], "sigma": 1.0}
    fit = bt.SARIMA((1, 0, 0), (1, 0, 1, 5), constant=False, priors=priors).fit(Y, seed=1)
    exact = assert_forecast(fit, y[burn + ROWS] @ y[burn + ROWS].T)
    likelihood = fit.model._likelihood(fit._data)
    assert likelihood[0](np.array([0.5, 0.6, 0.4, 1]), likelihood[1]) == pytest.approx(exact)


def test_a_glm_keeps_its_season_ahead_and_in_its_scores():
    rates = np.array([400, 100, 100, 100, 25])
    y = pd.Series(np.random.default_rng(0).poisson(rates[ROWS % 5]), DAYS[ROWS])
    model = bt.DynamicGLM(bt.Level(dynamic=False) + bt.Seasonal(5, dynamic=False), "poisson")
    fit = model.fit(y[:-6], seed=1, chains=2, draws=500)
    means = y[:-6].groupby(ROWS[:-6] % 5).mean()[ROWS[-6:] % 5]
    np.testing.assert_allclose(flat(fit.forecast(6, index=AHEAD).draws).mean(0), means, rtol=0.03)
    scores = bt.backtest(model, y, test=8, horizon=[1, 3], seed=1, chains=2, draws=500).scores
    assert scores["log_density"].min() > -9


@pytest.mark.parametrize(
    "model",
    [
        bt.DLM(bt.Trend(damped=True) + bt.Seasonal(5) + bt.Transfer("x")),
        bt.SARIMA((1, 1, 0), (0, 1, 1, 5)),
    ],
)
def test_the_graph_crosses_holidays_as_the_kernels_do(model):
    rng = np.random.default_rng(1)
    X = pd.DataFrame({"x": rng.normal(size=len(Y))}, Y.index)
    prove_point(BoundModel.of(model, Y, X), rng)


def test_a_whole_season_of_holiday_changes_nothing():
    hours = pd.date_range("2024-01-01 09:00", periods=88, freq="bh").delete(range(24, 32))
    y = pd.Series(np.random.default_rng(0).normal(size=80), hours)
    for model in bt.DLM(bt.Level() + bt.Seasonal(8)), bt.SARIMA((1, 0, 0), (0, 1, 0, 8)):
        fits = [BoundModel.of(model, own).data for own in (y, y.to_numpy())]
        for dated, plain in zip(*map(model._structure, fits), strict=True):
            np.testing.assert_array_equal(dated, plain)


def test_smoothed_states_follow_the_date():
    y = Y / 100 + (SEEN.day_of_week == 0)
    priors = {"sigma_obs": 0.01, "sigma_level": 0.001}
    fit = bt.DLM(bt.Level() + bt.Seasonal(5, dynamic=False), priors=priors).fit(y, draws=200)
    smoothed = fit.smoothed()["seasonal", "mean"]
    np.testing.assert_allclose(smoothed, (SEEN.day_of_week == 0) - 0.2, atol=0.02)
    assert_mean(flat(fit.states(seed=1)["seasonal"]), smoothed.to_numpy())
