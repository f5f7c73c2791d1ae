"""Running the graphs of one step over time: by PyTensor's scan, or by a loop of scalars."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import collect_default_updates
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Constant, Op
from pytensor.graph.traversal import toposort
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key
from pytensor.tensor.type import TensorType

from bayests.models.steps.scalar_code import NotScalarError, ScalarCode
from bayests.models.steps.symbols import Tensor, placeholder, placeholders_in, substitute, unchecked

type Values = Mapping[Tensor, Tensor]
"""The graph that each of some placeholders stands for."""


def scanned(step: Sequence[Tensor], first: Values, series: Values, n: Tensor) -> list[Tensor]:
    """Run the graphs of a step n times, and give each output with a first axis of time.

    The first outputs are the next values of the placeholders in ``first``. Those in ``series``
    take one row at each step, and the rest do not change.
    """
    used = placeholders_in(step)
    moving = [x for x in used if x in series]
    fixed = [x for x in used if x not in series and x not in first]
    # A step that draws takes generators of its own, and hands them on.
    updates = collect_default_updates(step, inputs=used)
    rngs = [pt.random.shared_rng(seed=None) for _ in updates]

    def once(*given: Tensor) -> list[Tensor]:
        inputs = dict(zip([*moving, *first, *updates, *fixed], given, strict=True))
        return substitute([*step, *updates.values()], inputs)

    found = pytensor.scan(
        once,
        sequences=[series[x] for x in moving],
        outputs_info=[*first.values(), *[None] * (len(step) - len(first)), *rngs],
        non_sequences=fixed,
        n_steps=n,
        return_updates=False,
    )
    return found[: len(step)] if isinstance(found, list) else [found]


def looped(step: Sequence[Tensor], first: Values, series: Values, n: Tensor) -> list[Tensor]:
    """Do as `scanned` does, for numba alone and many times as fast, or raise `NotScalarError`."""
    # Whatever does not change is computed once, outside the loop.
    varying, used = {*first, *series}, list(step)
    for node in toposort(step):
        if not varying.isdisjoint(node.inputs):
            varying.update(node.outputs)
            used += node.inputs
    fixed = [x for x in dict.fromkeys(used) if x not in varying and not isinstance(x, Constant)]
    if not all(isinstance(x.type, TensorType) for x in fixed):
        raise NotScalarError
    inside = {x: placeholder("fixed", x.type.shape, dtype=x.dtype) for x in fixed}
    moving = [x for x in placeholders_in(step) if x in series]
    loop = Loop(substitute(step, inside), list(first), moving, list(inside.values()))
    return loop(n, *first.values(), *(series[x] for x in moving), *fixed, return_list=True)


def fastest(step: Sequence[Tensor], first: Values, series: Values, n: Tensor) -> list[Tensor]:
    """Give `looped` if it can, and otherwise `scanned`."""
    try:
        return looped(step, first, series, n)
    except NotScalarError:
        return scanned(step, first, series, n)


class Loop(Op):
    """A step, spelt out as scalars. It takes n, and values for three lists of placeholders."""

    def __init__(
        self, step: list[Tensor], carried: list[Tensor], moving: list[Tensor], fixed: list[Tensor]
    ) -> None:
        self.step, self.carried, self.moving, self.fixed = step, carried, moving, fixed
        # A recursion is sequential, but a loop that carries nothing can use SIMD.
        self.code = code = ScalarCode(simd=not carried)
        arguments = {x: f"a{i}" for i, x in enumerate([*carried, *moving, *fixed])}
        names = {x: code.names(stem, x) for x, stem in arguments.items()}
        results = code.spell(step, names)
        self.shapes = [x.shape for x in results]

        def loads(inputs: list[Tensor], *time: str) -> list[str]:
            entries = ((x, *pair) for x in inputs for pair in np.ndenumerate(names[x]))
            return [f"{name} = {arguments[x]}[{_index(*time, *at)}]" for x, at, name in entries]

        before = [
            f"o{i} = np.empty((n, *{shape}))" if shape else f"o{i} = np.empty(n)"
            for i, shape in enumerate(self.shapes)
        ]
        within = [*loads(moving, "t"), *code.lines]
        for i, result in enumerate(results):
            within += [f"o{i}[{_index('t', *at)}] = {name}" for at, name in np.ndenumerate(result)]
        old = [name for x in carried for name in names[x].flat]
        new = [name for result in results[: len(carried)] for name in result.flat]
        if old:
            within.append(f"{', '.join(old)}, = {', '.join(new)},")
        body = [
            "n = length.item()",
            *before,
            *loads([*carried, *fixed]),
            "for t in range(n):",
            *(f"    {line}" for line in within),
            f"return {', '.join(f'o{i}' for i in range(len(step)))}",
        ]
        self.source = "\n    ".join([f"def loop(length, {', '.join(arguments.values())}):", *body])

    def make_node(self, *inputs: Tensor) -> Apply:
        """Apply the loop to n and the values."""
        outputs = [pt.tensor(shape=(None, *shape), dtype="float64") for shape in self.shapes]
        return Apply(self, [pt.as_tensor(x) for x in inputs], outputs)

    def perform(self, *_: Any) -> None:
        """Refuse to run without numba."""
        raise NotImplementedError

    def infer_shape(self, node: Apply, _: Any) -> list[tuple[Any, ...]]:
        """Give the shapes of the outputs."""
        return [(node.inputs[0], *shape) for shape in self.shapes]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        """Say that no gradient reaches n."""
        return [[i > 0] * len(node.outputs) for i in range(len(node.inputs))]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Tensor]:
        """Run the step's own pullback backwards in time. What it carries is the state's slope."""
        n, k, m = inputs[0], len(self.carried), len(self.carried) + len(self.moving)
        first, rows, fixed = inputs[1 : k + 1], inputs[k + 1 : m + 1], inputs[m + 1 :]
        before = [
            pt.concatenate([x[None], rest[:-1]]) for x, rest in zip(first, outputs, strict=False)
        ]
        series = dict(zip([*self.carried, *self.moving], [*before, *rows], strict=True))
        later = [placeholder("later", x.type.shape) for x in self.carried]
        cost = sum((slope * x).sum() for slope, x in zip(later, self.step, strict=False))
        for x, cotangent, shape in zip(self.step, cotangents, self.shapes, strict=True):
            if not isinstance(cotangent.type, DisconnectedType):
                series[direct := placeholder("direct", shape)] = cotangent
                cost += (direct * x).sum()
        wanted = [*self.carried, *self.moving, *self.fixed]
        real = [x for x in wanted if x.dtype.startswith("float")]
        back = unchecked(pytensor.grad(cost, real, disconnected_inputs="ignore"))
        back = [
            pt.specify_shape(x.astype("float64"), z.type.shape)
            for x, z in zip(back, real, strict=True)
        ]
        zeros = {x: pt.zeros(x.type.shape, "float64") for x in later}
        found = fastest(back, zeros, {x: path[::-1] for x, path in series.items()}, n)
        slopes = dict(
            zip(real, substitute(found, dict(zip(self.fixed, fixed, strict=True))), strict=True)
        )
        return [
            DisconnectedType()(),
            *(slopes[x][-1] for x in self.carried),
            *(slopes[x][::-1] for x in self.moving),
            *(
                slopes[x].sum(axis=0).astype(x.dtype)
                if x in slopes
                else pt.zeros(x.type.shape, "float64")
                for x in self.fixed
            ),
        ]


def _index(*entries: str | int) -> str:
    return ", ".join(map(str, entries)) or "()"


@register_funcify_and_cache_key(Loop)
def _lower(op: Loop, **_: Any) -> tuple[Any, str | None]:
    function = compile_numba_function_src(op.source, "loop", {"np": np, **op.code.globals})
    key = hashlib.sha256(repr((op.source, op.code.keys)).encode()).hexdigest()
    return numba_njit(function, error_model="numpy"), None if None in op.code.keys else key
