import warnings

import numpy as np
import pandas as pd
import pytest

import bayests as bt
from bayests.errors import BayestsWarning, DataError, InputError
from tests.support import flat, prices, table


def counting(index, horizon):
    """Give a forecast whose every value is the number of its row, or ten times that."""
    n = len(index) - horizon
    paths = np.array([[[1], [10]]]) * np.arange(n, len(index))
    return bt.Forecast(paths, index[n:], pd.Series(np.arange(n, dtype=float), index[:n], name="y"))


MONTHS = pd.date_range("2000-02-01", "2001-12-01", freq="MS")


@pytest.mark.parametrize(
    "index", [MONTHS, MONTHS.to_period("M"), (MONTHS + pd.offsets.MonthEnd()).tz_localize("UTC")]
)
def test_a_period_that_has_begun_counts_its_observed_values(index, figures):
    forecast = counting(index, 5)
    quarters = forecast.aggregate("QS")
    assert list(quarters.draws.indexes["time"].quarter) == [3, 4]
    assert flat(quarters.draws).tolist() == [[17 + 18 + 19, 63], [17 + 180 + 190, 630]]
    assert quarters._history.tolist() == [9, 18, 27, 36, 45]  # The first began before the data.
    assert flat(forecast.aggregate("QS", "mean").draws).tolist() == [[18, 21], [129, 210]]
    assert flat(forecast.aggregate("QS", "last").draws).tolist() == [[19, 22], [190, 220]]
    assert quarters.aggregate("YS").draws.equals(forecast.aggregate("YS").draws)
    assert quarters.draws.dtype.kind == "i"
    quarters.plot().canvas.draw()


def test_a_period_that_is_not_finished_is_left_out_and_said():
    with pytest.warns(BayestsWarning, match="period that begins at 2001-10-01, so its 2 steps"):
        assert len(counting(MONTHS[:-1], 5).aggregate("QS").summary()) == 1
    with pytest.warns(BayestsWarning, match="1 step is left out"):
        pairs = counting(pd.RangeIndex(12), 5).aggregate(2)
    assert pairs.draws[0, 0].to_series().to_dict() == {8: 15, 10: 19}
    assert pairs._history.to_dict() == {2: 3, 4: 7, 6: 11}


def test_a_month_of_trading_days_ends_on_its_last_weekday():
    days = pd.bdate_range("2021-01-01", "2021-07-30").delete([20, 60])
    months = counting(days, 30).aggregate("ME", "last")
    assert flat(months.draws)[0].tolist() == [days.get_loc("2021-06-30"), len(days) - 1]


def test_paths_are_summed_in_the_units_of_the_input_for_any_model():
    forecast = bt.RandomWalk(transform="log").fit(prices(), seed=1).forecast(10)
    np.testing.assert_allclose(
        flat(forecast.aggregate(5).draws), flat(forecast.draws).reshape(-1, 2, 5).sum(2)
    )
    joint = bt.BVAR(1, transform="log").fit(table()[:-1], seed=1).forecast(5)
    years = joint.aggregate("YS")
    assert years["cpi"].draws.equals(joint["cpi"].aggregate("YS").draws)
    np.testing.assert_allclose(
        years.draws[:, :, 0], joint.draws[:, :, 0] + table()[-4:-1].sum().to_numpy()
    )


def test_what_cannot_be_aggregated_is_refused():
    forecast = counting(MONTHS, 5)
    bad = {"W": "finer than the data", "D": "finer than the data", "quarterly": "Unknown rule"}
    bad |= {0: "at least 1", 2.5: "whole number", 6: "finish no period"}
    for rule, message in bad.items():
        with pytest.raises(InputError, match=message):
            forecast.aggregate(rule)
    with pytest.raises(InputError, match="needs dates"):
        counting(pd.RangeIndex(12), 5).aggregate("QS")
    forecast._history.iloc[-1] = np.nan
    with pytest.raises(DataError, match="no value at 2001-07-01"):
        forecast.aggregate("QS")


def test_a_first_period_counts_only_if_the_data_cover_it():
    for start, months in (("2021-01-01", [1, 2, 3]), ("2021-01-04", [2, 3])):
        for days in (
            pd.date_range(start, "2021-04-30"),
            pd.bdate_range(start, "2021-04-30").delete(30),
        ):
            assert list(counting(days, 10).aggregate("MS")._history.index.month) == months
    first_year = counting(pd.date_range("2020-01", periods=24, freq="MS"), 14).aggregate("YS")
    assert flat(first_year.draws)[0].tolist() == [sum(range(12)), sum(range(12, 24))]


def test_periods_give_periods(figures):
    months = MONTHS.to_period("M")
    quarters = counting(months, 5).aggregate("Q")
    assert quarters.summary().index[0] == pd.Period("2001Q3")
    quarters.plot(actual=pd.Series(1.0, months).resample("Q").sum()).canvas.draw()


def test_times_that_skip_a_step_or_a_rule_without_a_calendar_are_refused():
    with pytest.raises(InputError, match="skip some steps"):
        counting(MONTHS.delete(-5), 4).aggregate("QS")
    with pytest.raises(InputError, match="Unknown rule"):
        counting(MONTHS, 5).aggregate(pd.DateOffset(months=3))


@pytest.mark.parametrize(
    ("start", "freq", "rule"),
    [
        *(("2000-01-01", "MS", rule) for rule in ("3MS", "6MS", "12MS", "2QS", "2YS")),
        ("2000-01-17", "D", "2MS"),
        ("2000-01-03", "D", "7D"),
        ("2000-01-03", "h", "5h"),
    ],
)
def test_a_multiple_has_the_periods_that_pandas_gives_the_series(start, freq, rule):
    index = pd.date_range(start, periods=240, freq=freq)
    with warnings.catch_warnings(action="ignore", category=BayestsWarning):
        totals = counting(index, 120).aggregate(rule)
    expected = pd.Series(np.arange(240.0), index).resample(rule).sum()
    assert flat(totals.draws)[0].tolist() == expected[totals.summary().index].tolist()
    assert totals._history.tolist() == expected[totals._history.index].tolist()


def test_a_multiple_of_month_ends_starts_with_the_first_month():
    index = pd.date_range("2000-01-31", periods=24, freq="ME")
    assert counting(index, 12).aggregate("6ME").summary().index.month.tolist() == [6, 12]


def test_business_quarters_of_unequal_months_are_refused():
    with pytest.raises(InputError, match="unequal numbers of months"):
        counting(MONTHS, 12).aggregate("BQS")


def test_what_happened_is_drawn_on_the_forecast_s_own_times(figures):
    index = pd.date_range("2000-01-01", periods=24, freq="MS")
    outcome = pd.Series(np.arange(24.0), index)
    for times in (index, index.to_period(), index.tz_localize("Asia/Tokyo")):
        for actual in (outcome, outcome.to_frame(), outcome.to_numpy()[-6:]):
            (ax,) = counting(times, 6).plot(actual=actual).axes
            assert list(ax.lines[-1].get_ydata()) == list(range(18, 24))
    forecast = counting(index, 6)
    with pytest.raises(InputError, match="hold 6 values"):
        forecast.plot(actual=[1, 2])
    with pytest.raises(InputError, match="The times of actual are int64"):
        forecast.plot(actual=outcome.reset_index(drop=True))
    with pytest.raises(InputError, match="Gather it by the same rule"):
        forecast.aggregate("QS").plot(actual=outcome)
    (ax,) = forecast.aggregate("QS").plot(actual=outcome.resample("QS").sum()).axes
    assert list(ax.lines[-1].get_ydata()) == [57, 66]
