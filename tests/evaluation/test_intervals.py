"""Rounded and stale prices in a backtest, and an exchange's calendar."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayests as bt
from bayests.errors import InputError
from tests.support import assert_mean, prices


def walk(sigma, **arguments):
    return bt.RandomWalk(transform="log", priors={"sigma": sigma}, **arguments)


def steady(sigma, **arguments):
    """Give a model of volatility that is a random walk in disguise."""
    fixed = {"omega": sigma**2, "alpha": 0}
    return bt.GARCH(kind="arch", mean="zero", transform="log-return", priors=fixed, **arguments)


def pennies(n, rng):
    """Give a price in cents whose every step starts from the last quote, with sigma 0.01."""
    y = [0.6]
    for step in rng.normal(0, 0.01, n - 1):
        y.append(round(y[-1] * np.exp(step), 2))
    return pd.Series(y)


@pytest.mark.parametrize("h", [1, 3])
def test_every_model_is_scored_by_the_probability_of_the_tick(h, rng):
    y, models = pennies(300, rng), {"walk": walk(0.01), "steady": steady(0.01)}
    result = bt.backtest(models, y, test=100, horizon=h, draws=500, seed=1)
    start, actual = y[199:-h].to_numpy(), y[199 + h :].to_numpy()
    law = stats.lognorm(0.01 * np.sqrt(h), scale=start)
    exact = np.log((law.cdf(actual + 0.005) - law.cdf(actual - 0.005)) / 0.01)
    for _, scores in result.scores.groupby("model"):
        if h == 1 or scores.model.iloc[0] == "walk":
            np.testing.assert_allclose(scores.log_score, exact, atol=1e-4)
            np.testing.assert_allclose(scores.log_density, law.logpdf(actual))
        else:
            assert_mean(np.exp(scores.log_score - exact), 1)
        assert (scores.tick == 0.01).all()
        assert list(scores.unchanged) == list(y.diff()[199 + h :] == 0)
    assert "The tick of the series is 0.01, found" in result.conclusion


def test_a_spike_does_not_win_on_days_without_a_move(rng):
    y, models = pennies(500, rng), {"spike": steady(0.005), "right": walk(0.01)}
    result = bt.backtest(models, y, test=300, combine="bma", draws=50, seed=1)
    still = result.scores[result.scores.unchanged].groupby("model")
    assert still.log_density.mean()["spike"] > np.log(1 / 0.01) > still.log_score.max()["spike"]
    assert result.table.diff_baseline["spike"] < 0
    assert result.weights("bma").iloc[-1]["right"] > 0.99


def test_the_true_model_of_a_rounded_price_is_calibrated(rng):
    result = bt.backtest(
        walk(0.01), pennies(2100, rng), test=2000, refit_every=2000, draws=9, seed=1
    )
    assert stats.kstest(result.scores.pit, "uniform").pvalue > 0.001
    assert (result.exceedances().p_kupiec > 0.001).all()
    assert "intervals of" not in result.conclusion


def test_stale_prices_are_scored_as_if_they_were_missing(rng):
    whole = pd.Series(30 * np.exp(rng.normal(0, 0.02, 400).cumsum()))
    gaps = whole.mask((rng.random(400) < 0.2) & (whole.index > 0))
    models, how = {"steady": steady(0.02), "walk": walk(0.02)}, {"test": 200, "draws": 9, "seed": 1}
    stale, missing = (bt.backtest(models, y, **how) for y in (gaps.ffill(), gaps))
    assert list(stale.scores.time) == list(missing.scores.time)
    np.testing.assert_allclose(stale.scores.log_score, missing.scores.log_score)
    np.testing.assert_allclose(stale.table.diff_baseline, 0, atol=1e-9)
    assert f"In {gaps[200:].isna().sum()} test rows the series did not move" in stale.notes[0]
    assert bt.backtest(walk(0.02), gaps.ffill(), **how).table.n.iloc[0] == 200


def test_a_tick_that_one_model_is_given_serves_for_all():
    models = {"told": walk(0.02, tick=0.5), "other": walk(0.02)}
    result = bt.backtest(models, prices(), test=20, draws=9, seed=1)
    assert (result.scores.tick == 0.5).all()
    assert (result.table.diff_baseline == 0).all()


def test_a_calendar_reaches_the_models_and_the_file(tmp_path):
    days = pd.bdate_range("2023-09-05", "2023-12-22")
    y = pd.Series(prices(len(days)).to_numpy(), days).mask(days == "2023-11-23")  # Thanksgiving
    result = bt.backtest(walk(0.02), y, calendar="XNYS", test=30, draws=9, seed=1)
    assert pd.Timestamp("2023-11-23") not in result.data.index
    result.save(tmp_path / "a.nc")
    stored = bt.load(tmp_path / "a.nc")
    assert stored.settings["calendar"] == "XNYS"
    assert stored._design.final_fit("RandomWalk").forecast(1).summary().index[0] == pd.Timestamp(
        "2023-12-26"
    )
    many = bt.run_many(walk(0.02), {"a": y}, calendar="XNYS", forecast=1, draws=9, workers=1)
    assert many.forecasts.reset_index()["time"].iloc[0] == pd.Timestamp("2023-12-26")
    with pytest.raises(InputError, match="XNSY"):
        bt.backtest(walk(0.02), y, calendar="XNSY")
