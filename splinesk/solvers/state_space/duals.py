"""A number type for numba: eight values in one vector register, each with its derivative.

A compiled loop written for one penalty then runs for eight at once, and differentiates itself as a
complex step would. The compiler splits the vectors where the processor's are shorter.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(64), LANES)
_PAIR = ir.ArrayType(_VECTOR, 2)
_FUSE = ("contract",)
_BIAS, _MANTISSA_BITS = 1023, 52  # of a double


class _DualType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="splinesk.Dual")


DUAL = _DualType()


@register_model(_DualType)
class _DualModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _PAIR)


def _joined(builder: Any, value: Any, slope: Any) -> Any:
    pair = builder.insert_value(ir.Constant(_PAIR, ir.Undefined), value, 0)
    return builder.insert_value(pair, slope, 1)


def _parts(builder: Any, number: Any) -> tuple[Any, Any]:
    """The values and their derivatives. A plain float is the same in all lanes, and has none."""
    if number.type == _PAIR:
        return builder.extract_value(number, 0), builder.extract_value(number, 1)
    first = builder.insert_element(ir.Constant(_VECTOR, None), number, ir.IntType(32)(0))
    zeros = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
    return builder.shuffle_vector(first, first, zeros), None


def _arithmetic(*operators: Any) -> Callable[[Any], None]:
    """Register the operators between a dual number, on the left, and another or a float."""

    def register(emit: Any) -> None:
        def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            left, right = (_parts(builder, each) for each in arguments)
            return _joined(builder, *emit(builder, *left, *right))

        for each in operators:
            type_callable(each)(lambda context: lambda left, right: DUAL if left == DUAL else None)
            lower_builtin(each, DUAL, DUAL)(lower)
            lower_builtin(each, DUAL, types.float64)(lower)

    return register


@_arithmetic(operator.add, operator.iadd)
def _add(builder: Any, a: Any, da: Any, b: Any, db: Any) -> tuple[Any, Any]:
    return builder.fadd(a, b, flags=_FUSE), da if db is None else builder.fadd(da, db, flags=_FUSE)


@_arithmetic(operator.sub, operator.isub)
def _subtract(builder: Any, a: Any, da: Any, b: Any, db: Any) -> tuple[Any, Any]:
    return builder.fsub(a, b, flags=_FUSE), da if db is None else builder.fsub(da, db, flags=_FUSE)


@_arithmetic(operator.mul, operator.imul)
def _multiply(builder: Any, a: Any, da: Any, b: Any, db: Any) -> tuple[Any, Any]:
    slope = builder.fmul(da, b, flags=_FUSE)
    if db is not None:
        slope = builder.fadd(slope, builder.fmul(a, db, flags=_FUSE), flags=_FUSE)
    return builder.fmul(a, b, flags=_FUSE), slope


@intrinsic
def reciprocal(typing: Any, number: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, slope = _parts(builder, arguments[0])
        inverse = builder.fdiv(ir.Constant(_VECTOR, [1.0] * LANES), value)
        return _joined(
            builder, inverse, builder.fmul(builder.fmul(slope, inverse), builder.fneg(inverse))
        )

    return DUAL(DUAL), emit


@intrinsic
def constant(typing: Any, number: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _joined(builder, _parts(builder, arguments[0])[0], ir.Constant(_VECTOR, None))

    return DUAL(types.float64), emit


@intrinsic
def frexp(typing: Any, number: Any) -> Any:
    """A positive number scaled to lie from 1 to 2, and the power of two that was taken out."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, slope = _parts(builder, arguments[0])
        bits, bias = (ir.Constant(_INTEGERS, [each] * LANES) for each in (_MANTISSA_BITS, _BIAS))
        power = builder.sub(builder.lshr(builder.bitcast(value, _INTEGERS), bits), bias)
        scale = builder.bitcast(builder.shl(builder.sub(bias, power), bits), _VECTOR)
        scaled = _joined(builder, builder.fmul(value, scale), builder.fmul(slope, scale))
        taken = _joined(builder, builder.sitofp(power, _VECTOR), ir.Constant(_VECTOR, None))
        return context.make_tuple(builder, signature.return_type, [scaled, taken])

    return types.UniTuple(DUAL, 2)(DUAL), emit


@intrinsic
def flushed(typing: Any, number: Any, least: Any) -> Any:
    """Zero where a value is below `least` in size. Subnormal numbers are slow."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (value, slope), (limit, _) = (_parts(builder, each) for each in arguments)
        is_small = builder.and_(
            builder.fcmp_ordered("<", value, limit),
            builder.fcmp_ordered(">", value, builder.fneg(limit)),
        )
        zero = ir.Constant(_VECTOR, None)
        return _joined(builder, *(builder.select(is_small, zero, part) for part in (value, slope)))

    return DUAL(DUAL, types.float64), emit


@intrinsic
def load(typing: Any, array: Any) -> Any:
    """From a contiguous array of shape (2, LANES)."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        start = builder.bitcast(data, _VECTOR.as_pointer())
        parts = (builder.gep(start, [ir.IntType(32)(i)]) for i in (0, 1))
        return _joined(builder, *(builder.load(part, align=8) for part in parts))

    return DUAL(array), emit


@intrinsic
def store(typing: Any, array: Any, number: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        start = builder.bitcast(data, _VECTOR.as_pointer())
        for i, part in enumerate(_parts(builder, arguments[1])):
            builder.store(part, builder.gep(start, [ir.IntType(32)(i)]), align=8)

    return types.none(array, DUAL), emit


@intrinsic(prefer_literal=True)
def scratch(typing: Any, count: Any, like: Any) -> Any:
    """Zeros on the stack, which the compiler can keep in registers. `count` must be a constant."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = context.get_data_type(like)
        space = cgutils.alloca_once(builder, ir.ArrayType(kind, count.literal_value), zfill=True)
        return builder.bitcast(space, kind.as_pointer())

    return types.CPointer(like)(count, like), emit
