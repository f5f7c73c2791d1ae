"""The graph of one step as lines of scalar arithmetic, for a loop that numba compiles.

Each small tensor is spelt out entry by entry, so a step allocates nothing. PyTensor still supplies
the code of each operation.
"""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pytensor.scalar as ps
from pytensor.graph import Apply, Constant
from pytensor.graph.traversal import toposort
from pytensor.link.numba.dispatch.basic import numba_funcify_ensure_cache
from pytensor.tensor import basic, subtensor
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.math import Dot
from pytensor.tensor.shape import Reshape, Shape, Shape_i, SpecifyShape

from bayests.kernels.compiler import kernel_hash
from bayests.models.steps import kernels
from bayests.models.steps.symbols import Tensor

_MOST_LINES = 1500  # beyond which compiling takes longer than it saves
_SIMD = {ps.Log: kernels.log, ps.Log1p: kernels.log1p, ps.Exp: kernels.exp}
_MOVING_FIRST = (
    DimShuffle,
    subtensor.Subtensor,
    subtensor.AdvancedSubtensor,
    Reshape,
    SpecifyShape,
    basic.Alloc,
    basic.ExtractDiag,
    basic.Split,
)
"""Operations that only move the entries of their first input."""


class NotScalarError(Exception):
    """A step is too large to spell out, or has an operation that cannot be."""


class ScalarCode:
    """Lines of Python, with the globals that they need. A tensor is an array of names."""

    def __init__(self, simd: bool) -> None:
        self.simd = simd
        self.lines: list[str] = []
        self.globals: dict[str, Any] = {}
        self.keys: list[str | None] = []  # of the globals, for the cache on disk
        self._dtypes: dict[str, str] = {}
        self._functions: dict[tuple[Any, ...], str] = {}
        self._results: dict[str, list[str]] = {}

    def names(self, stem: str, like: Tensor) -> np.ndarray:
        """Name each entry of an input."""
        if None in like.type.shape or math.prod(like.type.shape) > _MOST_LINES:
            raise NotScalarError
        names = [f"{stem}_{i}" for i in range(math.prod(like.type.shape))]
        self._dtypes |= dict.fromkeys(names, like.dtype)
        return np.array(names, object).reshape(like.type.shape)

    def spell(
        self, outputs: Sequence[Tensor], inputs: Mapping[Tensor, np.ndarray]
    ) -> list[np.ndarray]:
        """Add the lines that compute some graphs, and give the names of their entries."""
        found: dict[Tensor, Any] = dict(inputs)
        for node in toposort(outputs):
            given = [x.data if isinstance(x, Constant) else found[x] for x in node.inputs]
            found.update(zip(node.outputs, self._apply(node, given), strict=True))
        return [self._named(x.data if isinstance(x, Constant) else found[x]) for x in outputs]

    def _apply(self, node: Apply, given: list[Any]) -> list[Any]:
        op, varying = node.op, [getattr(x, "dtype", None) == np.dtype(object) for x in given]
        if not any(varying) or isinstance(op, Shape | Shape_i):
            return _performed(node, given)
        if isinstance(op, Elemwise):
            each = np.frompyfunc(
                functools.partial(self._call, op.scalar_op), len(given), len(node.outputs)
            )
            found = each(*map(self._named, given))
            return [np.asarray(x, object) for x in (found if len(node.outputs) > 1 else [found])]
        if isinstance(op, CAReduce) and given[0].size:
            return [
                self._reduced(op.scalar_op, self._cast(given[0], node.outputs[0].dtype), op.axis)
            ]
        if isinstance(op.core_op if isinstance(op, Blockwise) else op, Dot):
            left, right = map(self._named, given)
            terms = self._each(ps.mul)(left[..., None], right[..., None, :, :])
            return [self._reduced(ps.add, terms, (terms.ndim - 2,))]
        if isinstance(op, basic.Join | basic.MakeVector):
            parts = [self._cast(self._named(x), node.outputs[0].dtype) for x in given]
            return [np.concatenate(list(map(np.atleast_1d, parts)), getattr(op, "axis", 0))]
        if isinstance(op, _MOVING_FIRST) and not any(varying[1:]):
            return self._moved(node, given, 1)
        if isinstance(op, subtensor.IncSubtensor) and not any(varying[2:]):
            if op.set_instead_of_inc:
                return self._moved(node, given, 2)
            (added,) = self._moved(node, [np.zeros(given[0].shape), *given[1:]], 2, blank=True)
            return [self._each(ps.add)(self._named(given[0]), added)]
        raise NotScalarError

    def _moved(self, node: Apply, given: list[Any], n: int, blank: bool = False) -> list[Any]:
        """Run an operation on the positions of n inputs' entries, to see where they go."""
        names = [self._cast(self._named(x), node.outputs[0].dtype) for x in given[:n]]
        ends = np.cumsum([x.size for x in names])
        places = [
            np.arange(end - x.size, end).reshape(x.shape)
            for x, end in zip(names, ends, strict=True)
        ]
        if blank:  # Entries that nothing is added to stay at position 0, which holds a zero.
            places[0] = np.zeros_like(places[0])
        every = np.concatenate([x.ravel() for x in names])
        return [
            np.asarray(every[np.asarray(x, int)], object)
            for x in _performed(node, [*places, *given[n:]])
        ]

    def _each(self, op: Any) -> Callable[..., np.ndarray]:
        each = np.frompyfunc(functools.partial(self._call, op), op.nin if op.nin > 0 else 2, 1)
        return lambda *names: np.asarray(each(*names), object)

    def _cast(self, names: np.ndarray, dtype: str) -> np.ndarray:
        if all(self._dtypes[name] == dtype for name in names.flat):
            return names
        return self._each(ps.Cast(ps.get_scalar_type(dtype)))(names)

    def _reduced(self, op: Any, names: np.ndarray, axes: Sequence[int] | None) -> np.ndarray:
        for axis in sorted(range(names.ndim) if axes is None else axes, reverse=True):
            names = np.asarray(
                functools.reduce(self._each(op), np.moveaxis(names, axis, 0)), object
            )
        return names

    def _named(self, x: Any) -> np.ndarray:
        """Give the names of a tensor's entries. Those of a constant become globals."""
        if (x := np.asarray(x)).dtype == object:
            return x
        names = []
        for value in x.flat:
            names.append(name := f"c{len(self.globals)}")
            self.globals[name], self._dtypes[name] = value, str(x.dtype)
            self.keys.append(repr(value))
        return np.array(names, object).reshape(x.shape)

    def _call(self, op: Any, *names: str) -> str | tuple[str, ...]:
        dtypes = [self._dtypes[name] for name in names]
        node = op.make_node(*(ps.get_scalar_type(dtype)() for dtype in dtypes))
        if (op, *dtypes) not in self._functions:
            if self.simd and type(op) in _SIMD and dtypes == ["float64"]:
                function, key = _SIMD[type(op)], f"{op}{kernel_hash(kernels.log)}"
            else:
                function, key = numba_funcify_ensure_cache(op, node=node)
            name = self._functions[op, *dtypes] = f"f{len(self.globals)}"
            self.globals[name] = function
            self.keys.append(key)
        call = f"{self._functions[op, *dtypes]}({', '.join(names)})"
        if call not in self._results:
            if len(self.lines) == _MOST_LINES:
                raise NotScalarError
            results = self._results[call] = [
                f"v{len(self.lines)}_{i}" for i in range(len(node.outputs))
            ]
            self._dtypes |= {name: x.dtype for name, x in zip(results, node.outputs, strict=True)}
            self.lines.append(f"{', '.join(results)} = {call}")
        results = self._results[call]
        return results[0] if len(results) == 1 else tuple(results)


def _performed(node: Apply, given: Sequence[Any]) -> list[Any]:
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.perform(node, list(given), storage)
    return [x for (x,) in storage]
