import itertools
import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bayests as bt
from bayests.core.bound import BoundModel
from bayests.errors import DataError, DataWarning, InputError
from bayests.models.regimes.kernels import hmm, switching
from bayests.priors import Dirichlet, Normal
from tests.support import Z, assert_gradient, assert_mean, assert_moments, flat, moments, shared

GNP = bt.datasets.load("hamilton_gnp").squeeze()
HAMILTON = {  # the maximum likelihood estimates of EViews
    "mean": [-0.358811, 1.163516],
    "ar": [0.013486, -0.057521, -0.246983, -0.212923],
    "sigma": np.exp(-0.262658),
    "transition": [[0.754673, 1 - 0.754673], [0.095915, 1 - 0.095915]],
}
THREE = {
    "ar": [[0.5, -0.2], [0.1, 0.3], [-0.4, 0.1]],
    "sigma": [0.6, 1.3, 0.9],
    "transition": [[0.7, 0.2, 0.1], [0.3, 0.5, 0.2], [0.1, 0.3, 0.6]],
}
LEVELS = [-1.0, 0.3, 1.4]


def log_likelihood(model, y):
    data = BoundModel.of(model, y).data
    return switching.log_likelihood(model._parameters(data).layout().guess, model._series(data))


def steady(P):
    return np.linalg.matrix_power(np.array(P), 500)[0]


def enumerated(y, form, start):
    """Give every path of three regimes, with its joint density."""
    P, ar, mean = np.array(THREE["transition"]), np.array(THREE["ar"]), np.array(LEVELS)
    paths = np.array(list(itertools.product(range(3), repeat=len(y))))
    first = 0 if form == "mean" else 2
    joint = start[paths[:, first]] * P[paths[:, first:-1], paths[:, first + 1 :]].prod(axis=1)
    for t in range(2, len(y)):
        s, lags = paths[:, t], y[[t - 1, t - 2]] - (form == "mean") * mean[paths[:, [t - 1, t - 2]]]
        joint *= stats.norm.pdf(
            y[t], mean[s] + (ar[s] * lags).sum(axis=1), np.take(THREE["sigma"], s)
        )
    return paths, joint / 3**first


@pytest.mark.filterwarnings("ignore::bayests.errors.DataWarning")
@pytest.mark.parametrize("form", ["mean", "intercept"])
@pytest.mark.parametrize("initial", ["stationary", "uniform"])
def test_the_likelihood_and_the_regimes_are_those_of_enumeration(form, initial, rng, monkeypatch):
    monkeypatch.setattr(bt.MarkovSwitching, "_check", lambda *_: None)
    y, parts = rng.normal(size=8), ["mean", "ar", "variance"]
    model = bt.MarkovSwitching(
        3, 2, switching=parts, form=form, initial=initial, priors=THREE | {form: LEVELS}
    )
    start = steady(THREE["transition"]) if initial == "stationary" else np.full(3, 1 / 3)
    paths, joint = enumerated(y, form, start)
    assert log_likelihood(model, y) == pytest.approx(np.log(joint.sum()), abs=1e-10)

    fit = model.fit(y, seed=1)
    smoothed = np.einsum("p,ptk->tk", joint / joint.sum(), np.eye(3)[paths[:, 2:]])
    np.testing.assert_allclose(fit.probabilities(), smoothed, atol=1e-10)
    drawn = flat(fit.states()["regime"])
    assert_mean(np.eye(3)[drawn], smoothed)
    assert_mean(drawn[:, 1] == drawn[:, 2], joint[paths[:, 3] == paths[:, 4]].sum() / joint.sum())
    paths, joint = enumerated(y[:5], form, start)
    filtered = np.bincount(paths[:, -1], joint) / joint.sum()
    np.testing.assert_allclose(fit.probabilities(filtered=True).loc[4], filtered, atol=1e-10)


def test_the_gradient_of_the_filter(rng):
    given = [rng.normal(size=(7, 9)), rng.dirichlet(np.ones(3), 9), rng.dirichlet(np.ones(9))]
    weights = rng.normal(size=7)
    for i, gradient in enumerate(hmm.pullback(*given, weights)):
        total = lambda x, i=i: weights @ hmm.log_terms(*given[:i], x, *given[i + 1 :])  # noqa: E731
        assert_gradient(total, given[i], gradient)


def test_hamiltons_estimates_are_the_maximum_and_date_his_recessions():
    model = bt.MarkovSwitching(order=4, priors=HAMILTON)
    assert log_likelihood(model, GNP) == pytest.approx(-181.26339, abs=1e-5)
    series = model._series(BoundModel.of(model, GNP).data)

    def loss(x):
        return -switching.log_likelihood(np.r_[x[:7], x[7], 1 - x[7], x[8], 1 - x[8]], series)

    start, bounds = [-0.5, 1, 0, 0, 0, 0, 1, 0.7, 0.2], [(None, None)] * 6 + [(0.01, 0.99)] * 3
    best = optimize.minimize(loss, start, bounds=bounds, jac="3-point", tol=1e-13).x
    published = [*HAMILTON["mean"], *HAMILTON["ar"], HAMILTON["sigma"], 0.754673, 0.095915]
    np.testing.assert_allclose(best, published, atol=1e-4)
    recession = model.fit(GNP, seed=1).probabilities()[0]
    dated = {
        "1953-10-01": 0.989002,
        "1960-07-01": 0.936304,
        "1965-01-01": 5.3e-5,
        "1984-10-01": 0.072284,
    }
    np.testing.assert_allclose(recession[list(dated)], list(dated.values()), atol=2e-5)


@pytest.mark.slow
def test_defaults_converge_on_hamiltons_series_near_his_estimates():
    fit = bt.MarkovSwitching(order=4).fit(GNP, seed=1)
    table = fit.summary()
    published = np.hstack([np.ravel(x) for x in HAMILTON.values()])
    assert ((table.lower < published) & (published < table.upper)).all()
    assert fit.probabilities()[0]["1974-10-01"] > 0.8


@pytest.mark.parametrize(
    "sampler", ["gibbs", "metropolis", pytest.param("nuts", marks=pytest.mark.slow)]
)
def test_posteriordb_s_hidden_markov_model(sampler):
    y = pd.read_csv(shared("posteriordb/hmm_example.csv")).y
    about = json.loads(shared("posteriordb/summaries.json").read_text())["hmm_example-hmm_example"]
    priors = {
        "mean": [Normal(3, 1), Normal(10, 1)],
        "sigma": 1,
        "transition": Dirichlet(np.ones((2, 2))),
    }
    ours = moments(
        bt.MarkovSwitching(initial="uniform", priors=priors).fit(y, sampler=sampler, seed=1)
    )
    names = {
        "mean[0]": "mu[1]",
        "mean[1]": "mu[2]",
        "transition[0, 0]": "theta1[1]",
        "transition[1, 0]": "theta2[1]",
    }
    for name, theirs in names.items():
        a, b = ours.loc[name], about["summary"][theirs]
        assert abs(a["mean"] - b["mean"]) < Z * np.hypot(a.mcse_mean, b["mcse_mean"])
        assert abs(a.sd - b["sd"]) < Z * np.hypot(a.mcse_sd, b["mcse_mean"])


def test_a_forecast_starts_from_todays_regime_and_follows_the_recursion():
    P, mean, ar, sigma = np.array([[0.9, 0.1], [0.3, 0.7]]), np.array([-2.0, 3.0]), 0.6, 0.1
    fixed = {"mean": mean, "ar": [ar], "sigma": sigma, "transition": P}
    y = np.array([-2.1, -1.9, -2, -2.05, -2, 3, 3.1, 3.05, 3.2])
    fit = bt.MarkovSwitching(order=1, priors=fixed).fit(y, seed=1)
    h = np.arange(1, 25)
    chances = np.array([np.linalg.matrix_power(P, k)[1] for k in h])
    variance = (
        chances @ mean**2 - (chances @ mean) ** 2 + sigma**2 * (1 - ar ** (2 * h)) / (1 - ar**2)
    )
    assert_moments(flat(fit.forecast(24).draws), chances @ mean + ar**h * 0.2, variance)
    np.testing.assert_allclose(fit.forecast_probabilities(24), chances, atol=1e-12)
    np.testing.assert_allclose(fit.durations()["median"], [10, 10 / 3])


@pytest.mark.slow
def test_three_regimes_are_recovered_through_gaps(rng, figures):
    regimes = np.repeat(np.tile([0, 2, 1], 8), 20)
    y = rng.normal(np.take([-3.0, 0, 4], regimes), np.take([1, 0.5, 1.5], regimes))
    y[[5, 100, 101]] = np.nan
    fit = bt.MarkovSwitching(3, switching=["mean", "variance"]).fit(y, seed=1)
    table, truth = fit.summary()[:6], [-3, 0, 4, 1, 0.5, 1.5]
    assert (abs(table["mean"] - truth) < Z * table.sd).all()
    assert (fit.probabilities().idxmax(axis=1) == regimes).mean() > 0.98
    assert len(fit.plot_probabilities().axes) == 4


def test_stale_prices_make_no_regime_of_their_own(rng):
    y = rng.normal(size=400) * np.repeat([1, 4, 1, 4], 100) * (rng.random(400) > 0.3)
    fit = bt.MarkovSwitching(switching="variance").fit(y, seed=1)
    assert fit.summary()["median"]["sigma[0]"] == pytest.approx(1, abs=0.3)
    assert f"Exact zeros, {(y == 0).sum()} of 400" in fit.notes[0]


@pytest.mark.filterwarnings("ignore::bayests.errors.ConvergenceWarning")
def test_a_regime_that_the_data_do_not_show_is_named(rng):
    with pytest.warns(DataWarning, match="Regime 0 or 1 is empty, or cannot be told"):
        fit = bt.MarkovSwitching().fit(rng.normal(size=300), seed=1)
    assert "is empty" in repr(fit)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"regimes": 1}, "at least 2"),
        ({"switching": "varience"}, "Did you mean 'variance'"),
        ({"switching": "ar"}, "if there are lags"),
        ({"order": 12}, "Too many states"),
        ({"priors": {"transition": [[0.5, 0.4], [0.5, 0.5]]}}, "sum to 1"),
        ({"priors": {"transition": [[0.9, 0.1], [0, 1]]}}, 'initial="uniform"'),
        ({"priors": {"transition": Dirichlet(np.ones((3, 3)))}}, r"transition is \(2, 2\)"),
        ({"priors": {"mean": [2, 1]}}, "mean increases"),
        ({"priors": {"mean": [Normal(0, 1)] * 3}}, "given 3 priors"),
    ],
)
def test_a_bad_description_is_refused(arguments, message, no_sampling):
    with pytest.raises(InputError, match=message):
        bt.MarkovSwitching(**arguments).fit(GNP)


def test_too_many_regimes_for_the_data_are_refused(no_sampling):
    with pytest.raises(DataError, match="5 regimes need at least 15"):
        bt.MarkovSwitching(5).fit(GNP[:12])


def test_switching_variance_warns_of_prices():
    with pytest.warns(bt.errors.DataWarning, match="looks like prices"):
        BoundModel.of(
            bt.MarkovSwitching(switching="variance"), bt.datasets.load("eustockmarkets")["dax"]
        )
