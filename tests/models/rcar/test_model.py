import itertools

import numpy as np
import pytest

import bayests as bt
from bayests.errors import BayestsWarning, DataError
from bayests.priors import HalfNormal, InverseGamma, Normal, OnVariance
from tests.models.rcar.test_kernels import dense
from tests.support import assert_mean, assert_moments, assert_posterior, flat, prices, shared

MODELS = {"hierarchical": bt.HierarchicalRCAR, "dynamic": bt.DynamicRCAR}
SAMPLERS = ["metropolis", "gibbs", pytest.param("nuts", marks=pytest.mark.slow)]

# Posterior means and sds by dense quadrature, under these priors.
REFERENCE_PRIORS = {"lam": Normal(1, 0.5), "gamma": HalfNormal(0.01), "tau": HalfNormal(0.05)}
DAX = {
    "hierarchical": {
        "lam": (1.0001546161483366, 5.2963864200417324e-05),
        "gamma": (0.0013623710164747756, 6.579581900802124e-05),
        "tau": (0.0020540802899167826, 0.0015566170989349066),
    },
    "dynamic": {
        "lam": (0.9999998972482259, 8.554640642563097e-07),
        "gamma": (1.558190433390206e-05, 1.2796538720118476e-05),
        "tau": (0.011549230490856863, 0.00031113585998047906),
    },
}
VALE = {
    "hierarchical": {
        "lam": (0.9998529104167672, 0.0001837387362261148),
        "gamma": (0.0011776230197735734, 0.0008866837182086122),
        "tau": (0.01772830705598493, 0.0015349778712703385),
    },
    "dynamic": {
        "lam": (0.9999994020644407, 2.170976166480804e-06),
        "gamma": (3.681041558935623e-05, 3.246346048703426e-05),
        "tau": (0.018650588793304182, 0.0005012227769943592),
    },
}
PRICES = [
    *(("eustockmarkets", column) for column in ("dax", "smi", "cac", "ftse")),
    *(("ecb_euro_rates_daily", column) for column in ("usd", "gbp", "jpy", "chf")),
    *(("local/b3_panel_daily.csv", column) for column in ("vale3", "petr4", "bbas3", "itub4")),
    ("local/vale3_daily.csv", "adj_close"),
    ("local/vale3_daily.csv", "close"),
    ("local/petr3_daily_1995_2010.csv", "close"),
    ("local/ibovespa_daily_1994_2002.csv", "close"),
    ("local/sp500_daily.csv", "close"),
]


def read(source, column):
    return bt.read_series(shared(source) if "/" in source else bt.datasets.path(source), column)


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("series", ["dax", "vale"])
def test_the_quadrature_posteriors(kind, sampler, series, dax):
    y = dax if series == "dax" else read("local/b3_panel_daily.csv", "vale3")[:700]
    model = MODELS[kind](transform="log", priors=REFERENCE_PRIORS)
    fit = model.fit(y, sampler=sampler, draws=5000, seed=1)
    assert_posterior(fit, (DAX if series == "dax" else VALE)[kind])


@pytest.mark.parametrize(
    "sampler", ["metropolis", *(pytest.param(s, marks=pytest.mark.slow) for s in ("gibbs", "nuts"))]
)
@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize(("source", "column"), PRICES)
@pytest.mark.extended
def test_defaults_converge_on_real_prices(source, column, kind, sampler):
    fit = MODELS[kind](transform="log").fit(read(source, column), sampler=sampler, seed=1)
    assert fit.diagnose().ok


def conjugate(y, gamma, tau, m=1.0, S=0.25):
    """The posterior mean and variance of lam, one observation at a time."""
    for before, now in itertools.pairwise(y):
        Q = before**2 * (S + gamma**2) + tau**2
        m, S = m + S * before * (now - m * before) / Q, S - (S * before) ** 2 / Q
    return m, S


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_known_variances_give_the_exact_posterior_and_forecast_mean(sampler):
    y, known = np.log(prices(12)).to_numpy(), {"gamma": 0.1, "tau": 0.33}
    fit = bt.HierarchicalRCAR(priors=known).fit(y, sampler=sampler, draws=5000, thin=5, seed=1)
    m, S = conjugate(y, **known)
    assert_posterior(fit, {"lam": (m, np.sqrt(S))})
    M = [1.0, m]
    for k in range(2, 25):
        M.append(m * M[-1] + (k - 1) * S * M[-2])
    assert_mean(flat(fit.forecast(24).draws), np.array(M[1:]) * y[-1])


def moments_by_hand(last, steps, lam, gamma, tau):
    mean, square, means, variances = last, last**2, [], []
    for _ in range(steps):
        mean, square = lam * mean, (lam**2 + gamma**2) * square + tau**2
        means.append(mean)
        variances.append(square - mean**2)
    return np.array(means), np.array(variances)


def test_the_hierarchical_forecast_follows_the_recursion():
    y, fixed = prices(), {"lam": 0.98, "gamma": 0.03, "tau": 0.1}
    fit = bt.HierarchicalRCAR(transform="log", priors=fixed).fit(y, draws=10_000, seed=1)
    paths = np.log(flat(fit.forecast(24).draws))
    assert_moments(paths, *moments_by_hand(np.log(y.iloc[-1]), 24, **fixed))


def test_the_dynamic_forecast_follows_the_recursion(rng):
    y, lam, gamma, tau = np.log(prices(15)).to_numpy(), 0.999, 0.004, 0.05
    _, mean, cov = dense([0, lam, gamma**2, tau**2, 1, 0.25], y)
    n = 40_000
    theta, level, by_hand = rng.normal(mean[-1], np.sqrt(cov[-1, -1]), n), y[-1], []
    for _ in range(24):
        theta = lam * theta + rng.normal(0, gamma, n)
        level = theta * level + rng.normal(0, tau, n)
        by_hand.append(level)
    by_hand = np.transpose(by_hand)

    fit = bt.DynamicRCAR(priors={"lam": lam, "gamma": gamma, "tau": tau}).fit(
        y, draws=n // 4, seed=1
    )
    paths, centre = flat(fit.forecast(24).draws), by_hand.mean(axis=0)
    assert_mean(paths - by_hand, 0)
    assert_mean((paths - centre) ** 2 - (by_hand - centre) ** 2, 0)
    assert_mean(np.diff(paths) ** 2 - np.diff(by_hand) ** 2, 0)
    assert_moments(flat(fit.states().theta), mean[1:], np.diag(cov)[1:])


@pytest.mark.parametrize(
    "model",
    [
        bt.HierarchicalRCAR(transform="log", priors={"gamma": 0.65, "tau": 0.33}),
        bt.HierarchicalRCAR(
            transform="log", priors={"gamma": 0.65, "tau": OnVariance(InverseGamma(3, 0.2))}
        ),
        bt.DynamicRCAR(transform="log", priors={"gamma": 0.65, "tau": 0.33}),
    ],
    ids=["known", "unknown noise", "dynamic"],
)
def test_the_three_cases_of_the_paper_converge_and_their_overflow_is_said(model, dax):
    design = {"chains": 5, "tune": 1500, "draws": 300, "thin": 5, "seed": 1}
    fit = model.fit(dax, sampler="gibbs", **design)
    assert fit.diagnose().table.gelman_rubin.max() < 1.01
    assert_posterior(fit, model.fit(dax, sampler="metropolis", **design))
    with pytest.warns(BayestsWarning, match="reach infinity"):
        forecast = fit.forecast(30)
    assert not forecast.summary()[["median", "lower", "upper"]].isna().any(axis=None)


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("zero", ["gamma", "tau"])
def test_either_variance_may_be_zero(kind, zero):
    model = MODELS[kind](transform="log", priors={zero: 0})
    assert_posterior(model.fit(prices(), sampler="gibbs", seed=1), model.fit(prices(), seed=1))


def test_a_series_with_no_noise_is_refused(no_sampling):
    with pytest.raises(DataError, match="no noise"):
        bt.HierarchicalRCAR().fit(2.0 ** np.arange(20))


@pytest.mark.parametrize(("given", "used"), [("auto", 0.99), (0.8, 0.8)])
def test_nuts_takes_short_steps_unless_told_otherwise(given, used):
    fit = bt.HierarchicalRCAR(transform="log").fit(prices(), target_accept=given, seed=1)
    assert fit.settings["target_accept"] == used
