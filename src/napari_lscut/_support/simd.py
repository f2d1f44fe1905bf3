"""Eight sums at once, for kernels. numba makes vector code only of long loops, and a voxel has few features."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

SIMD_WIDTH = 8
# Their twelve sums and the factors just fit the sixteen registers of AVX2.
TILE_PIXELS, TILE_CHANNELS = 4, 24
_VECTOR = ir.VectorType(ir.FloatType(), SIMD_WIDTH)


def _vector_at(context: Any, builder: Any, array: Any, first: Any) -> Any:
    start = context.make_array(types.float32[::1])(context, builder, array).data
    return builder.bitcast(builder.gep(start, [first]), _VECTOR.as_pointer())


def _repeated(builder: Any, number: Any) -> Any:
    one = builder.insert_element(ir.Constant(_VECTOR, None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(one, one, ir.Constant(ir.VectorType(ir.IntType(32), SIMD_WIDTH), None))


def _multiply_add(builder: Any, one: Any, other: Any, total: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
    fused = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{SIMD_WIDTH}f32")
    return builder.call(fused, [one, other, total])


def _store_tile(context: Any, sums: Any, ats: Any, source: Any, firsts: Any, taps: Any, run: Any, weights: Any) -> Any:
    """For each of TILE_PIXELS pixels, TILE_CHANNELS outputs of a convolution go to `sums[at:]`.

    A pixel reads `run` values from `source[first + tap:]` for each tap, and `weights` has a row for each of those.
    The arrays are flat, and nothing checks their ends.
    """
    flat, index, places = types.float32[::1], types.intp, types.UniTuple(types.intp, TILE_PIXELS)

    def build(context: Any, builder: Any, signature: Any, given: Any) -> None:
        sums, ats, source, firsts, taps, run, weights = given
        taps, values = (
            context.make_array(index[::1])(context, builder, taps),
            context.make_array(flat)(context, builder, source).data,
        )
        starts, pixels = range(0, TILE_CHANNELS, SIMD_WIDTH), range(TILE_PIXELS)
        totals = [[cgutils.alloca_once_value(builder, ir.Constant(_VECTOR, None)) for _ in starts] for _ in pixels]
        with cgutils.for_range(builder, taps.nitems) as tap:
            shift = builder.load(builder.gep(taps.data, [tap.index]))
            reads = [
                builder.gep(values, [builder.add(builder.extract_value(firsts, pixel), shift)]) for pixel in pixels
            ]
            with cgutils.for_range(builder, run) as step:
                row = builder.mul(builder.add(builder.mul(tap.index, run), step.index), run.type(TILE_CHANNELS))
                factors = [
                    builder.load(_vector_at(context, builder, weights, builder.add(row, run.type(start))), align=4)
                    for start in starts
                ]
                for read, own in zip(reads, totals, strict=True):
                    value = _repeated(builder, builder.load(builder.gep(read, [step.index])))
                    for factor, total in zip(factors, own, strict=True):
                        builder.store(_multiply_add(builder, value, factor, builder.load(total)), total)
        for pixel, own in enumerate(totals):
            for start, total in zip(starts, own, strict=True):
                at = builder.add(builder.extract_value(ats, pixel), run.type(start))
                builder.store(builder.load(total), _vector_at(context, builder, sums, at), align=4)

    return types.void(flat, places, flat, places, index[::1], index, flat), build


def _blended_dot(context: Any, line: Any, near: Any, far: Any, share: Any, tables: Any, firsts: Any) -> Any:
    """`Σ (line[near:] + share * (line[far:] − line[near:])) * row`, where the row is SIMD_WIDTH entries of each table.

    The arrays are flat, and nothing checks their ends.
    """
    flat, index, count = types.float32[::1], types.intp, len(tables)

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        line, near, far, share, tables, firsts = given
        total, shares = ir.Constant(_VECTOR, None), _repeated(builder, share)
        for number in range(count):
            before, behind = (
                builder.load(_vector_at(context, builder, line, builder.add(at, at.type(number * SIMD_WIDTH))), align=4)
                for at in (near, far)
            )
            row = _vector_at(context, builder, *(builder.extract_value(one, number) for one in (tables, firsts)))
            weights = _multiply_add(builder, shares, builder.fsub(behind, before), before)
            total = _multiply_add(builder, weights, builder.load(row, align=4), total)
        for half in (4, 2, 1):
            turned = ir.Constant(ir.VectorType(ir.IntType(32), SIMD_WIDTH), [n ^ half for n in range(SIMD_WIDTH)])
            total = builder.fadd(total, builder.shuffle_vector(total, total, turned))
        return builder.extract_element(total, ir.IntType(32)(0))

    rows = (types.UniTuple(flat, count), types.UniTuple(index, count))
    return types.float32(flat, index, index, types.float32, *rows), build


store_tile: Any = intrinsic(_store_tile)
blended_dot: Any = intrinsic(_blended_dot)
