"""Running a user's definition once, on placeholders, to get the graphs of one step."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Variable

from bayests._display import count, listing
from bayests._limits import check_states
from bayests.core.parameters import PriorLike, Range
from bayests.errors import InputError
from bayests.models.steps import laws
from bayests.models.steps.innovations import Innovation, non_centred
from bayests.models.steps.priors import (
    ModelWithPriors,
    Priors,
    check_variables,
    coords_of,
    range_of,
    read_priors,
)
from bayests.models.steps.statement import Arguments, Steps
from bayests.models.steps.symbols import (
    Shape,
    Tensor,
    depends,
    placeholder,
    random_in,
    substitute,
)
from bayests.models.steps.training import check_summarised, shape_of, with_summaries

type Definition = Callable[[Tensor], Steps]

_MOST_LAGS = 1000


class SeriesCountError(InputError):
    """The law describes another number of series than it was given."""

    def __init__(self, message: str, described: int = 0) -> None:
        super().__init__(message)
        self.described = described


class Transition(NamedTuple):
    """The start of the state or its step, in both forms. The lists run over the state's parts."""

    random: list[Tensor]  # as it was written
    given_noise: list[Tensor]
    innovations: list[Innovation]


class Traced(NamedTuple):
    """A definition, as graphs whose only inputs are placeholders."""

    priors: Priors
    state: list[Tensor]  # the placeholders of its parts
    given: dict[str, Tensor]  # those of value, seen, past, x, trials and exposure
    law: Tensor
    log_density: Tensor  # of the value, or of the entries that are seen if some can be missing
    start: Transition
    advance: Transition
    summaries: dict[Tensor, Tensor]  # see `training.with_summaries`
    y: Tensor
    state_names: tuple[str, ...]
    regressors: tuple[str, ...]
    sizes: tuple[str, ...]  # which of trials and exposure it asks for
    takes_missing: bool
    ranges: dict[str, Range]
    coords: dict[str, dict[str, list[Any]]]  # of every variable that has a name

    @property
    def lags(self) -> int:
        """The length of ``past``."""
        return self.given["past"].type.shape[0]

    @property
    def hidden(self) -> bool:
        """Whether the state is random, given the parameters and the values before it."""
        return bool(self.start.innovations or self.advance.innovations)


@contextlib.contextmanager
def _explained(place: str) -> Iterator[None]:
    """Turn what the user's code raises into an InputError that says where."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = str(error).strip().partition("\n")[0].rstrip(".")
        raise InputError(
            f"{place} raised {type(error).__name__}: {cause}. It is run once, on PyTensor tensors: "
            "use pm.math in place of NumPy, pm.math.switch in place of if, and x[0] for the first "
            "regressor."
        ) from error


def run(
    definition: Definition, priors: Mapping[str, PriorLike], y: Tensor
) -> tuple[pm.Model, Steps]:
    """Run a definition in a new PyMC model."""
    with ModelWithPriors(priors, y) as model, _explained("The definition"):
        steps = definition(y)
    if not isinstance(steps, Steps):
        raise InputError(f"The definition must return bt.Steps(...), not {steps!r}.")
    check_variables(model)
    return model, steps


def trace(definition: Definition, priors: Mapping[str, PriorLike], series: Shape) -> Traced:
    """Trace a definition for values of this shape: () for one series, and (k,) for several."""
    y = pt.tensor("y", shape=(None, *series), dtype="float64")
    model, steps = run(definition, priors, y)
    if steps.lags > _MOST_LAGS:
        raise InputError(f"Too many lags: {steps.lags:,}, and the limit is {_MOST_LAGS:,}.")
    given = {
        "value": placeholder("value", series),
        "seen": placeholder("seen", series),
        "past": placeholder("past", (steps.lags, *series)),
        "x": placeholder("x", (len(steps.regressors),)),
        "trials": placeholder("trials", ()),
        "exposure": placeholder("exposure", ()),
    }
    asking = {
        role: Arguments.of(steps, role) for role in ("law", "advance") if getattr(steps, role)
    }
    read = read_priors(model, y)
    as_values = {model[k]: x.astype(model[k].dtype) for k, x in read.values.items()}
    start = substitute(_parts(steps.start, "start"), as_values)
    state, law, advance = _step(model, steps, asking, start, given, as_values, y)
    if steps.regressors and not depends([law, *advance], [given["x"]]):
        raise InputError(
            f"Neither law nor advance uses x, which holds {listing(steps.regressors)}."
        )
    check_summarised([law], y, "law")
    check_summarised(advance, y, "advance")

    value = given["value"]
    skips = not steps.lags and not depends(advance, [value])
    density = _checked_density(law, value, y)
    if skips := skips and (not series or laws.margins(law, value) is not None):
        density = laws.log_density_of_seen(law, value, given["seen"])
    dynamics = [
        Transition(parts, *non_centred(parts, y, role))
        for parts, role in ((start, "start"), (advance, "step"))
    ]
    graphs, summaries = _summarised((read, state, given, law, density, *dynamics), y, model)

    read, state, given, law, density, first, step = graphs
    shapes = {x.name: shape_of(x, y, x.name) for x in (*model.free_RVs, *model.deterministics)}
    shapes |= {name: shape_of(model[name], y, name) for name in priors}
    asked = {name for arguments in asking.values() for name in arguments.by_name}
    return Traced(
        read,
        state,
        given,
        law,
        density,
        first,
        step,
        summaries,
        y,
        _state_names(steps, asking, len(state)),
        tuple(steps.regressors),
        tuple(name for name in ("trials", "exposure") if name in asked),
        skips,
        {x.name: range_of(x) for x in model.free_RVs},
        {k: coords_of(model, k, shapes[k]) for k in model.named_vars if k in shapes},
    )


def _parts(state: Any, role: str) -> list[Tensor]:
    parts = [] if state is None else list(state) if isinstance(state, tuple) else [state]
    try:
        return [pt.as_tensor(x if isinstance(x, Variable | list) else np.asarray(x)) for x in parts]
    except (TypeError, ValueError, NotImplementedError):
        raise InputError(f"{role} must give a tensor or a tuple of them, not {state!r}.") from None


def _step(
    model: pm.Model,
    steps: Steps,
    asking: Mapping[str, Arguments],
    start: list[Tensor],
    given: Mapping[str, Tensor],
    as_values: Mapping[Tensor, Tensor],
    y: Tensor,
) -> tuple[list[Tensor], Tensor, list[Tensor]]:
    """Give the placeholders of the state, and the law and the next state in terms of them."""
    shapes = [shape_of(part, y, "start") for part in start]
    check_states(sum(int(np.prod(shape)) for shape in shapes), "Use a smaller state.")
    state = [placeholder(f"state_{i}", shape) for i, shape in enumerate(shapes)]
    offered = {**given, "trials": given["trials"].astype("int64")}
    known = set(model.named_vars)

    def call(role: str, parts: Sequence[Tensor], value: Tensor) -> Any:
        whole = parts[0] if parts else None
        if isinstance(steps.start, tuple):
            whole = getattr(steps.start, "_make", tuple)(parts)
        with model, _explained(role):
            result = asking[role].call(whole, value, offered)
        for name in model.named_vars.keys() - known:
            raise InputError(
                f"{role} makes a named variable, {name!r}. It must use .dist, which takes no "
                "name, as in pm.Normal.dist(mu, sigma). Parameters come before Steps."
            )
        return result

    # A part that starts as a whole number stays one, and can be an index, if advance keeps it so.
    whole, before = [laws.is_discrete(part) for part in start], None
    while whole != before:
        parts = [x.astype("int64") if kept else x for x, kept in zip(state, whole, strict=True)]
        law = call("law", parts, None)
        if not isinstance(law, Variable) or not random_in(found := substitute([law], as_values)):
            what = "a parameter or a number" if isinstance(law, Variable) else repr(law)
            raise InputError(
                f"law must give a distribution, such as pm.Normal.dist(mu, sigma), not {what}."
            )
        value = given["value"].astype("int64" if laws.is_discrete(law) else "float64")
        advance = _parts(call("advance", parts, value), "advance") if state else []
        advance = substitute(advance, as_values)
        _check_kept(shapes, [shape_of(part, y, "the state") for part in advance])
        before = whole
        whole = [kept and laws.is_discrete(x) for kept, x in zip(before, advance, strict=True)]
    return state, found[0], advance


def _check_kept(before: Sequence[Shape], after: Sequence[Shape]) -> None:
    if len(before) != len(after):
        raise InputError(
            f"The state changes its shape: start has {count(len(before), 'part')}, but advance "
            f"gives {len(after)}. Several parts make a tuple."
        )
    for i, (old, new) in enumerate(zip(before, after, strict=True)):
        if old != new:
            which = f"Part {i + 1} of the state" if len(before) > 1 else "The state"
            raise InputError(
                f"{which} changes its shape: start gives {old}, but advance gives {new}. It must "
                "keep one shape."
            )


def _checked_density(law: Tensor, value: Tensor, y: Tensor) -> Tensor:
    """Give the log density of a whole value, if the law has one and is of the right shape."""
    shape, wanted = shape_of(law, y, "the law"), value.type.shape
    if shape != wanted and not (shape == (1,) and not wanted):
        raise SeriesCountError(
            f"law gives values of shape {shape}, but each step has "
            f"{f'{wanted[0]} series' if wanted else 'one value'}.",
            shape[0] if len(shape) == 1 else 0,
        )
    try:
        density = laws.log_density(law, value).sum()
    except (NotImplementedError, RuntimeError, ValueError):
        density = law
    if random_in([density]):
        raise InputError(
            "PyMC cannot derive the density of what law gives. It must be one distribution, such "
            "as pm.Normal.dist(mu, sigma). Any other randomness belongs in the state."
        )
    return density


def _summarised(graphs: Any, y: Tensor, model: pm.Model) -> tuple[Any, dict[Tensor, Tensor]]:
    """Apply `with_summaries` to every tensor in nested tuples, lists and dicts."""

    def mapped(x: Any, change: Callable[[Tensor], Any]) -> Any:
        if isinstance(x, Variable):
            return change(x)
        if isinstance(x, dict):
            return {key: mapped(item, change) for key, item in x.items()}
        if isinstance(x, tuple | list):
            return getattr(x, "_make", list)(mapped(item, change) for item in x)
        return x

    found: list[Tensor] = []
    mapped(graphs, found.append)
    replaced, summaries = with_summaries(found, y, model.named_vars)
    return mapped(graphs, dict(zip(found, replaced, strict=True)).get), summaries


def _state_names(steps: Steps, asking: Mapping[str, Arguments], parts: int) -> tuple[str, ...]:
    """Name the parts of the state as the user's functions do."""
    spelt = [getattr(steps.start, "_fields", ()), *(one.state for one in asking.values())]
    for names in spelt:
        if len(names) == parts:
            return tuple(names)
    whole = next((names[0] for names in spelt if names), "state")
    return (whole,) if parts == 1 else tuple(f"{whole}[{i}]" for i in range(parts))
