"""Stochastic volatility against published figures, R's stochvol, NUTS and real prices."""

import json

import numpy as np
import pytest

import bayests as bt
from bayests.priors import Beta, HalfNormal, InverseGamma, Normal, OnVariance
from tests.contract.proofs import graph_function
from tests.models.rcar.test_model import PRICES, read
from tests.models.sv.oracle import LAWS, Grid, every_law, log_joint, model_for, simulate
from tests.models.sv.test_model import BIAS
from tests.support import Z, assert_gradient, assert_mean, assert_posterior, flat, moments, shared

PHI = Beta(20, 1.5, lower=-1)

# R stochvol 3.2.9, 30,000 draws: the mean, its Monte Carlo error, the sd and the ESS.
STOCHVOL_EURO = {
    "mu": (-0.67544, 0.00177, 0.21817, 15123),
    "phi": (0.97107, 0.00088, 0.01821, 431),
    "sigma": (0.12471, 0.00206, 0.03823, 345),
}
STOCHVOL_POUND = {
    "mu": (-0.85957, 0.02002, 0.34728, 301),
    "phi": (0.97863, 0.00043, 0.01029, 586),
    "sigma": (0.15578, 0.00154, 0.02938, 363),
}
# Kim, Shephard and Chib (1998), table 5, as quoted in Chad Fulton's tsa-notebooks.
KSC = {"phi": 0.97779, "sigma": 0.1585, "beta": 0.64733}


def assert_reference(fit, reference):
    ours = moments(fit)
    for name, (mean, error, sd, ess) in reference.items():
        own = ours.loc[name]
        assert abs(own["mean"] - mean) < Z * np.hypot(error, own.mcse_mean), name
        if name != "mu":  # whose variance comes from the rare draws with phi near 1
            sd_error = own.mcse_sd * np.sqrt(1 + fit.summary().ess_bulk[name] / ess)
            assert abs(own.sd - sd) < Z * sd_error, name


def test_stochvol_s_posterior_for_the_euro():
    y = 100 * np.log(bt.datasets.load("ecb_euro_rates_daily")["usd"]).diff().iloc[-1000:]
    priors = {"mu": Normal(0, 10), "phi": PHI, "sigma": HalfNormal(1)}
    fit = bt.StochasticVolatility(mean="zero", priors=priors).fit(y - y.mean(), seed=1)
    assert_reference(fit, STOCHVOL_EURO)


def test_kim_shephard_and_chib_s_posterior_for_the_pound():
    y = read("local/gbp_usd_returns_ksc.csv", "ret")
    priors = {"mu": Normal(0, 10**0.5), "phi": PHI, "sigma": OnVariance(InverseGamma(2.5, 0.025))}
    fit = bt.StochasticVolatility(mean="zero", priors=priors).fit(y - y.mean(), seed=1)
    assert_reference(fit, STOCHVOL_POUND)
    # The paper's own Monte Carlo error is not quoted, so it is taken to be at most ours.
    ours = moments(fit)
    for name in ("phi", "sigma"):
        assert abs(ours["mean"][name] - KSC[name]) < Z * np.sqrt(2) * ours.mcse_mean[name]
    beta = np.exp(flat(fit.idata["posterior"]["mu"]) / 2)  # whose mean is unstable
    assert np.quantile(beta, 0.45) < KSC["beta"] < np.quantile(beta, 0.55)


@pytest.mark.slow
@every_law
def test_the_graph_has_the_definition_s_density_and_its_gradient(law, rng):
    y, h, precisions = simulate(12, rng, **law)
    y[[3, 7]] = np.nan, 0.0
    steps = np.where(np.arange(12) == 8, 2, 1)  # The zero is stale, and the next return spans it.
    graph = model_for(law, mean="zero", priors=law, tick=0).to_pymc(y * np.sqrt(steps))
    (mu, phi, sigma, *_), seen = law.values(), np.isfinite(y) & (y != 0)
    eta = np.append((h[0] - mu) * np.sqrt(1 - phi**2), h[1:] - mu - phi * (h[:-1] - mu)) / sigma
    weights = np.log(precisions[seen]) if law is LAWS["both"] else np.empty(0)
    jacobian = 13 * np.log(sigma) - 0.5 * np.log(2 * (1 - phi**2)) + weights.sum()
    expected = log_joint(np.where(seen, y, np.nan), h, precisions, **law) + jacobian
    assert graph_function(graph)(np.append(eta, weights))[0] == pytest.approx(expected)

    free = graph_function(model_for(law, tick=0).to_pymc(y))
    point = rng.normal(0, 0.5, len(law) + 1 + 13 + weights.size)
    assert_gradient(lambda x: float(free(x)[0]), point, free(point)[1].copy())


@pytest.mark.slow
@every_law
def test_gibbs_agrees_with_nuts_on_real_prices(law, dax):
    model = model_for(law, transform="log-return", store_states=True)
    thin = 4 if "rho" in law else 1  # With leverage, NUTS needs 40 draws for an independent one.
    # Longer steps diverge in the funnel where phi nears 1.
    nuts = model.fit(dax[-300:], sampler="nuts", draws=2000, thin=thin, target_accept=0.999, seed=1)
    gibbs = model.fit(dax[-300:], draws=5000, seed=1)
    assert_posterior(gibbs, nuts)
    means = [flat(fit.states().h).reshape(50, -1, 299).mean(axis=1) for fit in (gibbs, nuts)]
    assert_mean((means[0] - means[1])[:, ::10], 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "column", "end", "law"),
    [
        ("local/sp500_daily.csv", "close", None, {"mu": -0.9, "phi": 0.96, "sigma": 0.3}),
        ("local/sp500_daily.csv", "close", 2200, {"mu": -0.9, "phi": 0.985, "sigma": 0.13}),
        ("ecb_euro_rates_daily", "chf", None, {"mu": -2.0, "phi": 0.985, "sigma": 0.2}),
    ],
    ids=["stocks in 2018", "stocks in 2007", "the franc in 2011"],
)
def test_the_filter_s_scores_in_turbulent_years(source, column, end, law):
    y = 100 * daily_returns(source, column).to_numpy()[:end][-500:]
    y, model = y[y != 0], model_for(law, mean="zero", priors=law)
    scores = bt.backtest(model, y, test=250, refit_every=250, seed=1).scores
    gaps = scores.log_score - Grid(**law, size=300).filter(y)[1][-250:]
    assert (gaps.abs() < Z * scores.log_score_mcse + BIAS).all()
    assert abs(gaps.mean()) < 0.002


def daily_returns(source, column):
    y = read(source, column)
    return y if column == "ret" else np.log(y).diff().iloc[1:]


@pytest.mark.slow
@pytest.mark.parametrize("law", ["normal", "both"])
@pytest.mark.parametrize(
    ("source", "column"),
    [*PRICES, ("dem_gbp_returns", "ret"), ("local/gbp_usd_returns_ksc.csv", "ret")],
)
def test_defaults_converge_on_daily_series(source, column, law):
    assert model_for(LAWS[law]).fit(daily_returns(source, column), seed=1).diagnose().ok


@pytest.mark.slow
def test_defaults_converge_on_daily_exports():
    files = json.loads(shared("exports/expected.json").read_text())["files"]
    for name, facts in files.items():
        if facts["frequency"] == "daily":
            y = bt.read_series(shared(f"exports/{name}"), facts["value_column"])
            assert bt.StochasticVolatility(transform="log-return").fit(y, seed=1).diagnose().ok


@pytest.mark.parametrize("law", ["normal", "both"])
def test_petrobras_s_zeros_leave_the_posterior_proper(law):
    y = read("local/petr3_daily_1995_2010.csv", "close")[:251]
    fit = model_for(LAWS[law], transform="log-return").fit(y, seed=1)
    assert fit.diagnose().ok
    assert "250 of 250 values as intervals one tick wide, including the 74 with" in fit.notes[0]
    assert fit.summary().upper["sigma"] < 1
