"""The DLM whose G, V and W vary: as given, by interventions, or by hidden scales."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayests as bt
from bayests.core.bound import BoundModel
from bayests.errors import DataError, InputError
from bayests.kernels.kalman import System
from bayests.models.dlm.kernels.general import draw_one_state
from bayests.priors import HalfNormal, Normal
from tests.kernels.dense import dense
from tests.support import Z, assert_mean, assert_moments, assert_posterior, flat

NILE = bt.datasets.load("nile")["flow"].reset_index(drop=True)
START = bt.Level(initial=Normal(0, 1))
SHORT = pd.Series([0.3, -0.2, np.nan, 3.5, 0.4, 0.9])


def test_the_quadruple_is_one_dense_gaussian(rng):
    X = pd.DataFrame(rng.uniform(0.5, 1, (44, 5)), columns=list("fgvwk"))
    y, C = pd.Series(rng.normal(size=20)).mask(lambda x: x.index == 7), [[2, 0.5], [0.5, 1]]
    block = bt.Custom(
        ["f", 1],
        [[0.9, "g"], [0, 0.5]],
        V="v",
        W=[["w", 0.1], [0.1, 0.3]],
        initial=[1, 2],
        initial_cov=C,
    )
    fit = bt.DLM(block, weights="k", priors={"sigma_obs": 0.7}).fit(y, X=X, seed=1)
    one = np.ones(44)
    F, G = np.c_[X.f, one][:, None], np.c_[0.9 * one, X.g, 0.5 * one]
    V, W = np.c_[X.v + 0.49 * X.k], np.c_[X.w, 0.1 * one, 0.1 * one, 0.3 * one].reshape(44, 2, 2)
    at = np.array([[0, 0, 1], [0, 1, 1]])
    system = System(F, G, V, W, np.array([1.0, 2]), np.array(C), at, at[0, :0])
    expected, mean, cov = dense(system, y.reindex(X.index).to_numpy()[:, None])
    likelihood = fit.model._likelihood(fit._data)
    assert likelihood.log_likelihood(np.array([0.7]), likelihood.data) == pytest.approx(expected)
    np.testing.assert_allclose(fit.smoothed().xs("mean", axis=1, level=1), mean[:20])
    spread = np.einsum("ti,titj,tj->t", F[:, 0], cov.reshape(44, 2, 44, 2), F[:, 0]) + V[:, 0]
    assert_moments(flat(fit.forecast(24, X=X).draws), (F[:, 0] * mean).sum(1)[20:], spread[20:])


def test_a_model_forecasts_from_its_prior_and_then_updates():
    model = bt.DLM(START, priors={"sigma_obs": HalfNormal(1), "sigma_level": 0.5})
    prior = model.fit([], seed=1)
    assert_posterior(prior, {"sigma_obs": (np.sqrt(2 / np.pi), np.sqrt(1 - 2 / np.pi))})
    assert "no value yet" in repr(prior)
    assert_moments(flat(prior.forecast(2).draws), 0, [2.25, 2.5])
    one = pd.Series([1.0], pd.period_range("2020-01", periods=1, freq="M"))
    assert str(model.fit(one, seed=1).update([2.0]).forecast(1).summary().index[0]) == "2020-03"
    with pytest.raises(InputError, match="to_period"):
        model.fit(one.to_timestamp(), seed=1).forecast(1)
    whole = model.fit([np.nan, 1.0, 2.0, 0.5], seed=2)
    assert_posterior(prior.update([1.0]).update([2.0, 0.5]), whole)
    assert_mean(
        flat(bt.DLM(START, priors={"sigma_obs": 1, "sigma_level": 1}).fit([2.0]).forecast(1).draws),
        1,
    )


def test_interventions_are_those_of_the_sequential_filter():
    changes = [
        bt.Ignore(42),
        bt.AddNoise(28, "level", -250, 900),
        bt.AddEffect(60, "dam", Normal(0, 50), until=80),
    ]
    ahead, W = bt.AddNoise(102, mean=100, variance=400), {"sigma_level": 20.0}
    ours = bt.DLM(bt.Level(), interventions=changes, priors=W | {"sigma_obs": 120}).fit(
        NILE, seed=1
    )
    theirs = bt.DiscountDLM(bt.Level(), variance=120.0**2, interventions=changes, priors=W).fit(
        NILE
    )
    np.testing.assert_allclose(ours.smoothed()["level"], theirs.smoothed()["level"], rtol=1e-6)
    a, b = (fit.intervene(ahead).forecast(5, seed=1) for fit in (ours, theirs))
    assert_mean(flat(a.draws) < flat(b.draws), 0.5)
    assert a.summary()["mean"].diff().idxmax() == 102
    assert list(ours.components()) == ["level", "dam"] == list(ours.significance().index)
    np.testing.assert_allclose(ours.significance(), theirs.significance(), rtol=1e-6)


@pytest.mark.parametrize("start", [START, bt.Level()], ids=["proper", "diffuse"])
def test_the_draw_of_a_single_state_is_that_of_a_dense_gaussian(start, rng):
    model = bt.DLM(start, errors="student", priors={"sigma_obs": 0.5, "sigma_level": 0.3, "nu": 3})
    system = model._system_at(BoundModel.of(model, SHORT).data)(
        np.r_[0.5, 3, 0.3, rng.normal(size=6)]
    )
    y = np.array(SHORT)[:, None]
    _, mean, cov = dense(system, y)
    drawn = np.array([draw_one_state(system, y, rng)[:, 0] for _ in range(4000)]) - mean[:, 0]
    assert_mean(drawn, 0)
    assert_mean(drawn[:, None] * drawn[:, :, None], cov)


def by_prior_scales(model, y, rng, n=100_000):
    """Weigh scales from their prior by a plain Kalman filter: the weights, and the paths."""
    draws = BoundModel.of(model, y).parameters().draw(n, rng)
    paths = [noise.simulate(draws, len(y), rng) for noise in model._noises]
    V, W = (np.exp(x.sum(axis=1)) for x in paths)
    m, C, logs = 0.0, 1.0, 0.0
    for t, value in enumerate(y):
        C = C + 0.09 * W[:, t] * (t > 0)
        if not np.isnan(value):
            Q = C + 0.25 * V[:, t]
            logs = logs + stats.norm.logpdf(value, m, np.sqrt(Q))
            m, C = m + C / Q * (value - m), C * (1 - C / Q)
    return logs, paths


SCALED = bt.DLM(
    bt.Level(initial=Normal(0, 1), volatility="stochastic"),
    errors="student",
    priors={
        "sigma_obs": 0.5,
        "sigma_level": 0.3,
        "nu": 3,
        "level_volatility_phi": 0.8,
        "level_volatility_sigma": 0.7,
    },
)


def test_the_scales_and_the_evidence_are_those_of_importance_sampling(rng):
    logs, (weights, h) = by_prior_scales(SCALED, SHORT, rng)
    shares, fit = special.softmax(logs), SCALED.fit(SHORT, seed=1, thin=10)
    drawn, ess = flat(fit.idata.latent["log_scales"]), 1 / (special.softmax(logs) ** 2).sum()
    expected = np.einsum("s,skt->kt", shares, np.hstack([weights, h]))
    errors = drawn.std(axis=0) * np.sqrt(1 / ess + 1 / len(drawn))
    assert (np.abs(drawn.mean(axis=0) - expected) < Z * errors).all()
    assert fit.outlier_weights()["mean"].idxmin() == ("obs", 3)
    draws = {k: np.full(4000, x, float) for k, x in SCALED.priors.items()}
    terms = BoundModel.of(SCALED, SHORT).log_likelihood({k: draws[k] for k in fit.priors}, rng)
    before = by_prior_scales(SCALED, SHORT[:-1], rng)[0]
    last = special.logsumexp(logs) - special.logsumexp(before)
    assert special.logsumexp(terms[-1]) - np.log(4000) == pytest.approx(
        last, abs=Z * np.sqrt(2 / ess)
    )


def test_garch_errors_follow_their_recursion():
    priors = {"sigma_obs": 0.5, "sigma_level": 0.3, "garch_alpha": 0.3, "garch_beta": 0.5}
    fit = bt.DLM(START, volatility="garch", priors=priors).fit(SHORT, seed=1)
    m, C, V, expected = 0.0, 1.0, 0.25, []
    for value in SHORT:
        expected.append(V**0.5)
        Q, square = C + V, V
        if not np.isnan(value):
            square = (V / Q * (value - m)) ** 2 + V * C / Q
            m, C = m + C / Q * (value - m), C * V / Q
        C, V = C + 0.09, 0.05 + 0.3 * square + 0.5 * V
    np.testing.assert_allclose(fit.volatility()["median"], expected)
    assert_moments(flat(fit.forecast(1).draws), m, C + V)
    assert "approximation" in repr(fit)


@pytest.mark.slow
@pytest.mark.parametrize(
    "how", [{"errors": "student"}, {"volatility": "stochastic"}, {"volatility": "garch"}], ids=str
)
def test_a_fit_is_stored_updated_and_backtested(how, tmp_path, figures):
    model, y = bt.DLM(bt.Level(), **how), NILE.mask(NILE.index == 50, 3000).mask(NILE.index == 70)
    fit = model.fit(y[:-1], seed=1)
    fit.save(tmp_path / "fit.nc")
    assert bt.load(tmp_path / "fit.nc").forecast(3).draws.identical(fit.forecast(3).draws)
    assert_posterior(fit.update(y), model.fit(y, seed=2))
    assert np.isfinite(fit.log_evidence().value)
    assert np.isfinite(fit.imputed()).all()
    assert np.isfinite(fit.to_arviz(draws=20).log_likelihood["y"]).all()
    parts = fit.forecast_components(3, seed=2).to_dataarray().sum("variable")
    assert_mean(flat(parts) < flat(fit.forecast(3).draws), 0.5)
    scores = bt.backtest(model, y, test=20, horizon=[1, 3], refit_every=20, seed=1).scores
    assert np.isfinite(scores.log_score).all()
    fit.posterior_predictive(joint=True), fit.residuals(), fit.plot_components()


def test_what_is_not_offered_is_refused_with_the_nearest(no_sampling):
    weights = pd.DataFrame({"k": np.where(NILE.index == 9, -1.0, 1.0)})
    for error, message, attempt in [
        (
            InputError,
            "nearest.*stochastic",
            lambda: bt.DLM(START, errors="student", volatility="garch"),
        ),
        (InputError, "nearest.*stochastic", lambda: bt.BVAR(1, volatility="garch")),
        (InputError, "nearest.*DLM", lambda: bt.DiscountDLM(bt.Level(errors="student"))),
        (InputError, "no unknown noise", lambda: bt.Level(dynamic=False, errors="student")),
        (
            InputError,
            "nearest is AddNoise",
            lambda: bt.DLM(START, interventions=bt.SetPrior(3, variance=1)),
        ),
        (
            InputError,
            "initial=",
            lambda: bt.DLM(START, interventions=bt.AddNoise(0, mean=1)).fit(NILE),
        ),
        (DataError, "negative at 9", lambda: bt.DLM(START, weights="k").fit(NILE, X=weights)),
        (DataError, "short", lambda: bt.DLM(bt.Level()).fit([1.0])),
    ]:
        with pytest.raises(error, match=message):
            attempt()
