"""Atomic operations on an entry of an int64 array, by which compiled loops wait for each other."""

from typing import Any

from numba import types
from numba.extending import intrinsic

from .fingerprint import record_module
from .simd.memory import entry_pointer

record_module()


@intrinsic
def atomic_item(typing: Any, array: Any, index: Any) -> Any:
    """array[index]. Whatever its writer had stored before is visible afterwards."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(entry_pointer(context, builder, signature, values), "acquire", 8)

    return types.int64(array, index), generate


@intrinsic
def increment(typing: Any, array: Any, index: Any) -> Any:
    """Add 1 to array[index], and publish what this thread has stored."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = entry_pointer(context, builder, signature, values)
        builder.atomic_rmw("add", pointer, context.get_constant(types.int64, 1), "acq_rel")
        return context.get_dummy_value()

    return types.none(array, index), generate


@intrinsic
def increment_from(typing: Any, array: Any, index: Any, expected: Any) -> Any:
    """Add 1 to array[index] if it equals `expected`; returns whether it did."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, old = entry_pointer(context, builder, signature, values), values[2]
        outcome = builder.cmpxchg(pointer, old, builder.add(old, old.type(1)), "acq_rel", "acquire")
        return builder.extract_value(outcome, 1)

    return types.boolean(array, index, types.int64), generate
