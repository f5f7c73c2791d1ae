import numpy as np
import pandas as pd
import pytest

import bayests as bt
from bayests.errors import DataError, InputError
from tests.models.dlm.series import AIR, NILE, monthly
from tests.support import assert_mean, assert_moments, flat

FIXED = {"sigma_obs": 0.01, "sigma_level": 0.027, "sigma_slope": 1e-3, "sigma_seasonal": 0.008}
AIRLINE = bt.DLM(bt.Trend() + bt.Seasonal(12), transform="log", priors=FIXED)
STATIC = bt.DLM(bt.Regression("x", dynamic=False), priors={"sigma_obs": 0.1})


def test_smoothed_moments_mix_over_the_posterior():
    fit = bt.DLM(bt.Level()).fit(NILE, seed=1, draws=250, thin=4)
    level = fit.smoothed()["level"]
    assert_moments(flat(fit.states().level), level["mean"].to_numpy(), level.sd.to_numpy() ** 2)
    np.testing.assert_allclose(fit.filtered().iloc[-1], fit.smoothed().iloc[-1])


def test_components_add_up_in_the_past_and_in_the_future(figures):
    fit = AIRLINE.fit(AIR, seed=1, draws=250)
    parts, states = fit.components(), fit.states()
    np.testing.assert_allclose(parts.trend, states.level)
    np.testing.assert_allclose(parts.seasonal, states.seasonal)
    assert np.abs((parts.trend + parts.seasonal).mean(["chain", "draw"]) - np.log(AIR)).max() < 0.02

    ahead = fit.forecast_components(14)
    np.testing.assert_allclose(np.exp(sum(ahead.values())), fit.forecast(14).draws)
    assert_moments(flat(ahead.noise), 0, 0.01**2)
    assert_moments(flat(ahead.seasonal)[:, :12].sum(axis=1), 0, 0.008**2)
    labels = [ax.get_ylabel() for ax in fit.plot_components().axes]
    assert labels == ["log passengers", "trend", "seasonal", "remainder"]


def test_a_missing_value_is_imputed_by_the_bridge_between_its_neighbours():
    y = NILE.astype(float).mask(NILE.index.year.isin([1900, 1901, 1902]))
    imputed = bt.DLM(bt.Level(), priors={"sigma_obs": 0, "sigma_level": 2}).fit(y).imputed(seed=1)
    assert imputed.indexes["time"].year.tolist() == [1900, 1901, 1902]
    assert_moments(flat(imputed), np.linspace(y.iloc[28], y.iloc[32], 5)[1:-1], np.array([3, 4, 3]))


def test_a_month_left_out_is_a_gap_and_dates_need_no_frequency():
    gap = AIRLINE.fit(AIR.mask(AIR.index == "1955-03-01"), seed=1, draws=50)
    left_out = AIRLINE.fit(AIR.drop(pd.Timestamp("1955-03-01")), seed=1, draws=50)
    assert left_out.forecast(12).draws.identical(gap.forecast(12).draws)
    assert left_out.forecast(12).summary()["median"].idxmax() == pd.Timestamp("1961-07-01")
    assert left_out.imputed().median() == pytest.approx(AIR["1955-03-01"], rel=0.1)


def test_amplitudes(rng):
    time = np.arange(300)
    y = 3 * np.cos(2 * np.pi * time / 10.5 + 1) + np.sin(4 * np.pi * time / 10.5)
    model = bt.DLM(bt.Fourier(10.5, 2, dynamic=False), priors={"sigma_obs": 1e-4})
    sizes = model.fit(y + 1e-4 * rng.normal(size=300), draws=5).amplitudes()
    np.testing.assert_allclose(sizes.seasonal_1, 3, atol=1e-4)
    np.testing.assert_allclose(sizes.seasonal_2, 1, atol=1e-4)


def test_an_ar_s_wavelength_and_decay():
    priors = {"ar": [1.2, -0.64], "sigma_ar": 100, "sigma_obs": 50}
    fit = bt.DLM(bt.Level(dynamic=False) + bt.AR(2), priors=priors).fit(NILE, draws=5)
    np.testing.assert_allclose(fit.cycles()["median"], [2 * np.pi / np.arccos(1.2 / 1.6), 0.8])
    for absent in (fit.amplitudes, fit.transfer_response, fit.coefficients):
        with pytest.raises(InputError, match="has no"):
            absent()


def test_a_transfer_function_s_response(rng):
    y, X = monthly(rng, 120)
    effect = 2 * np.convolve(X.x, 0.7 ** np.arange(120))[:120]
    fit = bt.DLM(bt.Transfer("x")).fit(0 * y + effect + 0.05 * rng.normal(size=120), X=X, seed=1)
    pulse, step = (fit.transfer_response(8, cumulative=c).loc["x"] for c in (False, True))
    truth = 2 * 0.7 ** np.arange(9)
    assert (np.abs(pulse["mean"] - truth) < 4 * pulse.sd).all()
    assert pulse.sd.max() < 0.01
    np.testing.assert_allclose(step["mean"], pulse["mean"].cumsum())
    assert fit.coefficients().loc["x_gain", "mean"] == pytest.approx(pulse["mean"][0])


def test_a_forecast_regressor_carries_its_uncertainty(rng):
    y, X = monthly(rng)
    x = X.x[:60].cumsum()
    fit = STATIC.fit(2 * x + 0.1 * rng.normal(size=60), X=x, seed=1)
    ahead = bt.RandomWalk(priors={"sigma": 1}).fit(x, seed=1).forecast(4)
    beta = fit.smoothed().iloc[-1]["beta_x"]
    square = (beta["mean"] ** 2 + beta.sd**2) * (flat(ahead.draws) ** 2).mean(axis=0) + 0.01
    paths = flat(fit.forecast(4, X={"x": ahead}).draws)
    assert_mean(paths, beta["mean"] * flat(ahead.draws).mean(axis=0))
    mean = beta["mean"] * flat(ahead.draws).mean(axis=0)
    assert_moments(paths, mean, square - mean**2)
    assert paths[:, 3].std() > 3.5
    with pytest.raises(DataError, match="forecast of x does not cover 2005-05-01"):
        fit.forecast(5, X=ahead)
    assert fit.forecast(1, X=ahead).draws.indexes["time"][0] > y.index[-1]


def test_a_future_regressor_may_be_a_number_or_a_list(rng):
    y, X = monthly(rng)
    fit, times = STATIC.fit(y, X=X, draws=5), X.index[60:63]
    for plain in (2.0, [1.0, 2.0, 5.0], np.arange(3)):
        dated = fit.forecast(3, X={"x": pd.Series(plain, times)})
        assert fit.forecast(3, X={"x": plain}).draws.equals(dated.draws)
    with pytest.raises(DataError, match="future x must be a number, a Series, or 3 values"):
        fit.forecast(3, X={"x": [1.0, 2.0]})


def test_an_absent_regressor_is_named_with_its_date(rng):
    y, X = monthly(rng)
    with pytest.raises(DataError, match="regressor x has no value at 2001-03-01"):
        STATIC.fit(y, X=X.mask(X.index.to_series().eq("2001-03-01"), axis=0))
    with pytest.raises(DataError, match="needs the regressors x"):
        STATIC.fit(y)
    with pytest.raises(DataError, match="matched by date and name"):
        STATIC.fit(y, X=X.to_numpy())
    fit = STATIC.fit(y, X=X, draws=5)
    with pytest.raises(DataError, match="future values of x at 2005-01-01"):
        fit.forecast(3)
    with pytest.raises(DataError, match="future regressor x has no value at 2005-03-01"):
        fit.forecast(3, X=X[:62])


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_units_only_rescale_the_states(factor, rng):
    y, X = monthly(rng)
    model = bt.DLM(bt.Level() + bt.Regression("x"))
    plain, scaled = (model.maximum_likelihood(k * y, X=X / k).table.estimate for k in (1, factor))
    np.testing.assert_allclose(scaled.sigma_level, factor * plain.sigma_level, rtol=1e-4)
    plain, scaled = (model.fit(k * y, X=X / k, seed=1).smoothed() for k in (1, factor))
    gap = scaled["beta_x", "mean"] / factor**2 - plain["beta_x", "mean"]
    assert (np.abs(gap) < 4.5 * np.sqrt(2 / 1000) * plain["beta_x", "sd"]).all()
