"""Results as plain data, and requests as digests. Nothing is pickled, so reading runs no code."""

import dataclasses
import hashlib
import io
import json
import zipfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayests._spec import origin
from bayests._version import __version__
from bayests.data.timeline import encode_times
from bayests.errors import StorageError

FORMAT_VERSION = 1


class NewerFormatError(StorageError):
    """A file is whole, but a later version wrote it."""


def digest(*request: Any) -> str:
    """Name a request by its content: data, descriptions and settings, however nested."""

    def plain(value: Any) -> Any:
        if isinstance(value, pd.Series | pd.DataFrame):
            names = [value.name] if value.ndim == 1 else list(value.columns)
            return [list(map(str, names)), encode_times(value.index), value.to_numpy(float)]
        if isinstance(value, np.ndarray):
            return [value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
        if isinstance(value, np.generic):
            return value.item()
        if isinstance(value, Mapping):
            return {str(key): item for key, item in value.items()}
        fields = [field for field in dataclasses.fields(value) if field.compare]
        name = f"{origin(type(value))}.{type(value).__name__}".removeprefix("bayests.")
        return [name, {field.name: getattr(value, field.name) for field in fields}]

    return hashlib.sha256(json.dumps(request, default=plain, sort_keys=True).encode()).hexdigest()


def pack(result: Any) -> bytes:
    """Write nested tuples, lists, dicts, arrays and tables as a zip, which checks its content."""
    data = io.BytesIO()

    def span(content: bytes) -> list[int]:
        return [data.tell(), data.write(content)]

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return {"array": span(value.tobytes()), "dtype": value.dtype.str, "shape": value.shape}
        if isinstance(value, pd.DataFrame):
            return {"table": span(value.to_parquet())}
        if isinstance(value, bytes):
            return {"bytes": span(value)}
        if isinstance(value, tuple):
            return {"tuple": type(value).__name__, "items": list(map(plain, value))}
        if isinstance(value, dict):
            return {"dict": {key: plain(item) for key, item in value.items()}}
        return list(map(plain, value)) if isinstance(value, list) else value

    about, file = json.dumps({"format": FORMAT_VERSION, "result": plain(result)}), io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("about.json", about)
        archive.writestr("data", data.getvalue())
    return file.getvalue()


def unpack(path: Path, records: Iterable[type]) -> Any:
    """Invert `pack`. A named tuple is rebuilt only if it is one of ``records``."""
    known = {record.__name__: record for record in records}

    def rebuilt(value: Any) -> Any:
        if not isinstance(value, dict):
            return list(map(rebuilt, value)) if isinstance(value, list) else value
        if "dict" in value:
            return {key: rebuilt(item) for key, item in value["dict"].items()}
        if "tuple" in value:
            items = map(rebuilt, value["items"])
            return tuple(items) if value["tuple"] == "tuple" else known[value["tuple"]](*items)
        start, size = value.get("array") or value.get("table") or value["bytes"]
        content = data[start : start + size]
        if "array" in value:
            return np.frombuffer(content, value["dtype"]).reshape(value["shape"]).copy()
        return pd.read_parquet(io.BytesIO(content)) if "table" in value else content

    try:
        with zipfile.ZipFile(path) as archive:
            about = json.loads(archive.read("about.json"))
            if about["format"] <= FORMAT_VERSION:
                data = archive.read("data")
                return rebuilt(about["result"])
    except Exception as error:  # Damage can show in any way.
        raise StorageError(f"{path} is damaged or cut short ({error!r}).") from None
    raise NewerFormatError(
        f"{path} has format {about['format']}, and bayests {__version__} reads up to format "
        f"{FORMAT_VERSION}. Upgrade bayests, or use another folder."
    )
