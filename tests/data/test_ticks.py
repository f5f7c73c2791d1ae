"""Finding a tick, and telling stale prices from rounded ones."""

import numpy as np
import pandas as pd
import pytest

import bayests as bt
from bayests.core.bound import BoundModel
from bayests.data.ticks import read_ticks
from bayests.errors import DataWarning, InputError
from tests.support import shared


def walk(level, n=1000, seed=0, sd=0.01):
    """Prices about a level, with heavy tails and a volatility that moves."""
    rng = np.random.default_rng(seed)
    h = pd.Series(rng.normal(0, 6, n)).ewm(alpha=0.03).mean().clip(-2, 2).to_numpy()
    logs = (sd * np.exp(h / 2) * rng.standard_t(6, n)).cumsum()
    return level * np.exp(logs - logs.mean())


def read(values, known=None, **options):
    return read_ticks(values, values[:known], **{"stale": "auto"} | options)


def quotes(y, **options):
    return BoundModel.of(bt.GARCH(**{"transform": "log-return"} | options), y).quotes()[0]


@pytest.mark.parametrize(
    ("level", "tick"), [(0.8, 0.01), (1500, 0.01), (40, 0.05), (60, 1 / 8), (99, 1 / 32), (9e3, 5)]
)
@pytest.mark.parametrize("form", ["exact", "single precision", "six decimals", "other units"])
def test_the_tick_is_found(level, tick, form):
    y, unit = np.rint(walk(level) / tick) * tick, 0.37123456789 if form == "other units" else 1
    if form in ("single precision", "six decimals"):
        y = y.astype(np.float32).astype(float)
    y = y.round(6) if form == "six decimals" else y * unit
    assert read(y).size == pytest.approx(tick * unit, rel=1e-6)


@pytest.mark.parametrize("level", [1e-9, 1, 3e4, 1e7, 1e15])
@pytest.mark.parametrize("n", [8, 500])
def test_values_that_were_not_rounded_have_none(level, n):
    assert not any(read(walk(level, n, seed)).coarse.any() for seed in range(10))


def test_adjusted_prices_and_returns_keep_the_size_of_their_tick():
    y = walk(0.8).round(2)
    adjusted = read((y * np.repeat([0.913, 0.957, 0.9811, 1], 250)).round(6))
    assert adjusted.size == pytest.approx(0.00913, rel=1e-3)
    assert not adjusted.stale.any()
    returns = read(np.diff(np.log(y[:200])), still=0.0)
    assert returns.size == pytest.approx(0.01 / y[:200].max(), rel=0.03)
    assert not returns.stale.any()


@pytest.mark.parametrize("level", [0.15, 0.75, 3, 50])
def test_repeats_that_rounding_makes_are_not_stale(level):
    series = [walk(level, seed=seed).round(2) for seed in range(20)]
    assert all((np.diff(y) == 0).any() for y in series)
    assert not any(read(y).stale.any() for y in series)


def test_holidays_that_were_filled_in_are_stale(rng):
    y, closed = pd.Series(walk(900).round(2)), rng.random(1000) < 0.04
    filled = y.mask(closed).ffill().bfill().to_numpy()
    assert read(filled).stale[closed][1:].all()
    assert read(filled).stale.sum() <= closed.sum() + 2
    assert not read(filled, stale="never").stale.any()


def test_a_suspension_is_stale_among_repeats_that_are_not():
    y = walk(3).round(2)
    y[500:560] = y[499]
    ticks = read(y)
    assert ticks.stale[500:560].all()
    assert ticks.repeated.sum() > 130
    assert ticks.stale.sum() < 65
    assert (read(y, stale="always").stale == ticks.repeated).all()
    assert (read(y, tick=0.0).stale == ticks.repeated).all()


def test_nothing_after_the_training_rows_depends_on_a_later_row():
    y = walk(20).round(2)
    y[600:612], y[700:] = y[599], walk(y[699], 300).round(4)
    y[800::7] = y[799:-1:7]
    whole = read(y, 500)
    assert whole.size == 0.01
    assert whole.stale[611]
    for stop in (500, 602, 608, 850):
        for mask, cut in zip(whole[2:], read(y[:stop], 500)[2:], strict=True):
            assert (mask[:stop] == cut).all()


def test_the_calendar_tells_closed_days_that_a_coarse_tick_could_explain():
    days = pd.date_range("2019-01-02", periods=400)
    y = pd.Series(walk(0.5, 400).round(2), days)
    weekends = quotes(y.mask(days.day_of_week >= 5).ffill())
    assert (weekends.ticks.stale == (days.day_of_week >= 5)).all()

    y = y.set_axis(pd.bdate_range("2019-01-02", periods=400))
    y["2019-12-25"] = y["2019-12-24"]
    assert not quotes(y).ticks.stale.any()
    with pytest.warns(DataWarning, match="closed"):
        bound = BoundModel.of(bt.GARCH(transform="log-return"), y, calendar="XNYS")
    assert "2019-12-25" in y.index[bound.quotes()[0].ticks.stale]


def test_a_return_reaches_over_the_gap_before_it():
    y = walk(50, 30)
    y[[0, 10, 11, 29]], y[20] = np.nan, y[19]
    found = quotes(y, stale="always")
    expected = np.ones(29)
    expected[[0, 9, 10, 19, 28]], expected[[11, 20]] = 0, [3, 2]
    np.testing.assert_array_equal(found.spans, expected)
    np.testing.assert_allclose(found.y[[11, 20]], np.log(y[[12, 21]] / y[[9, 19]]))
    assert found.steps[-1] == 2


def test_zeros_among_returns_are_gaps_only_if_the_next_return_shows_it(rng):
    returns, closed = rng.normal(size=2000), rng.random(2000) < 0.2
    carried = pd.Series(returns.cumsum()).mask(closed).ffill().diff().dropna()
    assert quotes(carried, transform=None).carried.sum() == (carried == 0).sum()
    overwritten = quotes(np.where(closed, 0, returns), transform=None)
    assert (overwritten.spans == ~closed).all()


def test_real_prices():
    petrobras = quotes(bt.read_series(shared("local/petr3_daily_1995_2010.csv")))
    assert (petrobras.ticks.size, petrobras.ticks.stale.sum()) == (0.01, 0)
    index = quotes(bt.read_series(shared("local/sp500_daily.csv")))
    assert (index.ticks.size, index.ticks.stale.sum(), index.rounded.sum()) == (0.01, 0, 3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tick": -0.01}, "tick cannot be"),
        ({"tick": "cent"}, "tick"),
        ({"tick": np.nan}, "tick"),
        ({"tick": 5}, "smallest value"),
        ({"tick": {"other": 0.01}}, "In tick"),
        ({"stale": True}, "stale"),
        ({"tick": 0, "stale": "never"}, "without bound"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        quotes(walk(1).round(2), **options)
