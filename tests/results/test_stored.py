"""Fits stored with a release open whole. None of these files may be made again."""

import json

import numpy as np
import pytest

import bayests as bt
from tests.contract.cases import CASES, MULTIVARIATE
from tests.support import ROOT

FOLDER = ROOT / "tests" / "stored" / "format1"
EVERY = {
    type(case.model).__name__: case for case in reversed([*CASES.values(), *MULTIVARIATE.values()])
}
RELEASED = json.loads((FOLDER / "expected.json").read_text())
ROWS = {name: case for name, case in EVERY.items() if name in RELEASED}


def facts(fit):
    """What a stored fit must keep. None of it depends on a random stream or a compiled kernel."""
    means = fit._posterior.mean()
    return {
        "kind": type(fit).__name__,
        "model": repr(fit.model),
        "priors": {name: repr(prior) for name, prior in fit.priors.items()},
        "settings": dict(fit.settings),
        "times": [str(time) for time in fit.data.index[[0, -1]]],
        "numbers": [float(np.nansum(fit.data)), *(float(means[name].item()) for name in means)],
    }


def stored(name):
    return bt.load(FOLDER / f"{name}.nc"), RELEASED[name]


def assert_opens_whole(name):
    fit, expected = stored(name)
    found = facts(fit)
    assert found.pop("numbers") == pytest.approx(expected["numbers"], rel=1e-12)
    assert found == {key: expected[key] for key in found}
    assert fit.versions["bayests"] == "1.0.0"


@pytest.mark.parametrize("name", ROWS)
def test_a_fit_of_format_1_opens_whole(name):
    assert_opens_whole(name)


@pytest.mark.parametrize(
    "name",
    [pytest.param(k, marks=[pytest.mark.slow] * (case.slow is True)) for k, case in ROWS.items()],
)
def test_a_fit_of_format_1_forecasts_as_it_did(name):
    fit, expected = stored(name)
    np.testing.assert_allclose(_forecast(name, fit), expected["forecast"], rtol=1e-6)


def _forecast(name, fit):
    return EVERY[name].forecast(fit, 2).summary()["mean"].tolist()


SECOND = FOLDER.with_name("format2")


def test_an_updated_fit_of_format_2_opens_whole():
    fit, expected = bt.load(SECOND / "fit.nc"), json.loads((SECOND / "expected.json").read_text())
    found = facts(fit)
    assert found.pop("numbers") == pytest.approx(expected["numbers"], rel=1e-12)
    assert found == {key: expected[key] for key in found}
    assert fit.updates["rows"].tolist() == [2]
    assert fit.outlier_weights()["mean"].sum() == pytest.approx(expected["weights"])
    assert str(fit.forecast(1).summary().index[0].date()) == "2024-12-26"  # by its exchange


def test_a_backtest_of_format_2_opens_whole():
    result = bt.load(SECOND / "backtest.nc")
    expected = json.loads((SECOND / "expected.json").read_text())["log_scores"]
    assert result.table["log_score"].to_dict() == pytest.approx(expected, rel=1e-12)
    assert len(result.scores) == 20
