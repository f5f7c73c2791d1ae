import pytest

import bayests as bt
from bayests.cli import main


@pytest.fixture
def fitted(monkeypatch):
    """Record the series of each fit that is made in this process."""
    names, fit = [], bt.Model._fit

    def recording(self, data, settings):
        names.append(data.name)
        return fit(self, data, settings)

    monkeypatch.setattr(bt.Model, "_fit", recording)
    return names


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        return stop.value.code, *capsys.readouterr()

    return run
