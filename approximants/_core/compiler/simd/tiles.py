"""The innermost loop of a matrix product, on a tile that fills the CPU's registers."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from approximants._core.compiler.fingerprint import record_module

from .lowering import DOUBLE, HAS_AVX512, INT64, broadcast, call_by_lane
from .memory import emit_prefetch

record_module()

# Rows of three vectors: 24 of AVX-512's registers, or 12 of AVX2's, or 24 of NEON's.
TILE_HEIGHT = 8 if HAS_AVX512 else 4
TILE_WIDTH = 3 * TILE_HEIGHT


@intrinsic
def multiply_tile(typing: Any, left: Any, right: Any, tile: Any, soon: Any, count: Any) -> Any:
    """tile = left[:count].T @ right[:count], with rows of `TILE_HEIGHT` and `TILE_WIDTH` floats.

    On the way it prefetches the first count / 12 rows of `soon`, which is shaped like `right`.
    """
    if any(a.layout != "C" or a.dtype != types.float64 for a in (left, right, tile, soon)):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = ir.VectorType(DOUBLE, TILE_HEIGHT)
        lefts, rights, results, later = (
            context.make_array(signature.args[i])(context, builder, values[i]).data
            for i in range(4)
        )
        rights, results = (builder.bitcast(p, vector.as_pointer()) for p in (rights, results))
        sums = [cgutils.alloca_once_value(builder, vector(None)) for _ in range(TILE_WIDTH)]
        with cgutils.for_range(builder, values[4]) as loop:

            def place(start: Any, step: int, i: int) -> Any:
                offset = builder.add(builder.mul(loop.index, INT64(step)), INT64(i))
                return builder.gep(start, [offset])

            emit_prefetch(builder, place(later, TILE_WIDTH // 12, 0))
            row = [builder.load(place(rights, 3, j), align=8) for j in range(3)]
            for i in range(TILE_HEIGHT):
                factor = broadcast(builder, builder.load(place(lefts, TILE_HEIGHT, i)), TILE_HEIGHT)
                for part, slot in zip(row, sums[3 * i :], strict=False):
                    total = call_by_lane(builder, "fmuladd", factor, part, builder.load(slot))
                    builder.store(total, slot)
        for i, slot in enumerate(sums):
            builder.store(builder.load(slot), cgutils.gep(builder, results, i), align=8)
        return context.get_dummy_value()

    return types.none(left, right, tile, soon, types.intp), generate
