import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT

HEAD = "from bayests.kernels.compiler import kernel\n"


@pytest.fixture
def kernels(tmp_path):
    """A package that holds the compiler alone, so that a process starts quickly."""
    (folder := tmp_path / "bayests" / "kernels").mkdir(parents=True)
    (folder.parent / "__init__.py").touch()
    shutil.copy(ROOT / "bayests" / "kernels" / "compiler.py", folder)
    return folder


def printed(code, folder):
    env = {key: value for key, value in os.environ.items() if not key.startswith("NUMBA_")}
    env |= dict.fromkeys(["HOME", "XDG_CACHE_HOME"], os.devnull)
    command = [sys.executable, "-Bc", code]
    return subprocess.check_output(command, cwd=folder, env=env, text=True).split()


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
@pytest.mark.extended
def test_an_edit_to_a_callee_in_another_file_outdates_the_cache(home, statement, kernels, tmp_path):
    inner = tmp_path / "bayests" / f"{home}.py"
    inner.parent.mkdir(parents=True, exist_ok=True)
    (kernels / "outer.py").write_text(f"{HEAD}{statement}\n@kernel\ndef f(): return g()\n")

    def result(value):
        inner.write_text(f"{HEAD}@kernel\ndef g(): return {value}\n")
        code = "from bayests.kernels.outer import f; print(f(), f.stats.cache_hits.total())"
        return printed(code, tmp_path)

    assert [result(9), result(9), result(90)] == [["9", "0"], ["9", "1"], ["90", "0"]]


def test_an_edit_after_the_import_does_not_file_old_code_under_the_new_source(kernels, tmp_path):
    source = f"{HEAD}@kernel\ndef f(): return 9\n"
    (kernels / "a.py").write_text(source)
    edit = f"open('bayests/kernels/a.py', 'w').write({source.replace('9', '90')!r})"
    assert printed(f"from bayests.kernels.a import f; {edit}; print(f())", tmp_path) == ["9"]
    assert printed("from bayests.kernels.a import f; print(f())", tmp_path) == ["90"]


def test_a_users_kernel_follows_its_globals_and_callees(kernels, tmp_path):
    (tmp_path / "mine.py").write_text(
        f"{HEAD}import other\nfrom other import g\n@kernel\ndef f(): return g() + other.SCALE\n"
    )
    for value in (2, 30):
        other = f"{HEAD}SCALE = {value}\n@kernel\ndef g(): return {100 * value}\n"
        (tmp_path / "other.py").write_text(other)
        assert printed("import mine; print(mine.f())", tmp_path) == [str(101 * value)]


READ_ONLY = """
import sys
def refuse(event, arguments):  # Permissions would not bind root.
    if event in ("os.mkdir", "tempfile.mkstemp") or event == "open" and arguments[2] & 3:
        raise PermissionError
import numba
sys.addaudithook(refuse)
"""


def test_where_nothing_is_writable_the_cache_is_read_and_the_rest_compiled(kernels, tmp_path):
    (kernels / "a.py").write_text(f"{HEAD}@kernel\ndef f(x): return 2 * x\n")
    printed("from bayests.kernels.a import f; f(1)", tmp_path)
    use = "from bayests.kernels.a import f; print(f(1), f(1.5), f.stats.cache_hits.total())"
    assert printed(READ_ONLY + use, tmp_path) == ["2", "3.0", "1"]
    assert len(list(kernels.rglob("*.nbc"))) == 1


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
