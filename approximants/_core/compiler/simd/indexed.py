"""Vectors from scattered places. These use plain loads, which beat the CPU's gather instruction.

`indices` is an int32 array, whose entries from `at` on are used. Nothing here checks bounds.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from approximants._core.compiler.fingerprint import record_module

from .lowering import (
    DOUBLE,
    HAS_AVX512,
    INT32,
    INT64,
    LANES,
    VectorType,
    broadcast,
    call,
    call_by_lane,
    constant_width,
    shuffle,
)
from .memory import entry_pointer
from .pieces import join_pieces, pieces_of

record_module()

_PIECE = ir.VectorType(DOUBLE, LANES)
_SET_BITS = bytes(
    lane for bits in range(256) for lane in sorted(range(LANES), key=lambda i: not bits >> i & 1)
)


def _places(context: Any, builder: Any, signature: Any, values: Any, count: int) -> list[Any]:
    """For the arguments (array, start, indices, at): pointers to array[start] + indices[at + i]."""
    start = entry_pointer(context, builder, signature, values)
    indices = entry_pointer(context, builder, types.none(*signature.args[2:4]), values[2:4])
    offsets = (builder.load(cgutils.gep(builder, indices, i)) for i in range(count))
    return [builder.gep(start, [builder.sext(offset, INT64)]) for offset in offsets]


def _loader(piece: Any) -> Any:
    def define(typing: Any, array: Any, start: Any, indices: Any, at: Any, width: Any) -> Any:
        if (count := constant_width(width)) is None or indices.dtype != types.int32:
            return None

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            places = _places(context, builder, signature, values, count // LANES)
            return join_pieces(builder, [piece(builder, place) for place in places])

        return VectorType(count)(array, start, indices, at, width), generate

    return intrinsic(prefer_literal=True)(define)


# Each takes (array, start, indices, at, width). Piece i comes from start + indices[at + i]. For
# `splat_pieces` it is that entry in all lanes, and for `load_pieces` the entries from there on.
splat_pieces = _loader(lambda to, place: broadcast(to, to.load(place), LANES))
load_pieces = _loader(lambda to, place: to.load(to.bitcast(place, _PIECE.as_pointer()), align=8))


@intrinsic
def store_pieces(typing: Any, array: Any, start: Any, indices: Any, at: Any, vector: Any) -> Any:
    """The reverse of `load_pieces`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pieces = pieces_of(builder, values[4])
        places = _places(context, builder, signature, values, len(pieces))
        for piece, place in zip(pieces, places, strict=True):
            builder.store(piece, builder.bitcast(place, _PIECE.as_pointer()), align=8)
        return context.get_dummy_value()

    return types.none(array, start, indices, at, vector), generate


@intrinsic
def list_lanes(typing: Any, indices: Any, at: Any, mask: Any, first: Any, stop: Any) -> Any:
    """Append first + lane to indices[:at], for each lane of the mask where that is below `stop`.

    Returns the new length. It may write as many entries as the mask has lanes, up to 32.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array, at, lanes, first, stop = values
        valid = call(builder, "smin.i64", INT64, builder.sub(stop, first), INT64(mask.width))
        bits = builder.zext(builder.bitcast(lanes, ir.IntType(mask.width)), INT64)
        bits = builder.and_(bits, builder.sub(builder.shl(INT64(1), valid), INT64(1)))
        table = context.insert_const_bytes(builder.module, _SET_BITS, "set_bits")
        rows = builder.bitcast(table, ir.VectorType(ir.IntType(8), LANES).as_pointer())
        wide = ir.VectorType(INT32, LANES)
        firsts = broadcast(builder, builder.trunc(first, INT32), LANES)
        for low in range(0, mask.width, LANES):
            byte = builder.and_(builder.lshr(bits, INT64(low)), INT64(255))
            found = builder.zext(builder.load(builder.gep(rows, [byte]), align=1), wide)
            found = builder.add(found, builder.add(firsts, wide(low)))
            place = entry_pointer(context, builder, signature, [array, at])
            builder.store(found, builder.bitcast(place, wide.as_pointer()), align=4)
            at = builder.add(at, builder.ctpop(byte))
        return at

    return types.int64(indices, types.int64, mask, types.int64, types.int64), generate


def _columns(builder: Any, rows: list[Any]) -> list[Any]:
    """The four columns of 4 or 8 rows of four floats, by the shuffles that cost least."""
    if (n := len(rows)) == 8:
        rows = [shuffle(builder, rows[i], rows[i + 2], range(8)) for i in (0, 1, 4, 5)]
    pairs = [
        [shuffle(builder, a, b, (i // 2 * 2 + odd + i % 2 * n for i in range(n))) for odd in (0, 1)]
        for a, b in (rows[:2], rows[2:])
    ]
    return [
        shuffle(builder, a, b, (i // 2 * 4 + i % 2 + half for i in range(n)))
        for half in (0, 2)
        for a, b in zip(*pairs, strict=True)
    ]


@intrinsic
def piecewise(typing: Any, table: Any, start: Any, step: Any, count: Any, bits: Any, x: Any) -> Any:
    """A polynomial of degree 4 * count - 1 for each of the 2**bits equal intervals of an octave.

    x must be positive. Its interval has the number n = (x's bit pattern) >> (52 - bits), and the
    variable is x less the interval's middle, over the octave's start. The coefficients, highest
    first, come in `count` fours. Four number j starts at table[start + j * step + 4 * n].
    """
    run = LANES if HAS_AVX512 else 4

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        step, count, bits, x = values[2:]
        whole, row = ir.VectorType(INT64, x.type.count), ir.VectorType(DOUBLE, 4).as_pointer()
        pattern, places = builder.bitcast(x, whole), builder.sub(INT64(52), bits)
        unit = builder.shl(INT64(1), places)  # in a bit pattern, the length of an interval
        lowest, one = builder.sub(unit, INT64(1)), INT64(1023 << 52)
        middle = builder.bitcast(builder.or_(one, builder.lshr(unit, INT64(1))), DOUBLE)
        places, lowest, one, middle = (
            broadcast(builder, number, whole.count) for number in (places, lowest, one, middle)
        )
        t = builder.bitcast(builder.or_(builder.and_(pattern, lowest), one), x.type)
        t = builder.fsub(t, middle)
        memory = cgutils.alloca_once(builder, whole)
        builder.store(builder.shl(builder.lshr(pattern, places), whole(2)), memory)

        def horner(first: Any, previous: Any) -> Any:
            # Loading the offsets is quicker than taking their vector apart, as LLVM would.
            hide, results = ir.FunctionType(INT64.as_pointer(), [memory.type]), []
            offsets = builder.asm(hide, "", "=r,0,~{memory}", [memory], side_effect=True)
            for low in range(0, whole.count, run):
                lanes, rows = range(low, low + run), []
                for lane in lanes:
                    offset = builder.load(cgutils.gep(builder, offsets, lane))
                    place = builder.bitcast(builder.gep(first, [offset]), row)
                    rows.append(builder.load(place, align=8))
                terms = _columns(builder, rows)
                value = shuffle(builder, previous, previous, lanes) if previous else terms.pop(0)
                variable = shuffle(builder, t, t, lanes)
                for term in terms:
                    value = call_by_lane(builder, "fmuladd", value, variable, term)
                results.append(value)
            return join_pieces(builder, results)

        first = entry_pointer(context, builder, signature, values)
        result = cgutils.alloca_once_value(builder, horner(first, None))
        with cgutils.for_range(builder, count, start=INT64(1)) as loop:
            later = builder.gep(first, [builder.mul(loop.index, step)])
            builder.store(horner(later, builder.load(result)), result)
        return builder.load(result)

    return x(table, types.int64, types.int64, types.int64, types.int64, x), generate
