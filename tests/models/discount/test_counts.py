import numpy as np
import pytest
from scipy import special, stats

import bayests as bt
from bayests.errors import BayestsWarning, DataError
from bayests.models.sequential.kernels.linear_bayes import matched
from bayests.models.sequential.kernels.state import BINOMIAL, POISSON
from bayests.priors import Normal
from tests.support import assert_mean, flat


@pytest.mark.parametrize("f", [-12.0, -1.0, 0.0, 4.0])
@pytest.mark.parametrize("q", [1e-8, 0.01, 1.0, 60.0, 1e4])
def test_the_conjugate_law_has_the_moments_of_the_predictor(f, q):
    a, b = matched(POISSON, f, q)
    assert (special.digamma(a) - np.log(b), special.polygamma(1, a)) == pytest.approx(
        (f, q), rel=1e-8, abs=1e-9
    )
    a, b = matched(BINOMIAL, f, q)
    moments = special.digamma(a) - special.digamma(b), special.polygamma(1, [a, b]).sum()
    assert moments == pytest.approx((f, q), rel=1e-8, abs=1e-9)


def test_a_constant_rate_is_the_exact_gamma_poisson_analysis(rng):
    exposure = rng.uniform(0.5, 2, 30)
    y = rng.poisson(3 * exposure)
    start = Normal(special.digamma(2) - np.log(0.5), special.polygamma(1, 2) ** 0.5)
    fit = bt.DiscountGLM(bt.Level(initial=start), 1).fit(y, exposure=exposure, seed=1)
    a, b = 2 + np.r_[0, y.cumsum()], 0.5 + np.r_[0, exposure.cumsum()]
    assert fit.log_likelihood == pytest.approx(stats.nbinom.logpmf(y, a[:-1], b[:-1] / b[1:]).sum())
    paths = flat(fit.forecast(24, exposure=2).draws)
    assert paths.dtype.kind == "i"
    assert_mean(paths.sum(axis=1) <= 130, stats.nbinom.cdf(130, a[-1], b[-1] / (b[-1] + 48)))


def test_a_constant_chance_is_the_exact_beta_binomial_analysis(rng):
    trials = rng.integers(0, 9, 30)
    y = rng.binomial(trials, 0.3)
    start = Normal(
        special.digamma(2) - special.digamma(3), special.polygamma(1, [2, 3]).sum() ** 0.5
    )
    model = bt.DiscountGLM(bt.Level(initial=start), 1, family="binomial")
    fit = model.fit(y, trials=trials, seed=1)
    a, b = 2 + np.r_[0, y.cumsum()], 3 + np.r_[0, (trials - y).cumsum()]
    assert fit.log_likelihood == pytest.approx(
        stats.betabinom.logpmf(y, trials, a[:-1], b[:-1]).sum()
    )
    assert_mean(
        flat(fit.forecast(3, trials=10).draws) <= 2, stats.betabinom.cdf(2, 10, a[-1], b[-1])
    )
    assert "brier" in bt.backtest(model, y, trials=trials, draws=50, seed=1).table
    with pytest.raises(DataError, match="whole numbers"):
        fit.forecast(2, trials=2.5)


@pytest.mark.slow
def test_it_comes_close_to_the_exact_dynamic_glm():
    y = bt.datasets.load("seatbelts")["van_killed"]
    noise = {"sigma_level": 0.05}
    ours, exact = (
        kind(bt.Level(), family="poisson", priors=noise).fit(y, seed=1)
        for kind in (bt.DiscountGLM, bt.DynamicGLM)
    )
    level, smoothed = flat(exact.states(draws=500)["level"]), ours.smoothed()["level"]
    assert np.abs((smoothed["mean"] - level.mean(axis=0)) / level.std(axis=0)).max() < 0.3
    np.testing.assert_allclose(smoothed["sd"], level.std(axis=0), rtol=0.15)
    assert "approximation" in repr(ours)


def test_a_run_of_zeros_that_breaks_the_approximation_is_reported(rng):
    with pytest.warns(BayestsWarning, match="At 129 .* run of zeros"):
        bt.DiscountGLM(bt.Level()).fit(np.r_[rng.poisson(5, 30), np.zeros(100)])
