import datetime

import numpy as np
import pandas as pd
import pytest

import bayests as bt
from bayests.data.calendars import calendar_of
from bayests.data.future import future_times
from bayests.data.observations import as_series
from bayests.data.timeline import decode_times, encode_times
from bayests.errors import DataError, DataWarning
from tests.support import prices

FREQUENCIES = [
    "D",
    "B",
    "W-FRI",
    "2W",
    "MS",
    "ME",
    "BME",
    "BMS",
    "QS",
    "QE",
    "YS",
    "YE",
    "3D",
    "h",
    "15min",
]


def absent_times(index):
    return calendar_of(index).absences(index).missing


def unstated(index):
    return pd.DatetimeIndex(index, freq=None)


@pytest.mark.parametrize("zone", [None, "America/New_York"])
@pytest.mark.parametrize("freq", FREQUENCIES)
def test_a_calendar_is_continued_whether_or_not_it_is_stated(freq, zone):
    whole = pd.date_range("2019-01-31", periods=130, freq=freq, tz=zone)
    for past in (whole[:60], unstated(whole[:60])):
        assert future_times(past, 70).equals(whole[60:])
        assert absent_times(past).empty


@pytest.mark.parametrize(
    "whole",
    [
        *(pd.date_range("2019-01-31", periods=60, freq=f) for f in FREQUENCIES if f != "B"),
        pd.date_range("2019-01-01", periods=60, freq="MS") + pd.Timedelta(days=14),
        pd.period_range("2019-01", periods=60, freq="M"),
        pd.Index(np.arange(1900, 2200, 5)),
        pd.Index(np.arange(60) / 4 + 1990),
    ],
)
def test_gaps_are_found(whole):
    past = whole[:50].delete([7, 20, 21])
    assert absent_times(past).equals(whole[[7, 20, 21]])
    assert future_times(past, 10).equals(whole[50:])


def test_holidays_are_not_gaps_and_a_market_keeps_its_own_week():
    days = pd.bdate_range("2021-01-03", periods=60, freq="C", weekmask="Sun Mon Tue Wed Thu")
    past = days[:50].delete([7, 20])
    assert absent_times(past).empty
    assert future_times(past, 10).equals(days[50:])
    with_a_saturday = pd.bdate_range("2021-01-04", periods=60).union([pd.Timestamp("2021-01-09")])
    assert future_times(with_a_saturday, 10).day_of_week.max() == 4


def test_trading_hours_skip_nights_and_weekends():
    hours = pd.date_range("2021-01-04 09:00", periods=120, freq="bh")
    assert absent_times(unstated(hours[:100])).empty
    assert future_times(unstated(hours[:100]), 20).equals(hours[100:])


def test_irregular_times_are_used_with_a_warning():
    y = prices(6).set_axis([0, 1, 7, 20, 22, 40])
    with pytest.warns(DataWarning, match="irregular"):
        fit = bt.RandomWalk(priors={"sigma": 1}).fit(y)
    assert list(fit.forecast(2).summary().index) == [46, 52]


def test_a_month_left_out_is_missing_or_else_said():
    y = prices(60).set_axis(pd.date_range("2000-01-01", periods=60, freq="MS"))
    gappy = y.drop(y.index[9])
    assert bt.RandomWalk().fit(gappy, seed=1).data.equals(y.mask(y.index == y.index[9]))
    with pytest.warns(DataWarning, match="2000-10-01.*consecutive"):
        assert len(bt.HierarchicalRCAR().fit(gappy, seed=1).data) == 59


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2021-10-30", periods=60, freq="h", tz="Europe/London", name="when"),
        pd.date_range("2021-01-01", periods=9, tz=datetime.timezone(datetime.timedelta(hours=-3))),
        pd.date_range("2021-01-01", periods=9, tz="Asia/Tokyo", unit="s"),
        pd.bdate_range("2021-01-01", periods=9, freq="C", holidays=["2021-01-05", "2021-01-15"]),
        pd.date_range("1500-01-01", periods=9, freq="YS"),
        pd.period_range("2000Q1", periods=9, freq="Q-MAR"),
        pd.Index([0.5, 1.0, 1.5]),
    ],
)
def test_an_index_is_stored_whole(index):
    restored = decode_times(*encode_times(index))
    pd.testing.assert_index_equal(restored, index)
    assert future_times(restored, 5).equals(future_times(index, 5))


def test_what_users_pass_becomes_a_series():
    y = prices(5)
    for given in (
        y[::-1],
        y.to_frame(),
        y.astype("Float64"),
        y.to_xarray(),
        y.set_axis(y.index.date),
    ):
        assert as_series(given).tolist() == y.tolist()
        assert as_series(given).index[0] == y.index[0]
    assert as_series([1, None, 3]).isna().tolist() == [False, True, False]
    assert as_series(np.ma.array([1, 2, 3], mask=[0, 1, 0])).isna().tolist() == [False, True, False]
    bad = {"2 columns": pd.concat([y, y], axis=1), "read_series": "a.csv", "shape": np.ones((3, 3))}
    bad |= {
        "pandas.to_datetime": y.set_axis(list("abcde")),
        "row 2": y.set_axis([0, None, 2, 3, 4]),
    }
    for message, given in bad.items():
        with pytest.raises(DataError, match=message):
            as_series(given)
