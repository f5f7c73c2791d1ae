"""Arithmetic on short rows, four numbers at a time.

LLVM vectorises a plain loop only from some sixteen elements on, after checks that cost as much as
the row of a Kalman filter does. So these spell the vector instructions out. Rows are contiguous,
and are not checked for length.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_DOUBLE, _INDEX, _LANE = ir.DoubleType(), ir.IntType(64), ir.IntType(32)


def _emit(builder: Any, target: Any, base: Any, factor: Any, source: Any, width: Any) -> None:
    """Emit target = base + factor source, where a base of None is zero."""

    def step(j: Any, lanes: int) -> None:
        kind = ir.VectorType(_DOUBLE, lanes)

        def at(row: Any) -> Any:
            return builder.bitcast(builder.gep(row, [j]), kind.as_pointer())

        factors = ir.Constant(kind, None)
        for lane in range(lanes):
            factors = builder.insert_element(factors, factor, _LANE(lane))
        total = builder.fmul(factors, builder.load(at(source), align=8), flags=["contract"])
        if base is not None:
            total = builder.fadd(total, builder.load(at(base), align=8), flags=["contract"])
        builder.store(total, at(target), align=8)

    with cgutils.for_range(builder, builder.ashr(width, _INDEX(2))) as loop:
        step(builder.shl(loop.index, _INDEX(2)), 4)
    for lanes in (2, 1):
        with builder.if_then(
            builder.icmp_signed("!=", builder.and_(width, _INDEX(lanes)), _INDEX(0))
        ):
            step(builder.and_(width, _INDEX(-2 * lanes)), lanes)


def _row_operation(accumulate: bool) -> Any:
    def typed(typing: Any, target: Any, factor: Any, source: Any, width: Any) -> Any:
        if not all(x.layout == "C" and x.dtype == types.float64 for x in (target, source)):
            return None

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            to, of = (
                context.make_array(signature.args[i])(context, builder, arguments[i]).data
                for i in (0, 2)
            )
            _emit(builder, to, to if accumulate else None, arguments[1], of, arguments[3])
            return context.get_dummy_value()

        return types.void(target, types.float64, source, types.int64), generate

    return intrinsic(typed)


add_scaled = _row_operation(accumulate=True)
"""``add_scaled(target, factor, source, width)``: target[:width] += factor source[:width]."""

set_scaled = _row_operation(accumulate=False)
"""``set_scaled(target, factor, source, width)``: target[:width] = factor source[:width]."""
