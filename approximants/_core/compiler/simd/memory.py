"""Moving vectors and numbers to and from arrays. Nothing here checks bounds."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from approximants._core.compiler.fingerprint import record_module

from .lowering import (
    BYTES,
    DOUBLE,
    INT32,
    INT64,
    LANES,
    VOID,
    VectorType,
    broadcast,
    call,
    constant_width,
    pack,
    shuffle,
    transpose_rows,
)

record_module()


def entry_pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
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
    pointer = entry_pointer(context, builder, signature, values)
    return builder.bitcast(pointer, ir.VectorType(DOUBLE, count).as_pointer())


@intrinsic
def item(typing: Any, array: Any, index: Any) -> Any:
    """array[index], without the test for a negative index that costs as much as the load."""
    result = types.int64 if isinstance(array.dtype, types.Integer) else array.dtype

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = builder.load(entry_pointer(context, builder, signature, values))
        return context.cast(builder, value, array.dtype, result)

    return result(array, index), generate


@intrinsic
def set_item(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """The reverse of `item`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        entry = context.cast(builder, values[2], value, array.dtype)
        builder.store(entry, entry_pointer(context, builder, signature, values))
        return context.get_dummy_value()

    return types.none(array, index, value), generate


def emit_prefetch(builder: Any, pointer: Any) -> None:
    read, locality, data = INT32(0), INT32(2), INT32(1)
    call(builder, "prefetch.p0", VOID, builder.bitcast(pointer, BYTES), read, locality, data)


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start to bring array[index] into the second-level cache. Any index is harmless."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        emit_prefetch(builder, entry_pointer(context, builder, signature, values))
        return context.get_dummy_value()

    return types.none(array, index), generate


@intrinsic(prefer_literal=True)
def load(typing: Any, array: Any, index: Any, width: Any) -> Any:
    """The `width` entries of a C-ordered array that start at an index, or a tuple of them."""
    count = constant_width(width)
    if count is None or array.layout != "C" or array.dtype not in (types.float64, types.complex128):
        return None
    is_complex = array.dtype == types.complex128

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        doubles = count * (1 + is_complex)
        flat = builder.load(_address(context, builder, signature, values, doubles), align=8)
        if not is_complex:
            return flat
        return pack(builder, [shuffle(builder, flat, flat, range(i, doubles, 2)) for i in (0, 1)])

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
            real, imag = cgutils.unpack_tuple(builder, flat, 2)
            flat = shuffle(builder, real, imag, lanes)
        builder.store(flat, _address(context, builder, signature, values, flat.type.count), align=8)
        return context.get_dummy_value()

    return types.none(array, index, vector), generate


@intrinsic
def look_up_exponent(typing: Any, table: Any, a: Any) -> Any:
    """The entries of a float64 table of 2048, at the biased binary exponent of each lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits, doubles = ir.VectorType(INT64, a.width), values[1].type
        offsets = builder.lshr(builder.bitcast(values[1], bits), bits(49))
        start = builder.ptrtoint(context.make_array(table)(context, builder, values[0]).data, INT64)
        starts = broadcast(builder, start, a.width)
        addresses = builder.add(starts, builder.and_(offsets, bits(2047 * 8)))
        pointers = builder.inttoptr(addresses, ir.VectorType(DOUBLE.as_pointer(), a.width))
        arguments = [pointers, INT32(8), ir.VectorType(ir.IntType(1), a.width)(1), doubles(None)]
        return call(builder, f"masked.gather.v{a.width}f64.v{a.width}p0", doubles, *arguments)

    return a(table, a), generate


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
            return builder.bitcast(pointer, ir.VectorType(DOUBLE, LANES).as_pointer())

        rows = [builder.load(row(0, i), align=8) for i in range(LANES)]
        for i, column in enumerate(transpose_rows(builder, rows)):
            builder.store(column, row(3, i), align=8)
        return context.get_dummy_value()

    return types.none(source, types.intp, types.intp, target, types.intp, types.intp), generate
