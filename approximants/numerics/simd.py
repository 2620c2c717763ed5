"""Vectors of float64 or complex128 as values in compiled loops.

LLVM's own vectoriser gives up on recurrences and on `exp`, and avoids 512-bit registers. These
vectors lower straight to LLVM's portable vector type, which each CPU splits into the registers
that it has. A vector wider than `LANES` is thus also a way to overlap dependent operations.

Vectors support ``+ - *``, and real ones ``/``, ``abs`` and comparisons. A number mixes with a
vector of any width. One loop serves real and complex arrays, since `load` follows the dtype.
Nothing here checks bounds, and nothing can be called from Python.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8

Vector = Any
Parts = list[Any]  # LLVM vectors: the real part, and the imaginary part if there is one

_DOUBLE, _INT32, _INT64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)


class VectorType(types.Type):
    def __init__(self, width: int, is_complex: bool = False) -> None:
        self.width, self.is_complex = width, is_complex
        super().__init__(f"{'complex' if is_complex else 'real'}x{width}")


class MaskType(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"maskx{width}")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: VectorType) -> None:
        part = ir.VectorType(_DOUBLE, kind.width)
        super().__init__(manager, kind, ir.ArrayType(part, 2) if kind.is_complex else part)


@register_model(MaskType)
class _MaskModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: MaskType) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.IntType(1), kind.width))


def _common(*kinds: Any) -> VectorType | None:
    """The type of an operation on these operands, or None if it is no vector operation."""
    widths = {kind.width for kind in kinds if isinstance(kind, VectorType | MaskType)}
    if len(widths) != 1:
        return None
    return VectorType(
        widths.pop(),
        any(isinstance(k, types.Complex) or getattr(k, "is_complex", False) for k in kinds),
    )


def _width(kind: Any) -> int | None:
    """A width is a constant, or a tuple with an entry for every `LANES` lanes.

    The tuple lets a caller in Python choose the width for which a loop is compiled.
    """
    if isinstance(kind, types.BaseTuple):
        return LANES * len(kind)
    return kind.literal_value if isinstance(kind, types.IntegerLiteral) else None


def _shuffle(builder: Any, first: Any, second: Any, lanes: Any) -> Any:
    lanes = list(lanes)
    return builder.shuffle_vector(first, second, ir.VectorType(_INT32, len(lanes))(lanes))


def _unpack(context: Any, builder: Any, kind: Any, value: Any, width: int) -> Parts:
    if isinstance(kind, VectorType):
        return cgutils.unpack_tuple(builder, value, 2) if kind.is_complex else [value]
    if isinstance(kind, MaskType):
        return [value]
    if isinstance(kind, types.Complex):
        numbers = cgutils.unpack_tuple(builder, value, 2)
    else:
        numbers = [context.cast(builder, value, kind, types.float64)]
    blank = ir.VectorType(_DOUBLE, width)(None)
    firsts = [builder.insert_element(blank, number, _INT32(0)) for number in numbers]
    return [_shuffle(builder, first, blank, [0] * width) for first in firsts]


def _pack(builder: Any, parts: Parts) -> Any:
    return parts[0] if len(parts) == 1 else cgutils.pack_array(builder, parts)


def _lower(emit: Callable[..., Parts]) -> Callable[..., Any]:
    """Numba's code generator for `emit(builder, *operands)`, which works on `Parts`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        width = next(k.width for k in signature.args if isinstance(k, VectorType | MaskType))
        pairs = zip(signature.args, values, strict=True)
        return _pack(builder, emit(builder, *(_unpack(context, builder, *p, width) for p in pairs)))

    return generate


def _call(builder: Any, name: str, *values: Any) -> Any:
    kind = values[0].type
    function = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(kind, [kind] * len(values)), f"llvm.{name}.v{kind.count}f64"
    )
    return builder.call(function, values)


def _add(builder: Any, a: Parts, b: Parts) -> Parts:
    shared = min(len(a), len(b))
    return [builder.fadd(a[i], b[i]) for i in range(shared)] + a[shared:] + b[shared:]


def _negate(builder: Any, a: Parts) -> Parts:
    return [builder.fneg(part) for part in a]


def _multiply_add(builder: Any, a: Parts, b: Parts, c: Parts) -> Parts:
    result = dict(enumerate(c))
    for i, left in enumerate(a):
        for j, right in enumerate(b):
            factor, part = builder.fneg(left) if i + j == 2 else left, (i + j) % 2
            if part in result:
                result[part] = _call(builder, "fmuladd", factor, right, result[part])
            else:
                result[part] = builder.fmul(factor, right)
    return [result[part] for part in range(len(result))]


def _define_binary(functions: list[Any], emit: Callable[..., Parts], result: Any) -> None:
    for function in functions:
        type_callable(function)(lambda context: lambda a, b: result(_common(a, b)))
        for kinds in (VectorType,) * 2, (VectorType, types.Number), (types.Number, VectorType):
            lower_builtin(function, *kinds)(_lower(emit))


def _define_unary(function: Any, emit: Callable[..., Parts], result: Any) -> None:
    type_callable(function)(lambda context: lambda a: result(_common(a)))
    lower_builtin(function, VectorType)(_lower(emit))


def _any(kind: VectorType | None) -> VectorType | None:
    return kind


def _real(kind: VectorType | None) -> VectorType | None:
    return None if kind is None or kind.is_complex else kind


def _define_comparison(function: Any, symbol: str) -> None:
    _define_binary(
        [function],
        lambda builder, a, b: [builder.fcmp_ordered(symbol, a[0], b[0])],
        lambda kind: MaskType(kind.width) if _real(kind) else None,
    )


_define_binary([operator.add, operator.iadd], _add, _any)
_define_binary([operator.sub, operator.isub], lambda c, a, b: _add(c, a, _negate(c, b)), _any)
_define_binary([operator.mul, operator.imul], lambda c, a, b: _multiply_add(c, a, b, []), _any)
_define_binary([operator.truediv], lambda c, a, b: [c.fdiv(a[0], b[0])], _real)
_define_unary(operator.neg, _negate, _any)
_define_unary(abs, lambda c, a: [_call(c, "fabs", a[0])], _real)
_define_comparison(operator.lt, "<")
_define_comparison(operator.gt, ">")
_define_comparison(operator.eq, "==")


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, fused where the CPU can."""
    return _common(a, b, c)(a, b, c), _lower(_multiply_add)  # type: ignore[misc]


@intrinsic
def exact_fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c with one rounding, even on a CPU that must emulate it."""
    kind: Any = _real(_common(a, b, c))
    return kind(a, b, c), _lower(lambda to, a, b, c: [_call(to, "fma", a[0], b[0], c[0])])


@intrinsic
def polynomial(typing: Any, coefficients: Any, x: Any) -> Any:
    """Horner's rule, unrolled, for a tuple of floats with the highest power first."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value, *rest = (
            _unpack(context, builder, types.float64, coefficient, x.width)
            for coefficient in cgutils.unpack_tuple(builder, values[0])
        )
        for coefficient in rest:
            value = _multiply_add(builder, value, [values[1]], coefficient)
        return value[0]

    return x(coefficients, x), generate


@intrinsic
def where(typing: Any, mask: Any, a: Any, b: Any) -> Any:
    """Real a in the lanes of the mask, and real b in the others."""
    kind: Any = _real(_common(mask, a, b))
    return kind(mask, a, b), _lower(lambda to, mask, a, b: [to.select(mask[0], a[0], b[0])])


@intrinsic
def real(typing: Any, a: Any) -> Any:
    return VectorType(a.width)(a), _lower(lambda builder, a: a[:1])


@intrinsic
def imag(typing: Any, a: Any) -> Any:
    return VectorType(a.width)(a), _lower(lambda builder, a: a[1:])


@intrinsic
def make_complex(typing: Any, a: Any, b: Any) -> Any:
    return VectorType(a.width, True)(a, b), _lower(lambda builder, a, b: a + b)


@intrinsic
def shift_bits(typing: Any, a: Any, places: Any) -> Any:
    """Shift each lane's bit pattern left by a constant, or right if that is negative."""
    if not isinstance(places, types.IntegerLiteral):
        return None

    def emit(builder: Any, parts: Parts, _: Parts) -> Parts:
        bits = ir.VectorType(_INT64, a.width)
        shift = builder.shl if places.literal_value > 0 else builder.lshr
        shifted = shift(builder.bitcast(parts[0], bits), bits(abs(places.literal_value)))
        return [builder.bitcast(shifted, parts[0].type)]

    return a(a, places), _lower(emit)


@intrinsic
def merge_bits(typing: Any, a: Any, b: Any) -> Any:
    """The bitwise or of each lane's bit patterns."""

    def emit(builder: Any, left: Parts, right: Parts) -> Parts:
        bits = ir.VectorType(_INT64, a.width)
        merged = builder.or_(builder.bitcast(left[0], bits), builder.bitcast(right[0], bits))
        return [builder.bitcast(merged, left[0].type)]

    return a(a, b), _lower(emit)


@intrinsic
def mantissa(typing: Any, a: Any) -> Any:
    """|a| scaled by a power of two into [1, 2)."""

    def emit(builder: Any, parts: Parts) -> Parts:
        bits = ir.VectorType(_INT64, a.width)
        fraction = builder.and_(builder.bitcast(parts[0], bits), bits(2**52 - 1))
        return [builder.bitcast(builder.or_(fraction, bits(1023 << 52)), parts[0].type)]

    return a(a), _lower(emit)


@intrinsic
def look_up_exponent(typing: Any, table: Any, a: Any) -> Any:
    """The entries of a float64 table of 2048, at the biased binary exponent of each lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits, doubles = ir.VectorType(_INT64, a.width), values[1].type
        offsets = builder.lshr(builder.bitcast(values[1], bits), bits(49))
        start = builder.ptrtoint(
            context.make_array(table)(context, builder, values[0]).data, _INT64
        )
        starts = _shuffle(
            builder, builder.insert_element(bits(None), start, _INT32(0)), bits(None), [0] * a.width
        )
        addresses = builder.add(starts, builder.and_(offsets, bits(2047 * 8)))
        pointers = builder.inttoptr(addresses, ir.VectorType(_DOUBLE.as_pointer(), a.width))
        arguments = [pointers, _INT32(8), ir.VectorType(ir.IntType(1), a.width)(1), doubles(None)]
        kind = ir.FunctionType(doubles, [argument.type for argument in arguments])
        name = f"llvm.masked.gather.v{a.width}f64.v{a.width}p0"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)

    return a(table, a), generate


@intrinsic
def fill(typing: Any, like: Any, number: Any) -> Any:
    """A vector of the type of `like`, with a number in every lane."""

    def emit(builder: Any, parts: Parts, value: Parts) -> Parts:
        return value + [part.type(None) for part in parts[len(value) :]]

    return like(like, number), _lower(emit)


@intrinsic(prefer_literal=True)
def lane_numbers(typing: Any, width: Any) -> Any:
    """The vector 0.0, 1.0, 2.0, ..."""
    if (count := _width(width)) is None:
        return None
    numbers = ir.VectorType(_DOUBLE, count)([float(lane) for lane in range(count)])
    return VectorType(count)(width), lambda *_: numbers


def _entry(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """A pointer to the entry that the leading arguments, an array and an index, name."""
    kind, index_kind = signature.args[:2]
    if isinstance(index_kind, types.BaseTuple):
        pairs = zip(cgutils.unpack_tuple(builder, values[1]), index_kind, strict=True)
    else:
        pairs = zip([values[1]], [index_kind], strict=True)
    index = [context.cast(builder, *pair, types.intp) for pair in pairs]
    array = context.make_array(kind)(context, builder, values[0])
    return cgutils.get_item_pointer(context, builder, kind, array, index)


def _address(context: Any, builder: Any, signature: Any, values: Any, count: int) -> Any:
    pointer = _entry(context, builder, signature, values)
    return builder.bitcast(pointer, ir.VectorType(_DOUBLE, count).as_pointer())


@intrinsic
def item(typing: Any, array: Any, index: Any) -> Any:
    """array[index], without the test for a negative index that costs as much as the load."""
    result = types.int64 if isinstance(array.dtype, types.Integer) else array.dtype

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = builder.load(_entry(context, builder, signature, values))
        return context.cast(builder, value, array.dtype, result)

    return result(array, index), generate


@intrinsic
def set_item(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """The reverse of `item`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        entry = context.cast(builder, values[2], value, array.dtype)
        builder.store(entry, _entry(context, builder, signature, values))
        return context.get_dummy_value()

    return types.none(array, index, value), generate


@intrinsic(prefer_literal=True)
def load(typing: Any, array: Any, index: Any, width: Any) -> Any:
    """The `width` entries of a C-ordered array that start at an index, or a tuple of them."""
    count = _width(width)
    if count is None or array.layout != "C" or array.dtype not in (types.float64, types.complex128):
        return None
    is_complex = array.dtype == types.complex128

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        doubles = count * (1 + is_complex)
        flat = builder.load(_address(context, builder, signature, values, doubles), align=8)
        if not is_complex:
            return flat
        return _pack(builder, [_shuffle(builder, flat, flat, range(i, doubles, 2)) for i in (0, 1)])

    return VectorType(count, is_complex)(array, index, width), generate


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """The reverse of `load`."""
    if array.layout != "C" or array.dtype != (types.float64, types.complex128)[vector.is_complex]:
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        flat, width = values[2], vector.width
        if vector.is_complex:
            lanes = (lane + part * width for lane in range(width) for part in (0, 1))
            flat = _shuffle(builder, *cgutils.unpack_tuple(builder, flat, 2), lanes)  # type: ignore[call-arg]
        builder.store(flat, _address(context, builder, signature, values, flat.type.count), align=8)
        return context.get_dummy_value()

    return types.none(array, index, vector), generate


def _halve(builder: Any, value: Any, width: int, combine: Any = None) -> Any:
    while (count := value.type.count) > width:
        halves = range(count // 2), range(count // 2, count)
        value = (combine or builder.fadd)(
            *(_shuffle(builder, value, value, half) for half in halves)
        )
    return value


@intrinsic
def fold(typing: Any, a: Any) -> Any:
    """The sum of a real vector's pieces."""
    return VectorType(LANES)(a), _lower(lambda builder, a: [_halve(builder, a[0], LANES)])


@intrinsic
def total(typing: Any, a: Any) -> Any:
    """The sum of a real vector's lanes."""
    emit = _lower(lambda to, a: [to.extract_element(_halve(to, a[0], 1), _INT32(0))])
    return types.float64(a), emit


def _pieces(builder: Any, flat: Any) -> list[Any]:
    starts = range(0, flat.type.count, LANES)
    return [_shuffle(builder, flat, flat, range(i, i + LANES)) for i in starts]


def _join(builder: Any, pieces: Any) -> Any:
    while len(pieces) > 1:
        pairs = zip(pieces[::2], pieces[1::2], strict=True)
        pieces = [_shuffle(builder, a, b, range(2 * a.type.count)) for a, b in pairs]
    return pieces[0]


def _interleave(builder: Any, a: Any, b: Any, run: int) -> tuple[Any, Any]:
    """Runs of lanes from a and b in turn: the even runs of each, and the odd ones."""
    even = [i + (LANES - run) * (i // run % 2) for i in range(LANES)]
    return _shuffle(builder, a, b, even), _shuffle(builder, a, b, (i + run for i in even))


@intrinsic
def piece_totals(typing: Any, block: Any) -> Any:
    """The `total` of each of `LANES` pieces. Shared shuffles make it a third of the cost."""

    def emit(builder: Any, parts: Parts) -> Parts:
        rows = _pieces(builder, parts[0])
        for run in 1, 2, 4:
            pairs = zip(rows[::2], rows[1::2], strict=True)
            rows = [builder.fadd(*_interleave(builder, a, b, run)) for a, b in pairs]
        return rows

    return VectorType(LANES)(block), _lower(emit)


@intrinsic
def transpose(
    typing: Any, source: Any, start: Any, stride: Any, target: Any, place: Any, step: Any
) -> Any:
    """Copy a square of `LANES` rows between flat float64 arrays, turning rows into columns.

    Row i is read at start + i * stride, and row i of the result is written at place + i * step.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def row(first: int, i: int) -> Any:
            kind, (array, start, stride) = signature.args[first], values[first : first + 3]
            data = context.make_array(kind)(context, builder, array).data
            pointer = builder.gep(data, [builder.add(start, builder.mul(stride, stride.type(i)))])
            return builder.bitcast(pointer, ir.VectorType(_DOUBLE, LANES).as_pointer())

        rows = [builder.load(row(0, i), align=8) for i in range(LANES)]
        for run in 1, 2, 4:
            for i in range(LANES):
                if not i & run:
                    rows[i], rows[i + run] = _interleave(builder, rows[i], rows[i + run], run)
        for i in range(LANES):
            builder.store(rows[i], row(3, i), align=8)
        return context.get_dummy_value()

    return types.none(source, types.intp, types.intp, target, types.intp, types.intp), generate


@intrinsic
def recur(typing: Any, state: Any, factors: Any, terms: Any, direction: Any) -> Any:
    """state = state * factor + term for each piece in turn, rising (1) or falling (-1).

    Returns the last state, and all the states as the pieces of one vector.
    """
    if not isinstance(direction, types.IntegerLiteral):
        return None
    result = types.Tuple([state, VectorType(terms.width, state.is_complex)])

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        current = _unpack(context, builder, state, values[0], LANES)
        operands = [
            [_pieces(builder, part) for part in _unpack(context, builder, *pair, terms.width)]
            for pair in ((factors, values[1]), (terms, values[2]))
        ]
        states: list[Parts] = [current] * (terms.width // LANES)
        for i in range(len(states))[:: direction.literal_value]:
            factor, term = ([part[i] for part in operand] for operand in operands)
            states[i] = current = _multiply_add(builder, current, factor, term)
        joined = [_join(builder, part) for part in zip(*states, strict=True)]
        return context.make_tuple(builder, result, [_pack(builder, p) for p in (current, joined)])

    return result(state, factors, terms, direction), generate


@intrinsic(prefer_literal=True)
def repeat(typing: Any, piece: Any, width: Any) -> Any:
    """A real vector of this width with the same in every piece."""
    if (count := _width(width)) is None:
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _join(builder, [values[0]] * (count // LANES))

    return VectorType(count)(piece, width), generate


@intrinsic
def largest(typing: Any, a: Any) -> Any:
    """The largest lane of a real vector that holds no NaN."""

    def emit(builder: Any, parts: Parts) -> Parts:
        def larger(x: Any, y: Any) -> Any:
            return builder.select(builder.fcmp_ordered(">", x, y), x, y)

        return [builder.extract_element(_halve(builder, parts[0], 1, larger), _INT32(0))]

    return types.float64(a), _lower(emit)
