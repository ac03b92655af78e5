"""A small matrix product whose sums stay in registers."""

from llvmlite.ir import IRBuilder, Value
from numba.core import cgutils, types
from numba.extending import intrinsic
from numba.types import Type

from .._support.foreign import Context, Intrinsic, Signature
from .._support.jit import target_cpu
from .fused import llvm_call
from .simd import DOUBLES, LANES, broadcast, pointer_into

TILE_ROWS = 5
WIDTH = 4 * LANES


def _vectors_at_once() -> int:
    """AVX-512 has registers for the whole tile. The order of each sum is the same either way."""
    return WIDTH // LANES if "+avx512f" in target_cpu()[1] else 1


@intrinsic
def multiply_tile(
    typer: Context, out: Type, at: Type, matrix: Type, first: Type,
    source: Type, start: Type, inner: Type, keep: Type,
) -> Intrinsic:  # fmt: skip
    """out[at + i·WIDTH + j] = Σ_k matrix[first + k·TILE_ROWS + i] · source[start + k·WIDTH + j].

    That is for i < TILE_ROWS, j < WIDTH and k < inner. If `keep`, the sum is added to `out`.
    """

    def generate(
        context: Context, builder: IRBuilder, signature: Signature, args: list[Value]
    ) -> None:
        targets, factors, sources = (
            pointer_into(context, builder, signature.args[i], *args[i : i + 2]) for i in (0, 2, 4)
        )
        count, fused, whole = _vectors_at_once(), llvm_call("fma"), args[6].type

        def vector_at(pointer: Value, offset: int) -> Value:
            return builder.bitcast(builder.gep(pointer, [whole(offset)]), DOUBLES.as_pointer())

        for left in range(0, WIDTH, count * LANES):
            columns = range(left, left + count * LANES, LANES)
            places = [(row, column) for row in range(TILE_ROWS) for column in columns]
            sums = {place: cgutils.alloca_once(builder, DOUBLES, zfill=True) for place in places}
            with builder.if_then(cgutils.is_not_null(builder, args[7])):
                for (row, column), total in sums.items():
                    held = builder.load(vector_at(targets, row * WIDTH + column), align=8)
                    builder.store(held, total)
            with cgutils.for_range(builder, args[6]) as loop:
                line = builder.gep(sources, [builder.mul(loop.index, whole(WIDTH))])
                weights = builder.gep(factors, [builder.mul(loop.index, whole(TILE_ROWS))])
                values = [builder.load(vector_at(line, column), align=8) for column in columns]
                for row in range(TILE_ROWS):
                    factor = broadcast(builder, builder.load(builder.gep(weights, [whole(row)])))
                    for column, value in zip(columns, values, strict=True):
                        total = sums[row, column]
                        builder.store(fused(builder, factor, value, builder.load(total)), total)
            for (row, column), total in sums.items():
                builder.store(
                    builder.load(total), vector_at(targets, row * WIDTH + column), align=8
                )

    index = types.int64
    return types.void(out, index, matrix, index, source, index, index, index), generate
