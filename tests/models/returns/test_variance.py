"""Regressors in the variance."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayests as bt
from bayests.errors import DataError, InputError
from tests.support import Z, assert_moments, flat

FIXED = {"omega": 0.1, "alpha": 0.1, "beta": 0.6, "variance_coefs": [0.5, 2.0]}


def regressors(n, rng):
    return pd.DataFrame({"implied": rng.gamma(2, 0.5, n), "news": 1.0 * (rng.random(n) < 0.1)})


def garch(kind="garch", **options):
    options = {"mean": "zero", "initial": 1.0, "priors": FIXED} | options
    return bt.GARCH(kind=kind, variance_regressors=["implied", "news"], **options)


def simulated(X, rng):
    """Give returns, and their variances with the next one's."""
    y, variances = [], [1.0]
    for x in X.to_numpy()[1:]:
        y.append(rng.normal(0, np.sqrt(variances[-1])))
        variances.append(0.1 + x @ [0.5, 2.0] + 0.1 * y[-1] ** 2 + 0.6 * variances[-1])
    return pd.Series(y), np.array(variances)


def test_garch_follows_the_recursion_into_the_future(rng):
    X = regressors(84, rng)
    y, variances = simulated(X[:61], rng)
    fit = garch().fit(y, X=X, draws=5000, seed=1)
    np.testing.assert_allclose(fit.volatility()["median"] ** 2, variances[:-1])
    assert fit.forecast_volatility(2, X=X)["median"].iloc[0] ** 2 == pytest.approx(variances[-1])
    expected = [variances[-1]]
    for x in X.to_numpy()[61:]:
        expected.append(0.1 + x @ [0.5, 2.0] + 0.7 * expected[-1])
    assert_moments(flat(fit.forecast(24, X=X).draws), 0, np.array(expected))
    typical = 0.1 + X[:60].mean() @ [0.5, 2.0] + 0.6 * (y**2).mean()
    assert fit.news_impact([0.0])["median"].item() ** 2 == pytest.approx(typical)


def test_a_backtest_scores_each_day_at_its_own_regressors(rng):
    X = regressors(61, rng)
    y, variances = simulated(X, rng)
    scores = bt.backtest(garch(), y, X=X, test=20, refit_every=7, draws=5, seed=1).scores
    expected = stats.norm.logpdf(y, 0, np.sqrt(variances[:-1]))
    np.testing.assert_allclose(scores.log_score, expected[-20:])


def test_egarch_measures_them_from_their_training_means(rng):
    X, y = regressors(41, rng) - 3, pd.Series(rng.normal(size=40))
    fit = garch("egarch", priors=FIXED | {"gamma": 0}).fit(y, X=X, draws=5, seed=1)
    logs = [0.0]
    for x, e in zip((X - X[:40].mean()).to_numpy()[1:], y, strict=True):
        news = abs(e) * np.exp(-logs[-1] / 2) - np.sqrt(2 / np.pi)
        logs.append(0.1 + x @ [0.5, 2.0] + 0.1 * news + 0.6 * logs[-1])
    found = [*fit.volatility()["median"], fit.forecast_volatility(1, X=X)["median"].item()]
    np.testing.assert_allclose(2 * np.log(found), logs, atol=1e-12)


@pytest.mark.parametrize("family", ["garch", pytest.param("sv", marks=pytest.mark.slow)])
def test_the_defaults_recover_the_coefficients(family, rng):
    X = regressors(1501, rng)
    y, model, truth = simulated(X, rng)[0], garch(priors={}), [0.5, 2.0]
    if family == "sv":
        h = pd.Series(rng.normal(0, 4, 1500)).ewm(alpha=0.05).mean()
        y = np.exp((h + X[:1500] @ truth) / 2) * rng.normal(size=1500)
        model = bt.StochasticVolatility(variance_regressors=list(X))
    found = model.fit(y, X=X, seed=1).summary().filter(like="variance_coefs", axis=0)
    assert (abs(found["mean"] - truth) < Z * found.sd).all()
    assert (found.lower > 0.2).all()


def test_the_mean_takes_the_other_columns_unless_it_names_its_own(rng):
    X, y = regressors(40, rng).assign(market=rng.normal(size=40)), rng.normal(size=40)
    for mean, names in [("regression", ["market"]), (bt.Mean(regressors="news"), ["news"])]:
        model = garch(mean=mean, priors=FIXED | {"intercept": 0})
        posterior = model.fit(y, X=X, seed=1).idata.posterior
        assert list(posterior["regressor"].values) == names


def test_a_regressor_that_starts_late_is_named(rng):
    X, y = regressors(40, rng).assign(news=0.0), rng.normal(size=40)
    assert "news does not vary" in garch().fit(y, X=X, draws=5, seed=1).notes[0]


def test_bad_regressors_are_refused_by_name_and_place(rng):
    X, y = regressors(45, rng), rng.normal(size=40)
    fit = garch().fit(y, X=X, draws=5, seed=1)
    for at, call in [(7, lambda X: garch().fit(y, X=X)), (42, lambda X: fit.forecast(5, X=X))]:
        with pytest.raises(DataError, match=f"news is negative at {at}.*egarch"):
            call(X.assign(news=X.news.mask(X.index == at, -1)))
        with pytest.raises(DataError, match=f"news has no value at {at}"):
            call(X.assign(news=X.news.mask(X.index == at)))
    with pytest.raises(DataError, match="Pass them as X="):
        garch().fit(y)
    with pytest.raises(DataError, match="future values of implied"):
        fit.forecast_volatility(3)
    with pytest.raises(InputError, match="variance_coefs"):
        garch(priors={"variance_coefs": [0.5, -1]})
