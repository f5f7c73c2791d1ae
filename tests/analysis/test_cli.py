import html
import re
from dataclasses import replace

import pandas as pd
import pytest

import bayests as bt
from bayests._tables import file_stems
from bayests.analysis.presets import contenders
from bayests.analysis.toml_file import read_analysis
from tests.support import ROOT, prices, shared

NAME = "=<script>alert(1)</script>/../$x$"
ANALYSIS = f"""
title = "<i>Prices</i>"
seed = 3
[data]
path = "prices.csv"
[models.walk]
type = "RandomWalk"
transform = "log"
[models."{NAME}"]
type = "HierarchicalRCAR"
transform = "log"
priors.tau = {{ type = "HalfNormal", sigma = 0.05 }}
[backtest]
test = 20
combine = "stacking"
risk = 0.9
"""


@pytest.fixture
def command(invoke, tmp_path):
    prices().to_csv("prices.csv")
    (tmp_path / "a.toml").write_text(ANALYSIS)
    return invoke


def contents(folder):
    return {str(p.relative_to(folder)): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def test_an_analysis_repeats_and_keeps_the_users_text_and_files(command, tmp_path):
    assert command("run", "a.toml", "--out", "out")[0] == 0
    first = contents(tmp_path / "out")
    (tmp_path / "out" / "notes.txt").write_text("mine")
    status, out, err = command("run", "a.toml", "--out", "out")
    second = contents(tmp_path / "out")
    assert (status, err) == (0, "")
    assert second.pop("notes.txt") == b"mine"
    assert second.keys() == first.keys()
    assert all(second[name] == first[name] for name in first if not name.endswith(".nc"))

    page = first["report.html"].decode()
    assert html.escape(NAME) in page
    assert not re.search(r'<script|<i>|(src|href)="(?!data:|#)', page)
    order = ["conclusion", "ranking", "risk", "models"]
    assert [i for i in re.findall(r'id="(\w+)"', page) if i in order] == order
    table = pd.read_csv(tmp_path / "out" / "comparison.csv", index_col=0)
    assert set(table.index) == {"walk", f"'{NAME}", "stacking"}
    for name in ("forecasts", "exceedances"):
        assert set(pd.read_csv(tmp_path / "out" / f"{name}.csv").model) == set(table.index)
    weights = pd.read_csv(tmp_path / "out" / "weights.csv")
    assert set(weights.model) == {"walk", f"'{NAME}"}
    assert weights.weight.sum() == pytest.approx(21)
    assert "90%, 1 step ahead" in page
    same = bt.backtest({"walk": bt.RandomWalk(transform="log")}, prices(), test=20, seed=3)
    assert table.log_score["walk"] == pytest.approx(same.table.log_score["walk"], rel=1e-14)
    assert "baseline, walk" in out
    assert len([bt.load(path) for path in (tmp_path / "out" / "fits").iterdir()]) == 2


@pytest.mark.parametrize(("failure", "status"), [(KeyboardInterrupt, 130), (OSError("full"), 1)])
def test_a_run_that_dies_leaves_the_old_result(failure, status, command, tmp_path, monkeypatch):
    def die(*_):
        raise failure

    monkeypatch.setattr("bayests.analysis.run.render", lambda *_: "page")
    command("run", "a.toml", "--out", "out")
    before = contents(tmp_path / "out")
    monkeypatch.setattr("bayests.analysis.run.render", die)
    assert command("compare", "prices.csv", "--model", "random-walk", "--out", "out")[0] == status
    assert contents(tmp_path / "out") == before
    assert {path.name for path in tmp_path.glob("*out*")} == {"out", "out.pieces"}


def test_compare_needs_only_a_file_and_reports_warnings(command, tmp_path, blank_pictures):
    status, out, err = command("compare", "prices.csv", "--draws", 50, "--combine", "bma")
    assert status == 0
    assert "\nbma " in out
    assert "baseline, random-walk" in out
    assert "warning:" in err
    assert "did not converge" in (tmp_path / "prices-results" / "report.html").read_text()


def test_the_command_and_the_file_compare_the_same_models():
    described = read_analysis(ROOT / "models/stock_comparison.toml").models
    assert {k: replace(m, priors={}) for k, m in described.items()} == contenders((), None)
    assert contenders((), "log") == contenders((), None)
    assert contenders((), "log-return")["random-walk"].transform == "log"
    assert "garch" not in contenders((), "none")
    assert contenders(["garch"], "none")["garch"].transform is None


def test_fit_then_forecast_is_what_python_gives(command):
    flags = [
        "--prior",
        "tau=OnVariance(InverseGamma(3, beta=1e-3))",
        "--prior",
        "lam=1",
        "--seed",
        2,
    ]
    assert command("fit", "prices.csv", "--out", "f.nc", *flags)[0] == 0
    assert command("forecast", "f.nc", "--horizon", 3, "--out", "a.csv")[0] == 0
    assert command("forecast", "prices.csv", "--horizon", 3, "--out", "b.csv", *flags)[0] == 0
    priors = {"tau": bt.priors.OnVariance(bt.priors.InverseGamma(3, 1e-3)), "lam": 1}
    fit = bt.HierarchicalRCAR(transform="log", priors=priors).fit(prices(), seed=2)
    assert bt.read_frame("a.csv").equals(fit.forecast(3).summary())
    assert bt.read_frame("b.csv").equals(fit.forecast(3).summary())


def assert_one_line(result, message):
    status, _, err = result
    assert status == 2
    assert len(err.splitlines()) == 1
    assert re.search(message, err), err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("compare absent.csv", "Cannot read absent.csv"),
        ("compare prices.csv --column prize", "Did you mean 'price'"),
        ("compare prices.csv --test 500", "nothing to fit"),
        ("compare prices.csv --test 2031-01-01", "nothing to score"),
        ("compare prices.csv --test soon", "a date such as"),
        ("compare prices.csv --refit-every often", "whole number"),
        ("compare prices.csv --tset 5", "--test"),
        ("compare prices.csv --out prices.csv", "it is a file"),
        ("compare prices.csv --out .", "working folder"),
        ("compare prices.csv --forecast 0", "horizon"),
        ("compare prices.csv --combine stack", "Did you mean 'stacking'"),
        ("compare prices.csv --risk 0.01", "give 0.99"),
        ("fit prices.csv --model dynamic", "Did you mean 'dynamic-rcar'"),
        ("fit prices.csv --prior tau", "Cannot read the prior"),
        ("fit prices.csv --prior tau=Normal(1)", "needs the key 'sigma'"),
        ("fit prices.csv --out prices.csv", "overwrite the input"),
        ("fit prices.csv --draws many", "--draws"),
        ("forecast absent.nc", "no file"),
        ("forecast absent.nc --model random-walk", "no effect"),
        ("run prices.csv", "not valid TOML"),
    ],
)
def test_a_bad_command_gets_one_line(line, message, command, tmp_path, no_sampling):
    before = set(tmp_path.iterdir())
    assert_one_line(command(*line.split()), message)
    assert set(tmp_path.iterdir()) == before


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("seed", "sead", "'sead'. Did you mean 'seed'"),
        ("[backtest]", "[backtests]", "Did you mean 'backtest'"),
        ("test =", "tset =", r"\[backtest\].*Did you mean 'test'"),
        ("test = 20", 'test = "20"', "whole number"),
        ("path", "pth", r"\[data\].*Did you mean 'path'"),
        ("transform", "transfrom", "models.walk.*Did you mean 'transform'"),
        ('"RandomWalk"', '"Randomwalk"', "Did you mean 'RandomWalk'"),
        ('type = "RandomWalk"', 'tpye = "RandomWalk"', "tpye"),
        ("priors.tau", "priors.tua", "Did you mean 'tau'"),
        ("sigma =", "sgima =", "priors.tau.*Did you mean 'sigma'"),
        ("0.05", "-1", "priors.tau.*positive"),
    ],
)
def test_a_bad_file_gets_one_line(right, wrong, message, command, tmp_path, no_sampling):
    (tmp_path / "a.toml").write_text(ANALYSIS.replace(right, wrong, 1))
    assert_one_line(command("run", "a.toml"), f"a.toml.*{message}")


def test_a_folder_of_other_things_is_left_alone(command, tmp_path, no_sampling):
    (tmp_path / "thesis").mkdir()
    (tmp_path / "thesis" / "report.html").write_text("mine")
    assert_one_line(command("run", "a.toml", "--out", "thesis"), "not a bayests result")


def test_names_become_distinct_safe_files():
    stems = file_stems(["a/b", "A b", "..", "con"])
    assert list(stems.values()) == ["a_b", "A_b_", "model", "con_"]


ANALYSES = sorted((ROOT / "models").glob("*.toml"))


@pytest.mark.parametrize(
    "path", [*ANALYSES, ROOT / "tests/stored/format1.toml"], ids=lambda p: p.stem
)
def test_each_analysis_file_reads(path):
    analysis = read_analysis(path)
    assert analysis.models
    assert len(analysis.source.read()[0]) > 50


@pytest.mark.slow
def test_the_stock_comparison_runs_on_vale(command):
    file = shared("local/vale3_daily.csv")
    status, out, err = command(
        "run", ROOT / "models/stock_comparison.toml", "--data", file, "--quiet"
    )
    assert status == 0
    assert "converge" not in err
    assert "4,667 rows" in out
