import numpy as np
import pandas as pd
import pytest

import bayests as bt
from bayests.errors import InputError
from bayests.priors import Normal
from tests.models.discount.by_hand import monthly
from tests.support import assert_mean, flat

Y, AT, ROW = monthly(24), "2001-01", 12
G, W = np.array([[1, 1], [0, 1.0]]), np.diag([0.25, 0.01])


def fit_with(*interventions, y=Y):
    trend = bt.Trend(initial=[Normal(50, 5), Normal(0, 1)])
    noises = {"sigma_level": 0.5, "sigma_slope": 0.1}
    return bt.DiscountDLM(trend, variance=4, priors=noises, interventions=interventions).fit(
        y, seed=1
    )


def dense(K=None, shift=0.0, extra=0.0):
    """Condition one normal on all the data. At ROW the states become K theta + shift + noise."""
    T, moved = len(Y), np.eye(2) if K is None else K
    mean, load = np.zeros((T, 2)), np.zeros((T, 2, 2 * T + 2))
    mean[0], load[0, :, :2] = [50, 0], np.diag([5, 1])
    for t in range(1, T):
        mean[t], load[t] = G @ mean[t - 1], G @ load[t - 1]
        load[t, :, 2 * t : 2 * t + 2] = W**0.5
        if t == ROW:
            mean[t], load[t] = moved @ mean[t] + shift, moved @ load[t]
            load[t, :, -2:] = np.linalg.cholesky(extra) if np.any(extra) else 0
    load = load.reshape(2 * T, -1)
    cov = load @ load.T
    gain = cov[:, ::2] @ np.linalg.inv(cov[::2, ::2] + 4 * np.eye(T))
    mean = mean.ravel() + gain @ (Y - mean[:, 0])
    return np.column_stack([mean, np.sqrt(np.diag(cov - gain @ cov[::2]))]).reshape(T, 4)


def test_an_ignored_value_is_missing():
    ignored, missing = fit_with(bt.Ignore(AT)), fit_with(y=Y.mask(Y.index == AT))
    pd.testing.assert_frame_equal(ignored.smoothed(), missing.smoothed())
    assert ignored.log_likelihood == missing.log_likelihood
    assert ignored.data.equals(Y)


def test_added_noise_smooths_as_the_joint_normal():
    H = np.array([[9, 1], [1, 0.5]])
    fit = fit_with(bt.AddNoise(AT, "trend", [3, -1], H))
    np.testing.assert_allclose(fit.smoothed(), dense(shift=[3, -1], extra=H))


@pytest.mark.parametrize(
    ("on", "states", "mean", "variance"),
    [
        ("trend", [0, 1], [60, 0.5], [[9, 1], [1, 0.5]]),
        ("level", [0], 60, 0.2),
        ("slope", [1], None, 2),
    ],
)
def test_a_set_prior_holds_and_smooths_as_the_joint_normal(on, states, mean, variance):
    plain = fit_with().moments().isel(time=ROW)
    a, R, block = plain.a.to_numpy(), plain.R.to_numpy(), np.ix_(states, states)
    fit, K, wanted = fit_with(bt.SetPrior(AT, on, mean, variance)), np.eye(2), a.copy()
    wanted[states] = a[states] if mean is None else mean
    now = fit.moments().isel(time=ROW)
    np.testing.assert_allclose(now.a, wanted)
    np.testing.assert_allclose(now.R.to_numpy()[block], variance)
    K[block] = np.linalg.cholesky(np.atleast_2d(variance)) @ np.linalg.inv(
        np.linalg.cholesky(R[block])
    )
    np.testing.assert_allclose(fit.smoothed(), dense(K, wanted - K @ a))


def test_a_prior_can_be_set_on_a_state_that_was_known():
    model = bt.DiscountDLM(
        bt.Level(initial=50.0), 1, variance=4, interventions=bt.SetPrior(AT, mean=55, variance=9)
    )
    smoothed = model.fit(Y).smoothed()["level"]
    precision = 1 / 9 + 12 / 4
    np.testing.assert_allclose(smoothed[:ROW], [[50, 0]] * ROW)
    np.testing.assert_allclose(
        smoothed[ROW:], [[(55 / 9 + Y[ROW:].sum() / 4) / precision, precision**-0.5]] * 12
    )


@pytest.mark.parametrize("prior", [None, Normal(3, 2)])
def test_an_effect_is_a_regression_on_its_dates(prior):
    fit = fit_with(bt.AddEffect(AT, "strike", prior, until="2001-06"))
    parts = bt.Trend(initial=[Normal(50, 5), Normal(0, 1)]) + bt.Regression(
        "x", False, initial=prior
    )
    X = pd.DataFrame({"x": 1.0 * Y.index.to_series().between("2001-01", "2001-06")})
    sds = {"sigma_obs": 2, "sigma_level": 0.5, "sigma_slope": 0.1}
    theirs = bt.DLM(parts, priors=sds).fit(Y, X=X, draws=1).smoothed()
    np.testing.assert_allclose(fit.smoothed()[ROW:], theirs[ROW:], rtol=1e-4, atol=1e-5)
    np.testing.assert_allclose(fit.smoothed()["level"], theirs["level"], rtol=1e-4)
    assert list(fit.coefficients().index) == ["strike"]
    assert not fit.components(draws=2)["strike"].sel(time=X.index[X.x == 0]).any()


def test_interventions_in_the_forecast_period(tmp_path):
    plain = fit_with()
    book = fit_with(y=Y.reindex(pd.date_range("2000", periods=30, freq="MS"))).table[-6:]
    plain.intervene(
        bt.AddNoise("2002-03", mean=10, variance=16),
        bt.AddEffect("2002-04", "sale", Normal(-5, 3), until="2002-05"),
    ).save(tmp_path / "fit.nc")
    errors = flat(bt.load(tmp_path / "fit.nc").forecast(6).draws) - book["f"].to_numpy()
    errors -= [0, 0, 10, 5, 5, 10]
    assert_mean(errors, 0)
    assert_mean(errors**2, book["Q"].to_numpy() + np.array([0, 0, 16, 25, 25, 16]))
    reset = flat(plain.intervene(bt.SetPrior("2002-02", mean=0, variance=1)).forecast(2).draws)
    assert_mean(np.column_stack([reset[:, 1], reset[:, 1] ** 2]), [0, 5])
    with pytest.raises(InputError, match="depends on effect, of which the data say nothing"):
        plain.intervene(bt.AddEffect("2002-02")).forecast(2)


def test_a_backtest_applies_an_intervention_from_earlier_origins():
    model = fit_with(bt.AddNoise("2001-10", mean=1000)).model
    scores = bt.backtest(model, Y, test=6, horizon=2, window=12, draws=100, seed=1).scores
    assert list(scores.time[scores["median"] > 900][:1]) == [pd.Timestamp("2001-10")]


@pytest.mark.parametrize(
    ("index", "at"),
    [
        (pd.period_range("1998Q1", periods=24, freq="Q"), pd.Period("2001Q1")),
        (pd.date_range("2000-01-31", periods=24, freq="ME", tz="Asia/Tokyo"), "2001-01"),
        (pd.date_range("1887", periods=24, freq="YS"), 1899),
        (pd.date_range("2000-01-01 12:00", periods=24, freq="h"), pd.Timestamp("2000-01-02")),
        (pd.RangeIndex(100, 124), 112),
    ],
)
def test_a_time_is_found_however_it_is_spelt(index, at):
    ignored = fit_with(bt.Ignore(at), y=Y.set_axis(index))
    assert list(np.flatnonzero(ignored.table["A", "level"] == 0)) == [ROW]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: bt.Ignore("2001-01-15"),
            "no time 2001-01-15. The nearest are 2001-01-01 and 2001-02",
        ),
        (lambda: bt.Ignore("2003-01-15"), "no time 2003-01-15"),
        (lambda: bt.Ignore("1999-01"), "before the first time"),
        (lambda: bt.Ignore("2001"), "covers the 12 times"),
        (lambda: bt.Ignore("soon"), "not a time"),
        (lambda: bt.AddNoise(AT, "season", 1), "component or state 'season'.*trend, level, slope"),
        (lambda: bt.AddNoise(AT, "trend", [1, 2, 3]), "suit 2 states"),
        (lambda: bt.SetPrior(AT, "trend", 0, [[1, 2], [2, 1]]), "positive semi-definite"),
        (lambda: bt.AddNoise(AT, variance=-1), "positive semi-definite"),
        (lambda: bt.AddEffect(AT, until="2000-06"), "ends before it begins"),
        (lambda: AT, "Expected an Ignore"),
    ],
)
def test_a_bad_intervention_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        fit_with(make())


def flat_with_step(first, last=80):
    y = pd.Series(np.random.default_rng(0).normal(10, 1, 80))
    y[first:last] += 50
    return y


def test_an_intervention_within_the_opening_leaves_the_variance_alone():
    early, late = (
        bt.DiscountDLM(bt.Level(), interventions=bt.AddNoise(t, variance=2500)).fit(
            flat_with_step(t)
        )
        for t in (2, 10)
    )
    assert early.table["S"].iloc[-1] == pytest.approx(late.table["S"].iloc[-1], rel=0.05)


@pytest.mark.parametrize(("prior", "until"), [(50.0, 70), (50.0, None), (None, None), (50.0, 45)])
def test_a_rolling_window_may_begin_within_an_effect(prior, until):
    model = bt.DiscountDLM(bt.Level(), interventions=bt.AddEffect(40, prior=prior, until=until))
    y = flat_with_step(40, (until or 79) + 1)
    result = bt.backtest(model, y, test=20, window=24, refit_every=2, draws=50, seed=1)
    assert result.scores.error.abs().max() < 5


def test_a_backtest_refuses_to_score_an_effect_of_which_nothing_is_known():
    model = bt.DiscountDLM(bt.Level(), interventions=bt.AddEffect(60))
    with pytest.raises(InputError, match="forecast from 59 depends on effect"):
        bt.backtest(model, flat_with_step(60), test=30)


def test_a_date_ahead_that_turns_out_to_be_a_holiday_passes_to_the_next_row():
    y = flat_with_step(75).set_axis(pd.bdate_range("2021-01-01", periods=82).delete([9, 76]))
    holiday = y.index[74] + pd.offsets.BDay()
    fit = bt.DiscountDLM(bt.Level()).fit(y[:70])
    later = fit.intervene(bt.AddNoise(holiday, mean=50), bt.Ignore(holiday)).update(y[70:])
    assert later.table["e"].abs().max() < 5
    assert (later.table["A", "level"].dropna() > 0).all()


def test_an_updated_fit_takes_an_intervention_in_its_opening():
    y, model = flat_with_step(80), bt.DiscountDLM(bt.Level())
    ours, theirs = (
        x.intervene(bt.Ignore(2)) for x in (model.fit(y[:5]).update(y[5:]), model.fit(y))
    )
    assert ours.log_likelihood == theirs.log_likelihood


def test_a_price_cannot_be_ignored_among_returns():
    with pytest.raises(InputError, match="Set that price to NaN"):
        bt.DiscountDLM(bt.Level(), interventions=bt.Ignore(3), transform="log-return")
