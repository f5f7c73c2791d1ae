"""One PyTensor Op for any kernel, with its analytic gradient."""

import importlib
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayests.kernels.compiler import kernel_hash


def _find(name: str) -> Any:
    module, _, function = name.rpartition(".")
    return getattr(importlib.import_module(module), function)


def _name(function: Any) -> str:
    return f"{function.__module__}.{function.__name__}"


class KernelOp(Op):
    """Calls a kernel on float arrays. Kernels are held by name, so that the Op can be pickled."""

    __props__ = ("function", "ndims", "gradient", "differentiable")

    def __init__(
        self,
        function: str,
        ndims: tuple[int, ...],
        gradient: str | None = None,
        differentiable: int = 0,
    ) -> None:
        self.function, self.ndims = function, ndims
        self.gradient, self.differentiable = gradient, differentiable

    def make_node(self, *inputs: Any) -> Apply:
        """Give one float output for each entry of ``ndims``."""
        arrays = [pt.as_tensor(x).astype("float64") for x in inputs]
        outputs = [pt.tensor(dtype="float64", shape=(None,) * ndim) for ndim in self.ndims]
        return Apply(self, arrays, outputs)

    def perform(self, node: Apply, inputs: list[Any], outputs: list[list[Any]]) -> None:
        """Run the kernel outside a compiled graph."""
        result = _find(self.function)(*(np.array(x, order="C") for x in inputs))
        for cell, array in zip(outputs, result if len(outputs) > 1 else [result], strict=True):
            cell[0] = array

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        """Give the gradients of the leading, differentiable inputs."""
        known, n = [], self.differentiable
        if self.gradient is not None:
            backward = KernelOp(self.gradient, tuple(x.ndim for x in inputs[:n]))
            known = backward(*inputs, *cotangents, return_list=True)
        return known + [grad_not_implemented(self, i, x) for i, x in enumerate(inputs) if i >= n]

    def __str__(self) -> str:
        return self.function.removeprefix("bayests.kernels.")


def log_terms_op(log_terms: Any, pullback: Any, differentiable: int, ndim: int = 1) -> KernelOp:
    """Wrap ``log_terms(*inputs)`` and ``pullback(*inputs, weights)``, its weighted gradient."""
    return KernelOp(_name(log_terms), (ndim,), _name(pullback), differentiable)


@register_funcify_default_op_cache_key(KernelOp)
def _compiled(op: KernelOp, node: Apply, **_: Any) -> tuple[Any, int]:
    function = _find(op.function)

    @numba_njit
    def call(*inputs: Any) -> Any:
        return function(*inputs)

    # PyTensor's cache cannot see the kernel's source, so its version number stands for it.
    return call, int(kernel_hash(function)[:15], 16)
