"""Hints and instructions for the processor, for use inside kernels. They change the speed and never a result."""

from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic as _intrinsic

intrinsic: Any = _intrinsic  # its signature would ask kernels for the typing context


@intrinsic
def prefetch(_typing: Any, array: Any, index: Any) -> Any:
    """Ask for ``array[index]`` to be brought into the cache. It is a hint, harmless past the array's end."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address, int32 = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, int32, int32, int32])
        read, second_level, of_data = int32(0), int32(2), int32(1)
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch")
        builder.call(function, [address, read, second_level, of_data])

    return numba.void(array, index), generate


@intrinsic
def use_widest_vectors(_typing: Any) -> Any:
    """LLVM holds back from AVX-512 unless a function asks for it. Other processors ignore the request."""

    def generate(_context: Any, builder: Any, _signature: Any, _arguments: Any) -> None:
        if isinstance(builder.function.attributes, set):  # its own add() knows only a fixed list
            set.add(builder.function.attributes, '"prefer-vector-width"="512"')

    return numba.void(), generate


@intrinsic
def add_eight(_typing: Any, target: Any, start: Any, source: Any, first: Any, factor: Any) -> Any:
    """``target.flat[start:][:8] += factor / 64 * source.flat[first:][:8]`` in int16, as vector instructions."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = ir.VectorType(ir.IntType(16), 8)
        into, out_of = (_vector_at(context, builder, signature, arguments, n, vector) for n in (0, 2))
        product = builder.mul(_repeated(builder, arguments[4], vector), builder.load(out_of, align=2))
        product = builder.ashr(builder.add(product, vector([32] * 8)), vector([6] * 8))
        builder.store(builder.add(builder.load(into, align=2), product), into, align=2)

    return numba.void(target, start, source, first, numba.int16), generate


@intrinsic
def count_ones(_typing: Any, bits: Any) -> Any:
    """Of an int64, as one instruction."""
    return numba.int64(numba.int64), lambda _context, builder, _signature, arguments: builder.ctpop(arguments[0])


@intrinsic
def add_multiple(_typing: Any, target: Any, start: Any, source: Any, first: Any, factor: Any) -> Any:
    """``target.flat[start:] += factor * source.flat[first:]`` for 32 bytes of one type, as vector instructions."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        lanes, is_real = 256 // target.dtype.bitwidth, isinstance(target.dtype, numba.types.Float)
        vector = ir.VectorType(context.get_value_type(target.dtype), lanes)
        into, out_of = (_vector_at(context, builder, signature, arguments, n, vector) for n in (0, 2))
        product = (builder.fmul if is_real else builder.mul)(
            _repeated(builder, arguments[4], vector), builder.load(out_of, align=4)
        )
        builder.store((builder.fadd if is_real else builder.add)(builder.load(into, align=4), product), into, align=4)

    return numba.void(target, start, source, first, target.dtype), generate


def _vector_at(context: Any, builder: Any, signature: Any, arguments: Any, n: int, vector: Any) -> Any:
    """A pointer into the array that is argument ``n``, at the flat index that the next argument gives."""
    data = context.make_array(signature.args[n])(context, builder, arguments[n]).data
    return builder.bitcast(builder.gep(data, [arguments[n + 1]]), vector.as_pointer())


def _repeated(builder: Any, number: Any, vector: Any) -> Any:
    first = builder.insert_element(vector(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), vector.count)(None))
