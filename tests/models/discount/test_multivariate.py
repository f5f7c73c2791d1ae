import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayests as bt
from bayests.errors import DataError, InputError
from bayests.priors import InverseWishart
from tests.support import Z, assert_mean, flat, table

Y = np.log(table())


def test_each_series_has_the_states_of_its_own_filter():
    y = Y.copy()
    y.iloc[[30, 31]] = np.nan
    together = bt.CommonComponentsDLM(bt.Trend(), 0.9, cov=InverseWishart(6, 1e-3 * np.eye(3))).fit(
        y
    )
    for name in y:
        alone = bt.DiscountDLM(bt.Trend(), 0.9, variance=bt.priors.InverseGamma(2, 5e-4)).fit(
            y[name]
        )
        pd.testing.assert_frame_equal(together.smoothed()[name], alone.smoothed(), rtol=1e-5)
    assert together.correlations()["gdp", "cpi"].iloc[-1] > 0.3


def test_common_components_without_discount_are_multivariate_least_squares():
    fit = bt.CommonComponentsDLM(bt.Trend(), 1).fit(Y, draws=2000, seed=1)
    X = np.column_stack([np.ones(120), np.arange(-119, 1)])
    B = np.linalg.lstsq(X, Y)[0]
    squares, dof = (Y - X @ B).T @ (Y - X @ B), 120 - 2 - 3 + 1
    np.testing.assert_allclose(fit.covariance()[-1], squares / dof, rtol=1e-5)
    F = np.array([1, 24])
    errors = flat(fit.forecast(24).draws)[:, -1] - F @ B
    cov = (1 + F @ np.linalg.solve(X.T @ X, F)) * squares.to_numpy() / (dof - 2)
    assert_mean((errors[:, None] * errors[..., None]).reshape(-1, 9), cov.ravel())
    slopes = np.column_stack([flat(fit.states(draws=500)[f"{k}_slope"])[:, 0] for k in Y]) - B[1]
    cov = np.linalg.inv(X.T @ X)[1, 1] * squares.to_numpy() / (dof - 2)
    assert_mean((slopes[:, None] * slopes[..., None]).reshape(-1, 9), cov.ravel())


@pytest.mark.parametrize("dummies", [{}, {"sum_of_coefficients": 1, "initial_observation": 1}])
def test_without_discounts_the_dynamic_bvar_is_the_conjugate_one(dummies):
    prior = bt.Litterman(conjugate=True, **dummies)
    X = pd.DataFrame({"x": np.sin(np.arange(132))}, pd.date_range("1990", periods=132, freq="QS"))
    static, dynamic = bt.BVAR(2, prior), bt.DynamicBVAR(2, prior, discount=1, variance_discount=1)
    theirs, ours = (model.fit(Y, X=X, seed=1) for model in (static, dynamic))
    assert ours.log_likelihood == pytest.approx(static.log_marginal_likelihood(Y, X=X), abs=1e-7)
    last, coefs = ours.filtered().iloc[-1], theirs.idata.posterior["coefs"]
    for equation, series in [("gdp", "gdp"), ("rate", "cpi")]:
        draws = flat(coefs.sel(lag=2, equation=equation, series=series))
        mean, sd = last[equation, f"{series}_lag2"]
        assert_mean(np.column_stack([draws, (draws - mean) ** 2]), [mean, sd**2])
    a, b = (flat(fit.forecast(12, X=X).draws) for fit in (theirs, ours))
    for level in (0.1, 0.5, 0.9):
        below = (b < np.quantile(a, level, axis=0)).mean(axis=0)
        assert np.abs(below - level).max() < Z * np.sqrt(2 * level * (1 - level) / len(a))


def test_the_dynamic_bvar_follows_a_plain_loop():
    model = bt.DynamicBVAR(1, discount=0.97, variance_discount=0.9)
    fit = model.fit(Y)
    start = model._start(fit._data)
    m, C, n, D, total = start.m, start.C, start.dof, start.root @ start.root.T, 0.0
    y = Y.to_numpy() - start.centre
    for t in range(1, len(y)):
        F, R, n, D = np.append(y[t - 1], 1), C / 0.97, 0.9 * n, 0.9 * D
        Q, e = F @ R @ F + 1, y[t] - F @ m
        total += stats.multivariate_t.logpdf(e, 0 * e, Q * D / n, n)
        m, C = m + np.outer(R @ F, e) / Q, R - np.outer(R @ F, R @ F) / Q
        n, D = n + 1, D + np.outer(e, e) / Q
    assert fit.log_likelihood == pytest.approx(total)
    np.testing.assert_allclose(fit.covariance()[-1], D / n)


def test_what_cannot_be_conjugate_is_refused():
    y = Y.copy()
    y.iloc[5, 1] = np.nan
    with pytest.raises(DataError, match="only some series are missing at 1991-04-01"):
        bt.CommonComponentsDLM(bt.Level()).fit(y)
    with pytest.raises(DataError, match="cpi is NaN at 1991-04-01"):
        bt.DynamicBVAR(1).fit(y)
    with pytest.raises(InputError, match="conjugate=True"):
        bt.DynamicBVAR(1, bt.Litterman())
    with pytest.raises(InputError, match="no known W"):
        bt.CommonComponentsDLM(bt.Level(), priors={"sigma_level": 1})
