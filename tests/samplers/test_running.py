import _thread
import io
import sys
import threading
import types

import numpy as np
import pytest

import bayests as bt
from bayests._random import stream
from bayests.core.bound import BoundModel
from bayests.errors import ConvergenceWarning
from bayests.samplers import metropolis, progress
from tests.support import prices

MODEL = bt.DynamicRCAR(transform="log")


@pytest.mark.parametrize(
    "sampler", ["metropolis", "gibbs", pytest.param("nuts", marks=pytest.mark.slow)]
)
def test_ctrl_c_stops_an_endless_run(sampler, monkeypatch):
    def interrupt(self, done):
        if done:
            _thread.interrupt_main()

    monkeypatch.setattr(progress.Progress, "update", interrupt)
    threads = threading.active_count()
    endless = {"tune": 10**7} if sampler == "nuts" else {"thin": 10**7}
    with pytest.raises(KeyboardInterrupt):
        MODEL.fit(prices(), sampler=sampler, **endless)
    assert sampler == "nuts" or threading.active_count() <= threads


@pytest.mark.slow
def test_nuts_gives_the_same_draws_on_any_number_of_cores():
    one, two = (MODEL.fit(prices(), sampler="nuts", seed=1, cores=n, thin=2) for n in (1, 2))
    assert one.idata.posterior.identical(two.idata.posterior)
    assert one.idata.posterior.sizes["draw"] == 1000


def test_chains_start_wider_than_the_posterior():
    layout = BoundModel.of(MODEL, prices()).parameters().layout()
    starts = np.array([layout.start(stream(1, "chain", i)) for i in range(50)])
    draws = MODEL.fit(prices(), seed=1)._draws()
    assert (starts.std(axis=0)[[0, 2]] > [draws["lam"].std(), np.log(draws["tau"]).std()]).all()


@pytest.mark.parametrize("tune", [0, 1, 7, 30])
@pytest.mark.parametrize("chains", [1, 3])
def test_a_tiny_run_finishes_and_warns(tune, chains):
    with pytest.warns(ConvergenceWarning):
        fit = MODEL.fit(prices(), tune=tune, draws=1 + tune, chains=chains, seed=1)
    assert np.isfinite(fit.summary()["mean"]).all()


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("patience", "enabled", "shown"), [(0, True, True), (0, False, False), (1e9, True, False)]
)
def test_only_a_long_run_shows_a_bar_in_a_terminal(patience, enabled, shown, monkeypatch):
    monkeypatch.setattr(progress, "PATIENCE", patience)
    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setenv("TERM", "xterm")
    MODEL.fit(prices(), seed=1, progress=enabled)
    assert ("Sampling (metropolis)" in sys.stderr.getvalue()) == shown


def test_a_notebook_gets_one_bar_that_updates(monkeypatch):
    import IPython.display

    seen = []
    cell = types.SimpleNamespace(update=lambda content, raw: seen.append(content["text/html"]))
    monkeypatch.setattr(progress, "PATIENCE", 0)
    monkeypatch.setattr(IPython, "get_ipython", lambda: types.SimpleNamespace(kernel=None))
    monkeypatch.setattr(IPython.display, "display", lambda *_, **__: cell)
    MODEL.fit(prices(), seed=1)
    assert '<progress value="8000" max="8000">' in seen[-2]
    assert seen[-1] == ""


@pytest.mark.filterwarnings("ignore::bayests.errors.ConvergenceWarning")
def test_progress_ends_at_the_whole_when_chains_are_run_again(monkeypatch):
    shares = []
    monkeypatch.setattr(metropolis, "mixes_badly", lambda draws: True)
    monkeypatch.setattr(progress.Progress, "update", lambda bar, n: shares.append(n / bar.total))
    bt.DLM(bt.Level()).fit(bt.datasets.load("nile"), seed=1)
    assert max(shares) == shares[-1] == 1
