"""What a user sees of the compiler, from new processes with caches of their own."""

import os
import subprocess
import sys

import pytest

from bayests.samplers.progress import COMPILING

PROGRAM = """
import numpy as np
from bayests.kernels.triangular import dot
from bayests.samplers.progress import telling_of_compiling
with telling_of_compiling(True):
    assert dot(np.ones(3), np.ones(3), 3) == 3
    assert dot(np.ones(3, int), np.ones(3), 3) == 3
print(sum(dot.stats.cache_misses.values()))
"""


def started(cache):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", PROGRAM], env=environment, **pipes)


@pytest.mark.extended
def test_two_processes_compile_each_kernel_once_between_them_and_say_so(tmp_path):
    outputs = [process.communicate() for process in [started(tmp_path), started(tmp_path)]]
    assert sum(int(out) for out, _ in outputs) == 2
    assert max(error.count(COMPILING) for _, error in outputs) == 1
    assert started(tmp_path).communicate() == ("0\n", "")
