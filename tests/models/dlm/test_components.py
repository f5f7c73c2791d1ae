"""Each component against its own definition, written without a state vector."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import bayests as bt
from bayests.errors import DataError, InputError
from bayests.priors import HalfNormal, Normal
from tests.contract import proofs
from tests.models.dlm.series import BELT_X, DRIVERS, NILE, monthly
from tests.support import assert_moments, assert_posterior, flat

N, AHEAD = 40, 24
t = np.arange(N + AHEAD)
LAG, SUMS = np.abs(t[:, None] - t), np.tril(np.ones((len(t), len(t))))
WALK = np.minimum.outer(t, t)
NONE = np.empty((len(t), 0))


def waves(period, *harmonics):
    angles = 2 * np.pi * np.outer(t, harmonics) / period
    return np.hstack([np.cos(angles), np.sin(angles)])


def integrated(S):
    """Give the covariance of the sum of the values before each time."""
    before = SUMS - np.eye(len(t))
    return before @ S @ before.T


def seasonal_covariance(period):
    sums = ((t[:, None] - t >= 0) & (period > LAG)).astype(float)
    root = np.linalg.inv(sums)[:, 1:]
    return root @ root.T


def definitions(x):
    """Give each component, its parameters, its flat-prior design and its covariance."""
    ones, decay = np.ones((len(t), 1)), SUMS * 0.6**LAG
    ar = sm.tsa.ArmaProcess([1, -0.5, 0.3]).acovf(len(t))[LAG]
    season = np.eye(4)[t % 4]
    return {
        "level": (bt.Level(), {"sigma_level": 0.7}, ones, 0.49 * WALK),
        "given_start": (bt.Level(initial=Normal(0, 2)), {"sigma_level": 1}, NONE, 4 + WALK),
        "cubic": (
            bt.Trend(3),
            {"sigma_level": 0.5, "sigma_slope": 0.1, "sigma_curvature": 0.01},
            np.vander(t / 10, 3),
            0.25 * WALK + integrated(0.01 * WALK + integrated(1e-4 * WALK)),
        ),
        "damped": (
            bt.Trend(damped=True),
            {"sigma_level": 0, "sigma_slope": 0.6, "damping": 0.8},
            ones,
            integrated(0.8**LAG),
        ),
        "correlated": (
            bt.Trend(correlated=True),
            {"cov_trend": [[1, 0.2], [0.2, 0.04]]},
            np.vander(t, 2),
            (root := SUMS[:, 1:] * (1 + 0.2 * LAG[:, 1:])) @ root.T,
        ),
        "seasonal": (
            bt.Seasonal(4),
            {"sigma_seasonal": 0.5},
            season[:, 1:] - season[:, :1],
            0.25 * seasonal_covariance(4),
        ),
        "fourier": (
            bt.Fourier(7.3, [1, 3]),
            {"sigma_seasonal": 0.3},
            waves(7.3, 1, 3),
            0.09 * WALK * (waves(7.3, 1, 3) @ waves(7.3, 1, 3).T),
        ),
        "two_seasons_and_nyquist": (
            bt.Fourier(4, 2, dynamic=False) + bt.Fourier(9, 1, dynamic=False),
            {},
            np.hstack([waves(4, 1, 2)[:, :3], waves(9, 1)]),
            0 * WALK,
        ),
        "cycle": (
            bt.Cycle(),
            {"sigma_cycle": 0.6, "cycle_wavelength": 8.5, "cycle_decay": 0.8},
            NONE,
            0.8**LAG * np.cos(2 * np.pi * LAG / 8.5),
        ),
        "ar": (bt.AR(2), {"sigma_ar": 2, "ar": [0.5, -0.3]}, NONE, 4 * ar),
        "regression": (bt.Regression("x"), {"sigma_x": 0.5}, x[:, None], WALK * np.outer(x, x) / 4),
        "transfer": (
            bt.Transfer("x", dynamic=True),
            {"x_decay": 0.6, "sigma_x_gain": 1},
            decay @ x[:, None],
            decay @ (WALK * np.outer(x, x)) @ decay.T,
        ),
        "custom": (
            bt.Custom([2.0], [[0.6]], initial="stationary"),
            {"sigma_custom_1": 0.8},
            NONE,
            4 * 0.6**LAG,
        ),
    }


@pytest.mark.parametrize("name", definitions(np.ones(len(t))))
def test_the_forecast_is_the_kriging_of_the_definition(name, rng):
    y, X = monthly(rng, N)
    y.iloc[[9, 10, 30]] = np.nan
    components, priors, B, S = definitions(X.x.to_numpy())[name]
    model = bt.DLM(components, priors=priors | {"sigma_obs": 0.8})
    X = X if name in ("regression", "transfer") else None
    paths = flat(model.fit(y, X=X, seed=1).forecast(AHEAD, X=X).draws)

    seen, S = np.flatnonzero(y.notna()), S + 0.64 * np.eye(len(t))
    bordered = np.block([[S[np.ix_(seen, seen)], B[seen]], [B[seen].T, np.zeros(2 * B.shape[1:])]])
    cross = np.hstack([S[N:, seen], B[N:]])
    weights = np.linalg.solve(bordered, cross.T).T
    mean, covariance = weights[:, : len(seen)] @ y.dropna(), S[N:, N:] - weights @ cross.T
    assert_moments(paths, mean, np.diag(covariance))
    assert_moments(paths.sum(axis=1), mean.sum(), covariance.sum())


def test_a_static_regression_with_lags_is_least_squares(rng):
    y, X = monthly(rng, columns=("a", "b"))
    parts = bt.Level(dynamic=False) + bt.Regression(["a", "b"], dynamic=False, lags=[0, 2])
    model = bt.DLM(parts)
    lagged = pd.concat([X.a, X.a.shift(2), X.b, X.b.shift(2)], axis=1)[:60].to_numpy()
    ols = sm.OLS(y.to_numpy(), sm.add_constant(lagged), missing="drop").fit()
    sd = model.maximum_likelihood(y, X=X).table.estimate["sigma_obs"]
    assert sd**2 == pytest.approx(ols.scale, rel=1e-5)
    fit = bt.DLM(parts, priors={"sigma_obs": ols.scale**0.5}).fit(y, X=X[::-1][["b", "a"]])
    last = fit.smoothed().iloc[-1].unstack(sort=False)
    assert list(last.index) == ["level", "beta_a", "beta_a_lag2", "beta_b", "beta_b_lag2"]
    np.testing.assert_allclose(last.to_numpy().T, [ols.params, ols.bse])
    assert "leaves out 2 rows" in repr(fit)
    wald = ols.wald_test(np.eye(5)[1:], use_f=False, scalar=True)
    block = fit.significance().loc["regression"]
    assert (block.statistic, 1 - block.probability) == pytest.approx((wald.statistic, wald.pvalue))


@pytest.mark.slow
def test_every_sampler_and_the_graph_agree_on_a_transfer_function(rng):
    model = bt.DLM(bt.Level() + bt.Transfer("law") + bt.Regression("petrol"), transform="log")
    y, X = DRIVERS[-70:], BELT_X[-70:] - [BELT_X.petrol.mean(), 0]
    function = proofs.graph_function(model.to_pymc(y, X=X))
    proofs.prove_graph(function, *proofs.compiled_density(model, y, X), rng)
    nuts = model.fit(y, X=X, sampler="nuts", target_accept=0.99, seed=1)
    for sampler in ("metropolis", "gibbs"):
        assert_posterior(model.fit(y, X=X, sampler=sampler, seed=1), nuts)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bt.Level() + bt.Level(), "cannot be identified"),
        (lambda: bt.Level() + bt.Trend(), "both have the state level"),
        (lambda: bt.Level(name="a") + bt.Level(name="b"), "cannot tell Level.*from Level"),
        (lambda: bt.Level() + bt.Regression("one"), "cannot tell Level.*the regressor one"),
        (lambda: bt.Custom([1, 0], np.eye(2)), "nothing of some part of Custom"),
        (lambda: bt.Regression(["x", "twice"]), "regressor x from the regressor twice"),
        (lambda: bt.Seasonal(12) + bt.Fourier(4, 1), "cannot tell Seasonal.*Fourier"),
        (lambda: bt.Seasonal(61), "period is longer than the 60 steps"),
        (lambda: bt.Fourier(365.25, 2), "period is longer"),
        (lambda: bt.Level() + bt.Seasonal(60), "Too short"),
        (lambda: bt.Seasonal(7.5), "whole period"),
        (lambda: bt.Fourier(12, 7), "harmonics 1 to 6"),
        (lambda: bt.Trend(0), "order"),
        (lambda: bt.Level(initial="stationary"), "no stationary law"),
        (lambda: bt.Trend(initial=[1.0]), "1 entries, but Trend has 2"),
        (lambda: bt.Level(initial=HalfNormal(1)), "priors.Normal or a number"),
        (lambda: bt.Custom([1, 0], [[1]]), "G must be"),
        (lambda: bt.Regression("y"), "Unknown column 'y'"),
        (lambda: bt.Level() + 1, "Expected components"),
    ],
)
def test_what_cannot_be_fitted_is_refused(make, message, rng, no_sampling):
    y, X = monthly(rng)
    X = X.assign(one=1.0, twice=2 * X.x)

    def fit():
        model = bt.DLM(make())
        model.fit(y, X=X if model._regressors(()) else None)

    with pytest.raises(InputError, match=message):
        fit()


def test_a_model_needs_noise_and_so_do_the_data(no_sampling):
    with pytest.raises(InputError, match="cannot all be 0"):
        bt.DLM(bt.Level(), priors={"sigma_obs": 0, "sigma_level": 0})
    with pytest.raises(InputError, match="not a stationary AR"):
        bt.DLM(bt.AR(2), priors={"ar": [0.6, 0.5]})
    with pytest.raises(DataError, match="no noise"):
        bt.DLM(bt.Trend()).fit(pd.Series(3 + 2.0 * np.arange(100), NILE.index))
