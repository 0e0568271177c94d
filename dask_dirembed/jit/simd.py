"""SIMD vectors, raw pointers and prefetching for Numba kernels.

Numba keeps a small array in memory, so a running sum over a row of 16 columns costs a load and a
store for each term. These intrinsics expose LLVM's vector types, which stay in registers and which
LLVM lowers to whatever the processor has: AVX-512, AVX2 or NEON.

An intrinsic's first parameter is Numba's typing context, which a kernel does not pass.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model


class Lanes(types.Type):
    """The Numba type of a SIMD vector of `count` floats. Each float is a lane."""

    def __init__(self, dtype: types.Float, count: int) -> None:
        self.dtype = dtype
        self.count = count
        super().__init__(f"Lanes({dtype}, {count})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.count))


def _convert(context: Any, builder: Any, value: Any, source: Any, target: Lanes) -> Any:
    """Convert a SIMD vector to a floating-point type, or broadcast a scalar to all lanes."""
    vector = context.get_value_type(target)
    if not isinstance(source, Lanes):
        scalar = context.cast(builder, value, source, target.dtype)
        first = builder.insert_element(vector(ir.Undefined), scalar, ir.IntType(32)(0))
        return builder.shuffle_vector(
            first, first, ir.VectorType(ir.IntType(32), target.count)(None)
        )
    if source == target:
        return value
    if isinstance(source.dtype, types.Integer):
        return builder.sitofp(value, vector)
    widen = source.dtype.bitwidth < target.dtype.bitwidth
    return builder.fpext(value, vector) if widen else builder.fptrunc(value, vector)


def _llvm_function(builder: Any, name: str, signature: Any) -> Any:
    """Return the declaration of one of LLVM's own functions, and add it to the module if needed."""
    module = builder.module
    return module.globals[name] if name in module.globals else ir.Function(module, signature, name)


def _address(context: Any, builder: Any, base: Any, offset: Any, lanes: Lanes) -> Any:
    return builder.bitcast(builder.gep(base, [offset]), context.get_value_type(lanes).as_pointer())


@intrinsic
def pointer(_: Any, array: Any) -> Any:
    """The address of a contiguous array that the kernel was given, or None for None.

    Unlike an array, a pointer passes through helpers with no reference counting.
    """
    if array == types.none:
        return types.none(array), lambda context, *_: context.get_dummy_value()
    if array.layout != "C":
        return None

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return context.make_array(array)(context, builder, args[0]).data

    return types.CPointer(array.dtype)(array), generate


@intrinsic
def element_bytes(_: Any, array: Any) -> Any:
    """The size of an array's elements. Unlike `itemsize`, it is a constant to the compiler."""
    size = array.dtype.bitwidth // 8
    return types.intp(array), lambda context, *_: context.get_constant(types.intp, size)


@intrinsic(prefer_literal=True)
def zeros(_: Any, like: Any, count: Any) -> Any:
    """A SIMD vector of zeros, with the element type of `like`. `count` must be a constant."""
    if not isinstance(count, types.IntegerLiteral):
        return None
    lanes = Lanes(like.dtype, count.literal_value)
    return lanes(like, count), lambda context, *_: context.get_value_type(lanes)(None)


@intrinsic
def load(_: Any, base: Any, offset: Any, like: Any) -> Any:
    """Read a SIMD vector from `base[offset]` on, converted to the type of the vector `like`."""
    stored = Lanes(base.dtype, like.count)
    alignment = min(4, base.dtype.bitwidth // 8)

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        value = builder.load(_address(context, builder, args[0], args[1], stored), align=alignment)
        return _convert(context, builder, value, stored, like)

    return like(base, types.intp, like), generate


@intrinsic
def store(_: Any, base: Any, offset: Any, lanes: Any) -> Any:
    """Write a SIMD vector from `base[offset]` on, converted to the pointer's element type."""
    stored = Lanes(base.dtype, lanes.count)

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        value = _convert(context, builder, args[2], lanes, stored)
        builder.store(value, _address(context, builder, args[0], args[1], stored), align=4)
        return context.get_dummy_value()

    return types.none(base, types.intp, lanes), generate


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    """The sum of the lanes, in any order."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        value = args[0]
        int32 = ir.IntType(32)
        count = lanes.count
        while (count := count // 2) >= 1:
            halves = (
                builder.shuffle_vector(
                    value, value, ir.VectorType(int32, count)(list(range(first, first + count)))
                )
                for first in (0, count)
            )
            value = builder.fadd(*halves)
        return builder.extract_element(value, int32(0))

    return lanes.dtype(lanes), generate


@intrinsic
def fma(_: Any, factor: Any, lanes: Any, addend: Any) -> Any:
    """factor · lanes + addend, with a single rounding on every processor."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        vector = context.get_value_type(lanes)
        name = f"llvm.fma.v{lanes.count}f{lanes.dtype.bitwidth}"
        fma = _llvm_function(builder, name, ir.FunctionType(vector, [vector] * 3))
        return builder.call(fma, [_convert(context, builder, args[0], factor, lanes), *args[1:]])

    return lanes(factor, lanes, lanes), generate


@intrinsic
def prefetch(_: Any, base: Any, offset: Any) -> Any:
    """Start bringing `base[offset]` into the cache. Any address is safe."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        int32 = ir.IntType(32)
        byte_pointer = ir.IntType(8).as_pointer()
        signature = ir.FunctionType(ir.VoidType(), [byte_pointer, int32, int32, int32])
        hint = _llvm_function(builder, "llvm.prefetch.p0", signature)
        address = builder.bitcast(builder.gep(args[0], [args[1]]), byte_pointer)
        for_reading = int32(0)
        keep_close = int32(3)
        is_data = int32(1)
        builder.call(hint, [address, for_reading, keep_close, is_data])
        return context.get_dummy_value()

    return types.none(base, types.intp), generate


def _define(python_operator: Callable[[Any, Any], Any], instruction: str) -> None:
    """Make `scalar op lanes` and `lanes op lanes` work, in the precision of the right operand."""

    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
            operand = _convert(context, builder, args[0], left, right)
            return getattr(builder, instruction)(operand, args[1], flags=["contract"])

        return right(left, right), generate

    @overload(python_operator, jit_options={"forceinline": True})
    def _(left, right):  # type: ignore[no-untyped-def]  # Numba compares the two signatures
        return (lambda left, right: apply(left, right)) if isinstance(right, Lanes) else None


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
