import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayests as bt
from bayests.errors import BayestsWarning, DataError, InputError
from bayests.priors import InverseGamma, Normal
from bayests.results.ahead import predict_from
from tests.models.discount import by_hand
from tests.models.discount.by_hand import monthly, noise_like
from tests.support import assert_mean, flat

KURIT = [150, 136, 143, 154, 135, 148, 128, 149, 146]
PARTS = bt.Trend(initial=[Normal(50, 5), Normal(0, 1)]) + bt.Regression("x", initial=Normal(0, 2))
G = np.array([[1, 1, 0], [0, 1, 0], [0, 0, 1.0]])
START = {"a": np.array([50, 0, 0.0]), "R": np.diag([25, 1, 4.0]), "n": 3, "S": 2.0}
BLOCKS = [(slice(2), 0.85), (slice(2, 3), 0.97)]


def model(**options):
    discounts = {"trend": 0.85, "regression": 0.97}
    return bt.DiscountDLM(PARTS, discounts, **{"variance": InverseGamma(1.5, 3)} | options)


def design(X):
    return np.column_stack([np.ones(len(X)), np.zeros(len(X)), X])


def test_the_kurit_table():
    level = bt.Level(initial=Normal(130, 405**0.5))
    fit = bt.DiscountDLM(level, variance=100, priors={"sigma_level": 5**0.5}).fit(KURIT)
    expected = {
        "Q": [
            505,
            185.1980198,
            151.00374231,
            138.77647569,
            132.94167779,
            129.77904472,
            127.94595771,
            126.84200127,
            126.16176109,
        ],
        "e": [
            20,
            -10.03960396,
            1.578989575,
            12.045662545,
            -10.320097671,
            5.2371239459,
            -15.9645843,
            8.522400406,
            3.7189103928,
        ],
        "m": [
            146.03960396,
            141.42101043,
            141.95433745,
            145.32009767,
            142.76287605,
            143.9645843,
            140.47759959,
            142.28108961,
            143.05226817,
        ],
        "C": [
            80.198019802,
            46.003742315,
            33.776475691,
            27.941677793,
            24.779044721,
            22.945957712,
            21.842001273,
            21.161761091,
            20.736680326,
        ],
    }
    for name, values in expected.items():
        np.testing.assert_allclose(np.ravel(fit.table[name]), values, rtol=1e-8)
    book = [0.8, 0.46, 0.34, 0.28, 0.25, 0.23, 0.22, 0.21, 0.21]
    assert list(fit.table["A", "level"].round(2)) == book
    assert fit.log_likelihood == pytest.approx(-34.155002298)


@pytest.mark.parametrize("r", [0.05, 2.0])
def test_the_limiting_gain(r):
    y = monthly(300)
    known = bt.DiscountDLM(bt.Level(), variance=3, priors={"sigma_level": (3 * r) ** 0.5})
    assert known.fit(y).table["A", "level"].iloc[-1] == pytest.approx(
        r * ((1 + 4 / r) ** 0.5 - 1) / 2
    )
    discounted = bt.DiscountDLM(bt.Level(), 0.8).fit(y)
    assert discounted.table["A", "level"].iloc[-1] == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("options", "own"),
    [
        ({}, {}),
        ({"variance_discount": 0.9}, {"variance_discount": 0.9}),
        ({"variance_law": bt.VarianceLaw(power=1.5)}, {"law": lambda f: f**1.5}),
        ({"variance_law": bt.VarianceLaw("offset", 2, 0.01)}, {"law": lambda f: 1 + 0.01 * f * f}),
    ],
)
def test_the_table_follows_the_book(options, own):
    y = monthly()
    y.iloc[[0, 20, 21, 22, -1]] = np.nan
    X = noise_like(y)
    fit = model(**options).fit(y, X=X)
    ours, book = fit.moments(), by_hand.filtered(y, design(X), G, blocks=BLOCKS, **START, **own)
    for name in "aRfQmCnS":
        np.testing.assert_allclose(ours[name], book[name], rtol=1e-9, atol=1e-12, err_msg=name)
    assert fit.log_likelihood == pytest.approx(book["term"].sum())


def test_a_variance_law_for_proportions():
    y = monthly() / 100
    parts, law = bt.Level(initial=Normal(0.5, 0.1)), bt.VarianceLaw("proportion")
    own = bt.DiscountDLM(parts, 0.9, variance=InverseGamma(1, 0.01), variance_law=law)
    start = {"a": np.array([0.5]), "R": np.array([[0.01]]), "n": 2, "S": 0.01}
    book = by_hand.filtered(
        y, [1.0], np.eye(1), blocks=[(slice(1), 0.9)], law=lambda f: f * (1 - f), **start
    )
    np.testing.assert_allclose(own.fit(y).table["Q"], book["Q"])
    with pytest.raises(DataError, match=r"does not hold at 2000-01-01"):
        own.fit(3 * y)


def test_forecasts_hold_W_and_are_student(rng):
    y, h = monthly(40), 24
    X = noise_like(y, h)
    fit = model(variance_discount=0.9).fit(y, X=X, draws=5000, seed=1)
    book = by_hand.filtered(y, design(X), G, blocks=BLOCKS, variance_discount=0.9, ahead=h, **START)
    law = stats.t(book["dof"][-h:], book["f"][-h:], book["Q"][-h:] ** 0.5)
    paths = flat(fit.forecast(h, X=X).draws)
    for level in (0.02, 0.5, 0.9):
        assert_mean(paths < law.ppf(level), level)
    data = fit._ahead(fit._future(h, None, None), X, None)
    prediction = predict_from(fit.model, data, fit._draws(slice(2)), np.array([39]), h, rng)[0]
    for step in (1, 2, h):
        density = prediction.log_density(step, np.array([60.0]))
        np.testing.assert_allclose(density, law.logpdf(60.0)[step - 1])

    # The first step and the last share the state of the first.
    F = design(X)
    shared = F[-1] @ np.linalg.matrix_power(G, h - 1) @ book["R"][-h] @ F[-h]
    errors = paths - book["f"][-h:]
    assert_mean(errors[:, 0] * errors[:, -1], shared / (1 - 2 / book["dof"][-1]))


def test_a_discount_of_one_is_the_conjugate_regression():
    y = monthly()
    X = noise_like(y)
    parts = bt.Level(initial=Normal(50, 5)) + bt.Regression("x", initial=Normal(0, 2))
    last = (
        bt.DiscountDLM(parts, 1, variance=InverseGamma(1.5, 3)).fit(y, X=X).moments().isel(time=-1)
    )
    Z, prior, start = design(X)[:, [0, 2]], np.diag([2 / 25, 2 / 4]), np.array([50, 0])
    precision = prior + Z.T @ Z
    m = np.linalg.solve(precision, prior @ start + Z.T @ y)
    S = (6 + y @ y + start @ prior @ start - m @ precision @ m) / (3 + len(y))
    np.testing.assert_allclose(last.m, m)
    np.testing.assert_allclose(last.C, S * np.linalg.inv(precision))
    assert (last.n, last.S) == (93, pytest.approx(S))


@pytest.mark.parametrize(("factor", "shift"), [(1, 0), (1e-9, 0), (1e3, 1e9)])
def test_from_a_flat_start_it_is_least_squares(factor, shift):
    import statsmodels.api as sm

    y = factor * monthly() + shift
    X = noise_like(y).assign(late=np.arange(90) >= 60) * [1e4, 1e-3]
    parts = bt.Trend() + bt.Regression(["x", "late"])
    fit = bt.DiscountDLM(parts, 1).fit(y, X=X)
    ols = sm.OLS(y - shift, np.column_stack([np.ones(90), np.arange(-89, 1), X])).fit()
    last = fit.moments().isel(time=-1)
    np.testing.assert_allclose(
        (last.m - [shift, 0, 0, 0] - ols.params.to_numpy()) / ols.bse, 0, atol=1e-4
    )
    np.testing.assert_allclose(last.C, ols.cov_params(), rtol=1e-4)
    assert (last.n, last.S) == (ols.df_resid, pytest.approx(ols.scale, rel=1e-5))
    assert fit.filtered()["beta_late", "mean"].isna().sum() == 60
    smoothed = fit.smoothed()
    np.testing.assert_allclose(smoothed["slope", "mean"], ols.params.iloc[1], rtol=1e-4)
    np.testing.assert_allclose(
        smoothed["beta_late", "sd"], ols.bse.iloc[3] * (86 / 84) ** 0.5, rtol=1e-4
    )


def test_with_known_variances_it_is_the_sampled_dlm():
    y = monthly()
    y.iloc[[3, 50, 51]] = np.nan
    X, priors = noise_like(y), {"sigma_level": 0.3, "sigma_slope": 0.05, "sigma_seasonal": 0.1}
    parts = bt.Trend() + bt.Seasonal(4) + bt.AR(1) + bt.Transfer("x")
    priors |= {"ar": [0.6], "sigma_ar": 0.4, "x_decay": 0.5}
    ours = bt.DiscountDLM(parts, variance=1.44, priors=priors).fit(y, X=X, seed=1)
    theirs = bt.DLM(parts, priors=priors | {"sigma_obs": 1.2}).fit(y, X=X, draws=1)
    pd.testing.assert_frame_equal(ours.smoothed(), theirs.smoothed(), atol=1e-5, rtol=1e-5)
    pd.testing.assert_frame_equal(
        ours.filtered()[12:], theirs.filtered()[12:], atol=1e-5, rtol=1e-5
    )
    for name, paths in ours.states(draws=500).items():
        z = (flat(paths) - theirs.smoothed()[name, "mean"].to_numpy()) / theirs.smoothed()[
            name, "sd"
        ].to_numpy()
        assert_mean(z[:, ::9], 0)
        assert_mean(z[:, ::9] ** 2, 1)


def test_states_are_student_when_the_variance_is_learnt():
    fit = bt.DiscountDLM(bt.Level(), 0.8).fit(monthly(12), draws=3000, seed=1)
    smoothed, dof = fit.smoothed()["level"], fit.table["n"].iloc[-1]
    z = (flat(fit.states()["level"]) - smoothed["mean"].to_numpy()) / smoothed["sd"].to_numpy()
    assert_mean(z < stats.t.ppf(0.02, dof) * (1 - 2 / dof) ** 0.5, 0.02)
    np.testing.assert_allclose(smoothed.iloc[-1], fit.filtered()["level"].iloc[-1])


def test_recursive_least_squares_weighs_by_age():
    y = monthly()
    fit = bt.RecursiveLeastSquares(discount=0.9).fit(y)
    weights = 0.9 ** np.minimum(np.arange(90)[::-1], 90 - 6)  # The six of the opening share one.
    line = np.polyfit(np.arange(-89, 1), y, 1, w=weights**0.5)
    np.testing.assert_allclose(fit.table["m"].iloc[-1], line[::-1], rtol=1e-6)


def test_memory_is_linear_in_the_length():
    def peak(n):
        y = np.random.default_rng(0).normal(size=n).cumsum()
        tracemalloc.start()
        bt.DiscountDLM(bt.Level()).fit(y, seed=1).forecast(3)
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    peak(100)
    assert peak(1_000_000) < min(12 * peak(100_000), 400e6)


def test_discounts_that_outrun_the_data_are_reported():
    y = monthly(200)
    parts = bt.Level() + bt.Regression("x")
    with pytest.warns(BayestsWarning, match="Centre the regressors"):
        bt.DiscountDLM(parts, 0.9).fit(y, X=noise_like(y) + 100)
    y = monthly(3000)
    X = noise_like(y).mul(np.arange(3000) < 10, axis=0)
    with pytest.raises(DataError, match=r"breaks down at 2\d\d\d-.*stays at 0"):
        bt.DiscountDLM(parts, 0.5).fit(y, X=X)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"discount": 0}, r"discount must lie in \(0, 1\]"),
        ({"discount": {"trend": 1.01}}, r"discount of trend must lie in \(0, 1\]"),
        ({"priors": {"discount_trend": 0}}, r"discount_trend must lie in \(0, 1\]"),
        ({"variance_discount": -1}, r"variance_discount must lie in \(0, 1\]"),
        ({"discount": {"trnd": 0.9}}, "Did you mean 'trend'"),
        ({"variance": 0}, "variance must be positive"),
        ({"variance": 1, "variance_discount": 0.9}, "nothing to discount"),
        ({"priors": {"sigma_obs": 1}}, "variance="),
        ({"components": bt.AR(1)}, "sigma_ar"),
        ({"monitor": True}, "must be a Monitor"),
    ],
)
def test_a_bad_model_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        bt.DiscountDLM(**{"components": bt.Trend()} | arguments)


def test_data_that_cannot_start_the_filter_are_refused():
    y = monthly()
    with pytest.raises(DataError, match=r"starts from 17 values, and sales has 15"):
        bt.DiscountDLM(bt.Trend() + bt.Seasonal(12)).fit(y[:15])
    with pytest.raises(DataError, match=r"pin down Level\(\) apart from the regressor x"):
        bt.DiscountDLM(bt.Level() + bt.Regression("x")).fit(y, X=noise_like(y) * 0 + 2)
    with pytest.raises(DataError, match="no noise"):
        bt.DiscountDLM(bt.Trend()).fit(np.arange(30.0))


@pytest.mark.parametrize("damping", [0.01, 0.1, 0.2])
def test_a_slope_that_is_damped_to_nothing_smooths_as_a_regression(damping, rng):
    y, fading = rng.normal(size=300), damping ** np.arange(300)
    trend = bt.Trend(damped=True, initial=bt.priors.Normal(0, 5))
    fit = bt.DiscountDLM(trend, 1, priors={"damping": damping}, variance=1).fit(y)
    X = np.column_stack([np.ones(300), np.cumsum(fading) - fading])
    C = np.linalg.inv(X.T @ X + np.eye(2) / 25)
    level = np.column_stack([X @ C @ X.T @ y, np.sqrt(np.einsum("ti,ij,tj->t", X, C, X))])
    np.testing.assert_allclose(fit.smoothed()["level"], level)
    assert np.isfinite(fit.states().to_dataarray()).all()


def test_a_fit_with_nothing_to_sample_records_the_model_s_own_settings():
    fit = bt.DiscountDLM(bt.Level(), 0.9).fit(KURIT)
    assert fit.settings["target_accept"] == 0.95
