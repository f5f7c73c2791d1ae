"""Stochastic volatility against quadrature, and what it makes of awkward returns."""

import numpy as np
import pandas as pd
import pytensor
import pytest
from scipy import special, stats

import bayests as bt
from bayests.core.bound import BoundModel
from bayests.errors import DataError, DataWarning, InputError
from bayests.models.sv import forecast as sv_ahead
from bayests.priors import Beta, HalfNormal
from tests.models.sv.oracle import LAW, LAWS, Grid, every_law, model_for, simulate
from tests.support import Z, assert_mean, assert_moments, assert_posterior, flat, prices


def returns(law, n=40):
    """With missing days, and a value where a normal mixture for log e^2 fails."""
    y = simulate(n, np.random.default_rng(3), **law)[0]
    y[[5, 11, 17]] = np.nan, np.nan, 1e-12
    return y


def fixed(law, **options):
    return model_for(law, mean="zero", priors=law, **options)


def batch_means(draws):
    """Neighbouring draws are not independent, but these nearly are."""
    return draws.reshape(100, -1, *draws.shape[1:]).mean(axis=1)


def assert_chain_moments(draws, mean, variance):
    assert_mean(batch_means(draws), mean)
    assert_mean(batch_means((draws - mean) ** 2), variance)


@every_law
def test_the_paths_are_those_of_quadrature(law):
    y = returns(law)
    mean, variance = Grid(**law, size=70).smooth(y)
    fit = fixed(law).fit(y, seed=1)
    assert_chain_moments(flat(fit.states().h), mean[:-1], variance[:-1])
    assert_chain_moments(flat(fit.idata["latent"]["h_next"]), mean[-1], variance[-1])


def test_the_posterior_is_that_of_quadrature():
    law, y = LAWS["leverage"], returns(LAWS["leverage"], 60)
    nodes = np.linspace(0.1, 1.7, 33)
    logs = [Grid(**law | {"sigma": x}, size=60).filter(y)[1].sum() for x in nodes]
    weights = np.exp(logs + stats.lognorm.logpdf(nodes, 0.3, scale=np.exp(-0.8)))
    mean = np.average(nodes, weights=weights)
    sd = np.sqrt(np.average((nodes - mean) ** 2, weights=weights))
    model = model_for(law, mean="zero", priors=law | {"sigma": bt.priors.LogNormal(-0.8, 0.3)})
    assert_posterior(model.fit(y, draws=10_000, seed=1), {"sigma": (mean, sd)})


@every_law
def test_the_forecast_follows_the_recursion(law):
    y, grid = returns(law), Grid(**law, size=70)
    fit, now = fixed(law).fit(y, draws=5000, seed=1), grid.filter(y)[0][-1]
    k, (mu, phi, sigma) = np.arange(24), LAW.values()
    means = mu + phi ** k[:, None] * (grid.h - mu)
    added = sigma**2 * (1 - phi ** (2 * k)) / (1 - phi**2)
    paths = flat(fit.forecast(24).draws)
    assert_moments(paths, 0, np.exp(means) @ now * np.exp(added / 2))

    # With leverage, a fall is followed by more variance: E[z exp(sigma eta)] is not zero.
    size = 1.0 if "nu" not in law else stats.gamma(3, scale=0.5).expect(lambda w: w**-0.5)
    skew = size * sigma * law.get("rho", 0) * np.exp(sigma**2 / 2)
    assert_mean(paths[:, 0] * paths[:, 1] ** 2, skew * np.exp(grid.h / 2 + means[1]) @ now)

    first, second = (np.exp(means * p) @ now * np.exp(added * p**2 / 2) for p in (0.5, 1))
    gaps = fit.forecast_volatility(24)["mean"] - first
    assert (gaps.abs() < Z * np.sqrt((second - first**2) / len(paths))).all()


@every_law
def test_residuals_are_the_normal_scores_of_quadrature(law):
    y, grid = returns(law), Grid(**law, size=70)
    pit = (grid.filter(y)[0][:-1] * grid.error.cdf(y[:, None])).sum(axis=1)
    table = fixed(law).fit(y, seed=1).residuals().table
    np.testing.assert_allclose(table.pit, pit, atol=Z * 0.1 / np.sqrt(1000 * sv_ahead.KEPT))


def crash_scores(law):
    """Score the days around a fall of nine standard deviations, and give the exact scores."""
    y = simulate(70, np.random.default_rng(4), **law)[0]
    y[30:45] = 0.4 * np.sign(y[30:45])
    y[45:48] = -3.6, 2.0, -2.5
    scores = bt.backtest(fixed(law), y, test=40, refit_every=40, draws=500, seed=1).scores
    return scores.log_score - Grid(**law).filter(y)[1][-40:], scores.log_score_mcse


BIAS = 0.025  # of the filter on its worst day, as the manual says


@pytest.mark.parametrize("extra", [{}, {"rho": -0.6}, {"nu": 12.0}])
def test_the_filter_follows_a_crash(extra):
    gaps, errors = crash_scores({"mu": -0.9, "phi": 0.98, "sigma": 0.15} | extra)
    assert (gaps.abs() < Z * errors + BIAS).all()


def test_without_particles_in_the_tails_it_would_not(monkeypatch):
    monkeypatch.setattr(sv_ahead, "_FAVOUR", 0.0)
    gaps, errors = crash_scores({"mu": -0.9, "phi": 0.98, "sigma": 0.15})
    assert (gaps.abs() > Z * errors + BIAS).any()


@pytest.mark.slow
def test_between_refits_each_draw_is_filtered_at_its_own_parameters(rng):
    y = simulate(130, rng, **LAW)[0]
    fit = bt.StochasticVolatility(mean="zero").fit(y[:100], seed=1)
    draws, origins = fit._draws(fit._spaced(100)), np.arange(100, 130)
    law = fit.model._predict(BoundModel.of(fit.model, y).data, draws, origins, 1, rng)
    ours = np.exp(law.log_density(1, y[origins])).T
    grids = (Grid(*(draws[name][i] for name in LAW), size=70) for i in range(400))
    assert_mean(ours - [np.exp(grid.filter(y)[1][100:]) for grid in grids], 0)


@pytest.mark.slow
def test_returns_times_100_give_the_same_posterior(rng):
    y, model = simulate(300, rng, **LAWS["both"])[0] / 100, model_for(LAWS["both"])
    decimals, per_cent = (flat_draws(model.fit(k * y, seed=1)) for k in (1, 100))
    per_cent["mu"] -= 2 * np.log(100)
    per_cent["intercept"] /= 100
    error = decimals.std() * np.sqrt(2 / 1000)
    assert ((decimals.mean() - per_cent.mean()).abs() < Z * error).all()


def flat_draws(fit):
    return pd.DataFrame({name: flat(x) for name, x in fit.idata["posterior"].items()})


@pytest.mark.parametrize(
    "law", [LAWS["leverage"], pytest.param(LAWS["both"], marks=pytest.mark.slow)], ids=str
)
def test_rounding_a_gap_and_a_regressor_give_the_results_of_quadrature(law, rng):
    X = pd.DataFrame({"news": rng.normal(size=26)})
    added = 0.7 * (X.news[1:] - X.news[1:].mean()).to_numpy()
    moves = simulate(25, rng, **law)[0] * np.exp(added / 2)
    y = (100 * np.exp(np.append(0, moves.cumsum()) / 100)).round()
    y[10] = np.nan
    in_decimals = law | {"mu": law["mu"] - 2 * np.log(100), "variance_coefs": 0.7}
    options = {"variance_regressors": "news", "transform": "log-return"}
    fit = model_for(law, mean="zero", priors=in_decimals, **options).fit(y, X=X, seed=1)

    scales = np.exp(added / 2) * np.where(np.arange(25) == 10, np.sqrt(2), 1) / 100
    ends = np.log((y[1:, None] + [-0.5, 0.5]) / pd.Series(y).ffill().to_numpy()[:-1, None])
    residuals = [np.nan if t == 9 else x for t, x in enumerate(ends / scales[:, None])]
    grid = Grid(**law, size=60)
    mean, variance = grid.smooth(residuals)
    assert_chain_moments(flat(fit.states().h) + 2 * np.log(100), mean[:-1], variance[:-1])

    draws = {name: x[:1000] for name, x in fit._draws().items() if name in in_decimals}
    exact = np.delete(grid.filter(residuals)[1] - np.log(scales), 9)
    assert_mean(np.exp(BoundModel.behind(fit).log_likelihood(draws, rng).T - exact), 1)


def test_zeros_written_for_missing_returns_count_as_missing(rng):
    y = simulate(400, rng, **LAW)[0]
    y[rng.permutation(399)[:140]] = 0.0
    zeros, missing = (
        bt.StochasticVolatility().fit(x, seed=1) for x in (y, np.where(y == 0, np.nan, y))
    )
    assert zeros.idata["posterior"].identical(missing.idata["posterior"])
    assert "Exact zeros, 140 of 400 returns" in repr(zeros)


def test_prices_give_the_posterior_of_their_returns_and_forecast_prices():
    y = prices()
    on_prices = bt.StochasticVolatility(transform="log-return").fit(y, seed=1)
    on_returns = bt.StochasticVolatility().fit(np.log(y).diff().iloc[1:], seed=1)
    assert_posterior(on_prices, on_returns)
    steps = np.diff(np.log(flat(on_prices.forecast(5).draws)), prepend=np.log(y.iloc[-1]))
    assert_mean(steps**2 - flat(on_returns.forecast(5, seed=2).draws) ** 2, 0)


def test_h_is_stored_only_on_request(tmp_path):
    y = returns(LAW)
    lean, full = (bt.StochasticVolatility(store_states=k).fit(y, seed=1) for k in (False, True))
    assert all(x.ndim == 2 for x in lean.idata["latent"].values())
    assert lean.forecast(3).draws.identical(full.forecast(3).draws)
    stored, drawn = flat(full.states().h), flat(lean.states().h)
    assert_mean(batch_means(np.hstack([stored - drawn, stored**2 - drawn**2])), 0)
    full.save(tmp_path / "fit.nc")
    assert bt.load(tmp_path / "fit.nc").states(seed=5).identical(full.states())


@pytest.mark.parametrize("law", [LAWS["leverage"], LAWS["both"]], ids=["normal", "student"])
def test_the_news_impact_is_the_mean_of_the_next_h(law):
    grid, shocks = Grid(**law, size=131), [-3.0, -0.5, 2.0]
    steps = np.array([grid.step(shock)[60] for shock in shocks])  # from h = mu
    curve = fixed(law).fit(returns(law), draws=10, seed=1).news_impact(shocks)
    expected = np.exp(steps @ grid.h / steps.sum(axis=1) / 2)
    np.testing.assert_allclose(curve["median"], expected, rtol=1e-4)


def test_prices_in_place_of_returns_get_a_warning():
    with pytest.warns(DataWarning, match='transform="log-return"'):
        BoundModel.of(bt.StochasticVolatility(), prices())


def test_zeros_in_disguise_get_a_warning(rng):
    y, model = simulate(500, rng, **LAW)[0], bt.StochasticVolatility()
    BoundModel.of(model, y.round(1))  # Ticks alone are no cause for one.
    y[::10] = 0.0
    for disguised in (y - y.mean(), y + rng.normal(0, 1e-16, 500)):
        with pytest.warns(DataWarning, match="50 of the returns.*exact zeros"):
            BoundModel.of(model, disguised)


def test_bad_input_is_refused(no_sampling):
    for options, message in [
        ({"errors": "t"}, "normal, student"),
        ({"leverage": "yes"}, "leverage"),
        ({"priors": {"phi": 1.0}}, "phi"),
        ({"priors": {"sigma": 0}}, "sigma"),
        ({"priors": {"rho": Beta(2, 2)}}, "mu, phi, sigma"),
        ({"errors": "student", "priors": {"nu": 2}}, "nu"),
        ({"leverage": True, "priors": {"rho": -1, "sigma": HalfNormal(1)}}, "rho"),
    ]:
        with pytest.raises(InputError, match=message):
            bt.StochasticVolatility(**options)
    with pytest.raises(DataError, match="not zero"):
        bt.StochasticVolatility().fit(np.append(np.zeros(50), [0.1, -0.2]))


@pytest.mark.usefixtures("python_mode")
def test_the_hidden_variables_in_a_tree_follow_the_graph(rng):
    """At draws of a density, the gradient of its logarithm has mean zero."""
    fixed = {"mu": 0, "phi": 0.8, "sigma": 0.6, "nu": 5, "rho": -0.7}
    model = bt.StochasticVolatility("student", True, mean="zero", tick=1, priors=fixed)
    y = rng.standard_t(5, 16).round()
    graph, tree = model.to_pymc(y), model.fit(y, draws=400, chains=1, seed=1).to_arviz()
    drawn = {name: tree.posterior[name].to_numpy()[0] for name in ("eta", "weight", "rounding")}
    points = [drawn["eta"], np.log(drawn["weight"]), special.logit(drawn["rounding"])]
    values = [graph.rvs_to_values[graph[name]] for name in drawn]
    slopes = pytensor.function(values, pytensor.grad(graph.logp(), values))
    assert_mean(
        np.array([np.concatenate(slopes(*point)) for point in zip(*points, strict=True)]), 0
    )


def test_leverage_cannot_throw_a_filter_that_has_lost_the_volatility_to_infinity(rng):
    """These parameters hold h far below the data, and each rise then lowers it further."""
    lost = {"mu": -12.0, "phi": 0.9, "sigma": 0.5, "rho": -0.9}
    model = bt.StochasticVolatility(leverage=True, mean="zero", priors=lost)
    y = np.abs(rng.normal(size=60))
    bound = BoundModel.of(model, y, None)
    draws = {name: np.full(20, value) for name, value in lost.items()}
    paths = bound.predict(draws, np.arange(1, 60), 1, rng)[1]
    assert np.isfinite(paths).all()
    assert (paths != 0).all()
