"""Operations across lanes. A *piece* is a run of `LANES` lanes of a wider vector."""

from typing import Any

from numba import types
from numba.extending import intrinsic

from approximants._core.compiler.fingerprint import record_module

from .lowering import (
    INT32,
    LANES,
    Parts,
    VectorType,
    constant_width,
    interleave,
    lower,
    multiply_add,
    pack,
    shuffle,
    transpose_rows,
    unpack,
)

record_module()


def _halve(builder: Any, value: Any, width: int, combine: Any = None) -> Any:
    while (count := value.type.count) > width:
        halves = range(count // 2), range(count // 2, count)
        value = (combine or builder.fadd)(
            *(shuffle(builder, value, value, half) for half in halves)
        )
    return value


@intrinsic
def fold(typing: Any, a: Any) -> Any:
    """The sum of a real vector's pieces."""
    return VectorType(LANES)(a), lower(lambda builder, a: [_halve(builder, a[0], LANES)])


@intrinsic
def total(typing: Any, a: Any) -> Any:
    """The sum of a real vector's lanes."""
    emit = lower(lambda to, a: [to.extract_element(_halve(to, a[0], 1), INT32(0))])
    return types.float64(a), emit


@intrinsic
def largest(typing: Any, a: Any) -> Any:
    """The largest lane of a real vector that holds no NaN."""

    def emit(builder: Any, parts: Parts) -> Parts:
        def larger(x: Any, y: Any) -> Any:
            return builder.select(builder.fcmp_ordered(">", x, y), x, y)

        return [builder.extract_element(_halve(builder, parts[0], 1, larger), INT32(0))]

    return types.float64(a), lower(emit)


def pieces_of(builder: Any, flat: Any) -> list[Any]:
    starts = range(0, flat.type.count, LANES)
    return [shuffle(builder, flat, flat, range(i, i + LANES)) for i in starts]


def join_pieces(builder: Any, pieces: Any) -> Any:
    while len(pieces) > 1:
        pairs = zip(pieces[::2], pieces[1::2], strict=True)
        pieces = [shuffle(builder, a, b, range(2 * a.type.count)) for a, b in pairs]
    return pieces[0]


@intrinsic
def piece_totals(typing: Any, block: Any) -> Any:
    """The `total` of each of up to `LANES` pieces. Shared shuffles make it a third of the cost."""
    count = block.width // LANES

    def emit(builder: Any, parts: Parts) -> Parts:
        rows, run = pieces_of(builder, parts[0]), 1
        while len(rows) > 1:
            pairs = zip(rows[::2], rows[1::2], strict=True)
            rows, run = [builder.fadd(*interleave(builder, a, b, run)) for a, b in pairs], 2 * run
        return [_halve(builder, rows[0], count)]

    return VectorType(count)(block), lower(emit)


@intrinsic
def fold_products(typing: Any, a: Any, b: Any, start: Any) -> Any:
    """start + fold(a * b), by one chain of fused operations."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = [values[2]]
        for x, y in zip(*(pieces_of(builder, value) for value in values[:2]), strict=True):
            result = multiply_add(builder, [x], [y], result)
        return result[0]

    return start(a, b, start), generate


@intrinsic
def swap_lanes(typing: Any, a: Any, distance: Any) -> Any:
    """Lane i ^ distance in lane i, for a constant distance."""
    if not isinstance(distance, types.IntegerLiteral):
        return None
    lanes = [lane ^ distance.literal_value for lane in range(a.width)]
    return a(a, distance), lower(lambda to, a, _: [shuffle(to, a[0], a[0], lanes)])


@intrinsic
def transposed(typing: Any, block: Any) -> Any:
    """Lane j of piece i in lane i of piece j, for `LANES` pieces."""
    return block(block), lower(
        lambda to, a: [join_pieces(to, transpose_rows(to, pieces_of(to, a[0])))]
    )


@intrinsic
def recur(typing: Any, state: Any, factors: Any, terms: Any, direction: Any) -> Any:
    """state = state * factor + term for each piece in turn, rising (1) or falling (-1).

    Returns the last state, and all the states as the pieces of one vector.
    """
    if not isinstance(direction, types.IntegerLiteral):
        return None
    result = types.Tuple([state, VectorType(terms.width, state.is_complex)])

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        current = unpack(context, builder, state, values[0], LANES)
        operands = [
            [pieces_of(builder, part) for part in unpack(context, builder, *pair, terms.width)]
            for pair in ((factors, values[1]), (terms, values[2]))
        ]
        states: list[Parts] = [current] * (terms.width // LANES)
        for i in range(len(states))[:: direction.literal_value]:
            factor, term = ([part[i] for part in operand] for operand in operands)
            states[i] = current = multiply_add(builder, current, factor, term)
        joined = [join_pieces(builder, part) for part in zip(*states, strict=True)]
        return context.make_tuple(builder, result, [pack(builder, p) for p in (current, joined)])

    return result(state, factors, terms, direction), generate


@intrinsic(prefer_literal=True)
def repeat(typing: Any, piece: Any, width: Any) -> Any:
    """A real vector of this width with the same in every piece."""
    if (count := constant_width(width)) is None:
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return join_pieces(builder, [values[0]] * (count // LANES))

    return VectorType(count)(piece, width), generate
