"""Regressors and values as people bring them: categories, late dummies, zeros and other tables."""

import numpy as np
import pandas as pd
import pytest

import bayests as bt
from bayests.errors import BayestsWarning, DataError, collecting
from tests.support import assert_moments, flat

DAYS = pd.date_range("2024-01-01", periods=126)
NOISE = pd.Series(np.random.default_rng(0).normal(size=len(DAYS)), DAYS, name="y")
KIND = np.append(np.random.default_rng(1).integers(0, 3, 120), [0, 1, 2, 0, 1, 2])
QUICK = {"seed": 1, "chains": 2, "draws": 300, "tune": 300, "progress": False}


def models(column):
    parts = bt.Level() + bt.Regression(column, dynamic=False)
    return {
        "DLM": bt.DLM(parts, priors={"sigma_obs": 1.0, "sigma_level": 0.01}),
        "DiscountDLM": bt.DiscountDLM(parts, 1.0),
        "SARIMA": bt.SARIMA((0, 0, 0), regressors=[column]),
        "BVAR": bt.BVAR(1),
    }


def fitted(model, y, **options):
    with collecting():  # So few draws cannot show convergence.
        return model.fit(y, **QUICK, **options)


@pytest.mark.parametrize("name", models("offer"))
def test_categories_become_indicators(name, tmp_path):
    y, model = 50 + 10 * (KIND == 1) + NOISE, models("offer")[name]
    X = pd.DataFrame({"offer": pd.Categorical(KIND + 1)}, DAYS)
    fitted(model, y[:120], X=X).save(tmp_path / "fit.nc")
    with collecting():
        fit = bt.load(tmp_path / "fit.nc").update(y[120:123], X=X)
    assert fit._data.regressors.names == ("offer: 2 vs 1", "offer: 3 vs 1")
    median = fit.forecast(3, X=X.astype(float)).summary()["median"]
    np.testing.assert_allclose(median, [50, 60, 50], atol=1)
    with pytest.raises(DataError, match=r"offer is '4' at 2024-05-03.*knows 1, 2, 3"):
        fit.forecast(1, X=pd.DataFrame({"offer": 4}, DAYS))


def test_text_is_categorical_unless_some_of_it_is_a_number():
    y, model = 10 * (KIND == 1) + NOISE, models("offer")["DiscountDLM"]
    X = pd.DataFrame({"offer": np.array(["none", "a vs b", "coupon"])[KIND]}, DAYS)
    effects = model.fit(y, X=X, **QUICK).coefficients()["mean"]
    np.testing.assert_allclose(effects, [-10, -10], atol=0.7)
    scores = bt.backtest(model, y, X=X, test=10, **QUICK).scores
    assert (scores["actual"] - scores["median"]).abs().max() < 4
    drifting = bt.DiscountDLM(bt.Regression("offer"), priors={"sigma_offer": 0.1}).fit(y, X=X)
    assert drifting.priors["sigma_offer_none_vs_a_vs_b"] == 0.1
    for values, message in [
        (X["offer"].replace("none", "1.5"), "Not a number"),
        (X["offer"].mask(DAYS[5] == DAYS), "no value at 2024-01-06"),
        ("none", "from 2 to 200 categories"),
    ]:
        with pytest.raises(DataError, match=message):
            model.fit(y, X=X.assign(offer=values))
    with pytest.raises(DataError, match="only a Regression"):
        bt.DLM(bt.Transfer("offer")).fit(y, X=X)


@pytest.mark.parametrize("name", models("law"))
def test_a_dummy_that_has_not_moved_stays_at_its_prior(name):
    X = pd.DataFrame({"law": 1.0 * (np.arange(len(DAYS)) >= 110)}, DAYS)
    y, model = 8 * X["law"] + NOISE, models("law")[name]
    fit = fitted(model, y[:108], X=X)
    assert "stays at its prior" in fit.notes[-1]
    sd = flat(fit.forecast(3, X=X).draws).std(axis=0)
    assert sd[1] < 1.3
    assert 4 < sd[2] < np.inf
    with collecting():
        scores = bt.backtest(model, y, X=X, test=24, refit_every=6, **QUICK).scores
    assert np.isfinite(scores["log_score"]).all()
    assert (scores["actual"] - scores["median"]).abs()[-10:].mean() < 1.5


def test_the_prior_of_a_coefficient_that_the_data_do_not_touch_is_its_posterior():
    y, X = NOISE[:100], pd.DataFrame({"law": 0.0}, DAYS)
    paths = flat(fitted(models("law")["DLM"], y, X=X).states()["beta_law"])[:, -1]
    assert_moments(paths, 0, 25 * np.mean(np.diff(y) ** 2))


def test_a_default_prior_that_overrules_the_data_is_reported():
    a, small = np.random.default_rng(2).normal(size=(2, len(DAYS)))
    X = pd.DataFrame({"a": a, "b": a + 0.005 * small}, DAYS)
    y = 10 * X["a"] - 10 * X["b"] + 0.02 * NOISE
    for priors, reported in ({}, True), ({"coefs": bt.priors.Normal(0, 50)}, False):
        with collecting() as said:
            bt.SARIMA((0, 0, 0), priors=priors).fit(y, X=X, **QUICK)
        assert any("overrules the data on coefs[" in message for message in said) == reported


def test_a_positive_power_takes_zeros():
    y = np.maximum(2 + 2 * NOISE, 0) ** 2
    fit = fitted(bt.SARIMA((0, 0, 0), transform=0.5), y)
    np.testing.assert_allclose(fit._data.y, 2 * np.sqrt(y) - 2, atol=1e-12)
    assert fit.forecast(3).draws.min() == 0
    with collecting(), pytest.raises(DataError, match="no finite density at zero"):
        bt.backtest(fit.model, y, test=60, **QUICK)
    for power, values, message in (0.5, y - 1, "zero or more"), (-0.5, y, "positive"):
        with pytest.raises(DataError, match=message):
            bt.RandomWalk(transform=power).fit(values)


@pytest.mark.parametrize("family", ["poisson", "negative-binomial", "bernoulli"])
def test_counts_may_all_be_zero(family):
    fit = fitted(bt.DynamicGLM(bt.Level(), family), 0 * NOISE[:60])
    assert 0 < (fit.forecast(6).draws > 0).mean() < 0.05


def test_a_discount_glm_that_is_too_sure_says_so():
    rng, model = np.random.default_rng(0), bt.DiscountGLM(bt.Level(), 0.95)
    with pytest.warns(BayestsWarning, match="intervals hold only .* too sure"):
        model.fit(rng.negative_binomial(3, 0.03, 200), seed=1)
    for rate in np.repeat([0.5, 5, 500], 10):  # Any warning would be an error.
        model.fit(rng.poisson(rate, 100), seed=1)


def test_a_polars_table_is_refused_with_the_remedy():
    table = type("DataFrame", (), {"__module__": "polars.dataframe.frame"})()
    model = models("x")["DiscountDLM"]
    for arguments in {"y": table}, {"y": NOISE, "X": table}:
        with pytest.raises(DataError, match=r"Polars.*to_pandas\(\).set_index"):
            model.fit(**arguments)
