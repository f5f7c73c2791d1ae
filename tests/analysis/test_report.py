"""The report, and the design of the comparison behind it."""

import datetime
import html
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayests as bt
from bayests.analysis.design import settled
from bayests.analysis.prepared import PreparedAnalysis
from bayests.analysis.presets import contenders
from bayests.analysis.request import Analysis, Source
from tests.support import ROOT, prices, shared

AUTO = {"test": "auto", "refit_every": "auto"}
WALKS = """
[data]
{data}
[models.walk]
type = "RandomWalk"
transform = "log"
[models.wide]
type = "RandomWalk"
transform = "log"
priors.sigma = 0.2
[backtest]
test = {test}
"""


def words(markup):
    return html.unescape(re.sub(r"<style>.*?</style>|<[^>]*>", " ", markup, flags=re.DOTALL))


def verdict_in(page):
    section = re.search(r'id="conclusion".*?</section>', page, re.DOTALL)[0]
    return [words(line) for line in re.findall(r"<p.*?>(.*?)</p>", section)]


def row_in(markup, name):
    row = re.search(rf'<th scope="row">{name}</th>(.*?)</tr>', markup)[1]
    return [html.unescape(cell) for cell in re.findall("<td>(.*?)</td>", row)]


@pytest.fixture
def run(invoke, blank_pictures):
    def page(analysis):
        Path("a.toml").write_text(analysis)
        status, _, err = invoke("run", "a.toml", "--out", "out")
        assert status == 0, err
        return Path("out/report.html").read_text()

    return page


def test_the_report_gives_the_verdict_then_risk_then_each_model_folded(run):
    y = prices(400)
    y.to_csv("prices.csv")
    page = run(WALKS.format(data='path = "prices.csv"', test=y.index[100].date()))
    result, fit = bt.load("out/backtest.nc"), bt.load("out/fits/walk.nc")
    assert result.settings["test"] == 300

    lines, opening = verdict_in(page), page[: page.index("<details")]
    assert (opening.count("<table"), opening.count("<img")) == (1, 1)
    assert "walk predicted best" in lines[0]
    assert lines[1] == "In the long run, expect walk to beat wide."
    assert lines[2].endswith("holds only walk.")
    exceeded = result.exceedances().loc[(0.99, "walk"), "exceedances"]
    assert re.search(f" {exceeded} times?, with 3.0 expected: within chance", lines[3])
    wide = result.table.loc["wide"]
    assert row_in(opening, "wide") == [
        f"{wide.diff_baseline:+.4f} ± {wide.se_baseline:.4f}",
        f"{wide.log_bayes_factor:.1f}",
        "worse",
        "no",
        "100%",
    ]

    risk, models = page[page.index('id="risk"') :].split('id="models"')
    ahead = fit.forecast(30)
    losses = [f(relative=True).iloc[0] for f in (ahead.value_at_risk, ahead.expected_shortfall)]
    assert row_in(risk, "walk")[:4] == [*(f"{x:.2%}" for x in losses), str(exceeded), "3.0"]
    assert row_in(risk, "wide")[2] == "0"
    stored = pd.read_csv("out/risk.csv").query("model == 'walk' and prob == 0.95")
    np.testing.assert_allclose(stored.expected_shortfall, ahead.expected_shortfall(0.95))
    assert re.findall(r"<details>\s*<summary>(\w+)", models) == ["walk", "wide"]


def test_times_in_years_are_not_printed_as_decimals(run):
    page = run(WALKS.format(data='dataset = "eustockmarkets"\ncolumn = "dax"\nlast = 300', test=50))
    assert not re.search(r"199\d\.\d", words(page))
    assert "300 rows from mid-1997 to mid-1998" in page
    assert "steps ahead</th>" in page


def test_a_series_that_cannot_be_held_has_no_value_at_risk(run):
    nile = '[data]\ndataset = "nile"\n[models.walk]\ntype = "RandomWalk"\n'
    page = run(nile)
    assert 'id="risk"' not in page
    assert "<details open>" in page
    assert verdict_in(page)[1] == "Every fit converged."
    assert "90%, 1 step ahead" in run(f"{nile}[forecast]\nrisk = 0.9")


def test_a_warning_is_announced_in_the_verdict_and_given_once(run):
    y = prices(100)
    y.iloc[60:] /= 2
    y.to_csv("prices.csv")
    page = run(WALKS.format(data='path = "prices.csv"', test=20))
    assert verdict_in(page)[-1] == "Caution: read the warning below."
    assert page.count("on 2020-03-25 looks like a 2-for-1 split") == 1


@pytest.mark.parametrize(
    ("rows", "given", "test", "refit_every"),
    [
        (120, {}, 30, 50),
        (500, {}, 250, 50),
        (1000, {}, 750, 150),
        (1860, {}, 1395, 250),
        (20000, {}, 4000, 250),
        (1860, {"window": 1000}, 860, 172),
        (1860, {"test": 250}, 250, 50),
        (1860, {"test": datetime.date(2024, 1, 1)}, datetime.date(2024, 1, 1), 80),
        (1860, {"refit_every": 7}, 1395, 7),
    ],
)
def test_the_test_is_as_long_as_the_data_allow(rows, given, test, refit_every):
    design = settled(AUTO | given, pd.date_range("2020-01-01", periods=rows))
    assert (design["test"], design["refit_every"]) == (test, refit_every)


@pytest.mark.parametrize(("flag", "rows"), [((), 270), (("--test", "2021-12-01"), 20)])
def test_compare_takes_a_vendors_empty_rows_and_a_date(flag, rows, invoke, monkeypatch):
    monkeypatch.setattr("bayests.analysis.run.render", lambda *_: "page")
    y = prices(520).rename("Close")
    y.iloc[[7, 90]] = np.nan
    y.to_csv("yahoo.csv", na_rep="null")
    models = ("--model", "random-walk", "--model", "hierarchical-rcar")
    status, out, err = invoke("compare", "yahoo.csv", *models, *flag)
    assert (status, err) == (0, "")
    assert "2 rows with no value dropped" in out
    assert bt.load("yahoo-results/backtest.nc").settings["test"] == min(rows, 518 - 250)


def test_a_missing_month_is_not_dropped_unasked(invoke, no_sampling):
    y = prices(60).set_axis(pd.date_range("2000-01-01", periods=60, freq="MS"))
    y.mask(y.index == "2001-03-01").to_csv("monthly.csv")
    status, _, err = invoke("compare", "monthly.csv")
    assert status == 2
    assert re.search("2001-03-01.*--drop-missing", err)


@pytest.mark.filterwarnings("ignore::bayests.errors.DataWarning")
def test_each_vendors_daily_file_suits_every_model_of_the_comparison(no_sampling):
    expected = json.loads(shared("exports/expected.json").read_text())["files"]
    daily = {name: facts for name, facts in expected.items() if facts["frequency"] == "daily"}
    assert len(daily) > 8
    for name, facts in daily.items():
        request = Analysis(Source(shared(f"exports/{name}")), contenders((), None), backtest=AUTO)
        assert len(PreparedAnalysis(request, False).inputs.series) == facts["n_observations"], name


@pytest.mark.slow
def test_the_stock_comparison_can_be_read_in_a_minute(tmp_path):
    report = bt.run_analysis(ROOT / "models/stock_comparison.toml", tmp_path / "a", progress=False)
    page = report.read_text()
    assert report.stat().st_size < 2_500_000
    assert len(verdict_in(page)) <= 5
    assert max(map(len, verdict_in(page))) <= 130
    assert not re.search(r"199\d\.\d", words(page))
    assert "currency unit" in page
    assert bt.load(tmp_path / "a" / "backtest.nc").settings["test"] > 1300
