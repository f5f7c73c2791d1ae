import numpy as np
import pandas as pd
import pytest
from scipy import special

import bayests as bt
from bayests.core.bound import BoundModel
from bayests.errors import DataError, InputError
from tests.support import assert_mean, assert_posterior, flat, prices

MEMBERS = {
    "walk": bt.RandomWalk(),
    "in logs": bt.RandomWalk(drift=True, transform="log"),
    "garch": bt.GARCH(transform="log-return"),
}
NILE = bt.datasets.load("nile")["flow"]


@pytest.fixture(scope="module")
def fit():
    return bt.Average(MEMBERS, temper=0.3).fit(prices(), seed=1)


def test_the_members_are_their_own_fits(fit):
    for name, model in MEMBERS.items():
        alone = model.fit(prices(), seed=1)
        assert fit.members[name].summary().equals(alone.summary())
        assert fit.members[name].forecast(2).draws.identical(alone.forecast(2).draws)


def test_forecasts_and_densities_are_the_weighted_ones(fit, rng):
    cuts = prices().iloc[-1] * (1 + 0.02 * np.sqrt(np.arange(1, 25)))
    each = {
        k: (flat(x.forecast(24, paths=40_000).draws) < cuts).mean(axis=0)
        for k, x in fit.members.items()
    }
    assert_mean(flat(fit.forecast(24, seed=2).draws) < cuts, pd.DataFrame(each) @ fit.weights)

    def densities(one):
        bound = BoundModel.behind(one)
        terms = bound.log_likelihood(one._draws(), rng)[-5:]
        return np.exp(terms + bound.data.transform.log_jacobian(bound.data.values[-5:, None]))

    expected = sum(fit.weights[k] * densities(x).mean(axis=1) for k, x in fit.members.items())
    assert_mean(densities(fit).T, expected)


def test_weights_by_evidence_are_posterior_probabilities():
    weights = bt.Average(MEMBERS, weights="evidence").fit(prices(), seed=1).weights
    table = bt.evidence(MEMBERS, prices(), seed=1).table
    np.testing.assert_allclose(
        weights, special.softmax(table.log_evidence[weights.index]), atol=0.01
    )


@pytest.mark.parametrize("weights", ["bma", "stacking"])
def test_the_weights_find_the_right_transform(weights):
    two = {name: MEMBERS[name] for name in ("walk", "in logs")}
    found = bt.Average(two, weights=weights).fit(prices(400, drift=0.02), seed=1).weights
    assert found["in logs"] > 0.9


def test_it_is_stored_updated_and_backtested(fit, tmp_path, figures):
    fit.save(tmp_path / "fit.nc")
    loaded = bt.load(tmp_path / "fit.nc")
    assert loaded.model == fit.model
    assert loaded.forecast(3).draws.identical(fit.forecast(3).draws)
    later = loaded.update(prices(153))
    assert dict(later.priors) == dict(fit.priors)
    assert_posterior(later.members["walk"], fit.members["walk"].update(prices(153)))
    assert "walk" in repr(later)
    fit.residuals().plot(), fit.posterior_predictive(joint=True)

    alone = {"own": bt.Average({"only": MEMBERS["garch"]}), "garch": MEMBERS["garch"]}
    scores = bt.backtest(alone, prices(), test=20, horizon=[1, 3], seed=1).scores
    ours, theirs = (scores[scores.model == name].log_score.to_numpy() for name in alone)
    assert_mean(ours - theirs, 0)
    assert np.abs(ours - theirs).max() < 0.1


def test_bad_members_are_refused(no_sampling):
    counts = bt.DynamicGLM(bt.Level(), "poisson")
    for error, message, attempt in [
        (InputError, "dict of models", lambda: bt.Average([bt.RandomWalk()])),
        (InputError, "one series", lambda: bt.Average({"a": bt.BVAR(1)})),
        (InputError, "counts", lambda: bt.Average({"a": counts, "b": bt.RandomWalk()})),
        (InputError, "temper", lambda: bt.Average(MEMBERS, temper=0)),
        (InputError, "no transform", lambda: bt.Auto(transform="log")),
        (DataError, "constant", lambda: bt.Auto().fit(np.full(30, 12.5))),
        (DataError, "short", lambda: bt.Auto().fit([11.0, 12.5])),
    ]:
        with pytest.raises(error, match=message):
            attempt()


def considered(y):
    bound = BoundModel.of(bt.Auto(), y)
    return list(bound.model._taking_part(bound.data))


def test_auto_chooses_by_the_series_and_its_calendar():
    air = bt.datasets.load("airpassengers")["passengers"]
    assert "airline, logs" in considered(air)
    assert considered(air.to_period("M")) == considered(air)
    assert not any("season" in name for name in considered(air[:20]) + considered(NILE))
    assert not any("logs" in name or "roots" in name for name in considered(air - 200))
    assert "level, heavy tails" in considered(NILE.mask(NILE.index == "1920", 8000))
    assert "moving rate, seasons" in considered(bt.datasets.load("seatbelts")["van_killed"])
    assert "walk, GARCH" in considered(prices(300))
    assert "walk, GARCH" in considered(bt.datasets.load("eustockmarkets")["dax"])
    hours = pd.Series(air.to_numpy(), pd.date_range("2020", periods=144, freq="h"))
    assert "level, seasons" in considered(hours)


def test_auto_forecasts_a_season_and_says_what_it_did(tmp_path):
    gas = np.exp(np.sin(np.arange(44) * np.pi / 2) + np.random.default_rng(0).normal(3, 0.05, 44))
    y = pd.Series(gas, pd.period_range("2000", periods=44, freq="Q"))
    bt.Auto().fit(y[:40], seed=1).save(tmp_path / "fit.nc")
    fit = bt.load(tmp_path / "fit.nc")
    assert "It considered: level;" in repr(fit)
    np.testing.assert_allclose(fit.forecast(4).summary()["median"], y[40:], rtol=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["intermittent", "negative", "short", "gaps", "price"])
def test_auto_takes_awkward_series(kind, rng):
    y = {
        "intermittent": pd.Series(rng.poisson(3, 60) * (rng.random(60) < 0.2)),
        "negative": NILE - 1000,
        "short": NILE[:6],
        "gaps": NILE.mask(NILE > 1200),
        "price": prices(200),
    }[kind]
    bands = bt.Auto().fit(y, seed=1).forecast(3).summary()
    assert (bands.lower <= y.iloc[-5:].median()).all()
    assert (y.iloc[-5:].median() <= bands.upper).all()
    if kind != "short":
        assert np.isfinite(
            bt.backtest(bt.Auto(), y, test=10, refit_every=10, seed=1).scores.log_score
        ).all()
