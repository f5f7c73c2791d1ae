"""Immutable descriptions (models, priors) and their plain-data form in files.

A stored fit and an analysis file both spell a description as ``{"type": "Normal", "mu": 1, ...}``.
Only classes that are already imported can be named, so that reading a file never runs its code.
"""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

from bayests.errors import InputError, unknown


class FrozenMap[V](Mapping[str, V]):
    """A read-only mapping that can be hashed, and pickled for a worker process."""

    def __init__(self, items: Mapping[str, V] | None = None) -> None:
        self._items = dict(items or {})

    def __getitem__(self, key: str) -> V:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)


@dataclasses.dataclass(frozen=True, repr=False)
class Spec:
    """Base of frozen dataclasses that print as the call that makes them."""

    _classes: ClassVar[dict[str, type["Spec"]]] = {}

    def __init_subclass__(cls, abstract: bool = False) -> None:
        super().__init_subclass__()
        if not abstract:
            Spec._classes[cls.__name__] = cls

    def _set(self, name: str, value: object) -> None:
        """Replace a field by its checked form, during ``__post_init__``."""
        object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        shown = []
        for field in sorted(_arguments(self), key=lambda field: bool(field.kw_only)):
            value = getattr(self, field.name)
            if field.repr and value != _default(field):
                text = f"{value:.6g}" if isinstance(value, float) else repr(value)
                shown.append(f"{field.name}={text}")
        return f"{type(self).__name__}({', '.join(shown)})"


def _arguments(spec: Spec | type[Spec]) -> list[dataclasses.Field[Any]]:
    """Give the fields that the constructor takes. A subclass may have fixed some."""
    return [field for field in dataclasses.fields(spec) if field.init]


def _default(field: dataclasses.Field[Any]) -> object:
    factory = field.default_factory
    return field.default if factory is dataclasses.MISSING else factory()


def encode(value: Any) -> Any:
    """Turn a description into what JSON can hold. Defaults are written out, in case they change."""
    if isinstance(value, Spec):
        fields = {f.name: encode(getattr(value, f.name)) for f in _arguments(value)}
        return {"type": type(value).__name__, **fields}
    if isinstance(value, Mapping):
        if "type" in value or "entries" in value:  # A user's series may have any name.
            return {"entries": [[key, encode(item)] for key, item in value.items()]}
        return {key: encode(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [encode(item) for item in value]
    return value


def decode(value: Any, place: str, base: type[Spec] = Spec) -> Any:
    """Rebuild what `encode` wrote, or a user typed. Errors begin with ``place``."""
    if isinstance(value, list):
        return tuple(decode(item, f"{place}[{i}]") for i, item in enumerate(value))
    if not isinstance(value, Mapping):
        return value
    if set(value) == {"entries"} and isinstance(value["entries"], list):
        return {key: decode(item, f"{place}.{key}") for key, item in value["entries"]}
    if "type" not in value:
        return {key: decode(item, f"{place}.{key}") for key, item in value.items()}

    known = {name: cls for name, cls in Spec._classes.items() if issubclass(cls, base)}
    name = value["type"]
    if not isinstance(name, str) or name not in known:
        raise InputError(f"{place}: {unknown('type', name, sorted(known))}")
    fields = {field.name: field for field in _arguments(known[name])}
    arguments = {}
    for key, item in value.items():
        if key in fields:
            arguments[key] = decode(item, f"{place}.{key}")
        elif key != "type":
            raise InputError(f"{place}: {unknown('key', key, fields)}")
    for key, field in fields.items():
        if key not in arguments and _default(field) is dataclasses.MISSING:
            raise InputError(f"{place}: {name} needs the key {key!r}.")
    try:
        return known[name](**arguments)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
