import matplotlib.pyplot as plt
import pytest

from bayests.cli import main


@pytest.fixture
def invoke(tmp_path, monkeypatch, capsys):
    """Run the command in an empty folder, and give its status, its output and its errors."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(list(map(str, arguments)))
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def blank_pictures(monkeypatch):
    """Make a report's figures but do not draw them, which takes most of its time."""
    for module in ("page", "comparison"):
        monkeypatch.setattr(f"bayests.report.{module}.image", lambda x: plt.close(x) or "data:")


@pytest.fixture(autouse=True)
def in_one_process(monkeypatch):
    """Each core already has a process of tests. See test_workers.py for the other way."""
    monkeypatch.setattr("bayests.analysis.run._WORTH_WORKERS", 1000)
