import os
import signal

os.environ["MPLBACKEND"] = "agg"

import numpy as np
import pytest

import bayests as bt
from bayests._spec import Spec


def pytest_configure():
    """A background job ignores Ctrl-C, so that a test which sends it would never end."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def dax():
    return bt.datasets.load("eustockmarkets")["dax"].iloc[-700:]


@pytest.fixture
def no_sampling(monkeypatch):
    """Fail if a sampler is reached: bad input must be refused before that."""
    for kind in (bt.Model, *Spec._classes.values()):
        if issubclass(kind, bt.Model):
            monkeypatch.setattr(kind, "_sample", lambda *_: pytest.fail("sampling began"))


@pytest.fixture
def figures():
    import matplotlib.pyplot as plt

    yield
    plt.close("all")


@pytest.fixture(autouse=True)
def no_progress_lines(monkeypatch):
    """Keep what a command prints from depending on how busy the machine is."""
    monkeypatch.setattr("bayests.samplers.progress._LOG_EVERY", float("inf"))
