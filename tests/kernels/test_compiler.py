import shutil
import subprocess
import sys

from tests.support import ROOT


def test_an_edit_to_a_callee_in_another_file_outdates_the_cache(tmp_path):
    kernels = tmp_path / "bayests" / "kernels"
    kernels.mkdir(parents=True)
    (kernels.parent / "__init__.py").touch()
    shutil.copy(ROOT / "bayests" / "kernels" / "compiler.py", kernels)
    head = "from bayests.kernels.compiler import kernel\n"
    (kernels / "outer.py").write_text(
        f"{head}from bayests.kernels.inner import g\n@kernel\ndef f(): return g()\n"
    )

    def result(value):
        (kernels / "inner.py").write_text(f"{head}@kernel\ndef g(): return {value}\n")
        code = "from bayests.kernels.outer import f; print(f(), f.stats.cache_hits.total())"
        run = subprocess.run([sys.executable, "-Bc", code], cwd=tmp_path, capture_output=True)
        return run.stdout.decode().split()

    assert [result(9), result(9), result(90)] == [["9", "0"], ["9", "1"], ["90", "0"]]
