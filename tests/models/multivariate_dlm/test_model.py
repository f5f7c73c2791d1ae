import numpy as np
import pytest
from scipy import linalg
from statsmodels.tsa.statespace.dynamic_factor import DynamicFactor

import bayests as bt
from bayests.core.bound import BoundModel
from bayests.errors import DataError, InputError
from bayests.kernels.kalman import System
from tests.contract.proofs import prove_point
from tests.kernels.dense import dense
from tests.models.multivariate_dlm.cases import noisy
from tests.support import assert_gradient, assert_mean, assert_moments, flat

V = np.array([[4, 1, 0], [1, 3, -1], [0, -1, 5]]) * 1e-4
LEVEL = np.array([[3, 2, 1], [2, 4, 0], [1, 0, 2]]) * 1e-4
FIXED = {"cov_obs": V, "cov_level": LEVEL, "cov_slope": V / 50, "damping": 0.7}


def with_gaps(n=30):
    y = np.log(noisy()[:n])
    y.iloc[:4, 1] = y.iloc[9] = y.iloc[14:17, 0] = y.iloc[-2:, 2] = y.iloc[-1, 1] = np.nan
    return y


def by_hand():
    """The damped trend as one system, with the states (levels, slopes, errors)."""
    one, zero = np.eye(3), np.zeros((3, 3))
    G = np.block([[one, one, zero], [zero, 0.7 * one, zero], [zero, zero, zero]])
    W, C = linalg.block_diag(LEVEL, V / 50, V), linalg.block_diag(one, V / 50 / 0.51, V)
    F, at = np.hstack([one, zero, one]), np.argwhere(G).T
    return System(
        F[None], G[None, *at], np.zeros((1, 3)), W[None], np.zeros(9), C, at, np.arange(3)
    )


def log_likelihood(model, y):
    bound = BoundModel.of(model, y)
    likelihood = model._likelihood(bound.data)
    return likelihood.log_likelihood(bound.parameters().layout().guess, likelihood.data)


@pytest.fixture(scope="module")
def trend():
    return bt.MultivariateDLM(bt.Trend(damped=True), priors=FIXED).fit(with_gaps(), seed=1)


def test_the_likelihood_with_gaps_is_that_of_a_dense_gaussian(trend):
    expected = dense(by_hand(), with_gaps().to_numpy())[0]
    assert log_likelihood(trend.model, with_gaps()) == pytest.approx(expected, rel=1e-8)


def test_states_missing_values_and_forecasts_are_those_of_a_dense_gaussian(trend):
    y = np.vstack([with_gaps(), np.full((24, 3), np.nan)])
    _, mean, cov = dense(by_hand(), y)
    H = np.kron(np.eye(54), by_hand().F[0])
    means, variances = (H @ mean.ravel()).reshape(54, 3), np.diag(H @ cov @ H.T).reshape(54, 3)
    assert_moments(flat(trend.forecast(24).draws), means[30:], variances[30:])
    assert_moments(flat(trend.imputed())[:, -1, 1:], means[29, 1:], variances[29, 1:])
    assert (flat(trend.imputed())[:, -1, 0] == y[29, 0]).all()
    assert_moments(flat(trend.states()["cpi_slope"]), mean[:30, 4], np.diag(cov)[4:270:9])


@pytest.mark.parametrize("factors", [1, 2])
def test_the_likelihood_with_gaps_is_that_of_statsmodels_dynamic_factor(factors):
    y = with_gaps() - with_gaps().mean()
    L, sd = np.array([[1, 0], [0.6, 1], [-0.4, 0.5]])[:, :factors], np.array([0.02, 0.03])[:factors]
    priors = {"sigma_obs": [0.01, 0.02, 0.03], "sigma_ar": sd, "ar": [0.8]}
    priors |= {f"loadings_{k + 1}": L[k + 1 :, k] for k in range(factors)}
    theirs = DynamicFactor(y.to_numpy(), k_factors=factors, factor_order=1)
    parameters = [*(L * sd).ravel(), 1e-4, 4e-4, 9e-4, *(0.8 * np.eye(factors)).ravel()]
    model, smoothed = (
        bt.MultivariateDLM(bt.AR(1), factors, priors=priors),
        theirs.smooth(parameters),
    )
    assert log_likelihood(model, y) == pytest.approx(smoothed.llf, rel=1e-7)
    drawn = flat(model.fit(y, seed=1, draws=250).states()[f"factor_{factors}"])
    assert_mean(drawn, smoothed.smoothed_state[-1] * sd[-1])


@pytest.mark.parametrize("factors", [None, 2])
def test_the_gradient_and_the_graph_with_gaps(factors, rng):
    model = bt.MultivariateDLM(bt.Trend(damped=True) + bt.Seasonal(4), factors)
    bound = BoundModel.of(model, with_gaps())
    likelihood, values = model._likelihood(bound.data), bound.parameters().layout().guess
    slope, size = np.empty(values.size), likelihood.data.size
    likelihood.gradient(values, likelihood.data, slope)

    def along(step):  # It keeps each covariance symmetric.
        return likelihood.log_likelihood(
            values * (1 + step * (np.arange(values.size) < size)), likelihood.data
        )

    assert_gradient(lambda x: along(x[0]), [0.0], [slope @ values], step=1e-4)
    if factors:
        assert_gradient(
            lambda u: likelihood.log_likelihood(values * (1 + u), likelihood.data),
            0 * values,
            slope * values,
            1e-4,
        )
    prove_point(bound, rng)


@pytest.mark.slow
def test_a_common_trend_is_recovered(rng):
    trend = rng.normal(0, 1, 200).cumsum()
    y = noisy().iloc[:1].reset_index(drop=True).reindex(range(200))
    y[:] = np.outer(trend, [1, 2, -0.5]) + rng.normal(0, [0.5, 1, 1], (200, 3)) + [0, 10, 20]
    fit = bt.MultivariateDLM(bt.Level(), factors=1).fit(y.mask(rng.random(y.shape) < 0.1), seed=1)
    table = fit.summary()
    assert (np.abs(table["mean"] - [0.5, 1, 1, 1, 2, -0.5]) < 4 * table.sd).all()
    assert np.corrcoef(flat(fit.states(draws=50)["factor_1"]).mean(axis=0), trend)[0, 1] > 0.99


def test_what_is_not_offered_is_refused(no_sampling):
    y = np.log(noisy())
    for error, message, attempt in [
        (DataError, "Use DLM", lambda: bt.MultivariateDLM(bt.Level()).fit(y[["gdp"]])),
        (DataError, "fewer factors", lambda: bt.MultivariateDLM(bt.Level(), 3).fit(y)),
        (InputError, "correlated", lambda: bt.MultivariateDLM(bt.Trend(correlated=True))),
        (InputError, "dynamic", lambda: bt.MultivariateDLM(bt.Level(dynamic=False), 1)),
        (InputError, "nearest.*DLM", lambda: bt.MultivariateDLM(bt.Level(errors="student"))),
        (
            DataError,
            "cpi",
            lambda: bt.MultivariateDLM(bt.Seasonal(4) + bt.Level()).fit(y.assign(cpi=y.cpi[::2])),
        ),
    ]:
        with pytest.raises(error, match=message):
            attempt()
