import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayests as bt
from bayests.errors import DataError, InputError
from bayests.models.glm.families import Family
from bayests.models.glm.forecast import FamilyLaw
from bayests.priors import Normal
from tests.models.glm.laws import (
    ALPHA,
    GRID,
    LAWS,
    density,
    every_family,
    grid_filter,
    local_level,
    simulate,
    sizes,
    step,
)
from tests.support import Z, assert_mean, assert_moments, flat

BINOMIAL = ("binomial", "logit")


@every_family
@pytest.mark.parametrize(
    ("f", "q", "size"), [(0.3, 0.0, 5), (-1, 0.1, 5), (-4, 1, 3), (0, 0.01, 10**6)]
)
def test_the_law_of_a_value_is_the_integral_over_eta(family, f, q, size):
    size = size if sizes(family, 1) else 1
    eta = f + np.sqrt(q) * np.linspace(-9, 9, 6001)
    weights = special.softmax(-0.5 * np.linspace(-9, 9, 6001) ** 2)
    y = LAWS[family](f + np.sqrt(q) * np.c_[[-1, 0, 2]], size, ALPHA).ppf(np.c_[[0.1, 0.5, 0.99]])
    ones = np.ones((3, 1))
    law = FamilyLaw(
        Family.of(*family), f * ones[..., None], q * ones, size * ones, np.r_[ALPHA], ones
    )
    exact = density(family, y, eta, size) @ weights
    np.testing.assert_allclose(np.exp(law.log_density(y))[:, 0], exact, rtol=2e-4)
    cdf = LAWS[family](eta, size, ALPHA).cdf(y) @ weights  # which is approximate, for residuals
    np.testing.assert_allclose(special.ndtr(law.normal_score(y))[:, 0], cdf, atol=0.01)


@every_family
def test_backtest_scores_are_those_of_the_exact_filter(family, rng):
    y, size = simulate(family, 40, rng)
    y[33] = np.nan
    masses = grid_filter(family, y, size, 0.3)[1]
    design = {"test": 12, "horizon": [1, 3], "seed": 1, **sizes(family, size)}
    scores = bt.backtest(local_level(family, sigma_level=0.3), y, **design).scores
    for row in scores.itertuples():
        ahead = step(masses[row.origin], 0.3, row.horizon)
        exact = np.log(density(family, row.actual, GRID, size[row.time]) @ ahead)
        # A filter of 64 particles has a bias of the order of 1 / 64.
        assert abs(row.log_score - exact) < Z * row.log_score_mcse + 1 / 64
        if family == BINOMIAL:
            p, share = special.expit(GRID) @ ahead, row.actual / size[row.time]
            assert row.brier == pytest.approx(share * (1 - p) ** 2 + (1 - share) * p**2, abs=0.01)


def test_the_filter_follows_counts_in_the_millions(rng):
    logs = np.log(5e6) + rng.normal(0, 0.05, 60).cumsum()
    y = pd.Series(rng.poisson(np.exp(logs)))
    model = bt.DynamicGLM(bt.Level(), "poisson", priors={"sigma_level": 0.05})
    scores = bt.backtest(model, y, test=30, seed=1).scores
    steps = np.log(y).diff()[30:]
    np.testing.assert_allclose(
        scores.log_score, stats.norm.logpdf(steps, 0, 0.05) - np.log(y[30:]), atol=0.01
    )


def test_paths_follow_the_recursion(rng):
    X = pd.DataFrame({"x": rng.normal(size=64)})
    parts = bt.Trend(initial=Normal(0, 0.3)) + bt.Transfer("x", initial=Normal(0, 0.3))
    priors = {"sigma_level": 0.05, "sigma_slope": 0.004, "x_decay": 0.5}
    fit = bt.DynamicGLM(parts, "poisson", priors=priors).fit(
        rng.poisson(9, 40), X=X, exposure=3, seed=1
    )
    level, slope, carried, gain = flat(fit.idata.posterior["last_state"]).T
    effect, means = carried + gain * X.x[39], []
    for k in range(1, 25):
        effect = 0.5 * effect + gain * X.x[39 + k]
        means.append(level + k * slope + effect)
    k, means = np.arange(1, 25), np.transpose(means)
    variance = 0.05**2 * k + 0.004**2 * (k - 1) * k * (2 * k - 1) / 6
    assert_moments(np.log(flat(fit.forecast_expected(24, X=X).draws)) - means, 0, variance)

    forecast, mean = fit.forecast(24, X=X, exposure=k), k * np.exp(means + variance / 2)
    assert_mean(flat(forecast.draws) - mean, 0)
    assert_mean((flat(forecast.draws) - mean) ** 2 - mean - mean**2 * np.expm1(variance), 0)
    assert {dtype.kind for dtype in forecast.summary().drop(columns="mean").dtypes} == {"i"}


@pytest.mark.slow
def test_randomised_pits_and_residuals_are_uniform(rng, figures):
    y, size = simulate(BINOMIAL, 400, rng, sigma=0.1)
    models = {
        "moving": local_level(BINOMIAL, sigma_level=0.1),
        "constant": bt.DynamicGLM(bt.Level(False)),
    }
    design = {"test": 300, "refit_every": 150, "draws": 250, "thin": 2, "combine": "stacking"}
    result = bt.backtest(models, y, trials=size, seed=1, **design)
    assert result.baseline == "constant"
    assert result.table.brier["moving"] < result.table.brier["constant"]
    assert result.differences("brier").index[-1] == "constant"
    residuals = models["moving"].fit(y, trials=size, seed=1).residuals()
    for pit in (result.scores.query("model == 'moving'").pit, residuals.table.pit):
        assert_moments(pit.to_numpy(), 1 / 2, 1 / 12)
    assert [ax.get_xlabel() for ax in result.plot_calibration().axes] == [
        "PIT",
        "forecast probability",
    ]


def test_answers(rng, figures, tmp_path):
    X = pd.DataFrame({"x": rng.normal(size=50)})
    model = bt.DynamicGLM(bt.Level() + bt.Regression("x", lags=[1]))
    y = pd.Series(rng.binomial(9, special.expit(X.x.shift().fillna(0))))
    model.fit(y, X=X, trials=9, seed=1).save(tmp_path / "fit.nc")
    fit = bt.load(tmp_path / "fit.nc")
    states, expected = fit.states(draws=250), fit.expected(draws=250)
    eta = states.level + states.beta_x_lag1 * X.x.shift().to_numpy()
    np.testing.assert_allclose(expected, special.expit(eta))
    median = np.exp(states.beta_x_lag1.median(["chain", "draw"]))
    np.testing.assert_allclose(fit.odds_ratios().loc["beta_x_lag1", "median"], median)
    assert fit.plot_expected().axes[0].get_ylabel() == "probability"
    assert len(fit.plot_components().axes) == 4
    assert set(np.unique(fit.forecast(1, trials=2).draws)) == {
        0,
        1,
        2,
    }  # The lag needs no future X.
    assert "level ~ Normal(" in repr(fit)
    with pytest.raises(InputError, match="log link"):
        fit.rate_ratios()


DAYS = pd.date_range("2020-01-01", periods=12)
Y = pd.Series([1.0, 0, 2] * 4, DAYS, name="cases")


def at_the_fifth(value, series=Y):
    return series.mask(series.index == DAYS[4], value)


@pytest.mark.parametrize(
    ("family", "y", "given", "message"),
    [
        ("binomial", at_the_fifth(4), {"trials": 3}, "exceed the trials at 2020-01-05"),
        ("binomial", Y, {"trials": at_the_fifth(2.5, Y + 2)}, "whole numbers.*2020-01-05"),
        (
            "binomial",
            Y,
            {"trials": at_the_fifth(np.nan, Y + 2)},
            "trials has no value at 2020-01-05",
        ),
        ("binomial", Y, {"trials": [3, 3]}, "12 values"),
        ("binomial", Y, {}, "needs trials="),
        ("bernoulli", at_the_fifth(2, Y % 2), {}, "Bernoulli.*2020-01-05"),
        ("poisson", at_the_fifth(-1), {}, "negative.*2020-01-05"),
        ("poisson", at_the_fifth(0.5), {}, "fractional at 2020-01-05"),
        ("poisson", Y + 1, {"exposure": at_the_fifth(0, Y + 1)}, "exposure is 0.*2020-01-05"),
        ("poisson", Y, {"trials": 3}, "no use for it"),
        ("gamma", at_the_fifth(0, Y + 1), {}, "positive.*2020-01-05"),
        ("poison", Y, {}, "Did you mean 'poisson'"),
    ],
)
def test_bad_data_are_refused_by_date(family, y, given, message, no_sampling):
    with pytest.raises(InputError, match=message):
        bt.DynamicGLM(bt.Level(), family).fit(y, **given)


def test_bad_requests_are_refused(no_sampling):
    for make, message in [
        (lambda: bt.DynamicGLM(bt.Level(), "poisson", link="probit"), "takes the link log"),
        (lambda: bt.DynamicGLM(bt.Level(), transform="log"), "no transform"),
        (lambda: bt.DynamicGLM(bt.Level(initial="diffuse")), "wide one"),
        (lambda: bt.RandomWalk().fit(Y, trials=3), "no use for it"),
        (
            lambda: bt.backtest([bt.DynamicGLM(bt.Level(), "poisson"), bt.RandomWalk()], Y),
            "compared",
        ),
    ]:
        with pytest.raises(InputError, match=message):
            make()


def test_trials_follow_the_order_of_the_input_and_future_ones_are_checked():
    trials = np.arange(2, 14)
    fit = bt.DynamicGLM(bt.Level()).fit(Y[::-1], trials=trials[::-1], seed=1)
    assert fit._data.X[:, 0].tolist() == trials.tolist()
    with pytest.raises(DataError, match=r"needs the trials at 2020-01-13.*Pass trials="):
        fit.forecast(2)
    with pytest.raises(DataError, match="trials has no value at 2020-01-14"):
        fit.forecast(2, trials=pd.Series([3], pd.to_datetime(["2020-01-13"])))
    with pytest.raises(DataError, match=r"whole numbers.*2020-01-14"):
        fit.forecast(2, trials=[3, -1])
