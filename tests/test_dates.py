"""Every model follows the dates: in forecasts, updates, backtests, totals and stored fits."""

import json
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import bayests as bt
from bayests.errors import DataError, DataWarning, collecting
from bayests.extend import POSITIVE, Default, NormalLaw, Prediction
from bayests.results.fit import fit_of
from tests.support import assert_moments, flat

QUICK = {"seed": 1, "chains": 1, "draws": 100, "tune": 100, "progress": False}
WEEKDAYS = pd.bdate_range("2023-09-04", "2023-12-22")
B3 = WEEKDAYS.drop(["2023-09-07", "2023-10-12", "2023-11-02", "2023-11-15"])


@dataclass(frozen=True, kw_only=True, repr=False)
class LastWeek(bt.Model):
    """A user's model that counts rows: the mean of the values on the same one of five."""

    _seasonal = True

    def _ranges(self):
        return {"sigma": POSITIVE}

    def _defaults(self, data):
        return {"sigma": Default(1.0, 1.0)}

    def _predict(self, data, draws, origins, horizon, rng):
        def mean(origin, k):
            return np.nanmean(data.y[(origin + k) % 5 : origin : 5])

        means = np.array([[mean(origin, k) for k in range(horizon)] for origin in origins])
        means = means[..., None] + 0 * draws["sigma"]
        law = lambda h: NormalLaw(means[:, h - 1], draws["sigma"] + 0 * means[:, 0])  # noqa: E731
        paths = rng.normal(means, draws["sigma"])
        return Prediction(paths, law(1), lambda h, y: law(h).log_density(y[:, None]))


def seasonal_models(period):
    parts = bt.Level() + bt.Seasonal(period, dynamic=False)
    return {
        "DLM": bt.DLM(parts, priors={"sigma_obs": 1.0, "sigma_level": 0.1}),
        "DynamicGLM": bt.DynamicGLM(parts, "gamma", priors={"alpha": 1e4, "sigma_level": 1e-3}),
        "DiscountDLM": bt.DiscountDLM(parts),
        "MultiProcessDLM": bt.MultiProcessDLM(parts),
        "SARIMA": bt.SARIMA(
            (0, 0, 0), (0, 1, 1, period), priors={"seasonal_ma": [-0.9], "sigma": 1}
        ),
        "BVAR": bt.BVAR(1, seasons=period),
    }


def noisy(means, index, seed=0):
    return pd.Series(means + np.random.default_rng(seed).normal(size=len(index)), index, name="y")


def weekly(index):
    return 100 + 20.0 * (index.day_of_week == 0) - 15 * (index.day_of_week == 3)


def fitted(model, y, **options):
    with collecting():  # So few draws cannot show convergence.
        return model.fit(y, **QUICK, **options)


def medians(forecast):
    return forecast.summary()["median"]


@pytest.mark.parametrize("name", [*seasonal_models(5), "LastWeek"])
def test_a_season_keeps_its_weekday_across_holidays_past_and_future(name, tmp_path):
    model = (seasonal_models(5) | {"LastWeek": LastWeek()})[name]
    fit = fitted(model, noisy(weekly(B3), B3), calendar="BVMF")
    median = medians(fit.forecast(8))
    assert median.index.day.tolist() == [26, 27, 28, 2, 3, 4, 5, 8]
    np.testing.assert_allclose(median, weekly(median.index), atol=3)
    far = medians(fit.forecast(2, index=["2024-01-18", "2024-02-19"]))
    np.testing.assert_allclose(far, [85, 120], atol=4)
    fit.save(tmp_path / "fit.nc")
    assert bt.load(tmp_path / "fit.nc").forecast(8).draws.identical(fit.forecast(8).draws)


def test_a_vecm_keeps_its_season_across_holidays():
    walk = np.random.default_rng(5).normal(0, 0.2, len(B3)).cumsum()
    y = pd.DataFrame({k: noisy(weekly(B3) + walk, B3, seed) for seed, k in enumerate("ab")})
    median = medians(fitted(bt.VECM(1, 1, seasons=5), y).forecast(8, calendar="BVMF")["a"])
    np.testing.assert_allclose(median, weekly(median.index) + walk[-1], atol=4)


@pytest.mark.parametrize("name", ["DLM", "DiscountDLM", "SARIMA", "BVAR"])
@pytest.mark.parametrize("end", ["2024-04-01", "2024-03-31", "2024-10-28", "2024-10-27"])
def test_a_daily_season_keeps_the_wall_clock(name, end):
    hours = pd.date_range(end=end, periods=24 * 8, freq="h", tz="Europe/Berlin")
    fit = fitted(seasonal_models(24)[name], noisy(100 + 30 * (hours.hour == 8), hours))
    median = medians(fit.forecast(48))
    np.testing.assert_allclose(median, 100 + 30 * (median.index.hour == 8), atol=5)


def test_a_pattern_on_another_clock_is_named():
    hours = pd.date_range("2024-03-20", periods=24 * 20, freq="h", tz="Europe/Berlin")
    model = seasonal_models(24)["DiscountDLM"]
    with pytest.warns(DataWarning, match="keeps that of UTC"):
        model.fit(noisy(30 * (hours.tz_convert("UTC").hour == 8), hours))
    with pytest.warns(DataWarning, match="keeps that of Europe/Berlin"):
        model.fit(noisy(30 * (hours.hour == 8), hours).tz_convert("UTC"))
    with pytest.warns(DataWarning, match="counts its seasons in rows.*clocks"):
        LastWeek().fit(noisy(0, hours), **QUICK)


def test_a_model_that_counts_rows_refuses_a_gap_that_is_closed_up():
    months = pd.date_range("2000", periods=60, freq="MS").delete(9)
    with collecting(), pytest.raises(DataError, match=r"2000-10-01.*out of step"):
        bt.backtest([LastWeek(), bt.SETAR(1)], noisy(100, months), test=5)


@pytest.mark.parametrize("period", [252, 365.25])
def test_a_year_of_the_wrong_days_is_named(period):
    days = pd.bdate_range("2020", periods=600).delete(range(5, 600, 29))
    with pytest.warns(DataWarning, match="a year is 260.89 steps"):
        bt.DiscountDLM(bt.Fourier(period, 1)).fit(noisy(0, days))


def test_an_update_across_a_holiday_is_one_fit():
    y, model = noisy(weekly(B3), B3), seasonal_models(5)["DiscountDLM"]
    whole = model.fit(y, seed=1, calendar="BVMF")
    fit = model.fit(y[:"2023-10-11"], seed=1, calendar="BVMF").update(y["2023-10-13":"2023-10-31"])
    fit = fit.update(y["2023-11-01":].to_numpy())
    assert fit.data.equals(whole.data)
    np.testing.assert_allclose(fit._latest[0], whole._latest[0])
    np.testing.assert_allclose(fit.forecast(8).draws, whole.forecast(8).draws)


def test_backtests_and_totals_follow_the_dates():
    y, models = noisy(weekly(B3), B3), seasonal_models(5) | {"LastWeek": LastWeek()}
    for names in [["DLM", "DiscountDLM", "SARIMA", "BVAR"]]:
        chosen = {name: models[name] for name in names}
        with collecting():
            scores = bt.backtest(chosen, y, test=38, horizon=[1, 3], window=35, **QUICK).scores
        assert (scores["actual"] - scores["median"]).abs().max() < 6
    with collecting():
        totals = bt.backtest_totals(models["DLM"], bt.RandomWalk(), y, "W", test=8, **QUICK)
    fine = totals.scores.query("route == 'fine'")
    assert (fine["actual"] - fine["median"]).abs().max() < 9


def test_a_month_ends_on_the_exchange_s_last_day():
    forecast = fitted(bt.RandomWalk(), noisy(100, B3)).forecast(3, calendar="BVMF")
    month = forecast.aggregate("ME", "last")
    np.testing.assert_array_equal(month.draws[..., 0], forecast.draws[..., -1])


def test_a_holiday_adds_no_variance_and_a_skipped_day_does():
    fit = bt.RandomWalk(priors={"sigma": 1.0}).fit(noisy(100, B3), seed=1)
    plain, days = fit.forecast(40), pd.bdate_range("2023-12-25", periods=40)
    for skipping in fit.forecast(5, calendar="BVMF"), fit.forecast(5, index=days[[1, 2, 3, 6, 7]]):
        np.testing.assert_array_equal(skipping.draws, fit.forecast(5).draws)
    far = fit.forecast(2, index=days[[19, 39]])
    np.testing.assert_array_equal(far.draws, plain.draws[..., [19, 39]])
    assert_moments(flat(far.draws), fit.data.iloc[-1], np.array([20, 40]))
    risk = {"kind": "returns"}
    np.testing.assert_allclose(
        far.value_at_risk(**risk), plain.value_at_risk(**risk)[days[[19, 39]]]
    )
    with pytest.raises(bt.errors.InputError, match="skip some steps"):
        far.aggregate("ME")


def test_only_the_dates_that_are_asked_for_need_plain_regressors_and_sizes():
    days = pd.date_range("2024", periods=60)
    X, wanted = pd.DataFrame({"x": np.arange(60.0) % 3}, days), days[[49, 59]]
    y = noisy(10 * X["x"], days)[:40]
    static = bt.DiscountDLM(bt.Level() + bt.Regression("x"), 1.0).fit(y, X=X, seed=1)
    np.testing.assert_allclose(
        medians(static.forecast(2, index=wanted, X=X.loc[wanted])), [10, 20], atol=1
    )
    carried = bt.DiscountDLM(bt.Level() + bt.Regression("x", lags=1), 1.0).fit(y, X=X, seed=1)
    with pytest.raises(DataError, match="no value at 2024-02-10"):
        carried.forecast(2, index=wanted, X=X.loc[wanted])
    counts = bt.DiscountGLM(bt.Level(), 1.0).fit(noisy(50, days[:40]).round(), exposure=1, seed=1)
    ahead = counts.forecast(2, index=wanted, exposure=[2, 4])
    np.testing.assert_allclose(medians(ahead), [100, 200], rtol=0.03)


def test_a_list_of_conditions_is_for_the_dates_that_are_asked_for():
    y = pd.DataFrame({name: noisy(100, B3, seed) for seed, name in enumerate("ab")})
    ahead = {"index": ["2024-01-22", "2024-02-22"], "given": {"a": [90, 91]}}
    assert medians(fitted(bt.BVAR(1), y).forecast(2, **ahead)["a"]).tolist() == [90, 91]


def test_nanoseconds_end_neither_updates_nor_totals():
    days = pd.date_range(end="2262-04-10", periods=60, unit="ns")
    fit = seasonal_models(7)["DiscountDLM"].fit(noisy(100, days), seed=1).update([100.0] * 20)
    assert medians(fit.forecast(31).aggregate("MS")).index.tolist() == [pd.Timestamp("2262-05")]
    years = pd.date_range("1990", periods=30, freq="YS", unit="ns")
    decades = fitted(bt.RandomWalk(), noisy(100, years)).forecast(300).aggregate("10YS")
    assert medians(decades).index[-1].year == 2310


def test_a_fit_prints_its_calendar():
    y = noisy(100, B3)
    assert "Calendar: trading days, Mon to Fri, with 4 holidays." in str(fitted(bt.RandomWalk(), y))
    assert "with 4 holidays of BVMF." in str(bt.DiscountDLM(bt.Level()).fit(y, calendar="BVMF"))


@pytest.mark.parametrize("start", ["1500", "2300"])
def test_dates_of_any_century_are_stored(start, tmp_path):
    days = pd.date_range(start, periods=45, unit="s", tz="UTC")
    fitted(bt.RandomWalk(), noisy(100, days[:40])).save(tmp_path / "fit.nc")
    assert list(medians(bt.load(tmp_path / "fit.nc").forecast(5)).index) == list(days[40:])


def test_a_stored_fit_that_counted_rows_across_holidays_advises_a_refit():
    for index, advised in (B3, True), (WEEKDAYS, False):
        tree = fitted(seasonal_models(5)["BVAR"], noisy(weekly(index), index)).idata.copy()
        about = json.loads(tree.attrs["bayests"])
        del about["calendar"]
        tree.attrs["bayests"] = json.dumps(about)
        assert any("Fit it again" in note for note in fit_of(tree).notes) == advised


# Seeded properties: whatever is done to the dates, the forecast is right or there is a message.

ZONES = ["Europe/Berlin", "America/New_York", "Australia/Sydney", "Asia/Kolkata", "UTC"]
KINDS = {  # the frequency, the period, the rows, and the season of a date
    "weekdays": ("B", 5, 300, lambda t: t.day_of_week),
    "days": ("D", 7, 300, lambda t: t.day_of_week),
    "months": ("MS", 12, 120, lambda t: t.month - 1),
    "quarters": ("QE", 4, 60, lambda t: t.quarter - 1),
    "hours": ("h", 24, 900, lambda t: t.hour),
    "office hours": ("bh", 8, 900, lambda t: t.hour - 9),
}


def respelled(index, kind, rng):
    """Give the same times as text, objects, periods or numbers, or in another unit."""
    ways = [
        index.astype(str),
        index.astype(object),
        index.as_unit("s"),
        index.as_unit("ns"),
        index.to_period(
            {"months": "M", "quarters": "Q"}.get(kind, "h" if "hours" in kind else "D")
        ),
    ]
    if "hours" not in kind:
        ways += [pd.Index(index.date), index.strftime("%Y%m%d").astype(int)]
    return ways[rng.integers(len(ways))]


def assert_right_or_said(kind, change, seed):
    """Return whether the forecast came without a message."""
    rng = np.random.default_rng([seed, list(KINDS).index(kind)])
    freq, period, n, season = KINDS[kind]
    start, home = pd.Timestamp("2011") + pd.Timedelta(days=rng.integers(3000)), rng.choice(ZONES)
    zone = str(home) if change == "zone" else None
    whole = pd.date_range(start, periods=n + 2 * period, freq=freq, tz=zone)
    pattern = 10.0 * rng.permutation(period)
    y, shown = noisy(pattern[season(whole)], whole, seed), whole
    kept = np.arange(len(whole)) < n
    if change == "drop" or rng.random() < 0.5:
        kept[1 : n - 1] = rng.random(n - 2) > rng.choice([0.02, 0.1, 0.3])
        if rng.random() < 0.3:
            kept[(at := rng.integers(n // 4, n // 2)) : at + rng.integers(n // 5)] = False
    if change == "zone":
        shown = whole.tz_convert(str(rng.choice(ZONES)))
    elif change == "spelling":
        shown = respelled(whole, kind, rng)
    models = seasonal_models(period)
    model = models[["DiscountDLM", "DLM", "SARIMA"][seed % 3]]
    with collecting() as said:
        fit = model.fit(y.set_axis(shown)[kept], **QUICK | {"draws": 30})
        median = medians(fit.forecast(2 * period))
    expected = shown[n:] if isinstance(shown, pd.PeriodIndex) or shown.dtype == int else whole[n:]
    right = list(median.index) == list(expected)
    right = right and np.allclose(median, pattern[season(whole[n:])], atol=4)
    assert right or said, (kind, change, seed)
    return right


@pytest.mark.parametrize("change", ["drop", "zone", "spelling"])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seeds", [range(3), pytest.param(range(3, 60), marks=pytest.mark.slow)])
def test_changing_the_dates_leaves_the_forecast_right_or_gives_a_message(kind, change, seeds):
    right = [assert_right_or_said(kind, change, seed) for seed in seeds]
    assert np.mean(right) >= (0.3 if (kind, change) == ("hours", "zone") else 0.9)
