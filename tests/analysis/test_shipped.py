"""The analyses in models/."""

import warnings

import pytest

import bayests as bt
from bayests.analysis.prepared import PreparedAnalysis
from bayests.analysis.toml_file import read_analysis
from tests.support import ROOT

every_analysis = pytest.mark.parametrize(
    "path", sorted((ROOT / "models").glob("*.toml")), ids=lambda path: path.stem
)


@every_analysis
def test_an_analysis_suits_its_data(path, no_sampling):
    assert PreparedAnalysis(read_analysis(path), progress=False).horizon > 0


@every_analysis
@pytest.mark.slow
def test_an_analysis_runs_and_converges(path, tmp_path):
    with warnings.catch_warnings(record=True, action="always") as caught:
        report = bt.run_analysis(path, tmp_path / "out", progress=False)
    assert not [warning for warning in caught if "converge" in str(warning.message)]
    assert "Conclusion" in report.read_text()
