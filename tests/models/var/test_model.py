"""The prior and the posterior of the BVAR, against answers reached some other way."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayests as bt
from bayests.core.bound import BoundModel
from bayests.errors import ConvergenceWarning, DataError, DataWarning, InputError
from bayests.models.var import sampler as var_sampler
from bayests.priors import Gamma, HalfNormal, InverseWishart, Normal
from tests.models.var import oracle
from tests.support import Z, assert_mean, assert_moments, assert_posterior, flat, shared, table

# Least squares on Luetkepohl's growth rates, 1960Q2 to 1978Q4, from statsmodels 0.15.0.
OLS = {
    "intercept": [-0.0167219881, 0.0157671888, 0.0129258558],
    "coefs": [
        [[-0.3196310, 0.1459888, 0.9612190], [0.0439311, -0.1527319, 0.2885016],
         [-0.0024227, 0.2248127, -0.2639675]],
        [[-0.1605511, 0.1146050, 0.9343938], [0.0500308, 0.0191658, -0.0102049],
         [0.0338804, 0.3549124, -0.0222301]],
    ],
    "cov": [[2.129629e-3, 7.161667e-5, 1.232404e-4], [7.161667e-5, 1.373377e-4, 6.145867e-5],
            [1.232404e-4, 6.145867e-5, 8.920351e-5]],
    "se": [[0.1254564, 0.5456658, 0.6643103], [0.0318593, 0.1385702, 0.1686996],
           [0.0256763, 0.1116775, 0.1359596]],
    "forecast": [-0.0108109431, 0.0199108378, 0.0216287281],
}  # fmt: skip
# posteriordb's arK: the mean, its Monte Carlo error, and the sd of alpha, beta and sigma.
ARK = np.array(
    [
        [-0.000719, 0.692163, 0.439043, 0.105816, -0.035435, -0.301512, 0.150567],
        [0.000106, 0.000722, 0.000908, 0.000923, 0.000854, 0.000700, 0.000080],
        [0.010708, 0.070551, 0.087310, 0.093083, 0.086042, 0.069883, 0.007775],
    ]
)


@pytest.fixture(scope="module")
def growth():
    return np.log(bt.datasets.load("lutkepohl_e1")).diff()["1960-04":"1978-12"]


@pytest.fixture(scope="module")
def us():
    macro = bt.datasets.load("us_macro")
    return np.log(macro[["realgdp", "cpi"]]).assign(tbilrate=macro.tbilrate)


def test_the_prior_has_the_litterman_variances():
    y, c = table(), np.array([[0.3, 0.1, 0.02], [0.05, 0.2, 0.4], [0.15, 0.01, 0.5]])
    s = oracle.scales(y, 3)
    named = pd.DataFrame(c, y.columns, y.columns).iloc[::-1, [1, 2, 0]]
    general = bt.Litterman(named, decay=1, own_mean={"rate": 0.25})
    usual = np.where(np.eye(3), 0.2, 0.1)
    for prior, root, d, own in [(general, c, 1, [1, 1, 0.25]), (bt.Litterman(), usual, 2, [1] * 3)]:
        found = bt.BVAR(3, prior).prior_table(y)
        for j, lag, k in np.ndindex(3, 3, 3):
            row = found.loc[y.columns[j], lag + 1, y.columns[k]]
            variance = root[j, k] ** 2 * s[j] ** 2 / ((lag + 1) ** d * s[k] ** 2)
            assert (row["mean"], row.sd**2) == pytest.approx(
                (own[j] * (j == k and not lag), variance)
            )


def test_returns_are_shrunk_toward_noise_unless_the_prior_says_otherwise():
    transform = {"gdp": "log-return", "cpi": "log-return"}
    for own, expected in [(None, [0, 0, 1]), ({"cpi": 0.5}, [0, 0.5, 1]), (1, [1, 1, 1])]:
        found = bt.BVAR(1, bt.Litterman(own_mean=own), transform=transform).prior_table(table())
        np.testing.assert_array_equal(found["mean"], np.diag(expected).ravel())


def test_exact_draws_warn_only_when_they_are_few():
    model = bt.BVAR(2, bt.Litterman(conjugate=True))
    assert model.fit(table(), seed=1).diagnose().ok
    with pytest.warns(ConvergenceWarning):
        model.fit(table(), draws=30, seed=1)


@pytest.mark.parametrize(("conjugate", "rows"), [(False, 66), (True, 73)])
def test_a_loose_prior_gives_least_squares(growth, conjugate, rows):
    """With n + 1 degrees of freedom, E cov is the sum of squares over ``rows``."""
    prior = bt.Litterman(1e4, conjugate=conjugate, exogenous=1e5)
    model = bt.BVAR(2, prior, priors={"cov": InverseWishart(4, 1e-14 * np.eye(3))})
    fit = model.fit(growth, thin=3, seed=1)
    draws, share = fit._draws(), 66 / rows
    assert_mean(draws["intercept"], OLS["intercept"])
    assert_mean(draws["coefs"], OLS["coefs"])
    assert_moments(draws["coefs"][:, 0], OLS["coefs"][0], share * np.square(OLS["se"]))
    assert_mean(draws["cov"], share * np.array(OLS["cov"]))
    assert_mean(flat(fit.forecast(1).draws)[:, 0], OLS["forecast"])


@pytest.mark.parametrize("conjugate", [False, True])
def test_a_tight_prior_gives_the_random_walk(us, conjugate):
    fit = bt.BVAR(4, bt.Litterman(1e-7, conjugate=conjugate), constant=False).fit(us, seed=1)
    draws, walk = fit._draws(), np.zeros((4, 3, 3))
    walk[0] = np.eye(3)
    np.testing.assert_allclose(draws["coefs"].mean(axis=0), walk, atol=1e-5)
    steps = us.diff()[4:].to_numpy()
    cov = (steps.T @ steps + np.diag(oracle.scales(us, 4) ** 2)) / (len(steps) + 1)
    assert_mean(draws["cov"], cov)
    variance = np.arange(1, 9)[:, None] * np.diag(cov)
    assert_moments(flat(fit.forecast(8).draws), us.iloc[-1].to_numpy(), variance)


def test_posteriordbs_autoregression():
    """Its half-Cauchy prior on sigma is reached by weighting the draws."""
    y = pd.read_csv(shared("posteriordb/arK.csv")).iloc[:, -1]
    priors = {
        "coefs": Normal(0, 10),
        "intercept": Normal(0, 10),
        "cov": InverseWishart(1, [[0.01]]),
    }
    draws = bt.BVAR(5, priors=priors).fit(y, draws=5000, thin=2, seed=1)._draws()
    sigma = np.sqrt(draws["cov"].ravel())
    ours = stats.invgamma(0.5, scale=0.005).pdf(sigma**2) * 2 * sigma
    weights = stats.halfcauchy(scale=2.5).pdf(sigma) / ours
    x = np.column_stack([draws["intercept"], draws["coefs"][:, :, 0, 0], sigma])
    mean = np.average(x, 0, weights)
    sd, n = (
        np.sqrt(np.average((x - mean) ** 2, 0, weights)),
        weights.sum() ** 2 / (weights @ weights),
    )
    assert (np.abs(mean - ARK[0]) < Z * np.sqrt(ARK[1] ** 2 + sd**2 / n)).all()
    assert (np.abs(sd / ARK[2] - 1) < Z * np.sqrt(0.5 / n + 0.5 / 10_000)).all()


def conjugate_prior(y, p, s, tightness, soc=None, initial=None):
    """Give the mean (regressor, equation) and the row covariance, for the raw regressors."""
    n, start, middle = y.shape[1], y[:p].mean().to_numpy(), y[p:].mean().to_numpy()
    sd = tightness / np.outer(np.arange(1, p + 1), s).ravel()
    dummies = [np.eye(n * p, n * p + 1) / sd[:, None], np.append(np.tile(middle, p), 1) / 100]
    if soc:
        dummies.append(np.column_stack([np.tile(np.diag(start), p), np.zeros(n)]) / soc)
    if initial:
        dummies.append(np.append(np.tile(start, p), 1) / initial)
    X = np.vstack(dummies)
    return np.eye(n * p + 1, n), np.linalg.inv(X.T @ X)


def one_row_at_a_time(y, p, s, *hyperparameters):
    """Update the normal-inverse-Wishart by rows, and add up the Student predictive densities."""
    (B, V), n = conjugate_prior(y, p, s, *hyperparameters), y.shape[1]
    nu, S, total = n + 2, np.diag(s**2), 0.0
    for row, x in zip(*oracle.regression(y, p), strict=True):
        q, error, df = 1 + x @ V @ x, row - x @ B, nu - n + 1
        total += stats.multivariate_t.logpdf(error, shape=q * S / df, df=df)
        gain = V @ x / q
        B, V = B + np.outer(gain, error), V - q * np.outer(gain, gain)
        nu, S = nu + 1, S + np.outer(error, error) / q
    return total, B, V, S / (nu - n - 1)


@pytest.mark.parametrize("dummies", [(None, None), (0.7, 1.5)])
@pytest.mark.parametrize("sampler", ["conjugate", "gibbs"])
def test_the_conjugate_posterior_and_its_marginal_likelihood(dummies, sampler):
    y = oracle.simulate(40) + 3
    total, B, V, cov = one_row_at_a_time(y, 2, oracle.scales(y, 2), 0.3, *dummies)
    extra = dict(zip(["sum_of_coefficients", "initial_observation"], dummies, strict=True))
    model = bt.BVAR(2, bt.Litterman(0.3, conjugate=True, **extra))
    assert model.log_marginal_likelihood(y) == pytest.approx(total, abs=1e-6)
    draws = model.fit(y, sampler=sampler, thin=3, seed=1)._draws()
    lags = draws["coefs"].transpose(0, 1, 3, 2).reshape(-1, 6, 3)
    errors = np.hstack([lags, draws["intercept"][:, None]]) - B
    assert_moments(errors, 0, np.outer(np.diag(V), np.diag(cov)))
    assert_mean(errors[:, 0, 0] * errors[:, 3, 1], V[0, 3] * cov[0, 1])
    assert_mean(draws["cov"], cov)


def test_the_tightness_has_the_posterior_that_quadrature_gives():
    y, grid = oracle.simulate(40), np.linspace(0.01, 2.5, 250)
    logs = [bt.BVAR(2, bt.Litterman(t, conjugate=True)).log_marginal_likelihood(y) for t in grid]
    density = np.exp(logs - np.max(logs)) * stats.gamma(1.64, scale=1 / 3.2).pdf(grid)
    mass, first, second = (integrate.trapezoid(density * grid**k, grid) for k in range(3))
    model = bt.BVAR(2, bt.Litterman(Gamma(1.64, 3.2), conjugate=True))
    assert model.log_marginal_likelihood(y) == pytest.approx(np.log(mass) + max(logs), abs=2e-3)
    exact = {"tightness": (first / mass, np.sqrt(second / mass - (first / mass) ** 2))}
    for sampler in ("metropolis", "gibbs"):
        assert_posterior(model.fit(y, sampler=sampler, seed=1), exact)


def test_lags_are_compared_on_a_common_sample_in_the_inputs_units():
    y, prior = oracle.simulate(300), bt.Litterman(0.4, conjugate=True)
    found = bt.BVAR(6, prior, transform="log").compare_lags(np.exp(y))
    assert found.probability.loc[:2].sum() < 1e-6
    total = one_row_at_a_time(y[4:], 2, oracle.scales(y, 6), 0.4)[0] - y[6:].sum(axis=None)
    assert found.log_marginal_likelihood[2] == pytest.approx(total, abs=1e-5)


def test_with_cov_known_the_coefficients_are_one_gaussian():
    y, c = oracle.simulate(30), [[0.3, 0.1, 0.02], [0.05, 0.2, 0.4], [0.15, 0.01, 0.5]]
    model = bt.BVAR(2, bt.Litterman(c), priors={"cov": oracle.COV, "intercept": Normal(1, 2)})
    (Y, X), prior = oracle.regression(y, 2), model.prior_table(y)
    mean = np.column_stack([prior["mean"].to_numpy().reshape(3, 6), np.ones(3)]).ravel()
    sd = np.column_stack([prior.sd.to_numpy().reshape(3, 6), np.full(3, 2)]).ravel()
    precision = np.linalg.inv(oracle.COV)
    V = np.linalg.inv(np.diag(sd**-2) + np.kron(precision, X.T @ X))
    exact = V @ (mean / sd**2 + (precision @ Y.T @ X).ravel())
    draws = model.fit(y, seed=1)._draws()
    ours = np.dstack([draws["coefs"].swapaxes(1, 2).reshape(-1, 3, 6), draws["intercept"]])
    white = (ours.reshape(-1, 21) - exact) @ np.linalg.cholesky(np.linalg.inv(V))
    assert_moments(white, 0, 1)


@pytest.mark.parametrize("gaps", [False, True])
def test_drawing_by_equation_gives_the_posterior_of_drawing_together(gaps, monkeypatch):
    y = oracle.simulate(50, cov=0.2 * np.eye(3) + 0.8)
    if gaps:
        y.iloc[20, 0] = y.iloc[-1, 1] = np.nan
    model = bt.BVAR(3, bt.Litterman(0.3, cross=0.2, sum_of_coefficients=1))
    together = model.fit(y, seed=1)
    monkeypatch.setattr(var_sampler, "_MOST_TOGETHER", 0)
    assert_posterior(model.fit(y, seed=2), together)


def test_without_lags_it_is_multivariate_regression(rng):
    X = pd.DataFrame(rng.normal(5, 2, (60, 2)), columns=["u", "v"])
    y = oracle.simulate(60) + X.to_numpy() @ rng.normal(size=(2, 3))
    model = bt.BVAR(0, bt.Litterman(conjugate=True, exogenous=1e5), trend=True, seasons=4)
    rows = np.arange(62)
    future = pd.DataFrame({"v": [4.0, 9.0], "u": [1.0, 2.0]}, [60, 61])
    seasons = np.eye(4)[rows % 4, 1:]
    W = np.column_stack([np.ones(62), rows + 1, seasons, pd.concat([X, future])])
    B = np.linalg.lstsq(W[:60], y)[0]
    fit = model.fit(y, X=X, seed=1)
    terms = ["trend", "season 2", "season 3", "season 4", "u", "v"]
    assert list(fit.idata.posterior["regressor"]) == terms
    assert_mean(fit._draws()["beta"], B[1:].T)
    assert_mean(flat(fit.forecast(2, X=future).draws), W[60:] @ B)
    np.testing.assert_allclose(fit.residuals()["b"].table.predicted, W[:60] @ B[:, 1], atol=0.15)
    replicates = fit.posterior_predictive(joint=True).idata.posterior_predictive["y"]
    assert_mean(flat(replicates), W[:60] @ B)


def test_prior_draws_have_the_prior_table_as_their_moments(rng):
    y, model = table(), bt.BVAR(2, bt.Litterman(sum_of_coefficients=20, initial_observation=1))
    draws = BoundModel.of(model, y).parameters().draw(4000, rng)["coefs"].swapaxes(1, 2)
    prior = model.prior_table(y)
    assert_moments(draws.reshape(4000, -1), prior["mean"].to_numpy(), prior.sd.to_numpy() ** 2)


def test_rows_before_the_first_complete_ones_are_left_out_and_said():
    y = table()
    y.iloc[:30, 1] = np.nan
    with pytest.warns(DataWarning, match="starts at 1997-07-01.*leaves out 30 rows"):
        fit = bt.BVAR(2).fit(y, seed=1)
    assert fit.idata.posterior.equals(bt.BVAR(2).fit(y[30:], seed=1).idata.posterior)


def test_bad_input_is_named(no_sampling):
    y, conjugate = table(), bt.Litterman(conjugate=True)
    X = pd.DataFrame({"x": np.sin(np.arange(120.0))}, y.index)
    gap = y.assign(cpi=y.cpi.mask(y.index == "2000-01-01"))
    bad = {
        "Too short for 13 lags: gdp": lambda: bt.BVAR(13).fit(y[:25]),
        "all is a linear combination of gdp, cpi": lambda: bt.BVAR(1).fit(
            y.assign(all=y.gdp - y.cpi)
        ),
        "t follows from its own lags": lambda: bt.BVAR(1).fit(y.assign(t=np.arange(120.0))),
        "regressor x is constant": lambda: bt.BVAR(1).fit(y, X=X * 0 + 1),
        "gdp duplicates x": lambda: bt.BVAR(1).fit(y, X=X.assign(x=y.gdp)),
        "missing values at 2000-01-01": lambda: bt.BVAR(2, conjugate).compare_lags(gap),
        "cpi has 0": lambda: bt.BVAR(1).fit(y.assign(cpi=np.nan)),
    }
    for message, call in bad.items():
        with pytest.raises(DataError, match=message):
            call()
    bad = {
        "lags": lambda: bt.BVAR(-1),
        "tightness must be positive": lambda: bt.Litterman(0),
        "one tightness": lambda: bt.Litterman(cross=0.5, conjugate=True),
        "own_mean.*'cip'": lambda: bt.BVAR(1, bt.Litterman(own_mean={"cip": 0})).fit(y),
        "3 series, but tightness has length 2": lambda: bt.BVAR(
            1, bt.Litterman(np.ones((2, 2)))
        ).fit(y),
        "takes numbers, or a Normal": lambda: bt.BVAR(1, priors={"coefs": HalfNormal(1)}),
        "conjugate=True": lambda: bt.BVAR(2).compare_lags(y),
        "gibbs, nuts": lambda: bt.BVAR(2).fit(y, sampler="conjugate"),
    }
    for message, call in bad.items():
        with pytest.raises(InputError, match=message):
            call()


@pytest.mark.slow
@pytest.mark.parametrize(
    "prior",
    [
        bt.Litterman(),
        bt.Litterman(conjugate=True),
        bt.Litterman(Gamma(1.64, 3.2), sum_of_coefficients=1, initial_observation=1),
    ],
    ids=["independent", "conjugate", "chosen"],
)
def test_nuts_converges_on_levels_and_agrees(us, prior):
    model = bt.BVAR(4, prior)
    nuts = model.fit(us, sampler="nuts", seed=1)
    assert nuts.diagnose().ok
    for sampler in model.samplers[:-1]:
        assert_posterior(nuts, model.fit(us, sampler=sampler, seed=1))


@pytest.mark.slow
def test_nuts_integrates_out_the_values_that_gibbs_samples():
    y = oracle.simulate(40)
    y.iloc[[10, 11, 25], 0] = y.iloc[11, 1] = y.iloc[-1, 1:] = np.nan
    assert_posterior(bt.BVAR(2).fit(y, sampler="nuts", seed=1), bt.BVAR(2).fit(y, seed=1))
