import os
import subprocess
import sys

import pytest
from loky import ProcessPoolExecutor
from threadpoolctl import threadpool_info

from bayests.tasks.running import completed
from tests.support import ROOT

USE = """
import arviz as az, pandas as pd, bayests as bt
nile = bt.datasets.load("nile")
nile.to_parquet("nile.parquet"), nile.to_excel("nile.xlsx")
nile = nile["flow"]
assert bt.read_series("nile.xlsx").sum() == bt.read_series("nile.parquet").sum() == nile.sum()
bt.RandomWalk().fit(nile, sampler="nuts", seed=1).save("fit.nc")
az.loo(bt.load("fit.nc").to_arviz())
days = pd.Series(nile.to_numpy().ravel(), pd.bdate_range("2023-01-02", periods=100))
bt.RandomWalk().fit(days, seed=1).forecast(9, calendar="XNYS").plot()
bt.Holidays("BR")
bt.run_many(bt.RandomWalk(), {"a": days, "b": 2 * days}, workers=2, seed=1)
"""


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


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_a_worker_process_of_the_user_s_gets_one_thread_of_blas():
    with ProcessPoolExecutor(1, env={"OPENBLAS_NUM_THREADS": "2"}) as pool:
        pool.submit(exec, "import numpy").result()
        if pool.submit(blas_threads).result() != {2}:
            pytest.skip("needs two cores")
        assert dict(completed([("a", blas_threads)], pool)) == {"a": {1}}


@pytest.mark.slow
def test_the_lower_bounds_work(tmp_path):
    uv, python = [sys.executable, "-m", "uv", "--quiet"], tmp_path / "env/bin/python"
    pytest.importorskip("uv", reason="scripts/test installs it")
    run(*uv, "venv", "--python", sys.executable, tmp_path / "env")
    run(*uv, "pip", "install", "--python", python, "--resolution", "lowest-direct", ROOT)
    (tmp_path / "use.py").write_text(USE)
    clean = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    run(python, "-W", "error::FutureWarning", "use.py", cwd=tmp_path, env=clean)
    compare = ["compare", "nile.parquet", "--model", "random-walk", "--test", "20"]
    run(python, "-m", "bayests", *compare, cwd=tmp_path, env=clean)
    assert (tmp_path / "nile-results" / "report.html").exists()
