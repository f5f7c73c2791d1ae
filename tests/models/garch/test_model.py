"""GARCH against published figures, its forecasts against recursions, and its answers."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bayests as bt
from bayests.core.bound import BoundModel
from bayests.errors import DataError, DataWarning, InputError
from bayests.priors import Normal, Uniform
from bayests.samplers.target import ParameterLayout
from tests.support import (
    Z,
    assert_mean,
    assert_moments,
    assert_posterior,
    flat,
    moments,
    prices,
    shared,
)

KINDS = ["arch", "garch", "gjr", "tgarch", "egarch"]
SIZE = np.sqrt(2 / np.pi)

# Maximum likelihood on the DEM/GBP returns: omega, alpha, perhaps gamma, beta and the mean. Those
# of GARCH are the benchmark of Fiorentini, Calzolari and Panattoni; the rest are from arch 9.0.
MAXIMA = {
    "garch": ([0.0107613, 0.153134, 0.805974, -0.00619041], -1106.607881),
    "egarch": ([-0.126890601, 0.332719582, -0.038461767, 0.912405296, -0.011592513], -1102.2702154),
    "gjr": ([0.011232787, 0.140499423, 0.028340451, 0.801445329, -0.007889944], -1106.1015036),
    "tgarch": ([0.033925379, 0.147858923, 0.045648056, 0.798549243, -0.011164424], -1104.5732504),
}
EGARCH_BENCHMARK = [-0.12633934, 0.33305593, -0.03845788, 0.91265374, -0.01167873]  # from rugarch


@pytest.fixture(scope="module")
def dem():
    return bt.datasets.load("dem_gbp_returns").squeeze()


def maximum(model, y, start):
    likelihood = model._likelihood(BoundModel.of(model, y).data)
    found = optimize.minimize(
        lambda x: -likelihood.log_likelihood(x, likelihood.data),
        start,
        method="Nelder-Mead",
        options={"xatol": 1e-8, "fatol": 1e-10, "maxiter": 5000, "maxfev": 5000},
    )
    return found.x, -found.fun


@pytest.mark.parametrize("kind", MAXIMA)
def test_the_published_maxima_are_reproduced(kind, dem):
    estimate, height = MAXIMA[kind]
    model = bt.GARCH(kind=kind)
    found, top = maximum(model, dem, 0.95 * np.array(estimate))
    # The benchmark starts its recursion about the estimated mean, and we about the sample's.
    np.testing.assert_allclose(found, estimate, atol=2e-5 if kind == "garch" else 1e-6)
    assert top == pytest.approx(height, abs=2e-3 if kind == "garch" else 1e-6)
    if kind == "egarch":  # Its source does not say how the recursion starts.
        np.testing.assert_allclose(found, EGARCH_BENCHMARK, atol=1e-3)
    table = moments(model.fit(dem, seed=1))
    assert (np.abs(table["mean"] - estimate) < table["sd"]).all()


def test_the_benchmark_s_standard_errors_are_near_the_posterior_s(dem):
    errors = [0.00285271, 0.0265228, 0.0335527, 0.00846212]
    np.testing.assert_allclose(moments(bt.GARCH().fit(dem, seed=1))["sd"], errors, rtol=0.15)


@pytest.mark.parametrize("sampler", ["metropolis", pytest.param("nuts", marks=pytest.mark.slow)])
def test_the_posterior_is_posteriordb_s(sampler):
    y = pd.read_csv(shared("posteriordb/garch.csv"))["y"]
    reference = pd.DataFrame(  # from 10,000 draws
        {
            "omega": [1.4707597, 0.5718168, 0.0056811],
            "alpha": [0.5672843, 0.1271101, 0.0012803],
            "beta": [0.2930245, 0.1247758, 0.0012478],
            "intercept": [5.0500179, 0.1240310, 0.0012350],
        },
        ["mean", "sd", "error"],
    ).T
    unit = Uniform(0, 1)
    flat_priors = {"omega": Uniform(0, 100), "alpha": unit, "beta": unit}
    model = bt.GARCH(initial=0.5, priors=flat_priors | {"intercept": Normal(0, 1000)})
    ours = moments(model.fit(y, sampler=sampler, draws=5000, seed=1))
    for moment in ("mean", "sd"):
        error = np.hypot(ours[f"mcse_{moment}"], reference["error"])
        assert (np.abs(ours[moment] - reference[moment]) < Z * error).all()


@pytest.mark.parametrize("kind", KINDS)
def test_per_cent_gives_the_same_dynamics(kind, dem):
    model = bt.GARCH(kind=kind, errors="student")
    a, b = (moments(model.fit(f * dem[:600], seed=k)) for k, f in enumerate([0.01, 1]))
    a, b = (table.drop(["omega", "intercept"]) for table in (a, b))
    assert (np.abs(a["mean"] - b["mean"]) < Z * np.hypot(a.mcse_mean, b.mcse_mean)).all()


def test_prices_and_their_returns_have_one_posterior(dax):
    on_prices = bt.GARCH(transform="log-return").fit(dax, seed=1)
    assert_posterior(on_prices, bt.GARCH().fit(np.log(dax).diff().dropna(), seed=2))
    assert on_prices.forecast(1).summary()["median"].item() == pytest.approx(dax.iloc[-1], 0.01)
    assert f"Exact zeros, {(dax.diff() == 0).sum()} of 699 returns" in " ".join(on_prices.notes)


FIXED = {"omega": 0.02, "alpha": 0.08, "gamma": 0.06, "beta": 0.8, "intercept": 0.05}


def fixed_fit(y, kind="gjr", more=None, **options):
    model = bt.GARCH(kind=kind, priors=FIXED | (more or {}), **options)
    return model.fit(y, draws=10_000, seed=1)


def test_the_forecast_follows_the_recursion(dem):
    y = dem[:100]
    fit = fixed_fit(y, more={"ar": 0.6, "nu": 12}, mean="ar", errors="student")
    e = y.iloc[-1] - 0.05 - 0.6 * y.iloc[-2]
    h = 0.02 + (0.08 + 0.06 * (e < 0)) * e**2 + 0.8 * fit.volatility()["median"].iloc[-1] ** 2
    assert fit.forecast_volatility(1)["median"].item() == pytest.approx(np.sqrt(h))
    mean, variance, expected = y.iloc[-1], 0.0, []
    for _ in range(24):
        mean, variance = 0.05 + 0.6 * mean, h + 0.36 * variance
        h = 0.02 + (0.08 + 0.03 + 0.8) * h
        expected.append((mean, variance))
    assert_moments(flat(fit.forecast(24).draws), *np.transpose(expected))


@pytest.mark.parametrize(
    ("kind", "state", "persistence"),
    [
        ("gjr", np.square, 0.91),
        ("tgarch", np.abs, 0.8 + 0.11 * SIZE),
        ("egarch", lambda sigma: 2 * np.log(sigma), 0.8),
    ],
)
def test_the_volatility_forgets_at_the_stated_rate(kind, state, persistence, dem, rng):
    fit = fixed_fit(dem[:100], kind)
    table = fit.persistence()["median"]
    assert table["persistence"] == pytest.approx(persistence)
    assert persistence ** table["half_life"] == pytest.approx(0.5)
    s, level = state(fit.model._volatility_ahead(fit._data, fit._draws(), 24, rng)), 0.02
    level /= 1 - persistence
    assert_mean(s, level + (s[0, 0] - level) * persistence ** np.arange(24))


def test_persistence_allows_for_skewed_shocks(dem, rng):
    fit = fixed_fit(dem[:100], more={"nu": 9, "skew": -0.7, "gamma": 0.2}, errors="skewed-student")
    h = fit.model._volatility_ahead(fit._data, fit._draws(), 2, rng) ** 2
    assert_mean((h[:, 1] - 0.02) / h[:, 0], fit.persistence()["median"]["persistence"])


def test_the_news_impact_curve_is_the_equation(dem, figures):
    y, shocks = dem[:100], np.array([-2, -0.5, 0, 1])
    s, down = y.std(ddof=0), shocks < 0
    curves = {
        "gjr": np.sqrt(0.02 + (0.08 + 0.06 * down) * shocks**2 + 0.8 * s**2),
        "tgarch": 0.02 + (0.08 + 0.06 * down) * np.abs(shocks) + 0.8 * s,
        "egarch": s**0.8 * np.exp(0.01 + 0.04 * (np.abs(shocks) / s - SIZE) + 0.03 * shocks / s),
    }
    for kind, expected in curves.items():
        np.testing.assert_allclose(fixed_fit(y, kind).news_impact(shocks)["median"], expected)
    fit = bt.GARCH().fit(dem, seed=1)
    assert fit.volatility().index.equals(dem.index)
    for figure in (fit.plot_news_impact(), fit.plot_volatility(20, history=50)):
        assert figure.axes[0].has_data()


def test_one_day_s_risk_is_the_normal_s(dem):
    fit = fixed_fit(dem[:100])
    forecast, sigma = fit.forecast(1), fit.forecast_volatility(1)["median"].item()
    z, n = stats.norm.ppf(0.95), 40_000
    error = sigma * np.sqrt(0.05 * 0.95 / n) / stats.norm.pdf(z)
    assert forecast.value_at_risk(0.95).item() == pytest.approx(z * sigma - 0.05, abs=Z * error)
    shortfall = sigma * stats.norm.pdf(z) / 0.05 - 0.05
    assert forecast.expected_shortfall(0.95).item() == pytest.approx(shortfall, abs=1.2 * Z * error)


@pytest.mark.parametrize("kind", ["garch", "gjr", "tgarch"])
@pytest.mark.parametrize("plain", [True, False])
def test_without_a_likelihood_the_chain_draws_the_cut_prior(kind, plain, dem, rng, monkeypatch):
    """Either kind of coordinate fills the region with the law that rejection gives."""
    if not plain:
        monkeypatch.setattr(ParameterLayout, "for_metropolis", lambda layout: layout)
    model = bt.GARCH(2, 1, kind, mean="zero")
    likelihood = model._likelihood(data := BoundModel.of(model, dem[:30]).data)
    likelihood.data.exact[:] = False
    monkeypatch.setattr(bt.GARCH, "_likelihood", lambda *_: likelihood)

    n = 400_000
    alpha, beta = np.abs(rng.normal(0, 0.25, (n, 2))), rng.random(n)
    gamma = rng.normal(0, 0.25, (n, 2)) * (kind != "garch")
    news = (alpha + gamma / 2).sum(axis=1) * (SIZE if kind == "tgarch" else 1)
    inside = (news + beta < 1) & (alpha + gamma > 0).all(axis=1)
    columns = {"alpha[1]": alpha[:, 0], "alpha[2]": alpha[:, 1], "beta": beta}
    columns |= {} if kind == "garch" else {"gamma[1]": gamma[:, 0], "gamma[2]": gamma[:, 1]}
    exact = {name: (x[inside].mean(), x[inside].std()) for name, x in columns.items()}
    assert_posterior(model.fit(dem[:30], seed=1), exact)
    assert_mean(model._parameters(data).draw(4000, rng)["beta"], exact["beta"][0])


def test_draws_of_egarch_that_run_away_do_not_spoil_a_score():
    y, model = prices(), bt.GARCH(kind="egarch", transform="log-return")
    y.iloc[-12:] *= np.linspace(1.1, 1.6, 12)
    result = bt.backtest(model, y, test=30, horizon=[1, 3], seed=1)
    assert np.isfinite(result.scores[["log_score", "median"]]).all(axis=None)
    assert not model.prior_predictive(prices(), seed=1).table.isna().any(axis=None)


def test_prices_given_as_returns_are_named_with_the_remedy(dax, no_sampling):
    with pytest.raises(DataWarning, match=r'looks like prices.*transform="log-return"'):
        bt.GARCH().fit(dax)


def test_a_series_of_zeros_and_little_else_is_refused(no_sampling):
    with pytest.raises(DataError, match=r"not zero.* has 3"):
        bt.GARCH().fit([0.0] * 50 + [1, -2, 0.5])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "gjrr"}, "Did you mean 'gjr'"),
        ({"errors": "t"}, "student"),
        ({"p": 0}, "p must"),
        ({"kind": "arch", "q": 2}, "no beta"),
        ({"initial": 0}, "volatility"),
        ({"mean": "arma"}, "Mean"),
        ({"priors": {"alpha": 0.5, "beta": 0.6}}, r"alpha \+ beta < 1"),
        ({"priors": {"alpha": Uniform(0.5, 1), "beta": 0.6}}, "no room"),
        ({"kind": "gjr", "priors": {"alpha": 0.1, "gamma": -0.2}}, r"alpha \+ gamma > 0"),
        ({"errors": "student", "priors": {"nu": 2}}, "nu"),
        ({"priors": {"omega": 0, "beta": 0}}, "vanish"),
    ],
)
def test_a_bad_model_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        bt.GARCH(**options)


@pytest.mark.slow
def test_no_chain_sticks_where_the_persistence_nears_one():
    y = bt.datasets.load("ecb_euro_rates_daily")["usd"]
    model = bt.GARCH(errors="student", transform="log-return")
    assert min(model.fit(y, seed=k).diagnose().table.ess_tail.min() for k in range(8)) > 1000


def daily_series():
    """Yield each daily series with its name and transform."""
    for name in ("eustockmarkets", "ecb_euro_rates_daily"):
        for column, y in bt.datasets.load(name).items():
            yield f"{name} {column}", y.dropna(), "log-return"
    yield "dem_gbp", bt.datasets.load("dem_gbp_returns").squeeze(), None
    yield "gbp_usd", bt.read_series(shared("local/gbp_usd_returns_ksc.csv")), None
    for name in ("ibovespa_daily_1994_2002", "petr3_daily_1995_2010", "sp500_daily", "vale3_daily"):
        yield name, bt.read_series(shared(f"local/{name}.csv")).dropna(), "log-return"
    for column, y in bt.read_frame(shared("local/b3_panel_daily.csv")).items():
        yield f"b3 {column}", y.dropna(), "log-return"
    stale = bt.read_series(shared("local/petr3_daily_1995_2010.csv"))[:251]
    yield "Petrobras in 1995", stale, "log-return"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayests.errors.ConvergenceWarning")
@pytest.mark.parametrize("errors", ["normal", "student", "skewed-student"])
@pytest.mark.parametrize("kind", KINDS)
def test_the_defaults_converge_on_every_daily_series(kind, errors):
    failed = {}
    for name, y, transform in daily_series():
        diagnosis = (
            bt.GARCH(kind=kind, errors=errors, transform=transform).fit(y, seed=1).diagnose()
        )
        if not diagnosis.ok:
            failed[name] = diagnosis.table[["r_hat", "ess_bulk"]].agg(["min", "max"]).to_numpy()
    assert not failed
