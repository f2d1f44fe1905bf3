"""Eight sums at once, for kernels. numba makes vector code only of long loops, and a voxel has few features."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

SIMD_WIDTH = 8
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


blended_dot: Any = intrinsic(_blended_dot)
