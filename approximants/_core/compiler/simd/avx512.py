"""Two instructions that have no portable form. Callers need another way unless `has_tables`."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from approximants._core.compiler.fingerprint import record_module

from .lowering import DOUBLE, HAS_AVX512, INT32, INT64, LANES, call
from .pieces import join_pieces, pieces_of

record_module()

_PIECE = ir.VectorType(DOUBLE, LANES)


def has_tables(kind: Any) -> bool:
    """For vectors of this type."""
    return HAS_AVX512 and kind.width % LANES == 0


def _call(builder: Any, name: str, *values: Any) -> Any:
    return call(builder, f"x86.avx512.{name}.pd.512", _PIECE, *values)


@intrinsic
def pick(typing: Any, table: Any, a: Any) -> Any:
    """The entries of a tuple of 16 floats, at the four lowest bits of each lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        halves = [_PIECE(None), _PIECE(None)]
        for n, entry in enumerate(cgutils.unpack_tuple(builder, values[0])):
            halves[n // LANES] = builder.insert_element(halves[n // LANES], entry, INT32(n % LANES))
        keys = (
            builder.bitcast(p, ir.VectorType(INT64, LANES)) for p in pieces_of(builder, values[1])
        )
        return join_pieces(
            builder, [_call(builder, "vpermi2var", halves[0], key, halves[1]) for key in keys]
        )

    return a(table, a), generate


@intrinsic
def scale(typing: Any, a: Any, b: Any) -> Any:
    """a * 2**floor(b)."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rest = _PIECE(None), ir.IntType(8)(-1), INT32(4)  # all lanes, and the current rounding
        pairs = zip(*(pieces_of(builder, value) for value in values), strict=True)
        return join_pieces(builder, [_call(builder, "mask.scalef", *pair, *rest) for pair in pairs])

    return a(a, b), generate
