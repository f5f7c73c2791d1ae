import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayests as bt
from bayests.core.bound import BoundModel
from bayests.errors import DataError, InputError
from bayests.priors import DiscreteUniform, InverseGamma, Normal, OnVariance
from tests.support import Z, assert_mean, assert_moments, assert_posterior, flat

LYNX = np.log10(bt.datasets.load("lynx").squeeze())
VAGUE = {"intercept": Normal(0, 100), "ar": Normal(0, 100)}


def test_the_likelihood_is_that_of_a_plain_loop(rng):
    y, x = 1e5 + rng.normal(size=60), rng.normal(size=60).round(1)
    model = bt.SETAR(2, 3, variable="x", priors={"delay": DiscreteUniform(0, 3)})
    likelihood = model._likelihood(BoundModel.of(model, y, pd.DataFrame({"x": x})).data)
    ar, sigma = rng.normal(0, 0.3, (3, 2)), [0.7, 1.0, 1.6]
    intercept, cuts = 1e5 * (1 - ar.sum(axis=1)), [-0.4, 0.3]
    for delay in range(4):
        total = 0.0
        for t in range(3, 60):
            k = sum(x[t - delay] > cut for cut in cuts)
            total += stats.norm.logpdf(y[t], intercept[k] + ar[k] @ y[[t - 1, t - 2]], sigma[k])
        values = np.r_[intercept, ar.ravel(), sigma, cuts, delay]
        assert likelihood.log_likelihood(values, likelihood.data) == pytest.approx(total, abs=1e-6)
    values[-3:-1] = 0.0, 0.1
    assert likelihood.log_likelihood(values, likelihood.data) == -np.inf


def test_at_tongs_threshold_the_lynx_give_least_squares():
    fit = bt.SETAR(2, priors=VAGUE | {"threshold": 3.25, "delay": 2}).fit(LYNX, seed=1)
    published = [0.5908673, 2.232671, 1.2538064, -0.4184042, 1.526853, -1.238662]
    table = fit.summary()[:6]
    assert (abs(table["mean"] - published) < Z * table.mcse_mean).all()
    assert list(fit.probabilities().sum()) == [75, 37]


def exact(y, coefficient_sd, delays):
    """Integrate an SETAR(2) over each gap between values and each delay, by quadrature in sigma."""
    z, least = np.sort(y), int(np.ceil(0.15 * len(y)))
    edges, X = (
        np.unique(z[least - 1 : 1 - least]),
        np.column_stack([0 * y[2:] + 1, y[1:-1], y[:-2]]),
    )
    V = np.geomspace(1e-3, 3, 300)
    prior = stats.invgamma.logpdf(V, 3, scale=0.1) + np.log(V * np.log(V[1] / V[0]))

    def evidence(rows):
        sizes, axes = np.linalg.eigh(coefficient_sd**2 * X[rows] @ X[rows].T)
        terms = stats.norm.logpdf(y[2:][rows] @ axes, 0, np.sqrt(sizes + V[:, None]))
        return special.logsumexp(terms.sum(axis=1) + prior)

    lows = [[y[2 - d : len(y) - d] <= edge for edge in edges[:-1]] for d in delays]
    logs = np.array([[evidence(low) + evidence(~low) for low in own] for own in lows])
    logs += np.log(np.diff(edges) / np.ptp(edges) / len(delays))
    return edges, logs, evidence(np.ones(len(X), bool))


def test_thresholds_delays_and_the_bayes_factor_are_those_of_quadrature():
    y = LYNX.to_numpy()[:45]
    priors = dict.fromkeys(["intercept", "ar"], Normal(0, 2)) | {
        "sigma": OnVariance(InverseGamma(3, 0.1))
    }
    fit = bt.SETAR(2, priors=priors).fit(y, seed=1)
    edges, logs, linear = exact(y, 2, [1, 2])
    weights, middles = special.softmax(logs), (edges[1:] + edges[:-1]) / 2
    mean, second = weights.sum(axis=0) @ middles, weights[1].sum()
    sd = np.sqrt(weights.sum(axis=0) @ ((middles - mean) ** 2 + np.diff(edges) ** 2 / 12))
    assert 0.05 < second < 0.95
    assert_posterior(
        fit, {"threshold": (mean, sd), "delay": (1 + second, np.sqrt(second * (1 - second)))}
    )
    table = fit.compare_linear()
    gaps = table.log_marginal_likelihood - [linear, special.logsumexp(logs)]
    assert (gaps.abs() < Z * table.mcse).all()
    assert table.mcse.max() < 0.05


def test_defaults_find_the_lynx_s_delay_and_least_squares_threshold(figures):
    fit = bt.SETAR(2).fit(LYNX, seed=1)
    row = fit.summary().loc["threshold"]
    assert row.lower < 3.3100557 < row.upper
    assert fit.delays().idxmax() == 2
    assert fit.compare_linear().probability.idxmax() == "threshold"
    assert fit.plot_thresholds().axes[0].has_data()
    assert len(fit.plot_probabilities().axes) == 3


def test_a_linear_series_gives_evidence_for_the_linear_model(rng):
    fit = bt.SETAR(1).fit(rng.normal(size=300), seed=1)
    assert fit.compare_linear().probability["linear"] > 0.9


@pytest.mark.slow
def test_three_regimes_and_a_certain_delay_are_recovered(rng):
    y, intercept, ar, sigma = np.zeros(3000), [0.8, 0.0, -0.9], [0.5, -0.6, 0.3], [0.5, 1.0, 0.7]
    for t in range(3, len(y)):
        k = int(y[t - 3] > -0.5) + int(y[t - 3] > 0.6)
        y[t] = rng.normal(intercept[k] + ar[k] * y[t - 1], sigma[k])
    fit = bt.SETAR(1, 3, priors={"delay": DiscreteUniform(1, 4)}).fit(y, seed=1)
    table = fit.summary()
    assert (abs(table["mean"] - [*intercept, *ar, *sigma, -0.5, 0.6, 3]) <= Z * table.sd).all()
    assert fit.delays()[3] == 1
    assert fit.diagnose().verdict.startswith("Converged")


FIXED = {"intercept": [0.5, -0.3], "ar": [[0.7], [-0.4]], "sigma": [0.4, 0.9], "threshold": 0.1}


def test_a_forecast_follows_the_transition_density_for_24_steps(rng):
    y = rng.normal(size=40)
    paths = flat(bt.SETAR(priors=FIXED).fit(y, seed=1).forecast(24).draws)
    grid = 0.1 + 0.01 * (np.arange(-700, 700) + 0.5)

    def step(x):
        low = (x <= 0.1)[:, None]
        centre = np.where(low, 0.5 + 0.7 * x[:, None], -0.3 - 0.4 * x[:, None])
        return 0.01 * stats.norm.pdf(grid, centre, np.where(low, 0.4, 0.9))

    laws, kernel = [step(y[-1:])[0]], step(grid)
    for _ in range(23):
        laws.append(laws[-1] @ kernel)
    mean = laws @ grid
    assert_moments(paths, mean, laws @ grid**2 - mean**2)


def test_an_outside_variable_is_needed_only_beyond_its_delay(rng):
    y, x = rng.normal(size=40), pd.DataFrame({"x": np.r_[rng.normal(size=38), -1, 1, -1]})
    fit = bt.SETAR(variable="x", priors=FIXED | {"delay": 2}).fit(y, X=x, seed=1)
    first = 0.5 + 0.7 * y[-1]
    means = [first, -0.3 - 0.4 * first, 0.5 + 0.7 * (-0.3 - 0.4 * first)]
    assert_mean(flat(fit.forecast(2).draws), means[:2])
    assert_mean(flat(fit.forecast(3, X=x).draws), means)
    with pytest.raises(DataError, match="future values of x"):
        fit.forecast(3)


@pytest.mark.slow
def test_pymc_samples_the_graph_as_it_is():
    import pymc as pm

    model = bt.SETAR(2, priors={"delay": 2, "ar": [[1.25, -0.42], [1.53, -1.24]]})
    y = LYNX - LYNX.mean()
    with model.to_pymc(y):
        idata = pm.sample(2000, chains=4, cores=1, random_seed=1, progressbar=False)
    assert "nstep_out" in idata["sample_stats"]  # The threshold has a slice sampler.
    assert_posterior(model.from_idata(y, idata), model.fit(y, seed=1))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"regimes": 4}, "2 or 3"),
        ({"regimes": 3, "least_share": 0.4}, "cannot each hold 40%"),
        ({"priors": {"delay": 0}}, "its own regime"),
        ({"priors": {"delay": 1.5}}, "whole number"),
        ({"priors": {"threshold": 3250}}, "leaves regime 1 0 of the 114"),
        ({"regimes": 3, "priors": {"threshold": [2.9, 2.95]}}, "leaves regime 1"),
        ({"priors": {"threshold": bt.priors.Uniform(5, 6)}}, "least share"),
        ({"order": 40}, "Too short"),
        ({"variable": "rain"}, "needs the regressors rain"),
    ],
)
def test_a_bad_description_is_refused(arguments, message, no_sampling):
    with pytest.raises(InputError, match=message):
        bt.SETAR(**arguments).fit(LYNX)


def test_ties_that_leave_no_threshold_are_refused(no_sampling):
    with pytest.raises(DataError, match="too few distinct values"):
        bt.SETAR().fit(np.r_[np.zeros(50), 1, 3, 2, 5])
