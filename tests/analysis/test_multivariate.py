"""Analyses and commands with several series, and with regressors."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayests as bt
from tests.support import ROOT, table

Y = table()[["gdp", "cpi"]]
AHEAD = pd.date_range("2020-01-01", periods=3, freq="QS", name="date")
PRICE = pd.Series(np.exp(np.sin(np.arange(123.0))), Y.index.append(AHEAD), name="price")
X = np.log(PRICE).to_frame("log(price)")
ANALYSIS = """
[data]
path = "later.csv"
columns = ["gdp", "cpi"]
regressors = ["log(price)"]
[models.var]
type = "BVAR"
lags = 1
transform = { gdp = "log" }
[models.walk]
type = "RandomWalk"
[backtest]
test = 10
combine = "bma"
[forecast]
given = { cpi = [41.0] }
[shocks]
horizon = 4
signs = { "<up>" = { gdp = 1, cpi = 1 } }
"""


@pytest.fixture
def command(invoke, blank_pictures):
    Y.join(PRICE).to_csv("data.csv")
    Y.join(PRICE, how="outer").to_csv("later.csv")
    PRICE[-3:].to_csv("future.csv")
    PRICE[-3:].to_csv("undated.csv", index=False)
    return lambda line: invoke(*shlex.split(line))


def test_an_analysis_of_several_series_gives_what_python_does(command):
    Path("a.toml").write_text(ANALYSIS)
    assert command("run a.toml --out out")[::2] == (0, "")
    models = {"var": bt.BVAR(1, transform={"gdp": "log"}), "walk": bt.RandomWalk()}
    same = bt.backtest(models, Y, X=X, test=10, combine="bma", seed=1)
    np.testing.assert_allclose(pd.read_csv("out/comparison.csv").energy, same.table.energy)
    np.testing.assert_allclose(
        pd.read_csv("out/comparison_by_series.csv").crps, same.by_series.crps
    )
    forecasts = pd.read_csv("out/forecasts.csv", index_col=["model", "series"])[
        "median"
    ].sort_index(kind="stable")
    ours = models["var"].fit(Y, X=X, seed=1).forecast(3, X=X)
    np.testing.assert_allclose(forecasts["var", "gdp"], ours["gdp"].summary()["median"])
    assert forecasts["var, given cpi", "cpi"].iloc[0] == 41
    assert set(forecasts.index.unique("model")) == {"var", "walk", "bma", "var, given cpi"}
    assert pd.read_csv("out/impulse_responses.csv").query("step == 0").lower.min() > 0
    assert bt.load("out/fits/walk_cpi.nc").data.name == "cpi"
    page = Path("out/report.html").read_text()
    assert re.search("<summary>var .*Forecast: var, given cpi.*<h3>Shocks", page, re.DOTALL)
    assert "<up>" not in page


def test_every_way_to_give_future_regressors_gives_one_forecast(command):
    how = "--model bvar --column gdp --regressor log(price) --set lags=2 --set prior.decay=1"
    assert command(f"fit data.csv {how} --out fit.nc")[0] == 0
    ours = bt.BVAR(2, bt.Litterman(decay=1)).fit(Y.gdp, X=X, seed=1).forecast(3, X=X).summary()
    for source in (
        "fit.nc --future future.csv",
        "fit.nc --future undated.csv",
        f"fit.nc --future price={','.join(map(str, PRICE[-3:]))}",
        f"later.csv {how}",
    ):
        assert command(f"forecast {source} --out f.csv")[0] == 0
        np.testing.assert_allclose(pd.read_csv("f.csv", index_col=0), ours)
    assert command("forecast fit.nc --future price=2 --given gdp=900,901 --out f.csv")[0] == 0
    assert list(pd.read_csv("f.csv").upper[:2]) == [900, 901]
    assert len(pd.read_csv("f.csv")) == 30
    assert "future values of log(price)" in command("forecast fit.nc")[2]


def test_without_future_regressors_there_is_a_report_but_no_forecast(command):
    status, _, err = command(
        "compare data.csv --model bvar --column gdp --regressor price --test 5"
    )
    assert status == 0
    assert "no forecast, since it needs future values of price" in err
    assert not Path("data-results/forecasts.csv").exists()
    assert Path("data-results/report.html").exists()


def test_a_var_takes_every_column_that_is_left(command):
    assert (
        command("fit data.csv --model bvar --regressor price --transform gdp=log --out f.nc")[0]
        == 0
    )
    fit = bt.load("f.nc")
    assert (list(fit.data), dict(fit.model.transform)) == (["gdp", "cpi"], {"gdp": "log"})


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit data.csv --column gdp --regressor price", "No model uses the regressor price"),
        ("fit data.csv --column gdp --column cpi", "takes one series"),
        ("fit data.csv --model bvar --regressor prize", "prize"),
        ("fit data.csv --model bvar --column gdp --regressor gdp", "both a series and a regressor"),
        ("fit data.csv --model bvar --set lag=2", "argument 'lag'"),
        ("fit data.csv --model bvar --set lags", "Cannot read --set"),
        ("forecast data.csv --model bvar --regressor price", "future values of price"),
        ("forecast later.csv --model bvar --regressor price --horizon 4", "no value at 2020-10-01"),
        ("forecast data.csv --model bvar --regressor log(price) --future price=0", "positive"),
        ("forecast data.csv --model bvar --regressor price --future prize=1", "'prize'"),
        ("forecast data.csv --model bvar --future price=1", "there are no regressors"),
        ("forecast data.csv --model bvar --given gpd=1", "series 'gpd'"),
        ("forecast data.csv --column gdp --given gdp=1", "need a model such as BVAR"),
        ("compare data.csv --column gdp --column cpi --transform gpd=log", "series 'gpd'"),
        ("run bad.toml", "series 'gpd'"),
    ],
)
def test_bad_input_ends_in_one_line_before_sampling(command, line, message, no_sampling):
    Path("bad.toml").write_text(ANALYSIS.replace("gdp = 1", "gpd = 1"))
    status, _, err = command(line)
    assert (status, err.count("\n")) == (2, 1)
    assert message in err


@pytest.mark.slow
def test_the_us_analysis_runs_without_a_warning(invoke):
    status, out, err = invoke("run", ROOT / "models" / "us_macro.toml", "--quiet")
    assert (status, err) == (0, "")
    assert "All series jointly" in out
