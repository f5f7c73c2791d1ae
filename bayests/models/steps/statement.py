"""`Steps`, and how the arguments of its two functions are filled."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from bayests._display import listing
from bayests._limits import ORDER, check_size
from bayests.data.regressors import SIZES, check_names
from bayests.errors import InputError

if TYPE_CHECKING:
    from bayests.core.distribution import TensorLike

    type StateLike = TensorLike | tuple[TensorLike, ...]


@dataclass(frozen=True, kw_only=True)
class Steps:
    """The law of the next value, and how the state moves. A `from_pymc` function returns it.

    Beside the state, ``law`` and ``advance`` may ask by name for ``past``, ``x``, ``trials`` and
    ``exposure``. Both get those of the same time.

    Parameters
    ----------
    law
        ``law(state)`` gives the distribution of the next value, made with ``.dist``. A distribution
        of vectors describes several series, and a discrete one describes counts.
    start
        The state at the first modelled value: a tensor, a distribution, or a tuple of them. The
        functions may take a tuple whole, or one argument for each part.
    advance
        ``advance(state, value)`` gives the next state. Where it or ``start`` holds a distribution,
        the state is hidden.
    lags
        The length of ``past``, whose entry 0 is the latest value. The likelihood takes that many
        values as given.
    regressors
        The columns of ``X`` that make up the vector ``x``, in order.

    Examples
    --------
    >>> bt.Steps(lags=2, law=lambda past: pm.Normal.dist(level + phi @ past, sigma))
    """

    law: Callable[..., Any]
    start: "StateLike | None" = None
    advance: Callable[..., Any] | None = None
    lags: int = 0
    regressors: Sequence[str] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "lags", check_size("lags", self.lags, ORDER, minimum=0))
        object.__setattr__(self, "regressors", check_names(self.regressors) or ())
        if not callable(self.law):
            raise InputError(
                "law must be a function that gives a distribution, such as "
                f"law=lambda state: pm.Normal.dist(state, sigma), not {self.law!r}."
            )
        if self.advance is not None and not callable(self.advance):
            raise InputError(
                f"advance must be a function of the state and the value, not {self.advance!r}."
            )
        if (self.start is None) != (self.advance is None):
            raise InputError("A state needs both start=, its first value, and advance=, its step.")
        if isinstance(self.start, Mapping) or (isinstance(self.start, tuple) and not self.start):
            raise InputError(f"start must be a tensor or a tuple of them, not {self.start!r}.")
        for name in sorted({*SIZES} & {*self.regressors}):
            raise InputError(f"{name} is not listed as a regressor: ask for it by name in law.")


class Arguments(NamedTuple):
    """What one of the two functions asks for."""

    function: Callable[..., Any]
    by_name: tuple[str, ...]
    state: tuple[str, ...]  # none, one for the whole state, or one for each part
    value: tuple[str, ...]  # none or one
    roles: Mapping[str, str]  # of arguments that stand for one of those that go by name

    @classmethod
    def of(cls, steps: Steps, role: str) -> "Arguments":
        """Read the signature of ``"law"`` or ``"advance"``."""
        function = getattr(steps, role)
        offered = {*SIZES, *(["past"] if steps.lags else []), *(["x"] if steps.regressors else [])}
        names = [
            name
            for name, given in inspect.signature(function).parameters.items()
            if given.kind not in (given.VAR_POSITIONAL, given.VAR_KEYWORD)
            and (given.default is given.empty or name in offered)
        ]
        others = [name for name in names if name not in offered]
        parts = len(steps.start) if isinstance(steps.start, tuple) else 1
        for name, needed in (("past", "lags"), ("x", "regressors")):
            # A state may have such a name, if it stands where the state does.
            if name in others[0 if steps.start is None else parts :]:
                raise InputError(f"{role} asks for {name}, so Steps needs {needed}=.")

        takes_value = role == "advance" and len(others) > 1
        state, value = (others[:-1], others[-1:]) if takes_value else (others, [])
        if len(state) not in (0, 1, parts):
            expected = "the state" if role == "law" else "the state and the value"
            raise InputError(
                f"{role} takes {listing(names)}. It should take {expected}, and by name any of "
                "past, x, trials and exposure."
            )
        by_name = tuple(name for name in names if name in offered)
        if steps.start is None and steps.lags and state and "past" not in by_name:
            return cls(function, by_name, (), (), {state[0]: "past"})
        return cls(function, by_name, tuple(state), tuple(value), {})

    def call(self, state: Any, value: Any, offered: Mapping[str, Any]) -> Any:
        """Call the function with what it asks for."""
        given = {name: offered[self.roles.get(name, name)] for name in (*self.by_name, *self.roles)}
        given |= zip(self.state, state if len(self.state) > 1 else [state], strict=False)
        given |= dict.fromkeys(self.value, value)
        signature = inspect.signature(self.function).parameters.values()
        first = [given.pop(p.name) for p in signature if p.kind is p.POSITIONAL_ONLY]
        return self.function(*first, **given)
