"""Gives kernels a few hints and instructions for the processor. They change the speed and never a result.

Each is a numba intrinsic, which only a kernel can call, and without the first argument, ``_typing``. The function
returns its numba signature and ``generate``, which writes the LLVM instructions that take the place of the call. No
index is checked against the bounds of its array.
"""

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
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        int32 = ir.IntType(32)
        function_type = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, int32, int32, int32])
        for_reading, into_second_level, of_data = int32(0), int32(2), int32(1)  # LLVM's codes
        function = cgutils.get_or_insert_function(builder.module, function_type, "llvm.prefetch")
        builder.call(function, [address, for_reading, into_second_level, of_data])

    return numba.void(array, index), generate


@intrinsic
def use_widest_vectors(_typing: Any) -> Any:
    """Let the calling kernel use AVX-512, which LLVM avoids unless asked. Other processors ignore the request."""

    def generate(_context: Any, builder: Any, _signature: Any, _arguments: Any) -> None:
        if isinstance(builder.function.attributes, set):  # its own add() knows only a fixed list
            set.add(builder.function.attributes, '"prefer-vector-width"="512"')

    return numba.void(), generate


@intrinsic
def add_eight(_typing: Any, target: Any, start: Any, source: Any, first: Any, factor: Any) -> Any:
    """Do ``target.flat[start:][:8] += factor / 64 * source.flat[first:][:8]`` in int16, as vector instructions."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = ir.VectorType(ir.IntType(16), 8)
        into, out_of = (_vector_at(context, builder, signature, arguments, n, vector) for n in (0, 2))
        product = builder.mul(_repeated(builder, arguments[4], vector), builder.load(out_of, align=2))
        product = builder.ashr(builder.add(product, vector([32] * 8)), vector([6] * 8))  # divide by 64, and round
        builder.store(builder.add(builder.load(into, align=2), product), into, align=2)

    return numba.void(target, start, source, first, numba.int16), generate


@intrinsic
def count_ones(_typing: Any, bits: Any) -> Any:
    """Return the number of bits that are set in an int64, in one instruction."""
    return numba.int64(numba.int64), lambda _context, builder, _signature, arguments: builder.ctpop(arguments[0])


@intrinsic
def add_sixteen(_typing: Any, target: Any, start: Any, source: Any, first: Any, factor: Any) -> Any:
    """Do ``target.flat[start:][:16] += factor * source.flat[first:][:16]`` in int32, as vector instructions."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = ir.VectorType(ir.IntType(32), 16)
        into, out_of = (_vector_at(context, builder, signature, arguments, n, vector) for n in (0, 2))
        product = builder.mul(_repeated(builder, arguments[4], vector), builder.load(out_of, align=4))
        builder.store(builder.add(builder.load(into, align=4), product), into, align=4)

    return numba.void(target, start, source, first, numba.int32), generate


@intrinsic
def trilinear(_typing: Any, table: Any, first: Any, across: Any, down: Any, u: Any, v: Any, w: Any) -> Any:
    """Return the vector that lies between those at the eight corners of a grid's cell, by trilinear interpolation.

    ``table`` has a row of four float64 for each node, of which the first three are its vector. The cell's first corner
    is at the flat index ``first``, and the next corners along the three axes lie ``across``, ``down`` and 4 numbers
    further. ``u``, ``v`` and ``w`` are the shares of the way along those axes, from 0 to 1.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.DoubleType(), 4)
        start = _vector_at(context, builder, signature, arguments, 0, ir.DoubleType())

        def blend(at: Any, axes: list[tuple[Any, Any]]) -> Any:
            """Interpolate from the corner ``at`` along these axes, each of which is a stride and a share."""
            if not axes:
                return builder.load(builder.bitcast(at, vector.as_pointer()), align=8)
            (stride, share), *others = axes
            near, far = blend(at, others), blend(builder.gep(at, [stride]), others)
            return builder.fadd(near, builder.fmul(builder.fsub(far, near), _repeated(builder, share, vector)))

        strides = (*arguments[2:4], ir.IntType(64)(4))
        blended = blend(start, list(zip(strides, arguments[4:], strict=True)))
        parts = [builder.extract_element(blended, ir.IntType(32)(axis)) for axis in range(3)]
        return context.make_tuple(builder, signature.return_type, parts)

    return numba.types.UniTuple(numba.float64, 3)(table, *[numba.int64] * 3, *[numba.float64] * 3), generate


def _vector_at(context: Any, builder: Any, signature: Any, arguments: Any, n: int, vector: Any) -> Any:
    """Return a pointer to ``vector`` in the array that is argument ``n``, at the flat index in argument ``n + 1``."""
    data = context.make_array(signature.args[n])(context, builder, arguments[n]).data
    return builder.bitcast(builder.gep(data, [arguments[n + 1]]), vector.as_pointer())


def _repeated(builder: Any, number: Any, vector: Any) -> Any:
    """Return an LLVM value of the type ``vector`` that holds ``number`` in every element."""
    first = builder.insert_element(vector(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), vector.count)(None))
