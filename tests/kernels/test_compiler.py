import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT


@pytest.mark.parametrize(
    ("home", "statement"),
    [
        ("kernels/inner", "from bayests.kernels.inner import g"),
        (
            "models/a/kernels/inner",
            "from bayests.models.a.kernels import (\n inner,\n)\ng = inner.g",
        ),
        ("models/a/kernels", "import bayests.models.a.kernels as k\ng = k.g"),
    ],
)
def test_an_edit_to_a_callee_in_another_file_outdates_the_cache(home, statement, tmp_path):
    kernels, inner = tmp_path / "bayests" / "kernels", tmp_path / "bayests" / f"{home}.py"
    for folder in (kernels, inner.parent):
        folder.mkdir(parents=True, exist_ok=True)
    (kernels.parent / "__init__.py").touch()
    shutil.copy(ROOT / "bayests" / "kernels" / "compiler.py", kernels)
    head = "from bayests.kernels.compiler import kernel\n"
    (kernels / "outer.py").write_text(f"{head}{statement}\n@kernel\ndef f(): return g()\n")

    def result(value):
        inner.write_text(f"{head}@kernel\ndef g(): return {value}\n")
        code = "from bayests.kernels.outer import f; print(f(), f.stats.cache_hits.total())"
        run = subprocess.run([sys.executable, "-Bc", code], cwd=tmp_path, capture_output=True)
        return run.stdout.decode().split()

    assert [result(9), result(9), result(90)] == [["9", "0"], ["9", "1"], ["90", "0"]]


SEEDED_RUN = """
import hashlib, sys
from tests.contract.cases import CASES, MULTIVARIATE

case = (CASES | MULTIVARIATE)[sys.argv[1]]
y = case.data()
options = {"sampler": "nuts", "draws": 30, "tune": 60} if sys.argv[2] == "nuts" else {"draws": 1000}
fit = case.model.fit(y, X=case.X(y), chains=2, seed=1, **options)
forecast = fit.forecast(3, X=case.X(y, 3), seed=1)
for draws in (*fit.idata.posterior.data_vars.values(), forecast.draws):
    print(hashlib.sha256(draws.to_numpy().tobytes()).hexdigest())
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "sampler"), [("dcc", "default"), ("common_components", "default"), ("garch", "nuts")]
)
def test_a_seed_gives_the_same_bits_from_fresh_and_from_cached_code(case, sampler, tmp_path):
    caches = {"NUMBA_CACHE_DIR": str(tmp_path), "PYTENSOR_FLAGS": f"base_compiledir={tmp_path}"}
    command = [sys.executable, "-c", SEEDED_RUN, case, sampler]
    fresh, cached = (
        subprocess.check_output(command, cwd=ROOT, env=os.environ | caches) for _ in range(2)
    )
    assert fresh
    assert fresh == cached
