import html
import re

import numpy as np
import pandas as pd
import pytest

import bayests as bt
from bayests.data.panel import as_panel
from bayests.errors import BayestsWarning, DataError, InputError
from bayests.evaluation.separately import own_seed
from bayests.many.ranking import _pooled_gain
from tests.many.market import MODELS, QUICK, market
from tests.support import prices


def test_every_layout_gives_the_same_series(tmp_path):
    wide = market()
    long = wide.melt(ignore_index=False, var_name="ticker").dropna().reset_index()
    (tmp_path / "folder").mkdir()
    for name, y in wide.items():
        y.dropna()[::-1].rename("Close").to_csv(tmp_path / "folder" / f"{name}.csv")
    wide.to_csv(tmp_path / "wide.csv", sep=";", decimal=",")
    long.sort_values(["date", "ticker"]).to_csv(tmp_path / "long.csv", date_format="%d/%m/%Y")
    long.to_parquet(tmp_path / "long.parquet")
    paths = [tmp_path / name for name in ("folder", "wide.csv", "long.csv", "long.parquet")]
    frames = [wide, wide.reset_index(), dict(wide), long, long.set_index(["ticker", "date"])]
    for data in [*paths, *frames]:
        panel = as_panel(data)
        assert (list(panel), panel.failures) == (["s0", "s1", "s2"], {})
        assert all(panel[name].equals(wide[name].dropna()) for name in wide)


@pytest.mark.parametrize("row", ["B,2020-01-14,oops", "B,2020-01-41,1", "B,2020-01-13,1"])
def test_a_bad_row_of_a_long_table_fails_its_series_alone(row, tmp_path):
    rows = ["id,date,x", "NA,2020-01-13,1", "B,2020-01-13,2", "NA,2020-01-14,3", row]
    (tmp_path / "a.csv").write_text("\n".join(rows))
    panel = bt.read_many(tmp_path / "a.csv")
    assert {name: y.tolist() for name, y in panel.items()} == {"NA": [1, 3]}
    assert "line 5" in panel.failures["B"]


def test_each_series_gets_what_it_would_alone_and_bad_ones_are_reported():
    data = dict(market()) | {"flat": prices() * 0 + 1, "text": ["a", "b"], "none": [np.nan]}
    design = {"test": 20, "horizon": [1, 2]}
    with pytest.warns(BayestsWarning, match="3 series failed"):
        result = bt.run_many(MODELS, data, backtest=design, forecast=3, seed=1, workers=1)
    reasons = result.failures["reason"]
    assert "constant" in reasons["flat"].lower()
    assert "Not a number" in reasons["text"]
    assert "no values" in reasons["none"]
    assert result.series["rows"].to_dict() == {"s0": 120, "s1": 115, "s2": 110}

    y, seed = data["s1"].dropna(), own_seed(1, "s1")
    assert result.comparison.loc["s1"].equals(bt.backtest(MODELS, y, **design, seed=seed).table)
    fit = MODELS["drift"].fit(y, seed=seed)
    for table, expected in [
        (result.forecasts, fit.forecast(3).summary()),
        (result.parameters, fit.summary()),
    ]:
        np.testing.assert_array_equal(table.xs(("s1", "drift")), expected)
    assert result.fit("s1", "drift").idata["posterior"].equals(fit.idata["posterior"])

    table, ranking = result.comparison.xs(2, level="horizon").unstack(), result.ranking.loc[2]
    gains = table["log_score", "drift"] - table["log_score", "walk"]
    assert ranking.loc["drift", "gain"] == pytest.approx(gains.mean())
    assert ranking.loc["drift", "wins"] == (gains > 0).sum()
    ratios = table["crps", "drift"] / table["crps", "walk"]
    assert ranking.loc["drift", "crps_ratio"] == pytest.approx(ratios.prod() ** (1 / 3))


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_series_may_keep_time_in_different_ways():
    y = prices(60)
    data = {"dates": y, "zone": y.tz_localize("Asia/Tokyo"), "rows": y.to_numpy()}
    result = bt.run_many(MODELS["walk"], data, forecast=1, seed=1, workers=1)
    ahead = y.index[-1] + pd.Timedelta(days=1)
    assert list(result.forecasts.index.get_level_values("time")) == [
        ahead,
        ahead.tz_localize("Asia/Tokyo"),
        60,
    ]
    assert result.ranking["wins"].tolist() == [3]


NO_NOISE = pd.Series({"a": 0.0, "b": 0.0})


def test_the_error_of_the_gain_allows_for_series_that_move_together(rng):
    def z(n=20, days=100):
        gains = rng.normal(size=days) + 0.3 * rng.normal(size=(n, days))
        listed = np.arange(days) >= rng.integers(0, 50, (n, 1))
        rows = pd.DataFrame(np.argwhere(listed), columns=["series", "time"]).assign(
            log_score=gains[listed]
        )
        scores = pd.concat([rows.assign(model="a"), rows.assign(model="b", log_score=0.0)])
        row = _pooled_gain(scores, NO_NOISE, "b", 1).loc["a"]
        return row["gain"] / row["se"]

    # Taking the series as independent would give a spread of about 4.
    assert np.std([z() for _ in range(150)]) == pytest.approx(1, abs=4.5 / np.sqrt(2 * 150))


@pytest.mark.parametrize("freq", ["B", "MS"])
def test_markets_are_pooled_by_local_date_whatever_their_zones_and_hours(freq, rng):
    days = pd.date_range("2020-01-01", periods=60, freq=freq)
    gains = rng.normal(size=60) + 0.3 * rng.normal(size=(4, 60))

    def error(*times):
        each = enumerate(zip(times, gains, strict=True))
        rows = pd.concat(
            pd.DataFrame({"series": k, "time": t, "log_score": x}) for k, (t, x) in each
        )
        scores = pd.concat([rows.assign(model="a"), rows.assign(model="b", log_score=0.0)])
        return _pooled_gain(scores, NO_NOISE, "b", 5).se["a"]

    ends = days + pd.offsets.MonthEnd() if freq == "MS" else days + pd.Timedelta(hours=17)
    zoned = (days.tz_localize(zone) for zone in ("Asia/Tokyo", "America/New_York"))
    assert error(days, ends, *zoned) == error(days, days, days, days)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"backtest": {"tset": 5}}, "Did you mean 'test'"),
        ({"backtest": {"test": 500}}, "No series could be run. For s0: test=500"),
        ({"backtest": False}, "nothing to do"),
        ({"drwas": 5}, "Did you mean 'draws'"),
        ({"seed": None, "resume": "work"}, "needs a seed"),
        ({"executor": "tcp://somewhere"}, "not both"),
        ({"executor": "tcp://somewhere", "workers": None}, "Dask client"),
        ({"columns": ["s9"]}, "Unknown column"),
        ({"models": bt.BVAR(1)}, "several series at once"),
        ({"data": prices()}, "Expected many series"),
    ],
)
def test_a_bad_request_is_refused(changes, message, no_sampling):
    with pytest.raises(InputError, match=message):
        bt.run_many(**{"models": MODELS, "data": market(), "workers": 1} | QUICK | changes)


def test_a_long_table_must_say_which_column_names_its_series(tmp_path):
    (tmp_path / "a.csv").write_text("date,a,b,x\n2020-01-13,u,v,1\n2020-01-13,w,v,2\n")
    with pytest.raises(DataError, match="id="):
        bt.read_many(tmp_path / "a.csv")
    assert list(bt.read_many(tmp_path / "a.csv", id="A")) == ["u", "w"]


def test_the_command_reports_what_it_read_and_keeps_names_as_text(command, tmp_path):
    name = "=<script>$x$</script>"
    wide = market().rename(columns={"s0": name}).assign(bad="?!")
    wide.iloc[50:, 1] /= 2
    wide.to_csv("wide.csv")
    models = "--model random-walk --model random-walk-drift"
    status, out, err = command(f"many wide.csv {models} --test 20 --workers 1 --out out")
    assert status == 0
    assert "Across 3 series, 1 step ahead" in out
    assert re.search(r"bad failed: .*line 2", err)
    page = (tmp_path / "out" / "report.html").read_text()
    for text in (page, err):
        assert "2-for-1 split" in text
    assert html.escape(name) in page
    assert "trading days" in page
    assert not re.search(r'<script|(src|href)="(?!data:|#)', page)
    for table in ("series", "comparison", "scores", "parameters", "forecasts"):
        assert set(pd.read_csv(f"out/{table}.csv")["series"]) == {f"'{name}", "s1", "s2"}


@pytest.mark.filterwarnings("always::bayests.errors.DataWarning")
def test_one_series_commands_take_reading_options_and_flag_bad_ticks(command):
    y = (1000 * prices(60)).round()
    y.iloc[30] *= 10
    y.map("{:,.0f}".format).to_csv("a.csv", sep=";")
    status, _, err = command("fit a.csv --model random-walk")
    assert (status, "--read 'decimal=.'" in err) == (2, True)
    status, out, err = command("fit a.csv --model random-walk --read decimal=.")
    assert status == 0
    assert "60 rows from 2020-01-01 to 2020-03-24 (trading days), none missing" in out
    assert "2020-02-12 looks like a bad tick" in err
    assert bt.load("a-random-walk.nc").data.equals(y)
