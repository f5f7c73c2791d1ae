"""The answers that discount fits share with the sampled ones."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayests as bt
from bayests.errors import InputError
from tests.support import assert_mean, flat, table

BELTS = bt.datasets.load("seatbelts")


def test_the_significance_of_a_static_season_is_that_of_the_f_test():
    y = np.log(BELTS["van_killed"][:60])
    fit = bt.DiscountDLM(bt.Level() + bt.Seasonal(12), 1).fit(y)
    expected = stats.f_oneway(*y.to_numpy().reshape(5, 12).T).pvalue
    assert fit.significance().loc["seasonal", "probability"] == pytest.approx(
        1 - expected, rel=1e-4
    )


def test_components_ahead_add_up_to_the_forecast():
    change = bt.AddNoise("1985-03", mean=0.3, variance=0.02)
    model = bt.DiscountDLM(
        bt.Trend() + bt.Seasonal(12), variance_discount=0.95, interventions=change
    )
    fit = model.fit(np.log(BELTS["drivers_ksi"]), seed=1)
    parts = fit.forecast_components(14, seed=2)
    assert list(parts) == ["trend", "seasonal", "noise"]
    total, cuts = (
        flat(parts.to_dataarray().sum("variable")),
        flat(fit.forecast(14, paths=100_000).draws),
    )
    for level in (0.05, 0.5, 0.95):
        assert_mean(total < np.quantile(cuts, level, axis=0), level)


def test_interventions_on_counts():
    y = BELTS["van_killed"]
    fit = bt.DiscountGLM(bt.Level(initial=bt.priors.Normal(1, 1)), 0.95).fit(y, exposure=2, seed=1)
    ignored, missing = fit.intervene(bt.Ignore("1975-01")), y.mask(y.index == "1975-01-01")
    pd.testing.assert_frame_equal(ignored.filtered(), fit.model.fit(missing, exposure=2).filtered())
    halved = fit.intervene(bt.AddNoise("1985-02", mean=np.log(0.5)))
    assert_mean(flat(halved.forecast_components(2)["level"]) @ [-1, 1], np.log(0.5))
    assert_mean(flat(halved.forecast(2, exposure=2).draws) @ [0.5, -1], 0)
    effect = bt.AddEffect("1983-02", "law")
    ours = bt.DiscountGLM(bt.Level(), 0.95, interventions=effect).fit(y)
    law = bt.Regression("law", dynamic=False, initial=bt.priors.Normal(0, 1))
    theirs = bt.DiscountGLM(bt.Level() + law, 0.95).fit(y, X=BELTS)
    np.testing.assert_allclose(ours.filtered().iloc[-1], theirs.filtered().iloc[-1], rtol=1e-6)


def test_impulse_responses_by_date(rng):
    y = np.log(table())
    static = bt.DynamicBVAR(2, discount=1, variance_discount=1).fit(y, seed=1)
    theirs = bt.BVAR(2, static.model.prior).fit(y, seed=1).impulse_responses(4, generalised=True)
    ours = static.impulse_responses(4, at="1995-01", generalised=True, draws=1000)
    assert_mean(flat(ours.draws) < flat(theirs.draws), 0.5)

    y = pd.DataFrame(rng.normal(size=(400, 2)), columns=["a", "b"])
    y["b"] += y.a.shift(fill_value=0) * np.where(y.index < 200, 1, -1)
    fit = bt.DynamicBVAR(1, bt.Litterman(1, conjugate=True), discount=0.95).fit(y, seed=1)
    for at, sign in ((100, 1), (None, -1)):
        band = fit.impulse_responses(1, at=at).summary(0.999).loc["b", "a", 1]
        assert band.lower < sign < band.upper
        assert np.sign(band["median"]) == sign
    with pytest.raises(InputError, match="within"):
        fit.impulse_responses(at=400)
