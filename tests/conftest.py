import gc
import os
import re
import signal

os.environ["MPLBACKEND"] = "agg"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Each core already has a process of tests.

import numpy as np
import pytest

import bayests as bt
from bayests._spec import Spec
from bayests.samplers.progress import untold


def pytest_addoption(parser):
    parser.addoption(
        "--family",
        action="append",
        help='Keep the tests of this folder of bayests/models, or with "shared" those of none.',
    )


def pytest_configure():
    """A background job ignores Ctrl-C, so that a test which sends it would never end."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


def family_of(item):
    """Name the folder of tests/models that holds a test, or the model of its contract row."""
    if item.path.parent.parent.name == "models":
        return item.path.parent.name
    case = getattr(item, "callspec", None) and item.callspec.params.get("case")
    module = type(getattr(case, "model", None)).__module__
    return module.split(".")[2] if module.startswith("bayests.models.") else None


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Give each family to one process, so that two never compile the same kernels at once.

    The tests that use many families come last, file by file, and find the kernels in the cache.
    Those at the top of tests/ lead them, since the manual's examples would make a long tail.
    """
    if wanted := config.getoption("--family"):
        known = {family_of(item) or "shared" for item in items}
        if unknown := set(wanted) - known:
            raise pytest.UsageError(f"No family {unknown.pop()}. Known: {', '.join(sorted(known))}")
        items[:] = [item for item in items if (family_of(item) or "shared") in wanted]
    items.sort(key=lambda item: (family_of(item) or "~", len(item.path.parts)))
    for item in items:
        group = item.nodeid if wanted else family_of(item) or str(item.path)
        item.add_marker(pytest.mark.xdist_group(re.sub(r"\W", "_", group)))


def pytest_collection_finish():
    """Spare the garbage collector from searching the libraries, over and over, as numba works."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture
def python_mode():
    """Evaluate PyTensor graphs without compiling them, for a test that is about their values."""
    import pytensor

    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield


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
    """Keep what a command prints from depending on how busy the machine is, or on its caches."""
    untold[0].acquire(False)
    monkeypatch.setattr("bayests.samplers.progress._LOG_EVERY", float("inf"))
