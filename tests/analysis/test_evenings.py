"""The commands of a daily routine: forecast with its risk, update, and reproduce."""

import json
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayests as bt
from bayests.analysis.reproducing import compare_backtests, compare_fits
from bayests.results.storage import write_tree
from tests.support import ROOT, prices

Y = prices()
WALK = bt.RandomWalk(transform="log")
WALKS = {"walk": WALK, "drift": bt.RandomWalk(drift=True, transform="log")}
EQUAL = "equal within Monte Carlo error"


@pytest.fixture
def command(invoke):
    Y.to_csv("prices.csv")
    WALK.fit(Y[:-3], seed=1).save("fit.nc")
    return lambda line: invoke(*line.split())


def test_forecast_gives_the_value_at_risk_and_the_expected_shortfall(command):
    line = "forecast prices.csv --model random-walk --prior sigma=0.02 --risk 0.975 --out f.csv"
    status, out, err = command(line)
    z, first = stats.norm.ppf(0.025), pd.read_csv("f.csv").iloc[0]
    at_risk = 1 - np.exp(0.02 * z)
    shortfall = 1 - np.exp(0.02**2 / 2) * stats.norm.cdf(z - 0.02) / 0.025
    assert (status, err) == (0, "")
    assert first["value_at_risk_97.5"] == pytest.approx(Y.iloc[-1] * at_risk, rel=1e-6)
    assert first["expected_shortfall_97.5"] == pytest.approx(Y.iloc[-1] * shortfall, rel=1e-4)
    assert f"({at_risk:.2%})" in out
    assert f"({shortfall:.2%})" in out
    assert "No --model" not in out


def test_forecast_says_which_model_it_chose(command):
    out = command("forecast prices.csv --horizon 2")[1]
    assert "forecast of hierarchical-rcar. A volatility model suits risk better" in out
    assert "99%" in out
    assert "No --model" not in command("forecast fit.nc")[1]
    assert "shortfall" not in command(f"forecast {bt.datasets.path('nile')} --model random-walk")[1]


def test_update_replaces_the_fit_with_what_python_gives(command):
    expected = bt.load("fit.nc").update(Y)
    tomorrow = pd.Series(np.nan, [Y.index[-1] + pd.offsets.BDay()])
    pd.DataFrame({"close": 1.0, "price": pd.concat([Y, tomorrow])}).to_csv("prices.csv")
    status, out, err = command("update fit.nc prices.csv")
    assert (status, err) == (0, "")
    assert "Took in 3 rows, to 2020-07-28." in out
    assert bt.load("fit.nc").summary().equals(expected.summary())
    content = Path("fit.nc").read_bytes()
    assert "No row is new" in command("update fit.nc prices.csv")[1]
    assert Path("fit.nc").read_bytes() == content


def test_update_takes_a_file_of_one_row_and_warns_of_a_split_in_it(command):
    (Y[-3:-2] / 2).to_csv("today.csv")
    status, out, err = command("update fit.nc today.csv")
    assert status == 0
    assert "Took in 1 row," in out
    assert err.count("on 2020-07-24 looks like a 2-for-1 split") == 1


def test_update_reads_the_regressors_that_were_fitted(command):
    table = pd.DataFrame({"price": Y, "rate": prices(seed=1)})
    table[:-2].to_csv("old.csv")
    table.to_csv("new.csv")
    assert command("fit old.csv --model bvar --regressor log(rate) --out x.nc")[0] == 0
    expected = bt.load("x.nc").update(Y, X=np.log(table.rate).to_frame("log(rate)"))
    assert command("update x.nc new.csv")[0] == 0
    assert bt.load("x.nc").summary().equals(expected.summary())
    assert "The result is identical" in command("reproduce x.nc")[1]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("update fit.nc adjusted.csv", "adjustment for a dividend"),
        ("update fit.nc other.csv", "'price'"),
        ("update prices.csv fit.nc", "not a NetCDF file"),
        ("update test.nc prices.csv", "holds a backtest"),
        ("forecast test.nc", "holds a backtest"),
        ("forecast fit.nc --risk 0.01", "give 0.99"),
        ("reproduce absent.nc", "no file"),
    ],
)
def test_a_refusal_leaves_the_fit_as_it_was(line, message, command):
    (0.98 * Y).to_csv("adjusted.csv")
    pd.DataFrame({"open": Y, "close": Y}).to_csv("other.csv")
    if "test.nc" in line:
        bt.backtest(WALK, Y, test=5, seed=1).save("test.nc")
    content = Path("fit.nc").read_bytes()
    status, _, err = command(line)
    assert (status, err.count("\n")) == (2, 1)
    assert message in err
    assert Path("fit.nc").read_bytes() == content


def test_an_update_that_is_killed_while_writing_loses_nothing(command, monkeypatch):
    content = Path("fit.nc").read_bytes()
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    code = (
        "import os, signal; from bayests.cli import main\n"
        "def die(file): os.ftruncate(file, 1000); os.kill(os.getpid(), signal.SIGKILL)\n"
        "os.fsync = die; main(['update', 'fit.nc', 'prices.csv'])"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == -signal.SIGKILL
    assert Path("fit.nc").read_bytes() == content
    assert len(list(Path().glob(".fit.nc.*"))) == 1
    assert "Took in 3 rows" in command("update fit.nc prices.csv")[1]
    assert not list(Path().glob(".fit.nc.*"))


def rewrite(path, change):
    """Alter what a file recorded, as if another version had written it."""
    tree = xr.load_datatree(path, engine="h5netcdf")
    about = json.loads(tree.attrs["bayests"])
    change(tree, about)
    tree.attrs["bayests"] = json.dumps(about)
    write_tree(tree, path)


def test_a_fit_is_reproduced_through_its_updates(command):
    assert command("reproduce fit.nc")[:2] == (
        0,
        "The result is identical.\nEvery draw is the same.\nNo version has changed.\n",
    )
    bt.load("fit.nc").update(Y[:-1]).update(Y).save("fit.nc")
    out = command("reproduce fit.nc")[1]
    assert "identical" in out
    assert "fitted to 147 rows, then updated 2 times" in out


def test_other_random_numbers_are_equal_and_another_posterior_is_different(command):
    def older(tree, about):
        about["settings"]["seed"], about["versions"]["numpy"] = 2, "2.0.0"

    def faulty(tree, about):
        tree["posterior"]["sigma"] = 1.02 * tree["posterior"]["sigma"]

    rewrite("fit.nc", older)
    status, out, _ = command("reproduce fit.nc")
    assert (status, out.splitlines()[0]) == (0, f"The result is {EQUAL}.")
    assert f"Versions changed: numpy 2.0.0 to {np.__version__}." in out
    rewrite("fit.nc", faulty)
    status, out, _ = command("reproduce fit.nc")
    assert (status, out.splitlines()[0]) == (1, "The result is different.")
    assert "posterior mean of sigma" in out


def test_the_stored_priors_are_used_when_the_defaults_have_changed(command):
    def defaulted(tree, about):
        del about["model"]["priors"]

    tight = {"sigma": bt.priors.HalfNormal(0.002)}
    bt.RandomWalk(transform="log", priors=tight).fit(Y, seed=1).save("fit.nc")
    rewrite("fit.nc", defaulted)
    status, out, _ = command("reproduce fit.nc")
    assert status == 0
    assert "the stored ones were used" in out


def test_a_backtest_is_reproduced(command):
    result = bt.backtest(WALKS, Y, test=30, horizon=[1, 3], combine="bma", seed=1)
    result.save("test.nc")
    assert "identical.\nAll 174 forecasts" in command("reproduce test.nc")[1]
    design = {"test": 30, "horizon": [1, 3], "combine": "bma", "seed": 2}
    assert compare_backtests(result, bt.backtest(WALKS, Y, **design)).outcome == EQUAL
    other = WALKS | {"drift": bt.RandomWalk(drift=True, transform="log", priors={"drift": 0.003})}
    outcome, reasons = compare_backtests(result, bt.backtest(other, Y, **design))
    assert outcome == "different"
    assert "of drift" in reasons[0]


@pytest.mark.slow
def test_another_seed_is_seldom_called_different():
    y = bt.datasets.load("eustockmarkets")["dax"][-400:]
    models = {"walk": WALK, "garch": bt.GARCH(errors="student", transform="log-return")}
    models["rcar"] = bt.HierarchicalRCAR(transform="log")
    for model in models.values():
        fits = [model.fit(y, seed=seed) for seed in range(20)]
        assert {compare_fits(*fits[k : k + 2]).outcome for k in range(0, 20, 2)} == {EQUAL}
    tests = [bt.backtest(models, y, test=50, horizon=[1, 5], seed=seed) for seed in range(20)]
    assert {compare_backtests(*tests[k : k + 2]).outcome for k in range(0, 20, 2)} == {EQUAL}
