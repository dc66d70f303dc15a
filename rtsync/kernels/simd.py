"""A 16-lane vector type for kernels: one lane a channel.

Numba's loop vectoriser will not keep sums in registers across a loop over taps, and may reorder additions.
These operations map straight to LLVM's portable vectors, which become AVX, SSE or NEON instructions, and
they add in the order written. So a result never depends on how the input was cut into chunks.

Offsets count elements from the start of a C-contiguous array, and are not checked. A comparison gives an
integer with one bit a lane.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16
_BITS = ir.VectorType(ir.IntType(1), LANES)


class _Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"vector({dtype})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(manager.lookup(vector.dtype).get_value_type(), LANES))


def _pointer(context: Any, builder: Any, array_type: Any, array: Any, offset: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    vector = context.get_value_type(_Vector(array_type.dtype))
    return builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())


def _convert(builder: Any, value: Any, source: Any, target: Any) -> Any:
    if source == target:
        return value
    if target == types.float32:
        return builder.fptrunc(value, ir.VectorType(ir.FloatType(), LANES))
    return builder.fpext(value, ir.VectorType(ir.DoubleType(), LANES))


def _call(builder: Any, name: str, vector: _Vector, arguments: Any) -> Any:
    kind = ir.FunctionType(arguments[0].type, [argument.type for argument in arguments])
    name = f"llvm.{name}.v{LANES}f{vector.dtype.bitwidth}"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _operation(function: Callable[..., Any]) -> Callable[..., Any]:
    """Numba's ``intrinsic``, which hides the typing context from callers."""
    return intrinsic(function)


@_operation
def load(_: Any, array: Any, offset: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_pointer(context, builder, signature.args[0], *args), align=4)

    return _Vector(array.dtype)(array, types.int64), build


@_operation
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    """Write a vector, converting it to the array's type."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        value = _convert(builder, args[2], vector.dtype, array.dtype)
        builder.store(value, _pointer(context, builder, signature.args[0], *args[:2]), align=4)

    return types.void(array, types.int64, vector), build


@_operation
def element(_: Any, array: Any, offset: Any) -> Any:
    """One element of an array, with no wrap-around for negative offsets."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        return builder.load(builder.gep(data, [args[1]]))

    return array.dtype(array, types.int64), build


@_operation
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Have an element brought into the cache, without waiting for it."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = builder.bitcast(_pointer(context, builder, signature.args[0], *args), cgutils.voidptr_t)
        arguments = [address, *map(ir.IntType(32), (0, 3, 1))]  # To be read, into the nearest cache, as data.
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), arguments)

    return types.void(array, types.int64), build


@_operation
def splat(_: Any, value: Any) -> Any:
    """A float in every lane."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        empty = ir.Constant(context.get_value_type(signature.return_type), None)
        one = builder.insert_element(empty, args[0], ir.IntType(32)(0))
        return builder.shuffle_vector(one, empty, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None))

    return _Vector(value)(value), build


@_operation
def widen(_: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _convert(builder, args[0], vector.dtype, types.float64)

    return _Vector(types.float64)(vector), build


@_operation
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """``a * b + c``, in one instruction where the processor has it."""
    return a(a, a, a), lambda context, builder, signature, args: _call(builder, "fmuladd", a, args)


@_operation
def sqrt(_: Any, a: Any) -> Any:
    return a(a), lambda context, builder, signature, args: _call(builder, "sqrt", a, args)


@_operation
def fabs(_: Any, a: Any) -> Any:
    return a(a), lambda context, builder, signature, args: _call(builder, "fabs", a, args)


@_operation
def where(_: Any, bits: Any, a: Any, b: Any) -> Any:
    """``a`` in the lanes whose bit is set, and ``b`` in the others."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.bitcast(builder.trunc(args[0], ir.IntType(LANES)), _BITS), *args[1:])

    return a(types.int64, a, a), build


def _define(symbol: Any, instruction: Callable[..., Any], result: Any = None) -> None:
    """An operator on two vectors of one type. Numba's ``overload`` would compile a function for each."""

    @type_callable(symbol)
    def result_type(_: Any) -> Callable[..., Any]:
        return lambda a, b: (result or a) if isinstance(a, _Vector) and a == b else None

    @lower_builtin(symbol, _Vector, _Vector)
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return instruction(builder, *args)


def _comparison(relation: str) -> Callable[..., Any]:
    def compare(builder: Any, a: Any, b: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered(relation, a, b), ir.IntType(LANES))
        return builder.zext(bits, ir.IntType(64))

    return compare


_define(operator.add, ir.IRBuilder.fadd)
_define(operator.sub, ir.IRBuilder.fsub)
_define(operator.mul, ir.IRBuilder.fmul)
_define(operator.truediv, ir.IRBuilder.fdiv)
_define(operator.eq, _comparison("=="), types.int64)
_define(operator.le, _comparison("<="), types.int64)
_define(operator.gt, _comparison(">"), types.int64)
