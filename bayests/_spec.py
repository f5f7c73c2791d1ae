"""Immutable descriptions (models, priors) and their plain-data form in files.

A stored fit and an analysis file both spell a description as ``{"type": "Normal", "mu": 1, ...}``.
Only classes that are already imported can be named, so that reading a file never runs its code.
The key ``"from"``, which no field can be called, tells a user's class from ours of the same name.
"""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

from bayests.errors import InputError, unknown, warn

_OURS = "bayests"
# Format 1 did not say whose a class was. Any other name in it is a user's, even if we have it now.
_OURS_IN_FORMAT_1 = """
    AR AddEffect AddNoise Anchored BVAR Beta Cointegration CommonComponentsDLM Custom Cycle DLM
    Dirichlet DiscountDLM DiscountGLM DiscreteUniform DynamicBVAR DynamicGLM DynamicRCAR Each
    Exponential Fourier GARCH Gamma HalfCauchy HalfNormal HierarchicalRCAR Ignore InverseGamma
    InverseWishart Invertible LKJ Level Litterman LogNormal MarkovSwitching Mean Monitor
    MultiProcessDLM MultivariateGARCH Normal OnVariance RandomWalk RecursiveLeastSquares Regression
    SARIMA SETAR Seasonal SetPrior Stationary StochasticVolatility Student Transfer Trend Uniform
    VECM VarianceLaw
"""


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

    _classes: ClassVar[dict[tuple[str, str], type["Spec"]]] = {}  # by origin and name, oldest first

    def __init_subclass__(cls, abstract: bool = False) -> None:
        super().__init_subclass__()
        if not abstract:
            Spec._classes.pop(key := (origin(cls), cls.__name__), None)
            Spec._classes[key] = cls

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


def origin(kind: type) -> str:
    """Say where a class comes from: this package, or a user's module."""
    module = kind.__module__ or "__main__"  # Code that was run by `exec` may have none.
    return _OURS if module.partition(".")[0] == _OURS else module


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
        return {"type": type(value).__name__, "from": origin(type(value)), **fields}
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

    kind = _class_of(value, place, base)
    fields = {field.name: field for field in _arguments(kind)}
    arguments = {}
    for key, item in value.items():
        if key in fields:
            arguments[key] = decode(item, f"{place}.{key}")
        elif key not in ("type", "from"):
            raise InputError(f"{place}: {unknown('key', key, fields)}")
    for key, field in fields.items():
        if key not in arguments and _default(field) is dataclasses.MISSING:
            raise InputError(f"{place}: {kind.__name__} needs the key {key!r}.")
    try:
        return kind(**arguments)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _class_of(value: Mapping[str, Any], place: str, base: type[Spec]) -> type[Spec]:
    """Find the class that a description names. Ours and a user's never stand in for each other."""
    name, source = value["type"], value.get("from")
    known = [kind for kind in Spec._classes.values() if issubclass(kind, base)]
    named = {origin(kind): kind for kind in known if kind.__name__ == name}
    ours = named.pop(_OURS, None)
    # A user's class may have moved since, as from a notebook to a module.
    theirs = named.get(str(source)) or next(reversed(named.values()), None)
    if source not in (None, _OURS) and theirs is None:
        raise InputError(
            f"{place}: Unknown type {name!r}. It is a class of your own, from {source}: define or "
            "import it first."
        )
    if source is not None or ours is None or theirs is None:
        if found := ours if source == _OURS else theirs or ours:
            return found
        raise InputError(f"{place}: {unknown('type', name, sorted({k.__name__ for k in known}))}")

    def takes_the_keys(kind: type[Spec]) -> bool:
        return value.keys() <= {"type", *(field.name for field in _arguments(kind))}

    if not takes_the_keys(theirs):
        return ours
    if not takes_the_keys(ours) or name not in _OURS_IN_FORMAT_1.split():
        return theirs
    warn(
        f"{place}: {name} is taken to be that of bayests, though {origin(theirs)} has one too. If "
        f'yours was meant, fit it again, or add from = "{origin(theirs)}" to the analysis file.'
    )
    return ours
