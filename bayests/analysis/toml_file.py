"""Reading an analysis from a TOML file. docs/analyses.md lists the keys."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bayests._limits import NESTING
from bayests._spec import decode
from bayests.analysis.design import AUTO
from bayests.analysis.request import Analysis, Source
from bayests.core.model import Model
from bayests.data.reading import Layout, to_utf8
from bayests.errors import InputError, check_count, unknown
from bayests.samplers.settings import Settings

_TOP = {"title": str, "about": str, "seed": int} | dict.fromkeys(
    ["data", "models", "sampling", "backtest", "forecast", "shocks"], dict
)
_DATA = {"path": str, "dataset": str, "column": str, "last": int, "drop_missing": bool}
_DATA |= {"columns": list, "regressors": list, "read": dict, "calendar": str}
_FORECAST = {"horizon": int, "X": object, "given": dict, "aggregate": object, "risk": object}
_SHOCKS = {"horizon": int, "order": list, "generalised": bool, "signs": dict, "sign_steps": int}
_SAMPLING = {"sampler": str, "target_accept": float} | dict.fromkeys(
    ["draws", "tune", "chains", "thin", "cores"], int
)
_BACKTEST = dict.fromkeys(["test", "refit_every", "horizon", "prob", "risk", "combine"], object) | {
    "update": bool,
    "window": int,
    "baseline": str,
}
_TOO_DEEP = f"Its lists and tables are nested too deeply: the limit is {NESTING} levels."
_KINDS = {
    str: "text",
    int: "a whole number",
    float: "a decimal",
    bool: "true or false",
    dict: "a table",
    list: "a list of names",
}


def read_analysis(path: Path) -> Analysis:
    """Read and check an analysis file. Its data path is relative to the file."""
    try:
        lines = [line.decode() for line in to_utf8(path.read_bytes())[0].splitlines()]
        document = tomllib.loads("\n".join([*lines, ""]))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except RecursionError:
        raise InputError(f"{path}: {_TOO_DEEP}") from None
    except tomllib.TOMLDecodeError as error:
        at = re.search(r"\(at line (\d+), column \d+\)$", str(error))
        line = f" The line is {lines[int(at[1]) - 1][:80]!r}." if at else ""
        raise InputError(f"{path} is not valid TOML: {error}.{line}") from None
    with _place(str(path)):
        _check_nesting(document, NESTING)
        return _analysis(document, path.parent)


def _check_nesting(value: Any, allowed: int) -> None:
    if allowed < 0:
        raise InputError(_TOO_DEEP)
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            _check_nesting(item, allowed - 1)


@contextmanager
def _place(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _checked(table: Mapping[str, Any], kinds: Mapping[str, type]) -> dict[str, Any]:
    for key, value in table.items():
        if key not in kinds:
            raise InputError(unknown("key", key, kinds))
        names = (
            kinds[key] is not list
            or not isinstance(value, list)
            or all(isinstance(x, str) for x in value)
        )
        if not (isinstance(value, kinds[key]) and names):
            raise InputError(f"{key} must be {_KINDS[kinds[key]]}, not {value!r}.")
    return dict(table)


def _analysis(document: Mapping[str, Any], folder: Path) -> Analysis:
    top = _checked(document, _TOP)
    for needed in ("data", "models"):
        if not top.get(needed):
            raise InputError(f"There is no [{needed}] table, or it is empty.")
    with _place("[data]"):
        data = _checked(top.pop("data"), _DATA)
        if "path" in data:
            data["path"] = folder / Path(data["path"].replace("\\", "/")).expanduser()
        if "column" in data:
            if "columns" in data:
                raise InputError("Give either column or columns.")
            data["columns"] = [data.pop("column")]
        data["layout"] = Layout.of(data.pop("read", {}))
        top["source"] = Source(**data)
    with _place("[sampling]"):
        Settings.checked(**_checked(top.get("sampling", {}), _SAMPLING))
    with _place("[backtest]"):
        design = _checked(top.get("backtest", {}), _BACKTEST)
        if (every := design.get("refit_every", AUTO)) != AUTO:
            check_count("refit_every", every)
        if isinstance(test := design.get("test"), str) and test.isdigit():
            raise InputError(
                f"test must be a whole number without quotes, or a date, not {test!r}."
            )
    with _place("[forecast]"):
        forecast = _checked(top.pop("forecast", {}), _FORECAST)
        if "horizon" in forecast:
            top["forecast_horizon"] = check_count("horizon", forecast["horizon"])
        if not isinstance(X := forecast.get("X"), str | dict | None):
            raise InputError(f"X must be the path of a file, or a table by column, not {X!r}.")
        top["future"] = folder / Path(X).expanduser() if isinstance(X, str) else X
        top["aggregate"], top["risk"] = forecast.get("aggregate"), forecast.get("risk")
        if "risk" in forecast and "backtest" in top:
            raise InputError("With a backtest, give risk in [backtest]. It serves both.")
    with _place("[shocks]"):
        _checked(shocks := top.pop("shocks", {}), _SHOCKS)
    options = {"given": forecast.get("given"), "shocks": shocks}
    top["options"] = {name: value for name, value in options.items() if value}
    top["models"] = {name: _model(table, f"models.{name}") for name, table in top["models"].items()}
    return Analysis(**top)


def _model(table: Any, place: str) -> Model:
    if not isinstance(table, dict) or "type" not in table:
        keys = f" It has only {', '.join(table)}." if isinstance(table, dict) and table else ""
        raise InputError(f'{place} must be a table with a key like type = "RandomWalk".{keys}')
    return decode(table, place, Model)
