"""One PyTensor Op for any kernel, with its analytic gradient, and one for a Python function."""

import importlib
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import (
    generate_fallback_impl,
    numba_funcify,
    numba_njit,
    register_funcify_default_op_cache_key,
)

from bayests._typing import Floats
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


class PythonOp(Op):
    """Calls a Python function of float arrays. ``gradient`` is by the first of them."""

    def __init__(
        self, function: Callable[..., Floats], ndim: int, gradient: Op | None = None
    ) -> None:
        self.function, self.ndim, self.gradient = function, ndim, gradient

    def make_node(self, *inputs: Any) -> Apply:
        """Give one float output."""
        output = pt.tensor(dtype="float64", shape=(None,) * self.ndim)
        return Apply(self, [pt.as_tensor(x).astype("float64") for x in inputs], [output])

    def perform(self, node: Apply, inputs: list[Any], outputs: list[list[Any]]) -> None:
        """Call the function."""
        result = self.function(*(np.array(x, order="C") for x in inputs))
        outputs[0][0] = np.array(result, float, order="C")

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        """Give the gradient by the first input, if there is one."""
        unknown = [grad_not_implemented(self, i, x) for i, x in enumerate(inputs)]
        return [self.gradient(*inputs, *cotangents), *unknown[1:]] if self.gradient else unknown


@numba_funcify.register(PythonOp)
def _in_object_mode(op: PythonOp, node: Apply, **kwargs: Any) -> Any:
    with warnings.catch_warnings(action="ignore"):  # The work is compiled; only the call is not.
        return generate_fallback_impl(op, node=node, **kwargs)
