import numpy as np
import pandas as pd
import pytest

import bayests as bt
from bayests.core.bound import BoundModel
from bayests.errors import DataError, InputError

DAYS = pd.date_range("2022-01-01", "2024-01-10")
FIXED = ["01-01", "04-21", "05-01", "09-07", "10-12", "11-02", "11-15", "12-25"]
IS_HOLIDAY = DAYS.strftime("%m-%d").isin(FIXED) | DAYS.isin(
    pd.to_datetime(["2022-04-15", "2023-04-07"])
)
NOISE = pd.Series(np.random.default_rng(0).normal(size=len(DAYS)), DAYS)
PRIORS = {"sigma_obs": 1.0, "sigma_level": 0.05}


def design(part, index):
    model = bt.DLM(part)
    y = pd.Series(np.random.default_rng(0).normal(size=len(index)), index)
    F = model._assembly.design(BoundModel.to_series(model, y).data)[:, 0]
    return pd.DataFrame(F, index, model._assembly.labels)


def marked(column):
    return list(column.index[column > 0].strftime("%m-%d"))


def test_it_is_the_regression_on_the_dates_of_the_holidays(tmp_path):
    y, X = (NOISE - 8 * IS_HOLIDAY)[:-20], pd.DataFrame({"x": 1.0 * IS_HOLIDAY}, DAYS)
    ours = bt.DLM(bt.Level() + bt.Holidays("BR"), priors=PRIORS).fit(y, seed=1, draws=50)
    theirs = bt.DLM(bt.Level() + bt.Regression("x", dynamic=False), priors=PRIORS)
    theirs = theirs.fit(y, X=X, seed=1, draws=50)
    np.testing.assert_allclose(ours.coefficients(), theirs.coefficients())
    ours.save(tmp_path / "fit.nc")
    for fit in ours, bt.load(tmp_path / "fit.nc"):
        np.testing.assert_allclose(fit.forecast(20).draws, theirs.forecast(20, X=X).draws)


def test_filters_and_backtests_know_the_holidays_ahead():
    y, model = NOISE - 8 * IS_HOLIDAY, bt.DiscountDLM(bt.Level() + bt.Holidays("BR"), 0.99)
    median = model.fit(y[:-60], seed=1).update(y[-60:-20]).forecast(20).summary()["median"]
    np.testing.assert_allclose(median, -8 * IS_HOLIDAY[-20:], atol=1)
    scores = bt.backtest(model, y, test=20, horizon=[1, 5], seed=1, draws=100).scores
    assert (scores["actual"] - scores["median"]).abs().max() < 4


def test_holidays_can_be_chosen_and_set_apart():
    year = pd.date_range("2023-01-01", "2023-12-31")
    part = bt.Holidays("br", "SP", categories=["public", "optional"], separate=["carnaval"])
    F = design(part, year)
    assert marked(F["holidays_carnaval"]) == ["02-20", "02-21"]
    assert {"07-09", "06-08"} < set(marked(F["holidays"])) - {"02-20"}


def test_the_days_around_a_holiday_are_those_that_the_series_keeps():
    days = pd.bdate_range("2023-04-01", "2023-05-31").drop(["2023-04-07", "2023-04-21"])
    F = design(bt.Holidays("BR", before=1, after=1, on_the_day=False), days)
    assert marked(F["holidays_before1"]) == ["04-06", "04-20", "04-28"]
    assert marked(F["holidays_after1"]) == ["04-10", "04-24", "05-02"]


def test_longer_periods_count_their_holidays():
    months = pd.date_range("2023-01-01", periods=12, freq="ME")
    for index in months, months.to_period("M"):
        counts = design(bt.Holidays("BR"), index)["holidays"]
        assert counts.tolist() == [1, 0, 0, 2, 1, 0, 0, 0, 1, 1, 2, 1]
    hours = pd.date_range("2023-12-24", periods=72, freq="h", tz="America/Sao_Paulo")
    assert design(bt.Holidays("BR"), hours)["holidays"].tolist() == [0] * 24 + [1] * 24 + [0] * 24


def test_what_cannot_be_used_is_refused():
    for arguments, message in [
        ({"country": "BZL"}, "Unknown country"),
        ({"subdivision": "XX"}, "Unknown subdivision.*SP"),
        ({"categories": ["school"]}, "optional"),
        ({"separate": ["Thanksgiving"]}, "Unknown holiday.*Christmas"),
        ({"after": 10**9}, "limit"),
        ({"on_the_day": False}, "before= or after="),
    ]:
        with pytest.raises(InputError, match=message):
            bt.Holidays(**{"country": "BR"} | arguments)
    for index, message in [
        (pd.RangeIndex(30), "numbered steps"),
        (pd.date_range("2023", periods=30, freq="W"), "to_period"),
        (pd.date_range("2300", periods=30, unit="s"), "known from"),
    ]:
        with pytest.raises(DataError, match=message):
            design(bt.Holidays("BR"), index)
