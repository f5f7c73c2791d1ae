import pytest

from bayests.cli import main
from bayests.core.bound import BoundModel


@pytest.fixture
def fitted(monkeypatch):
    """Record the series of each fit that is made in this process."""
    names, fit = [], BoundModel.sample

    def recording(self, *how):
        names.append(self.data.name)
        return fit(self, *how)

    monkeypatch.setattr(BoundModel, "sample", recording)
    return names


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        return stop.value.code, *capsys.readouterr()

    return run
