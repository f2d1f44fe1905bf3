"""Eight sums at once, for kernels. numba makes vector code only of long loops, and a voxel has few labels."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

SIMD_WIDTH = 8
_VECTOR = ir.VectorType(ir.FloatType(), SIMD_WIDTH)


def _store_blended_sum(
    context: Any, sums: Any, at: Any, line: Any, near: Any, far: Any, share: Any, gap: Any, tables: Any, firsts: Any
) -> Any:
    """`sums[at:] = Σ (line[n:] + share * (line[f:] − line[n:])) * table[first:]`, for SIMD_WIDTH entries.

    There is a term for each of the tuples `tables` and `firsts`. `n` and `f` start at `near` and `far`, and grow by
    `gap` from term to term. The arrays are flat float32, and nothing checks their ends.
    """
    flat, index, terms = types.float32[::1], types.intp, len(tables)

    def build(context: Any, builder: Any, signature: Any, given: Any) -> None:
        sums, at, line, near, far, share, gap, tables, firsts = given

        def place(array: Any, first: Any) -> Any:
            start = context.make_array(flat)(context, builder, array).data
            return builder.bitcast(builder.gep(start, [first]), _VECTOR.as_pointer())

        before = behind = zeros = ir.Constant(_VECTOR, None)
        for term in range(terms):
            value = builder.load(place(*(builder.extract_value(one, term) for one in (tables, firsts))), align=4)
            before = builder.fadd(before, builder.fmul(builder.load(place(line, near), align=4), value))
            behind = builder.fadd(behind, builder.fmul(builder.load(place(line, far), align=4), value))
            near, far = builder.add(near, gap), builder.add(far, gap)
        one = builder.insert_element(zeros, share, ir.IntType(32)(0))
        shares = builder.shuffle_vector(one, one, ir.Constant(ir.VectorType(ir.IntType(32), SIMD_WIDTH), None))
        total = builder.fadd(before, builder.fmul(shares, builder.fsub(behind, before)))
        builder.store(total, place(sums, at), align=4)

    terms_types = (types.UniTuple(flat, terms), types.UniTuple(index, terms))
    return types.void(flat, index, flat, index, index, types.float32, index, *terms_types), build


store_blended_sum: Any = intrinsic(_store_blended_sum)
