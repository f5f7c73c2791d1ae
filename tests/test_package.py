import os
import subprocess
import sys

import pytest

from tests.support import ROOT


def run(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


def test_importing_and_a_compiled_fit_load_none_of_the_slow_libraries():
    code = (
        "import sys, bayests as bt;"
        "bt.RandomWalk().fit(bt.datasets.load('nile'), seed=1).forecast(3);"
        "print(*{name.split('.')[0] for name in sys.modules})"
    )
    loaded = set(run(sys.executable, "-c", code, cwd=ROOT).split())
    assert "numba" in loaded
    assert not loaded & {"pymc", "pytensor", "arviz", "arviz_stats", "matplotlib"}


@pytest.mark.slow
def test_a_wheel_built_from_git_works_outside_the_checkout(tmp_path):
    pip = [sys.executable, "-m", "pip", "--quiet"]
    run(*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, f"git+{ROOT.as_uri()}")
    run(*pip, "install", "--no-deps", "--target", tmp_path / "site", *tmp_path.glob("*.whl"))
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}
    code = "import bayests as bt; print(bt.datasets.path('nile'))"
    nile = run(sys.executable, "-c", code, **outside).strip()
    assert nile.startswith(str(tmp_path))
    assert (tmp_path / "site" / "bayests" / "py.typed").exists()
    run(tmp_path / "site/bin/bayests", "compare", nile, "--model", "random-walk", **outside)
    assert "Conclusion" in (tmp_path / "nile-results" / "report.html").read_text()
