from pathlib import Path

import pytest

import bayests as bt
from bayests.errors import InputError, StorageError
from tests.support import prices


@pytest.fixture(scope="module")
def fit():
    return bt.HierarchicalRCAR(transform="log", priors={"tau": 0.01}).fit(prices(), seed=5)


def test_a_failed_write_leaves_the_old_file(fit, tmp_path, monkeypatch):
    fit.save(tmp_path / "fit.nc")
    bt.load(tmp_path / "fit.nc").save(tmp_path / "fit.nc")

    def full_disk(self, content):
        self.write_text("half")
        raise OSError("No space left on device")

    before = (tmp_path / "fit.nc").read_bytes()
    monkeypatch.setattr(Path, "write_bytes", full_disk)
    with pytest.raises(OSError, match="No space"):
        fit.save(tmp_path / "fit.nc")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]
    with pytest.raises(InputError, match="folder"):
        fit.save(tmp_path)


def test_what_is_not_a_whole_fit_is_refused_by_name(fit, tmp_path):
    def altered(name, **attrs):
        tree = fit.idata.copy()
        tree.attrs = attrs
        tree.to_netcdf(tmp_path / name)

    about = fit.idata.attrs["bayests"]
    fit.save(tmp_path / "whole")
    (tmp_path / "cut").write_bytes((tmp_path / "whole").read_bytes()[:5000])
    (tmp_path / "text").write_text("date,close")
    altered("foreign")
    altered("newer", bayests_format=99, bayests=about)
    altered("alien", bayests_format=1, bayests=about.replace("HierarchicalRCAR", "os.system"))
    fit.idata.drop_nodes("constant_data").to_netcdf(tmp_path / "part")
    causes = {"cut": "cut short", "text": "not a NetCDF", "foreign": "not saved by bayests"}
    causes |= {"newer": "Upgrade", "alien": "Unknown type", "part": "lacks", "absent": ""}
    for name, cause in causes.items():
        with pytest.raises(StorageError, match=f"{name}.*{cause}"):
            bt.load(tmp_path / name)
