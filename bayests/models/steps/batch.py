"""Evaluating and drawing from the graphs of one step, for many draws and particles at once."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import collect_default_updates, reseed_rngs
from pytensor.graph import Constant, vectorize_graph
from pytensor.graph.traversal import toposort
from pytensor.scalar import Cast
from pytensor.scan.op import Scan
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.type import TensorType

from bayests._typing import Floats, Rng
from bayests.models.steps.symbols import (
    INTERPRETED,
    LOCK,
    Shape,
    Tensor,
    interpreted,
    placeholder,
    placeholders_in,
    random_in,
    substitute,
    unchecked,
)

type Point = Mapping[Tensor, Floats]
"""A value for each placeholder, with the leading axes that it was made with or that broadcast."""

type Use = Literal["once", "often", "always"]
"""How much a function is called: a few times in a fit, at each step ahead, or at every time."""


def compiled(inputs: Sequence[Tensor], outputs: Sequence[Tensor]) -> Any:
    """Compile with numba, through PyTensor and its cache on disk."""
    # With fast math, fresh code rounds unlike cached code, and a seed's draws differ.
    with LOCK, pytensor.config.change_flags(numba__fastmath=False):
        return pytensor.function(
            list(inputs), list(outputs), "NUMBA", on_unused_input="ignore", trust_input=True
        )


def _loops_in_python(outputs: Sequence[Tensor]) -> bool:
    """Tell whether NumPy lacks a vectorised form of some operation."""
    for node in toposort(outputs):
        if isinstance(node.op, Blockwise) and node.op.gufunc_spec is None:
            return True
        if isinstance(node.op, Elemwise) and not isinstance(node.op.scalar_op, Cast):
            varies = any(size != 1 for size in node.outputs[0].type.shape)
            if varies and getattr(node.op, "nfunc_spec", None) is None:
                return True
    return False


class Batched:
    """Graphs with no randomness, as a function of a `Point`.

    Compiling takes seconds, so NumPy runs them unless their ``use`` repays it.
    """

    def __init__(self, outputs: Sequence[Tensor], use: Use = "often") -> None:
        with LOCK:
            self._cores = [x.ndim for x in outputs]
            outputs = unchecked([x.astype("float64") for x in outputs])
            self._inputs = placeholders_in(outputs)
            wide = {x: pt.tensor(shape=(*x.tag.batch, *x.type.shape)) for x in self._inputs}
            outputs = vectorize_graph(outputs, wide) if outputs else []
            self._numba = bool(wide) and (
                use == "always" or (use == "often" and _loops_in_python(outputs))
            )
            self._function = (compiled if self._numba else interpreted)([*wide.values()], outputs)
            self._function.trust_input = True

    def __call__(self, point: Point, batch: Shape) -> list[Floats]:
        """Evaluate each graph, as (draw, particle, ...)."""
        given = []
        for x in self._inputs:
            shape = (*(own or n for own, n in zip(x.tag.batch, batch, strict=False)), *x.type.shape)
            value = point[x] if point[x].shape == shape else np.broadcast_to(point[x], shape)
            given.append(np.require(value, float, ["C", "W"]) if self._numba else value)
        with LOCK, np.errstate(all="ignore"):
            found = self._function(*given)
        return [
            x
            if x.shape[: x.ndim - n] == batch
            else np.broadcast_to(x, batch + x.shape[x.ndim - n :])
            for x, n in zip(found, self._cores, strict=True)
        ]


class RandomBatched:
    """Graphs with random variables, as a function of a `Point` and a generator.

    Each variable is drawn by NumPy from arguments that are `Batched`. Where those are outside its
    domain, the draw is NaN.
    """

    def __init__(self, outputs: Sequence[Tensor], use: Use = "often") -> None:
        self._stages: list[tuple[Tensor, _Draw | _DrawEach]] = []
        with LOCK:
            outputs = list(outputs)
            use = "often" if use == "always" and random_in(outputs) else use
            while random := random_in(outputs):
                variable, node = random[0], random[0].owner
                if isinstance(node.op, RandomVariable):
                    draw: _Draw | _DrawEach = _Draw(variable, use)
                elif any(isinstance(inner.op, Scan) for inner in node.op.fgraph.apply_nodes):
                    draw = _DrawEach(variable)
                else:  # It is written in terms of simpler ones.
                    inner = node.op.fgraph.unfreeze()
                    spelt = substitute(
                        inner.outputs, dict(zip(inner.inputs, node.inputs, strict=True))
                    )
                    outputs = substitute(outputs, dict(zip(node.outputs, spelt, strict=True)))
                    continue
                drawn = placeholder("drawn", draw.shape)
                self._stages.append((drawn, draw))
                # A later variable may take its generator from this one.
                rngs = {x: pt.random.shared_rng(seed=0) for x in node.outputs if x is not variable}
                outputs = substitute(outputs, {variable: drawn.astype(variable.dtype), **rngs})
            self._rest = Batched(outputs, use)

    def __call__(self, point: Point, batch: Shape, rng: Rng) -> list[Floats]:
        """Draw each graph, as (draw, particle, ...)."""
        point = dict(point)
        for drawn, draw in self._stages:
            point[drawn] = draw(point, batch, rng)
        found = self._rest(point, batch)
        for drawn, _ in self._stages:  # A cast to whole numbers would hide a failure.
            if (failed := np.isnan(point[drawn]).reshape(*batch, -1).any(axis=-1)).any():
                found = [np.where(failed.T, np.nan, x.T).T for x in found]
        return found


def _fixed_shape(variable: Tensor) -> Shape:
    if None not in variable.type.shape:
        return tuple(variable.type.shape)
    (shape,) = pm.pytensorf.constant_fold([variable.shape])
    return tuple(map(int, shape))


class _Draw:
    """One of PyTensor's own random variables."""

    def __init__(self, variable: Tensor, use: Use) -> None:
        self.op, self.shape = variable.owner.op, _fixed_shape(variable)
        self.arguments = Batched(self.op.dist_params(variable.owner), use)
        self.dtypes = [x.dtype for x in self.op.dist_params(variable.owner)]

    def __call__(self, point: Point, batch: Shape, rng: Rng) -> Floats:
        rows = [x.reshape(-1, *x.shape[2:]) for x in self.arguments(point, batch)]
        return self._rows(rows, batch[0] * batch[1], rng).reshape(*batch, *self.shape)

    def _rows(self, rows: list[Floats], n: int, rng: Rng) -> Floats:
        size = (n, *self.shape[: len(self.shape) - self.op.ndim_supp])
        try:
            with np.errstate(all="ignore"):
                pairs = zip(rows, self.dtypes, strict=True)
                typed = [x if dtype.startswith("float") else x.astype(int) for x, dtype in pairs]
                return np.asarray(self.op.rng_fn(rng, *typed, size), float)
        except ValueError:  # NumPy refuses all the rows for the sake of one.
            found = np.full((n, *self.shape), np.nan)
        valid = np.all([~np.isnan(x).reshape(n, -1).any(axis=1) for x in rows], axis=0)
        kept = np.flatnonzero(valid)
        for half in np.array_split(kept, 2) if n > 1 else []:
            if half.size:
                found[half] = self._rows([x[half] for x in rows], half.size, rng)
        return found


class _DrawEach:
    """A variable that is drawn by a loop, such as rejection, and so one row at a time."""

    def __init__(self, variable: Tensor) -> None:
        node, self.shape = variable.owner, _fixed_shape(variable)
        varying = [
            x for x in node.inputs if isinstance(x.type, TensorType) and not isinstance(x, Constant)
        ]
        own = {x: x.type() for x in varying if placeholders_in([x])}
        (alone,) = substitute([variable], own)
        updates = collect_default_updates([alone], inputs=list(own.values()))
        self.rngs, self.dtypes = list(updates), [x.dtype for x in own]
        self.arguments = Batched(list(own), "once")
        self.draw = pytensor.function([*own.values()], alone, INTERPRETED, updates=updates)

    def __call__(self, point: Point, batch: Shape, rng: Rng) -> Floats:
        arguments, found = self.arguments(point, batch), np.empty((*batch, *self.shape))
        with LOCK, np.errstate(all="ignore"):
            reseed_rngs(self.rngs, int(rng.integers(2**63)))
            for row in np.ndindex(batch):
                given = (np.asarray(x[row], t) for x, t in zip(arguments, self.dtypes, strict=True))
                try:
                    found[row] = self.draw(*given)
                except ValueError:
                    found[row] = np.nan
        return found
