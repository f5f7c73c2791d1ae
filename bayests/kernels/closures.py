"""Kernels that are bound to their arguments, so that another kernel can call any of them.

A chain that took a model's likelihood and data as arguments would be compiled anew for every type
of data. It takes a closure, which has one type, and so is compiled once for all the models.

A closure is an array of machine words: the address of a stub, that of the kernel, and then the
arguments. The stub reads the rest, and calls the kernel.
"""

import weakref
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bayests._typing import Ints
from bayests.kernels.compiler import compile_for, kernel

type Closure = Ints

_STUB, _KERNEL, _ARGUMENTS = range(3)
_WORD = ir.IntType(64)
_WORDS = types.CPointer(types.int64)


def bind(function: Any, *arguments: Any) -> Closure:
    """Bind a kernel to arguments. It will see what is written to their arrays afterwards."""
    compiled = compile_for(function, *arguments)
    closure = _pack(arguments, compiled.signature.return_type)
    closure[_KERNEL] = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    weakref.finalize(closure, id, (compiled, arguments))  # which keeps them alive as long as it is
    return closure


@intrinsic
def call(typing: Any, closure: Any) -> Any:
    """Call a closure from a kernel, and give the number that it returns, or else 0."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words = context.make_array(closure)(context, builder, values[0]).data
        kind = context.call_conv.get_function_type(types.float64, [_WORDS])
        stub = builder.inttoptr(builder.load(_word(builder, words, _STUB)), kind.as_pointer())
        return _called(context, builder, stub, types.float64, [_WORDS], [words])

    return types.float64(closure), generate


@kernel
def _pack(arguments: tuple[Any, ...], returned: Any) -> Closure:
    closure = np.empty(_ARGUMENTS + _words_in(arguments), np.int64)
    _store(closure, arguments, returned)
    return closure


@intrinsic
def _words_in(typing: Any, value: Any) -> Any:
    def generate(context: Any, *_: Any) -> Any:
        return _WORD(context.get_abi_sizeof(context.get_value_type(value)) // 8 + 1)

    return types.int64(value), generate


@intrinsic
def _store(typing: Any, closure: Any, arguments: Any, returned: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words = context.make_array(closure)(context, builder, values[0]).data
        stub = _stub(context, builder.module, arguments, returned.instance_type)
        builder.store(builder.ptrtoint(stub, _WORD), _word(builder, words, _STUB))
        room = builder.bitcast(_word(builder, words, _ARGUMENTS), values[1].type.as_pointer())
        builder.store(_borrowed(context, builder, arguments, values[1]), room, align=8)
        return context.get_dummy_value()

    return types.void(closure, arguments, returned), generate


def _word(builder: Any, words: Any, position: int) -> Any:
    return builder.gep(words, [_WORD(position)])


def _called(context: Any, builder: Any, *how: Any) -> Any:
    """Emit a call, and pass on any exception."""
    status, result = context.call_conv.call_function(builder, *how)
    with cgutils.if_unlikely(builder, status.is_error):
        context.call_conv.return_status_propagate(builder, status)
    return result


def _stub(context: Any, module: Any, arguments: Any, returned: Any) -> Any:
    convention = context.call_conv
    stub = ir.Function(module, convention.get_function_type(types.float64, [_WORDS]), "stub")
    stub.linkage = "internal"
    builder, (words,) = ir.IRBuilder(stub.append_basic_block()), convention.get_arguments(stub)
    kind = convention.get_function_type(returned, arguments.types)
    function = builder.inttoptr(builder.load(_word(builder, words, _KERNEL)), kind.as_pointer())
    layout = context.get_value_type(arguments).as_pointer()
    stored = builder.load(builder.bitcast(_word(builder, words, _ARGUMENTS), layout), align=8)
    values = cgutils.unpack_tuple(builder, stored)
    result = _called(context, builder, function, returned, arguments.types, values)
    if isinstance(returned, types.Number):
        convention.return_value(builder, context.cast(builder, result, returned, types.float64))
    else:
        context.nrt.decref(builder, returned, result)
        convention.return_value(builder, context.get_constant(types.float64, 0.0))
    return stub


def _borrowed(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Give a value whose arrays count no references, over which threads would otherwise fight."""
    if isinstance(kind, types.BaseTuple):
        for i, member in enumerate(kind.types):
            part = _borrowed(context, builder, member, builder.extract_value(value, i))
            value = builder.insert_value(value, part, i)
    elif isinstance(kind, types.Array | types.NumPyRandomGeneratorType):
        i = context.data_model_manager[kind].get_field_position("meminfo")
        value = builder.insert_value(value, value.type.elements[i](None), i)
    else:
        context.nrt.incref(builder, kind, value)
    return value
