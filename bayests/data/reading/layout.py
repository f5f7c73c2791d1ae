"""What a user may say about a file, where it cannot be worked out."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

from bayests.data.reading.patterns import FREQUENCIES
from bayests.errors import InputError, check_choice, check_count, check_flag

_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
_DECIMALS = {"point": ".", "comma": ","}
_COUNTS = {"header": 0, "footer": 0, "table": 1}  # with their least values


@dataclass(frozen=True)
class Layout:
    """The options of `read_series`. None leaves the matter to the reader."""

    time: str | None = None
    sheet: str | None = None
    header: int | None = None
    footer: int | None = None
    separator: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    date_format: str | None = None
    encoding: str | None = None
    missing: Sequence[str] = ()
    sort: bool = False
    table: int | None = None
    frequency: str | None = None

    def __post_init__(self) -> None:
        for name in ("time", "sheet", "separator", "decimal", "date_format", "encoding"):
            if not isinstance(value := getattr(self, name), str | None):
                raise InputError(f"{name} must be text, not {value!r}.")
        for name, minimum in _COUNTS.items():
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name), minimum)
        if self.frequency is not None:
            check_choice("frequency", self.frequency, FREQUENCIES)
        check_flag("sort", self.sort)
        if self.dayfirst is not None:
            check_flag("dayfirst", self.dayfirst)
        if self.decimal is not None:
            mark = check_choice("decimal mark", _DECIMALS.get(self.decimal, self.decimal), ".,")
            object.__setattr__(self, "decimal", mark)
        if self.separator not in (None, "none"):
            mark = _SEPARATORS.get(self.separator, self.separator)
            if len(mark) != 1 or not mark.isascii() or mark in '"\r\n\0':
                raise InputError(f"separator must be one character, tab or none, not {mark!r}.")
            object.__setattr__(self, "separator", mark)
        marks = self.missing if isinstance(self.missing, list | tuple | set) else [self.missing]
        object.__setattr__(self, "missing", tuple(map(str, marks)))

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Self:
        """Check options given by keyword, or in an analysis file."""
        for name in options:
            check_choice("reading option", name, (field.name for field in fields(cls)))
        return cls(**options)

    @classmethod
    def from_flags(cls, flags: Iterable[str] | None) -> Self:
        """Read the command line's ``--read NAME=VALUE``."""
        options: dict[str, Any] = {}
        for flag in flags or ():
            name, equals, value = flag.partition("=")
            if not equals:
                raise InputError(f"Write --read NAME=VALUE, like dayfirst=true, not {flag!r}.")
            name = name.strip().replace("-", "_")
            if name in ("dayfirst", "sort"):
                options[name] = {"true": True, "false": False}.get(value.lower(), value)
            elif name in _COUNTS and value.isdecimal():
                options[name] = int(value)
            else:
                options[name] = [*options.get(name, ()), value] if name == "missing" else value
        return cls.of(options)


def option(name: str, *values: object) -> str:
    """Word an option and its choices, for Python and for the command line."""
    flag = str(values[0]).lower() if isinstance(values[0], bool) else str(values[0])
    flag = f"{name}={flag}" if flag.isalnum() else f"'{name}={flag}'"
    return f"{name}={' or '.join(map(repr, values))} (on the command line, --read {flag})"
