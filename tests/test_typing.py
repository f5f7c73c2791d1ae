"""An editor can tell which fit a model gives."""

import re

import pytest

from tests.support import ROOT


@pytest.mark.slow
def test_mypy_knows_which_fit_a_model_gives(tmp_path, monkeypatch):
    from mypy import api

    (tmp_path / "user.py").write_text(
        "import bayests as bt\n"
        "y = [0.1, -0.2, 0.3]\n"
        "bt.GARCH(errors='student').fit(y, seed=1).volatility()\n"
        "bt.RandomWalk().fit(y).volatility()\n"
    )
    monkeypatch.chdir(ROOT)
    errors = [
        line for line in api.run([str(tmp_path / "user.py")])[0].splitlines() if "error:" in line
    ]
    assert len(errors) == 1, errors
    assert re.search(r'user.py:4: error: "\w+" has no attribute "volatility"', errors[0])
