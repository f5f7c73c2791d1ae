"""Placeholders, and the few operations on PyTensor graphs that the other modules share."""

import threading
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pytensor.compile.mode import Mode
from pytensor.graph import Apply, ancestors, rewrite_graph
from pytensor.graph.traversal import toposort
from pytensor.tensor.random.op import RandomVariable

type Tensor = Any
"""A PyTensor variable."""

type Shape = tuple[int, ...]

SHARED, BY_DRAW, BY_PARTICLE = (), (None, 1), (None, None)
"""The leading axes (draw, particle) that the values of a placeholder have in a batch."""

LOCK = threading.RLock()
"""Held while PyTensor builds or runs a function, since a backtest may run on threads."""

INTERPRETED = Mode(linker="py", optimizer=None)


def placeholder(
    name: str, shape: Shape, batch: tuple[int | None, ...] = BY_PARTICLE, dtype: str = "float64"
) -> Tensor:
    """Make an input of the graphs of one step."""
    variable = pt.tensor(name, shape=shape, dtype=dtype)
    variable.tag.batch = batch
    return variable


def placeholders_in(outputs: Iterable[Tensor]) -> list[Tensor]:
    """List the placeholders that some graphs depend on."""
    return [x for x in ancestors(outputs) if x.owner is None and hasattr(x.tag, "batch")]


def depends(outputs: Iterable[Tensor], inputs: Iterable[Tensor]) -> bool:
    """Tell whether any of the outputs depends on any of the inputs."""
    return not set(inputs).isdisjoint(ancestors(outputs))


def substitute(outputs: Sequence[Tensor], replacements: Mapping[Tensor, Tensor]) -> list[Tensor]:
    """Copy graphs, with some of their variables replaced."""
    used = set(ancestors(outputs, blockers=replacements))
    new = {x: x.type.filter_variable(by) for x, by in replacements.items() if x in used}
    for node in toposort(outputs, blockers=new):
        if any(x in new for x in node.inputs):
            copy = Apply(
                node.op, [new.get(x, x) for x in node.inputs], [x.clone() for x in node.outputs]
            )
            for old, output in zip(node.outputs, copy.outputs, strict=True):
                new.setdefault(old, output)
    return [new.get(x, x) for x in outputs]


def random_in(outputs: Sequence[Tensor]) -> list[Tensor]:
    """List the random variables in some graphs, each after those that it depends on."""
    kinds = (RandomVariable, SymbolicRandomVariable)
    return [node.default_output() for node in toposort(outputs) if isinstance(node.op, kinds)]


def unchecked(outputs: Sequence[Tensor]) -> list[Tensor]:
    """Simplify graphs, so that a parameter outside its domain gives -inf instead of an error."""
    if not outputs:
        return []
    first = ("local_check_parameter_to_ninf_switch", "canonicalize")
    checked = rewrite_graph([x.copy() for x in outputs], include=first, clone=True)
    return rewrite_graph(checked, include=("local_remove_all_assert", "canonicalize", "stabilize"))


def interpreted(inputs: Sequence[Tensor], outputs: Sequence[Tensor]) -> Any:
    """Make a function that NumPy runs, which takes no time to compile."""
    return pytensor.function(list(inputs), list(outputs), INTERPRETED, on_unused_input="ignore")
