import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayests as bt
from bayests.errors import BayestsWarning, InputError
from tests.support import Z, assert_mean, prices


def forecast_of(paths, history):
    return bt.Forecast(np.array(paths, float)[None], pd.RangeIndex(9, 11), pd.Series(history))


def test_the_risk_of_a_known_walk_over_one_day_and_many():
    y, sd = prices(), 0.02 * np.sqrt(np.arange(1, 11))
    fit = bt.RandomWalk(transform="log", priors={"sigma": 0.02}).fit(y, draws=5000, seed=1)
    forecasts, z = [fit.forecast(10, seed=seed) for seed in range(30)], stats.norm.ppf(0.05)
    at_risk = 1 - np.exp(z * sd)
    shortfall = 1 - np.exp(sd**2 / 2) * stats.norm.cdf(z - sd) / 0.05
    assert_mean([f.value_at_risk(0.95) for f in forecasts], y.iloc[-1] * at_risk)
    assert_mean([f.expected_shortfall(0.95, relative=True) for f in forecasts], shortfall)
    assert forecasts[0].value_at_risk().index.equals(forecasts[0].summary().index)


def test_one_step_of_a_known_student_is_exact():
    y, nu, sd = prices().pct_change().dropna(), 2.5, 0.02
    known = {"omega": sd**2, "alpha": 0, "beta": 0, "nu": nu}
    forecast = bt.GARCH(errors="student", mean="zero", priors=known).fit(y, seed=1).forecast(1)
    scale, t = sd * np.sqrt((nu - 2) / nu), stats.t.ppf(0.9999, nu)
    shortfall = scale * (nu + t**2) / (nu - 1) * stats.t.pdf(t, nu) / 1e-4
    found = forecast.risk(0.9999).iloc[0].tolist()
    assert found == pytest.approx([scale * t, 0, shortfall, 0], rel=1e-6, abs=1e-12)
    assert forecast.quantile([0.5, 0.9999]).iloc[0].tolist() == pytest.approx([0, scale * t])


def test_the_monte_carlo_errors_are_the_spread_over_fits():
    model = bt.RandomWalk(drift=True, transform="log")
    tables = np.array([model.fit(prices(30), seed=k).forecast(3).risk() for k in range(60)])
    ratio = tables[..., ::2].std(axis=0, ddof=1) / np.sqrt((tables[..., 1::2] ** 2).mean(axis=0))
    assert np.abs(np.log(ratio)).max() < Z / np.sqrt(2 * 59)
    assert (tables[:, 0, 1] < tables[:, 1, 1]).mean() > 0.9  # The first step has no paths' noise.


def test_more_paths_come_from_each_draw_alike():
    fit = bt.RandomWalk(transform="log").fit(prices(), seed=1)
    few, many = fit.forecast(5), fit.forecast(5, paths=99_000)
    assert many.draws.shape == (4, 25_000, 5)
    assert many.risk().iloc[0, ::2].tolist() == pytest.approx(few.risk().iloc[0, ::2].tolist())
    assert many.risk().iloc[-1, 1] < few.risk().iloc[-1, 1] / 2
    with pytest.raises(InputError, match="Too many paths"):
        fit.forecast(1, paths=10**8)


def test_returns_add_up_and_prices_fall_from_the_last_known():
    paths = np.column_stack([-np.arange(101), np.full(101, -1)])
    returns = forecast_of(paths, [1, -1, 2, -2, np.nan])
    assert list(returns.value_at_risk(0.8)) == pytest.approx([80, 81])
    assert list(returns.value_at_risk(0.8, kind="prices")) == pytest.approx([78, -1])
    worst = (np.arange(81, 101).sum() + 0.2 * 80) / 20.2
    assert list(returns.expected_shortfall(0.8)) == pytest.approx([worst, worst + 1])
    level = forecast_of(paths, np.linspace(-5, 3, 9))
    assert list(level.value_at_risk(0.8)) == pytest.approx([83, 4])


def test_bad_requests_are_refused_and_thin_tails_are_said():
    forecast = forecast_of(np.zeros((100, 2)), [1, -1, 2, -2])
    with pytest.raises(InputError, match=r"give 0\.99"):
        forecast.value_at_risk(0.01)
    with pytest.raises(InputError, match="positive prices"):
        forecast.value_at_risk(0.9, relative=True)
    with pytest.warns(BayestsWarning, match="1 of the 100 paths"):
        forecast.expected_shortfall(0.99)


@pytest.mark.parametrize(("kind", "how"), [("prices", "last"), ("returns", "sum")])
def test_a_period_s_loss_starts_at_the_last_observation_not_at_its_own_start(kind, how, rng):
    days, history = pd.date_range("2020-01-01", "2020-06-30"), rng.normal(size=110)
    history = history if kind == "returns" else 100 + history.cumsum()
    forecast = bt.Forecast(
        rng.normal(size=(1, 500, 72)), days[110:], pd.Series(history, days[:110])
    )
    daily, months = forecast.value_at_risk(0.9), forecast.aggregate("ME", how)
    assert months.value_at_risk(0.9).tolist() == daily[daily.index.is_month_end].tolist()
    assert months.aggregate(3, how).value_at_risk(0.9).tolist() == [daily.iloc[-1]]


def test_a_spread_of_prices_is_not_taken_for_returns(rng):
    a = 100 + rng.normal(size=300).cumsum()
    history = pd.DataFrame({"a": a, "b": a + rng.normal(size=300)})
    paths = a[-1] + rng.normal(size=(1, 500, 4, 2))
    forecast = bt.Forecast(paths, pd.RangeIndex(300, 304), history)
    spread, now = paths[0, ..., 0] - paths[0, ..., 1], history.a.iloc[-1] - history.b.iloc[-1]
    expected = np.quantile(now - spread, 0.9, axis=0)
    held = forecast.portfolio({"a": 1, "b": -1})
    assert held.value_at_risk(0.9).to_numpy() == pytest.approx(expected)
    twice = held.portfolio({"portfolio": 2}).aggregate(2, "last")
    assert twice.value_at_risk(0.9).to_numpy() == pytest.approx(2 * expected[1::2])
    assert forecast["b"].value_at_risk(0.9).tolist() == forecast.value_at_risk(0.9)["b"].tolist()
