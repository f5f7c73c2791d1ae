"""The errors and warnings of bayests, and the checks that word them."""

import difflib
import numbers
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

__all__ = [
    "BayestsWarning",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "InputError",
    "StorageError",
    "WorkerError",
]

_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class InputError(ValueError):
    """An argument, a prior or an analysis file cannot be used as given."""


class DataError(InputError):
    """The data cannot be used as given."""


class StorageError(InputError):
    """A file is not a fit that this version can open."""


class WorkerError(RuntimeError):
    """A task killed the process that ran it, each time that it was tried."""


class BayestsWarning(UserWarning):
    """A result was produced, but something about it needs attention."""


class ConvergenceWarning(BayestsWarning):
    """The chains cannot be trusted to represent the posterior."""


class DataWarning(BayestsWarning):
    """The data were used, on an assumption that may be wrong."""


class Message(str):
    """The words of a warning that was gathered, and its kind."""

    category: type[BayestsWarning]


def warn(message: str, category: type[BayestsWarning] = BayestsWarning) -> None:
    """Warn at the caller's line, however deep inside the package the cause was found."""
    if (collected := _collected.get()) is not None:
        collected.append(kept := Message(message))
        kept.category = category
    else:
        warnings.warn(message, category, skip_file_prefixes=(str(Path(__file__).parent),))


@contextmanager
def collecting() -> Iterator[list[str]]:
    """Gather this thread's warnings instead of issuing them. `catch_warnings` would mix threads."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def unknown(what: str, name: object, known: Iterable[object]) -> str:
    """Word a message about an unknown name, with the nearest valid one and the whole list."""
    choices = {str(choice).lower(): str(choice) for choice in known}
    nearest = difflib.get_close_matches(str(name).lower(), choices, n=1, cutoff=0.5)
    hint = f" Did you mean {choices[nearest[0]]!r}?" if nearest else ""
    return f"Unknown {what} {name!r}.{hint} Known: {', '.join(choices.values()) or 'none'}."


def check_count(name: str, value: object, minimum: int = 1) -> int:
    """Return ``value`` as an int, if it is a whole number of at least ``minimum``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    return int(value)


def check_number(name: str, value: object) -> float:
    """Return ``value`` as a float, if it is a finite number."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if abs(number) < float("inf"):
            return number
    raise InputError(f"{name} must be a finite number, not {value!r}.")


def check_probability(name: str, value: object) -> float:
    """Return ``value`` as a float, if it lies strictly between 0 and 1."""
    number = check_number(name, value)
    if not 0 < number < 1:
        raise InputError(f"{name} must lie between 0 and 1, such as 0.9, not {value!r}.")
    return number


def check_flag(name: str, value: object) -> bool:
    """Return ``value``, if it is True or False."""
    if not isinstance(value, bool):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return value


def check_choice(what: str, value: object, known: Iterable[str]) -> str:
    """Return ``value``, if it is one of the ``known`` words."""
    choices = list(known)
    if not isinstance(value, str) or value not in choices:
        raise InputError(unknown(what, value, choices))
    return value
