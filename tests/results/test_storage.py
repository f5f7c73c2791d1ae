from dataclasses import dataclass
from pathlib import Path

import pytest
import xarray as xr

import bayests as bt
from bayests._spec import Spec
from bayests.errors import BayestsWarning, InputError, StorageError
from tests.support import ROOT, prices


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


def test_damage_anywhere_in_a_file_is_noticed(fit, tmp_path):
    fit.save(path := tmp_path / "fit.nc")
    whole = path.read_bytes()
    for at in [*range(0, len(whole), len(whole) // 60), 41, len(whole) - 40, len(whole) - 1]:
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 4]) + whole[at + 1 :])
        with pytest.raises(StorageError, match="damaged"):
            bt.load(path)


def test_other_programs_open_a_sealed_file_and_may_write_it_again(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    with xr.open_datatree(tmp_path / "fit.nc") as tree:
        tree.to_netcdf(tmp_path / "copy.nc")
    assert bt.load(tmp_path / "copy.nc").summary().equals(fit.summary())


def test_a_user_s_class_and_ours_never_stand_in_for_each_other(tmp_path, monkeypatch):
    monkeypatch.setattr(Spec, "_classes", dict(Spec._classes))
    bt.RandomWalk().fit(prices(), seed=1).save(tmp_path / "ours.nc")
    before = dict(Spec._classes)

    @dataclass(frozen=True, repr=False)
    class RandomWalk(bt.RandomWalk):
        pass

    RandomWalk().fit(prices(), seed=1).save(tmp_path / "theirs.nc")
    assert type(bt.load(tmp_path / "ours.nc").model) is bt.RandomWalk
    assert type(bt.load(tmp_path / "theirs.nc").model) is RandomWalk
    with pytest.warns(
        BayestsWarning, match="taken to be that of bayests"
    ):  # It does not say whose.
        assert type(bt.load(ROOT / "tests/stored/format1/RandomWalk.nc").model) is bt.RandomWalk
    monkeypatch.setattr(Spec, "_classes", before)
    with pytest.raises(StorageError, match=r"a class of your own.*define or import it"):
        bt.load(tmp_path / "theirs.nc")
