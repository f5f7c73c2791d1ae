"""Reading the flags that say more than a name or a number."""

import dataclasses
import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bayests._spec import decode
from bayests.analysis.presets import MULTIVARIATE_COMPARISON, contenders
from bayests.analysis.regressors import Future
from bayests.core.model import Model
from bayests.errors import InputError, check_choice


def with_arguments(models: Mapping[str, Model], flags: Sequence[str] | None) -> dict[str, Model]:
    """Apply flags like ``lags=2`` or ``prior.tightness=0.1`` to each model that takes them."""
    changes: dict[str, Any] = {}
    for flag in flags or ():
        try:
            ((key, value),) = tomllib.loads(flag).items()
        except ValueError:
            raise InputError(
                f"Cannot read --set {flag!r}. Write it as in an analysis file: lags=2, trend=true "
                "or 'errors=\"normal\"'."
            ) from None
        nested = isinstance(value, dict) and isinstance(changes.get(key), dict)
        changes[key] = changes[key] | value if nested else value
    known = {name for model in models.values() for name in _arguments(model)}
    for key in changes:
        check_choice("argument", key, sorted(known))
    return {
        name: _changed(model, {k: v for k, v in changes.items() if k in _arguments(model)})
        for name, model in models.items()
    }


def _arguments(description: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(description) if field.init]


def _changed(description: Any, changes: Mapping[str, Any]) -> Any:
    """Replace some arguments. A table without a ``type`` changes only the parts that it names."""
    new = {}
    for key, value in changes.items():
        old = getattr(description, check_choice("argument", key, _arguments(description)))
        partial = isinstance(value, dict) and "type" not in value
        if partial and dataclasses.is_dataclass(old):
            new[key] = _changed(old, value)
        else:
            read = decode(value, key)
            new[key] = {**old, **read} if partial and isinstance(old, Mapping) else read
    return dataclasses.replace(description, **new)


def compared(names: Sequence[str], transform: str | None, columns: int) -> dict[str, Model]:
    """Make the models of ``compare``. Several series need not be prices, so no log is taken."""
    models = contenders(names or (MULTIVARIATE_COMPARISON if columns > 1 else ()), transform)
    if transform is not None or not any(model.traits.multivariate for model in models.values()):
        return models
    return {
        name: dataclasses.replace(model, transform=None) if model.transform == "log" else model
        for name, model in models.items()
    }


def whole(value: object) -> object:
    """Read a flag that may be a whole number, or else a word or a date."""
    return int(value) if isinstance(value, str) and re.fullmatch(r"[+-]?\d+", value) else value


def paths(flag: str, texts: Sequence[str] | None) -> dict[str, Any] | None:
    """Read flags like ``rate=1`` for every step, or ``rate=1,1.25`` for the first ones."""
    found: dict[str, Any] = {}
    for text in texts or ():
        name, _, numbers = text.rpartition("=")
        try:
            values = [float(number) for number in numbers.removesuffix(",").split(",")]
        except ValueError:
            name = ""
        if not name:
            raise InputError(f"Cannot read {flag} {text!r}. Write NAME=1, or NAME=1,1.25,1.5.")
        found[name.strip()] = values if "," in numbers else values[0]
    return found or None


def future(texts: Sequence[str] | None) -> Future:
    """Read ``--future``: one file, or else `paths`."""
    if texts and len(texts) == 1 and ("=" not in texts[0] or Path(texts[0]).is_file()):
        return Path(texts[0])
    return paths("--future", texts)
