import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayests as bt
from bayests.core.bound import BoundModel
from bayests.errors import ConvergenceWarning, DataError, InputError
from bayests.models.vecm import kernels
from bayests.models.vecm.sampler import Posterior
from bayests.priors import Cointegration
from tests.support import Z, assert_mean, assert_moments, flat, shared, table

MONEY = bt.datasets.load("danish_money")[["lrm", "lry", "ibo", "ide"]]
DANISH = {"constant": "restricted", "seasons": 4}
BETA = [1, -1.032949, 5.206919, -4.215879, -6.059932]
ALPHA = [-0.21295494371, 0.11502204181, 0.023177240221, 0.029411088359]
FIXED = {
    "long_run": np.outer([-0.2, 0.1, 0.05], [1, -0.5, 0.3]),
    "short_run": [[[0.3, 0.1, 0], [-0.2, 0.1, 0.2], [0, 0.3, -0.1]], 0.1 * np.eye(3)[::-1]],
    "intercept": [0.1, -0.2, 0.05],
    "cov": [[1, 0.4, 0.1], [0.4, 0.5, 0], [0.1, 0, 0.8]],
}


def simulate(n, rng):
    y, Gamma = np.zeros((n, 3)), np.array(FIXED["short_run"])
    for t in range(3, n):
        lagged = Gamma[0] @ (y[t - 1] - y[t - 2]) + Gamma[1] @ (y[t - 2] - y[t - 3])
        mean = y[t - 1] + FIXED["long_run"] @ y[t - 1] + lagged + FIXED["intercept"]
        y[t] = rng.multivariate_normal(mean, FIXED["cov"])
    return pd.DataFrame(y, columns=list("abc"))


def test_johansens_statistics_on_danish_money():
    ranks = bt.VECM(**DANISH).compare_ranks(MONEY)
    np.testing.assert_allclose(
        ranks.eigenvalue[:4], [0.4331654, 0.1775836, 0.1127905, 0.0434113], atol=1e-7
    )
    np.testing.assert_allclose(
        ranks.trace[:4], [49.144365, 19.056914, 8.694964, 2.352233], atol=1e-6
    )
    np.testing.assert_allclose(ranks.max_eigenvalue[:4], [30.09, 10.36, 6.34, 2.35], atol=0.005)
    assert ranks.probability.idxmax() == 1


def test_under_a_vague_prior_the_likeliest_relation_is_johansens():
    priors = {"cov": bt.priors.InverseWishart(4, 1e-16 * np.eye(4))}
    model = bt.VECM(prior=Cointegration(1e4, 1e4), priors=priors, **DANISH)
    design = BoundModel.of(model, MONEY).parameters().design
    mode = design.maps[:5, :5] @ Posterior(design).axes[:, 0]
    np.testing.assert_allclose(mode / mode[0], BETA, atol=1e-4)


def test_defaults_converge_on_danish_money_about_johansens_estimates(figures):
    fit = bt.VECM(**DANISH).fit(MONEY, seed=1)
    for ours, theirs in ((fit.relations(), BETA), (fit.adjustment(), ALPHA)):
        assert ((ours.lower <= theirs) & (theirs <= ours.upper)).all()
    assert fit.relations(normalise="lry").loc[("lry", "lry"), "median"] == 1
    errors = fit.error_correction().loc["lrm", "median"]
    assert np.corrcoef(errors, MONEY @ BETA[:4])[0, 1] > 0.99
    assert fit.stability().probability > 0.9
    assert fit.plot_error_correction().axes[0].has_data()
    assert len(fit.granger().table) == 12


@pytest.mark.parametrize("rank", [0, 1, 2])
@pytest.mark.parametrize("cov", [None, [[1.2, 0.3], [0.3, 0.9]]])
def test_the_evidence_and_the_posterior_are_those_of_draws_from_the_prior(rank, cov, rng):
    y = pd.DataFrame(rng.normal(size=(10, 2)).cumsum(axis=0), columns=["a", "b"])
    priors = {"cov": cov or bt.priors.InverseWishart(30, 27 * np.eye(2))}
    model = bt.VECM(rank, 1, Cointegration(0.3, 0.2), constant="restricted", priors=priors)
    draws = BoundModel.of(model, y).parameters().draw(60_000, rng)
    x, dy = np.c_[y.to_numpy()[1:-1], np.ones(8)], np.diff(y, axis=0)
    e = dy[1:] - dy[:-1] @ draws["short_run"][:, 0].mT - (x @ draws["long_run"].mT if rank else 0)
    squares = (e * np.linalg.solve(draws["cov"], e.mT).mT).sum(axis=(1, 2))
    logs = -0.5 * (squares + 8 * np.linalg.slogdet(2 * np.pi * draws["cov"])[1])
    row = model.compare_ranks(y, draws=2000).loc[rank]
    ratios = np.exp(logs - row.log_marginal_likelihood)
    assert abs(ratios.mean() - 1) < Z * np.hypot(ratios.std() / np.sqrt(len(logs)), row.mcse)

    fit, weights = model.fit(y, seed=1), special.softmax(logs)
    ours = fit.summary()
    theirs = np.hstack([draws[k].reshape(len(logs), -1) for k in fit._posterior])
    mean = weights @ theirs
    sd, error = (np.sqrt(w @ (theirs - mean) ** 2) for w in (weights, weights**2))
    assert (abs(ours["mean"] - mean) < Z * np.hypot(ours.mcse_mean, error)).all()
    assert (abs(ours.sd - sd) < Z * np.hypot(ours.mcse_mean, error)).all()


def test_a_relation_that_is_all_but_exact_is_found_and_weighed(rng):
    trend = 1e3 * rng.normal(size=61).cumsum()
    y = pd.DataFrame({"a": trend[1:], "b": trend[:-1] + rng.normal(size=60)})
    model = bt.VECM(
        1,
        0,
        Cointegration(1e4),
        constant=False,
        priors={"cov": bt.priors.InverseWishart(4, np.eye(2))},
    )
    posterior = Posterior(BoundModel.of(model, y).parameters().design)
    (near, far), N = 1 - posterior.law.roots, posterior.N
    assert near < 1e-5
    angles = np.geomspace(1e-12, np.pi / 2, 20_000)
    heights = (np.cos(angles) ** 2 + far / near * np.sin(angles) ** 2) ** (-N / 2)
    exact = np.log(np.trapezoid(heights, angles) / (np.pi / 2)) - N / 2 * np.log(near)
    heats = posterior._heats(800)
    logs = [kernels.anneal(posterior._uniform(rng), posterior.law, heats, rng) for _ in range(300)]
    assert_mean(np.exp(np.array(logs) - exact), 1)
    weight = model.fit(y, seed=1).relations().loc[("a", "b")]
    assert -1.001 < weight.lower < weight.upper < -0.999
    with pytest.raises(ConvergenceWarning, match=r"too narrow for NUTS.*gibbs"):
        model.fit(y, sampler="nuts")


@pytest.mark.parametrize("rank", [0, 1, 2, 4])
def test_real_relations_are_far_from_too_narrow_for_nuts(rank):
    shares = bt.datasets.load("eustockmarkets")
    for model, y in [(bt.VECM(rank, **DANISH), MONEY), (bt.VECM(rank, transform="log"), shares)]:
        assert Posterior(BoundModel.of(model, y).parameters().design).steepness() < 20


def test_the_evidence_depends_on_neither_the_order_nor_the_units_of_the_columns():
    model = bt.VECM(**DANISH)
    plain, turned = (
        model.compare_ranks(MONEY),
        model.compare_ranks(MONEY.iloc[:, ::-1] * [1, 1e4, 1, 1e-4]),
    )
    gaps = plain.log_marginal_likelihood - turned.log_marginal_likelihood
    assert (gaps.abs() <= Z * np.hypot(plain.mcse, turned.mcse) + 1e-8).all()


def test_simulated_parameters_and_their_rank_are_recovered(rng):
    y, model = simulate(800, rng), bt.VECM(1, 2)
    summary = model.fit(y, seed=1).summary()
    truth = np.concatenate([np.ravel(x) for x in FIXED.values()])
    assert (abs(summary["mean"] - truth) < Z * summary.sd).all()
    assert model.compare_ranks(y).probability.idxmax() == 1
    walks = pd.DataFrame(rng.normal(size=(800, 3)).cumsum(axis=0))
    assert model.compare_ranks(walks).probability.idxmax() == 0


def test_forecasts_and_responses_follow_the_recursion_in_changes(rng):
    y, Pi, (G1, G2) = simulate(60, rng), FIXED["long_run"], np.array(FIXED["short_run"])
    fit = bt.VECM(1, 2, priors=FIXED).fit(y, seed=1)
    one, none = np.eye(3), np.zeros((3, 3))  # The state is the level and the last two changes.
    G, loading = (
        np.block([[one + Pi, G1, G2], [Pi, G1, G2], [none, one, none]]),
        np.vstack([one, one, none]),
    )
    changes = np.diff(y, axis=0)
    m, C, means, variances = np.r_[y.iloc[-1], changes[-1], changes[-2]], np.zeros((9, 9)), [], []
    for _ in range(24):
        m, C = (
            G @ m + loading @ FIXED["intercept"],
            G @ C @ G.T + loading @ FIXED["cov"] @ loading.T,
        )
        means.append(m[:3]), variances.append(np.diag(C)[:3])
    assert_moments(flat(fit.forecast(24).draws), means, variances)
    response = (np.linalg.matrix_power(G, 10) @ loading)[:3] @ np.linalg.cholesky(FIXED["cov"])
    np.testing.assert_allclose(
        fit.impulse_responses(12, draws=1).draws.sel(step=10)[0, 0], response
    )


def test_the_half_life_without_lags(rng):
    fixed = {name: value for name, value in FIXED.items() if name != "short_run"}
    fit = bt.VECM(1, 0, priors=fixed).fit(simulate(60, rng), draws=5, seed=1)
    root = 1 + np.trace(FIXED["long_run"])
    assert fit.half_life()["median"]["a"] == pytest.approx(np.log(0.5) / np.log(root))
    assert fit.stability().draws.max() == pytest.approx(root)


def test_a_restricted_trend_and_centred_seasons_enter_where_they_should(rng):
    y = simulate(40, rng)[["a", "b"]]
    Pi, beta = np.outer([-0.3, 0.2], [1, -1, 0.05]), rng.normal(size=(2, 3))
    fixed = {"long_run": Pi, "intercept": [0.1, 0.2], "beta": beta, "cov": 0.01 * np.eye(2)}
    fit = bt.VECM(1, 0, trend="restricted", seasons=4, priors=fixed).fit(y, seed=1)
    mean = y.iloc[-1] + Pi @ [*y.iloc[-1], 41] + [0.1, 0.2] + beta @ np.full(3, -0.25)
    assert_mean(flat(fit.forecast(1).draws)[:, 0], mean.to_numpy())


def test_the_prior_on_the_space_is_uniform(rng):
    model, y = bt.VECM(1, 0, constant=False), simulate(50, rng)
    relation = BoundModel.of(model, y).parameters().draw(4000, rng)["long_run"][:, 0]
    white = relation @ np.linalg.cholesky(y[:-1].T @ y[:-1])
    assert (
        stats.kstest(white[:, 2] / np.linalg.norm(white, axis=1), stats.uniform(-1, 2).cdf).pvalue
        > 1e-4
    )


@pytest.mark.slow
def test_defaults_converge_on_brazilian_shares():
    prices = bt.read_frame(shared("local/b3_panel_daily.csv")).dropna()
    for rank in (0, 1, 2, 4):
        fit = bt.VECM(rank, transform="log").fit(prices, seed=1)
        assert np.isfinite(fit.forecast(20).draws).all()
        assert len(fit.granger().table) == 12


def test_bad_input_is_refused(no_sampling):
    y = table()
    bad = {
        "at most 3 relations": (bt.VECM(4), y),
        "two or more series": (bt.VECM(), y.gdp),
        "sum is a linear combination of gdp, cpi": (bt.VECM(), y.assign(sum=y.gdp + y.cpi)),
        "change in again duplicates change in cpi": (
            bt.VECM(),
            y.assign(again=y.cpi + np.arange(120)),
        ),
        "same amount": (bt.VECM(), y.assign(clock=np.arange(120.0))),
        "Too short": (bt.VECM(1, 40), y),
    }
    for message, (model, data) in bad.items():
        with pytest.raises(DataError, match=message):
            model.fit(data)
    with pytest.raises(InputError, match="rank is not 2"):
        bt.VECM(2, 2, priors=FIXED).fit(y)
    with pytest.raises(InputError, match="free constant"):
        bt.VECM(constant="restricted", trend=True)


def test_a_dropped_row_does_not_shift_the_seasons():
    model, kept = bt.VECM(**DANISH), MONEY.index != MONEY.index[-10]
    data = BoundModel.of(model, MONEY[kept]).data
    np.testing.assert_array_equal(np.isnan(data.y).all(axis=1), ~kept)
    whole = model._exogenous(BoundModel.of(model, MONEY).data, 0, len(MONEY))
    np.testing.assert_array_equal(model._exogenous(data, 0, len(MONEY)), whole)


def test_calibration_survives_the_soaring_series_of_the_default_priors():
    result = bt.calibrate(bt.VECM(), replications=40, seed=1, cores=1)
    assert result.ok
    assert result.set_aside > 0


def test_series_that_rounding_would_decide_are_refused(rng):
    y = rng.normal(size=(80, 2)).cumsum(axis=0) + np.outer(1.3 ** np.arange(80), [1, 2])
    with pytest.raises(DataError, match="rounding would decide"):
        bt.VECM(priors={"cov": bt.priors.InverseWishart(4, np.eye(2))}).fit(y)
