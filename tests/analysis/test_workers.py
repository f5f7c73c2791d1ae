"""Commands that start local processes."""

from pathlib import Path

import pytest

import bayests as bt
from bayests.analysis import run
from bayests.analysis.presets import TRIALS
from bayests.core.bound import BoundModel

ANALYSIS = """
seed = 1
data = { dataset = "nile" }
backtest = { test = 12, refit_every = 4 }
sampling = { cores = 2, draws = 60 }
models.walk = { type = "RandomWalk" }
models.level = { type = "DLM", components = [{ type = "Level" }] }
"""


@pytest.mark.extended
def test_workers_write_the_same_report_and_warnings_as_one_process(invoke, monkeypatch):
    Path("nile.toml").write_text(ANALYSIS)
    alone = invoke("run", "nile.toml", "--out", "alone", "--quiet")
    monkeypatch.setattr(run, "_WORTH_WORKERS", 2)
    monkeypatch.setattr(bt.DLM, "_sample", None)  # This process can no longer sample.
    shared = invoke("run", "nile.toml", "--out", "shared", "--quiet")
    assert "did not converge" in alone[2]
    assert (shared[0], shared[2]) == (0, alone[2])
    for name in ("report.html", "scores.csv", "parameters.csv"):
        assert Path("shared", name).read_bytes() == Path("alone", name).read_bytes()


def test_compile_tries_out_each_model_that_is_named(invoke):
    status, out, _ = invoke("compile", "random-walk", "local-level", "--workers", "1")
    assert (status, out.count("ready")) == (0, 2)
    status, _, error = invoke("compile", "grach")
    assert status == 2
    assert "Did you mean 'garch'" in error


def test_every_trial_suits_its_data():
    for model, dataset, columns in TRIALS.values():
        assert BoundModel.of(model, bt.datasets.load(dataset)[columns].iloc[-120:]).parameters()
