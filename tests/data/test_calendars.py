"""Reading a calendar from its labels, and continuing it. No model is fitted here."""

from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from dateutil import tz

from bayests.data.calendars import calendar_of
from bayests.data.future import future_of, future_times
from bayests.data.observations import on_calendar
from bayests.data.timeline import as_times, decode_times, encode_times
from bayests.errors import DataWarning, InputError

WEEKDAYS = pd.bdate_range("2023-01-02", "2023-12-22")
HOURS = pd.date_range("2024-01-07 22:00", periods=30 * 168, freq="h", tz="UTC")


def placed(index, exchange=None, strict=None):
    return on_calendar(pd.Series(1.0, index), strict, exchange)


def missing(index, exchange=None):
    return placed(index, exchange).index.difference(index)


def bars(days, hours, zone=None):
    times = [day + pd.Timedelta(hours=hour) for day in days for hour in hours]
    return pd.DatetimeIndex(times).tz_localize(zone)


def assert_continued(whole, horizon):
    past = whole[:-horizon]
    past = pd.DatetimeIndex(past, freq=None) if isinstance(past, pd.DatetimeIndex) else past
    assert list(future_times(past, horizon)) == list(whole[-horizon:])


def steps_to(index, wanted, exchange=None):
    future = future_of(calendar_of(index, exchange), index, len(wanted), wanted)
    return (future.asked + 1).tolist()


@pytest.mark.parametrize("weeks", [2, 3, 20])
@pytest.mark.parametrize("zone", ["UTC", "Asia/Tokyo", "America/New_York"])
def test_a_week_of_currency_bars_keeps_its_own_open_and_close(weeks, zone):
    whole = HOURS[np.arange(len(HOURS)) % 168 < 120][: 120 * (weeks + 1)].tz_convert(zone)
    assert_continued(whole, 120)
    assert missing(whole).empty


@pytest.mark.parametrize(
    ("home", "hours"),
    [
        ("Australia/Sydney", [10]),
        ("Europe/Paris", [0]),
        ("America/Toronto", [16]),
        ("America/New_York", [9.5, 10.5, 11.5, 12.5]),
        ("Asia/Tokyo", [9, 10, 11, 12.5, 13.5]),
    ],
)
@pytest.mark.parametrize("shown", ["UTC", "America/Chicago", None])
def test_stamps_in_another_zone_keep_the_clock_of_their_market(home, hours, shown):
    whole = bars(pd.bdate_range("2022-01-03", "2024-04-19"), hours, home).tz_convert(shown)
    assert_continued(whole, 60 * len(hours))
    assert missing(whole).empty


def test_stamps_on_either_side_of_midnight_belong_to_one_day():
    jitter = pd.to_timedelta(np.random.default_rng(0).integers(-50, 50, len(WEEKDAYS)), "min")
    assert calendar_of(WEEKDAYS + jitter).name == "trading days"


def test_bars_lost_from_a_few_days_do_not_close_their_hours():
    whole = pd.date_range("2024-03-06", periods=500, freq="15min")
    kept = np.random.default_rng(0).random(500) > 0.2
    assert_continued(whole[kept | (np.arange(500) >= 399)], 100)


@pytest.mark.parametrize("zone", ["CET", "Asia/Kolkata"])
@pytest.mark.parametrize("freq", ["MS", "ME", "BME", "QS", "W-MON"])
def test_longer_steps_survive_a_change_of_zone(freq, zone):
    assert_continued(pd.date_range("2010", periods=90, freq=freq, tz=zone).tz_convert("UTC"), 30)


@pytest.mark.parametrize(
    ("earlier", "later"),
    [
        (pd.date_range("2021", "2022-12-31"), WEEKDAYS),
        (pd.bdate_range("2015", "2022-12-31"), pd.date_range("2023", periods=120)),
        (pd.bdate_range("2020", "2022-12-31", freq="C", weekmask="1111001"), WEEKDAYS),
        (bars(WEEKDAYS[:200], range(9, 16)), bars(WEEKDAYS[200:], range(10, 18))),
    ],
)
def test_the_future_is_the_calendar_that_the_series_keeps_lately(earlier, later):
    whole = earlier.append(later)
    assert_continued(whole, 40)
    with pytest.warns(DataWarning, match="calendar of the series changes"):
        assert missing(whole).empty


def test_a_season_counts_the_days_that_its_period_was_meant_for():
    days = pd.date_range("2021", "2022-12-31").append(WEEKDAYS)
    calendar, late = calendar_of(days), days.year == 2023
    assert ((calendar.positions(days, 7) - days.day_of_week) % 7).nunique() == 1
    assert ((calendar.positions(days, 5) - days.day_of_week)[late] % 5).nunique() == 1
    hours = bars(WEEKDAYS, range(8, 16))
    hours = hours[(hours.day_of_week < 4) | (hours.hour < 13)]
    calendar = calendar_of(hours)
    assert ((calendar.positions(hours, 8) - hours.hour) % 8).nunique() == 1
    assert calendar.positions(hours, 37).tolist() == list(range(len(hours)))


def test_a_lost_bar_is_missing_but_a_holiday_and_an_early_close_are_not():
    whole = bars(WEEKDAYS[:40], range(9, 16))
    past = whole.delete([10, *range(35, 42), 75, 76])
    assert missing(past).equals(whole[[10]])
    assert calendar_of(past).holidays(past).equals(whole[[*range(35, 42), 75, 76]])


def test_a_long_hole_is_not_one_step():
    assert missing(WEEKDAYS.delete(range(100, 108))).empty
    with pytest.warns(DataWarning, match="no rows from 2023-05-22 to 2023-06-30"):
        assert missing(WEEKDAYS.delete(range(100, 130))).equals(WEEKDAYS[100:130])
    with pytest.warns(DataWarning, match="2023-05-22.*consecutive"):
        placed(WEEKDAYS.delete(range(100, 130)), strict="SETAR")
    months = pd.date_range("1990", periods=300, freq="MS")
    with pytest.warns(DataWarning, match="hole"):
        assert missing(months.delete(range(30, 260))).equals(months[30:260])
    with pytest.warns(DataWarning, match="irregular.*from 1023-01-02 to 2023-01-03"):
        placed(pd.DatetimeIndex(["1023-01-02"]).append(WEEKDAYS[1:]))


def test_a_change_of_frequency_is_named():
    months = pd.date_range("2000", periods=200, freq="MS")
    with pytest.warns(DataWarning, match="once in 3 steps"):
        placed(months[:120].append(months[120::3]))
    with pytest.warns(DataWarning, match="irregular"):
        placed(pd.date_range(end="2022-12-30", periods=200, freq="W-FRI").append(WEEKDAYS[:60]))


def test_too_many_holidays_are_doubted():
    with pytest.warns(DataWarning, match="of the trading days have no row"):
        placed(WEEKDAYS[np.random.default_rng(0).random(len(WEEKDAYS)) < 0.6])


@pytest.mark.parametrize(
    ("freq", "last", "live", "following"),
    [
        ("W-MON", "2024-06-24", "2024-06-26", "2024-07-01"),
        ("W-MON", "2024-06-24", "2024-06-28", "2024-07-01"),
        ("W-FRI", "2024-06-21", "2024-06-26", "2024-07-05"),
        ("MS", "2024-06-01", "2024-06-18", "2024-07-01"),
        ("ME", "2024-05-31", "2024-06-18", "2024-07-31"),
        ("B", "2024-06-21", "2024-06-21 14:31", "2024-06-24"),
    ],
)
def test_a_live_last_row_is_named_and_does_not_move_the_calendar(freq, last, live, following):
    index = pd.date_range(end=last, periods=50, freq=freq).append(pd.DatetimeIndex([live]))
    with pytest.warns(DataWarning, match=f"last row.*{live}"):
        placed(index)
    assert future_times(index, 1)[0] == pd.Timestamp(following)


@pytest.mark.parametrize(
    "whole",
    [
        pd.date_range("2019-06-03", "2027-02-01", freq="W-MON").strftime("%G%V"),
        [f"{year}{week:02}" for year in range(2019, 2028) for week in range(1, 53)],
        pd.date_range("2019-06", periods=200, freq="MS").strftime("%Y%m"),
        pd.date_range("2019-03", periods=200, freq="3MS").strftime("%Y%m"),
        [f"{year}{quarter}" for year in range(1980, 2020) for quarter in range(1, 5)],
        pd.date_range("2019-06", periods=200).strftime("%Y%m%d"),
        range(202_000, 202_300),
    ],
)
def test_numbers_that_spell_dates_are_continued_as_dates(whole):
    whole = pd.Index(map(int, whole))
    assert_continued(whole, 70)
    assert missing(whole.delete(20)).equals(whole[[20]])


def test_weekdays_may_be_spelled_as_periods_or_as_numbers():
    days = WEEKDAYS.delete(30)
    for spelled in (days.to_period("D"), days.strftime("%Y%m%d").astype(int)):
        assert_continued(spelled, 30)
        assert missing(spelled).empty


@pytest.mark.parametrize("freq", ["D", "B", "W-SUN", "SMS", "WOM-1SUN", "2B"])
def test_a_stated_frequency_crosses_the_hour_that_the_clocks_skip(freq):
    wall = pd.date_range("2024-01-01 02:30", "2025-01-01", freq=freq)
    seen = int((wall < "2024-03-25").sum())
    past = pd.date_range(wall[0], periods=seen, freq=freq, tz="Europe/Berlin")
    assert list(future_times(past, len(wall) - seen).date) == list(wall[seen:].date)


def test_steps_of_some_hours_keep_the_wall_clock_or_the_sun():
    assert_continued(bars(pd.date_range("2023", "2024-04-30"), [0, 6, 12, 18], "CET"), 200)
    sun = pd.date_range("2023", periods=1900, freq="6h", tz="CET")
    assert_continued(sun.delete(40), 200)
    assert missing(sun.delete(40)).equals(sun[[40]])


@pytest.mark.parametrize("freq", ["YS", "MS", "D", "B", "h"])
def test_nanoseconds_do_not_end_the_future(freq):
    past = pd.date_range(end="2262-04-01", periods=40, freq=freq, unit="s")
    whole = pd.date_range(past[0], periods=340, freq=freq, unit="s")
    assert_continued(whole, 300)
    assert list(future_times(past.as_unit("ns"), 300)) == list(whole[40:])


def test_a_zone_without_a_name_gets_one_with_the_same_clock(tmp_path):
    (tmp_path / "here").write_bytes((files("tzdata") / "zoneinfo/America/Halifax").read_bytes())
    days = pd.date_range("2024-01-01", periods=150, tz=tz.gettz(str(tmp_path / "here")))
    past = decode_times(*encode_times(as_times(days[:50], "y")))
    assert list(future_times(past, 100)) == list(days[50:])


def test_text_with_changing_offsets_keeps_its_wall_clock():
    hours = pd.date_range("2024-03-01", periods=1000, freq="h", tz="Europe/Madrid")
    read = as_times([hour.isoformat() for hour in hours], "y")
    assert (read == hours).all()
    assert read.hour.equals(hours.hour)


def test_an_index_asks_for_its_dates_at_their_true_distances():
    days, months = pd.date_range("2023", periods=99), pd.date_range("2020", periods=24, freq="MS")
    assert steps_to(days, days[-1] + pd.to_timedelta([1, 30, 60], "D")) == [1, 30, 60]
    assert steps_to(months, ["2022-01-31", "2022-06-30"]) == [1, 6]
    assert steps_to(months.to_period("M"), ["2022-02-01", "2023-01-01"]) == [2, 13]
    assert steps_to(pd.RangeIndex(50), [50, 59]) == [1, 10]
    for wanted, message in [
        (["2022-01-01", "2022-01-02"], "same step as 2022-01-01.*monthly"),
        (["2021-12-15"], "same step as 2021-12-01"),
    ]:
        with pytest.raises(InputError, match=message):
            steps_to(months, wanted)
    with pytest.raises(InputError, match="not a step"):
        steps_to(HOURS, [HOURS[-1] + pd.Timedelta(minutes=90)])
    with pytest.raises(InputError, match="limit"):
        steps_to(HOURS, ["2200-01-01"])
    with pytest.raises(InputError, match="20240199 is none"):
        steps_to(days.strftime("%Y%m%d").astype(int), [20240199])


def test_on_trading_days_an_index_skips_holidays_or_chooses_horizons():
    ahead = pd.bdate_range("2023-12-25", periods=70)
    assert steps_to(WEEKDAYS, ahead[[1]]) == [1]
    assert steps_to(WEEKDAYS, ahead[:9].delete([0, 5])) == [1, 2, 3, 4, 5, 6, 7]
    assert steps_to(WEEKDAYS, ahead[[0, 4, 9]]) == [1, 5, 10]
    assert steps_to(WEEKDAYS, ahead[[20, 41, 62]]) == [21, 42, 63]
    assert steps_to(WEEKDAYS, ["2023-12-23", "2023-12-25"]) == [1, 2]
    with pytest.warns(DataWarning, match="2023-12-25, 2023-12-26, taken as holidays"):
        assert steps_to(WEEKDAYS, ahead[[2]]) == [1]
    # Of the eight weekdays, B3 was closed on the 25th, the 29th and the 1st.
    assert steps_to(WEEKDAYS, ["2023-12-27", "2024-01-03"], "BVMF") == [2, 5]


def test_an_exchange_tells_a_holiday_from_a_missing_day():
    days = pd.bdate_range("2023-10-02", "2023-12-22")
    closed = pd.to_datetime(["2023-10-12", "2023-11-02", "2023-11-15"])
    past = days.difference(closed).drop("2023-10-25")
    assert list(missing(past, "bvmf")) == [pd.Timestamp("2023-10-25")]
    assert list(calendar_of(past, "BVMF").holidays(past)) == list(closed)
    assert future_times(past, 5, exchange="BVMF").day.tolist() == [26, 27, 28, 2, 3]
    with_empty_rows = pd.Series(1.0, days).mask(days.isin(closed))
    assert on_calendar(with_empty_rows, None, "BVMF").index.equals(days.difference(closed))
    with pytest.warns(DataWarning, match="BVMF was closed on 2023-10-12"):
        placed(days, "BVMF")
    hours = bars(past, range(10, 23), "America/Sao_Paulo").tz_convert("UTC")
    assert set(missing(hours, "BVMF").tz_convert("America/Sao_Paulo").day) == {25}
    assert future_times(hours, 1, exchange="BVMF")[0] == pd.Timestamp("2023-12-26 13:00Z")


@pytest.mark.parametrize(
    ("index", "name", "message"),
    [
        (WEEKDAYS, "BVMX", "Did you mean 'BVMF'"),
        (WEEKDAYS, 3, "an exchange's code"),
        (pd.date_range("2020", periods=9, freq="MS"), "BVMF", "daily or intraday.*monthly"),
        (pd.RangeIndex(9), "BVMF", "numbered steps"),
        (pd.bdate_range("2300", periods=9, unit="s"), "BVMF", "does not cover 2300"),
    ],
)
def test_an_exchange_that_cannot_serve_is_refused(index, name, message):
    with pytest.raises(InputError, match=message):
        placed(index, name)
