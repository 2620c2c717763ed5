"""The innermost loop of a matrix product, on a tile that fills the CPU's registers."""

from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic

from .lowering import DOUBLE, call_llvm, unpack

_FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
# Rows of three vectors: 24 of AVX-512's registers, or 12 of AVX2's, or 24 of NEON's.
TILE_HEIGHT = 8 if "+avx512f" in _FEATURES.split(",") else 4
TILE_WIDTH = 3 * TILE_HEIGHT


@intrinsic
def multiply_tile(typing: Any, left: Any, right: Any, count: Any, tile: Any) -> Any:
    """tile = left[:count].T @ right[:count], with rows of `TILE_HEIGHT` and `TILE_WIDTH` floats."""
    if any(a.layout != "C" or a.dtype != types.float64 for a in (left, right, tile)):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = ir.VectorType(DOUBLE, TILE_HEIGHT)
        lefts, rights, results = (
            context.make_array(signature.args[i])(context, builder, values[i]).data
            for i in (0, 1, 3)
        )
        rights, results = (builder.bitcast(p, vector.as_pointer()) for p in (rights, results))
        sums = [cgutils.alloca_once_value(builder, vector(None)) for _ in range(TILE_WIDTH)]
        with cgutils.for_range(builder, values[2]) as loop:

            def fetch(start: Any, length: int, i: int) -> Any:
                index = builder.add(
                    builder.mul(loop.index, loop.index.type(length)), loop.index.type(i)
                )
                return builder.load(builder.gep(start, [index]), align=8)

            row = [fetch(rights, 3, j) for j in range(3)]
            for i in range(TILE_HEIGHT):
                number = fetch(lefts, TILE_HEIGHT, i)
                (factor,) = unpack(context, builder, types.float64, number, TILE_HEIGHT)
                for part, slot in zip(row, sums[3 * i :], strict=False):
                    builder.store(
                        call_llvm(builder, "fmuladd", factor, part, builder.load(slot)), slot
                    )
        for i, slot in enumerate(sums):
            builder.store(builder.load(slot), cgutils.gep(builder, results, i), align=8)
        return context.get_dummy_value()

    return types.none(left, right, types.intp, tile), generate
