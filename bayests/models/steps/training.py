"""What a definition takes from the training series: a few summaries, and never the series."""

from collections.abc import Collection, Sequence

import numpy as np
import pytensor.tensor as pt
from pymc.pytensorf import constant_fold
from pytensor.compile import SharedVariable
from pytensor.graph import Constant, ancestors
from pytensor.graph.traversal import toposort
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.shape import Reshape, SpecifyShape
from pytensor.tensor.subtensor import AdvancedSubtensor, Subtensor
from pytensor.tensor.type import TensorType

from bayests.errors import InputError
from bayests.models.steps.symbols import (
    SHARED,
    Shape,
    Tensor,
    interpreted,
    placeholder,
    placeholders_in,
    substitute,
)

_LENGTHS = (800, 801)  # of two made-up series, which show what changes with the length
_ENTRYWISE = (Elemwise, DimShuffle, Subtensor, AdvancedSubtensor, Reshape, SpecifyShape)
_REMEDY = (
    "y is only there to scale the priors and the start, through summaries such as y.std(). For "
    "earlier values, use lags= and past, or carry them in the state."
)


def _at_two_lengths(y: Tensor, outputs: Sequence[Tensor]) -> list[tuple[np.ndarray, np.ndarray]]:
    function, rng = interpreted([y], outputs), np.random.default_rng(0)
    with np.errstate(all="ignore"):
        found = [function(rng.uniform(1, 2, (n, *y.type.shape[1:]))) for n in _LENGTHS]
    return list(zip(*found, strict=True))


def shape_of(variable: Tensor, y: Tensor, what: str) -> Shape:
    """Give the shape of a variable, and refuse one that follows the data."""
    if None not in variable.type.shape:
        return tuple(variable.type.shape)
    (shape,) = constant_fold([variable.shape], raise_not_constant=False)
    if not isinstance(shape, np.ndarray):
        if placeholders_in([shape]):
            raise InputError(f"The shape of {what} changes from step to step. It must be fixed.")
        [(shape, other)] = _at_two_lengths(y, [shape])
        if not np.array_equal(shape, other):
            raise InputError(
                f"The shape of {what} follows the length of the series, so it has no value for a "
                f"forecast. What changes with time belongs in the state. {_REMEDY}"
            )
    return tuple(map(int, shape))


def check_summarised(outputs: Sequence[Tensor], y: Tensor, role: str) -> None:
    """Refuse a step that reads entries of the training series, which may lie in its future."""
    entries = {y}
    for node in toposort(outputs):
        if isinstance(node.op, _ENTRYWISE) and not entries.isdisjoint(node.inputs):
            entries.update(node.outputs)
    picked = {x for x in entries if None not in x.type.shape}
    # An entry may still serve inside a summary, as in (y - y[0]).std().
    summaries = [
        x
        for x in ancestors(outputs)
        if x not in entries and x.owner and any(None in _static(z) for z in x.owner.inputs)
    ]
    reached = set(ancestors(outputs, blockers=summaries))
    if reached & (picked | {y}):
        raise InputError(
            f"{role} reads values of the training series y, and so could see the future. {_REMEDY}"
        )


def _static(x: Tensor) -> tuple[int | None, ...]:
    return getattr(x.type, "shape", ())


def with_summaries(
    outputs: Sequence[Tensor], y: Tensor, named: Collection[str]
) -> tuple[list[Tensor], dict[Tensor, Tensor]]:
    """Put a placeholder for each largest part of the graphs that depends on data alone.

    Data are y, and any ``pm.Data`` that is ``named``.
    Returns the new graphs, and the part that each placeholder stands for. Compiled code then takes
    the summaries as numbers, and so serves every training series.
    """
    shared = [x for x in ancestors(outputs) if isinstance(x, SharedVariable)]
    data = [x for x in shared if isinstance(x.type, TensorType)]
    kept = [x for x in data if x.name in named]
    fixed = {x: pt.constant(x.get_value(), dtype=x.dtype) for x in data if x not in kept}
    fixed |= {x: pt.specify_shape(x, x.get_value().shape) for x in kept if None in x.type.shape}
    outputs = substitute(outputs, fixed)
    of_y, known, used = {y, *kept}, {y, *kept}, list(outputs)
    for node in toposort(outputs):
        if all(x in known or isinstance(x, Constant) for x in node.inputs):
            known.update(node.outputs)
            if not of_y.isdisjoint(node.inputs):
                of_y.update(node.outputs)
        else:
            used += node.inputs
    for x in used:  # A placeholder is a tensor, so an index or a slice is built from its inputs.
        if x in of_y and not isinstance(x.type, TensorType):
            used.extend(x.owner.inputs)
    parts = [x for x in dict.fromkeys(used) if x in of_y and isinstance(x.type, TensorType)]

    replacements = {}
    summaries: dict[Tensor, Tensor] = {}
    for part, (value, other) in zip(parts, _at_two_lengths(y, parts), strict=True):
        if value.shape != other.shape:
            raise InputError(
                f"The model uses the whole training series y, and could see the future. {_REMEDY}"
            )
        folded = part
        if value.dtype.kind == "i":  # The number of series must stay a constant, for the shapes.
            (folded,) = constant_fold([part], raise_not_constant=False)
        if isinstance(folded, np.ndarray):
            replacements[part] = pt.constant(folded, dtype=part.dtype)
        else:
            summary = placeholder(f"summary_{len(summaries)}", value.shape, SHARED)
            replacements[part], summaries[summary] = summary.astype(part.dtype), part
    return substitute(outputs, replacements), summaries
