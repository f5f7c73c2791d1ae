"""The one tree that holds a fit, in memory and as a NetCDF file. See docs/storage.md."""

import functools
import hashlib
import importlib.metadata
import io
import json
import platform
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayests._files import PathLike, replacing_file
from bayests._spec import decode, encode
from bayests._version import __version__
from bayests.data.observations import Observations
from bayests.data.regressors import Regressors
from bayests.data.timeline import decode_times, encode_times, plain_times
from bayests.errors import StorageError

FORMAT_VERSION = 2
_SEAL = b"bayests sha256 "  # and the digest of all before it, after the end of the HDF5 data
_SEAL_SIZE = len(_SEAL) + 32
_UPDATES = "bayests_updates"
_PACKAGES = ("numpy", "scipy", "numba", "pandas", "xarray", "pymc", "pytensor", "nutpie", "arviz")


class Contents(NamedTuple):
    """What a tree says beside its draws."""

    model: Any
    series: pd.Series | pd.DataFrame
    regressors: Regressors
    priors: dict[str, Any]
    settings: dict[str, Any]
    versions: dict[str, str]
    fitted_rows: int | None  # of a fit that has been updated since
    exchange: str | None
    by_date: bool  # whether its seasons followed the dates when it was sampled


@functools.cache
def installed_versions() -> dict[str, str]:
    """Give the versions of everything that could change a draw."""
    versions = {"bayests": __version__, "python": platform.python_version()}
    return versions | {name: importlib.metadata.version(name) for name in _PACKAGES}


def build_tree(
    model: Any,
    data: Observations,
    priors: Mapping[str, Any],
    settings: Mapping[str, Any],
    sampled: Mapping[str, xr.Dataset],
) -> xr.DataTree:
    """Gather all that is needed to forecast from a fit, and to repeat it."""
    numbers, time = encode_times(data.series.index)
    if data.multivariate:
        names: dict[str, Any] = {"columns": data.names}
    else:
        names = {"name": None if data.series.name is None else data.name}
    across = {"series": list(data.names)} if data.multivariate else {}
    about: dict[str, Any] = {
        "model": encode(model),
        "priors": encode(priors),
        "settings": dict(settings),
        "data": names | {"time": time},
        "calendar": {"exchange": data.calendar.exchange},
        "regressors": data.regressors.names,
        "versions": installed_versions(),
    }
    if len(data.training.series) < len(data.series):
        about["fitted_rows"] = len(data.training.series)
    rows = model._modelled(data)
    groups = {
        "/": xr.Dataset(attrs={"bayests_format": FORMAT_VERSION, "bayests": json.dumps(about)}),
        **sampled,
        "observed_data": xr.Dataset(
            {"y": (["time", *across], model._observed(data)[rows])},
            {"time": plain_times(data.times[rows])} | across,
        ),
        "constant_data": xr.Dataset(
            {
                "input": (["row", *across], data.values.copy()),
                "input_time": ("row", np.array(numbers)),
            },
            across,
        ),
    }
    if data.regressors.names:
        groups["constant_data"]["X"] = (("row", "regressor"), data.regressors.values.copy())
    return xr.DataTree.from_dict(groups)


def read_contents(tree: xr.DataTree, model: Any = None) -> Contents:
    """Invert `build_tree`. A ``model`` that is at hand is not looked up again by its name."""
    about, inputs = json.loads(tree.attrs["bayests"]), tree["constant_data"]
    index = decode_times(inputs["input_time"].to_numpy(), about["data"]["time"])
    values, names = inputs["input"].to_numpy(), about["data"]
    return Contents(
        decode(about["model"], "model") if model is None else model,
        pd.DataFrame(values, index, names["columns"])
        if "columns" in names
        else pd.Series(values, index, name=names["name"]),
        Regressors(tuple(about["regressors"]), inputs["X"].to_numpy())
        if "X" in inputs
        else Regressors(),
        decode(about["priors"], "priors"),
        about["settings"],
        about["versions"],
        about.get("fitted_rows"),
        about.get("calendar", {}).get("exchange"),
        "calendar" in about,
    )


def updates_in(tree: xr.DataTree) -> list[tuple[int, str]]:
    """Give the number of rows after each update, and its method."""
    return [(rows, method) for rows, method in json.loads(tree.attrs.get(_UPDATES, "[]"))]


def note_update(old: xr.DataTree, new: xr.DataTree, method: str) -> None:
    """Carry the record over to a new tree, and add the update that made it."""
    new.attrs[_UPDATES] = json.dumps(
        [*updates_in(old), (new["constant_data"].sizes["row"], method)]
    )


def model_fields(tree: xr.DataTree) -> list[str]:
    """Name the fields that the model had when the tree was made."""
    return list(json.loads(tree.attrs["bayests"])["model"])


def tree_bytes(tree: xr.DataTree) -> bytes:
    """Give the content of a tree's NetCDF file."""
    # Once a Dask client exists, to_netcdf asks its cluster for a lock, which fails on a buffer.
    buffer = io.BytesIO()
    root = xr.backends.H5NetCDFStore.open(buffer, mode="w", lock=threading.RLock())
    try:
        for node in tree.subtree:
            store = root if node is tree else root.get_child_store(node.path)
            node.to_dataset(inherit=False).dump_to_store(store)
    finally:
        root.close()
    return buffer.getvalue()


def write_tree(tree: xr.DataTree, path: PathLike) -> None:
    """Write a tree, replacing any file at ``path`` in one step."""
    # Built in memory: HDF5 cannot recover from a full disk, whereas a plain write just fails.
    content = tree_bytes(tree)
    with replacing_file(path) as scratch:
        scratch.write_bytes(content + _SEAL + hashlib.sha256(content).digest())


def _is_damaged(content: bytes) -> bool:
    """Hold a file to its seal, before HDF5 reads any of it.

    HDF5's own checksums cover arrays, but not the text that states the model, nor the indexes that
    find the arrays. A program that edits or copies the tree drops the seal, so none is required.
    """
    body, seal = memoryview(content)[:-_SEAL_SIZE], content[-_SEAL_SIZE:]
    room_for_one = len(body).to_bytes(8, "little") == content[40:48]  # where HDF5 says that it ends
    if not body or not (room_for_one or seal.startswith(_SEAL)):
        return False
    return seal != _SEAL + hashlib.sha256(body).digest()


def read_tree(path: PathLike) -> xr.DataTree:
    """Read a stored fit into memory, and close the file."""
    file = Path(path).expanduser()
    if not file.is_file():
        raise StorageError(f"There is no file {path}.")
    if _is_damaged(file.read_bytes()):
        raise StorageError(
            f"{path} is damaged: it does not match its checksum. Restore it from a copy."
        )
    try:
        # Nanoseconds, the default, hold only the years 1678 to 2262. Finer times still get them.
        times = xr.coders.CFDatetimeCoder(time_unit="us")
        tree = xr.load_datatree(file, engine="h5netcdf", decode_times=times)
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise StorageError(f"{path} is not a NetCDF file, or is cut short: {error}") from None
    version = tree.attrs.get("bayests_format")
    if not isinstance(version, int | np.integer):
        raise StorageError(
            f"{path} was not saved by bayests. For draws from PyMC, use model.from_idata(y, idata)."
        )
    if version > FORMAT_VERSION:
        raise StorageError(
            f"{path} has format {version}, and bayests {__version__} reads up to format "
            f"{FORMAT_VERSION}. Upgrade bayests."
        )
    return tree
