"""A sparse format for vector products without gathers.

The rows are cut into slices of `HEIGHT`. In each, the entries off the main diagonal are grouped by
their diagonals, so that each group multiplies consecutive entries of the vector. The values of a
group, with zeros for its gaps, are a *pattern*. Stencils and spin chains have few distinct
patterns, so their matrices shrink to two integers a group and stay in the cache.
"""

from typing import NamedTuple

from approximants._core.compiler.jit import inline, jit
from approximants._core.compiler.simd import fill, item, load, set_item, store, total
from approximants._core.runtime.checks import Array, Floats
from fastops.matrices.forms.hermitian_loops import Rows

HEIGHT = 16


class Slices(NamedTuple):
    starts: Array  # the first group of each slice, and the end
    entries: Array  # for each group, its first column and where its pattern starts
    patterns: Array
    diagonal: Floats


@inline
def _is_same(a: Floats, i: int, b: Floats, j: int, length: int) -> bool:
    gap = 0.0
    for part in range(0, length, HEIGHT):
        gap += total(abs(load(a, i + part, HEIGHT) - load(b, j + part, HEIGHT)))
    return gap == 0


@jit
def cut(
    rows: Rows,
    slices: Slices,
    floats: Floats,
    groups: Array,
    buffer: Array,
    buffer_floats: Floats,
    salt: Floats,
    table: Array,
    key: Floats,
    key_bits: Array,
) -> int:
    """Fill `slices`. Returns the length of the patterns, or -1 if any array is too short.

    `floats` views the patterns. `groups` starts as -1, and holds the latest group on each diagonal.
    `buffer` starts as zeros, and collects one slice. `table` starts as -1, and finds a recent
    pattern by the bits of its product with `salt`.
    """
    starts, entries = slices.starts, slices.entries
    size, length = len(rows.starts) - 1, len(salt)
    count = used = 0
    for top in range(0, size, HEIGHT):
        first = count
        for i in range(top, min(top + HEIGHT, size)):
            for p in range(item(rows.starts, i), item(rows.starts, i + 1)):
                offset = item(rows.columns, p) - i
                if offset == 0:
                    continue
                group = item(groups, size + offset)
                if group < first:
                    if 2 * count == len(entries) or (count - first) * HEIGHT == len(buffer):
                        return -1
                    group, count = count, count + 1
                    set_item(groups, size + offset, group)
                    set_item(entries, 2 * group, top + offset)
                set_item(buffer, (group - first) * HEIGHT + i - top, item(rows.values, p))
        for group in range(first, count):
            start = (group - first) * length
            key[0] = 0.0
            for part in range(0, length, HEIGHT):
                key[0] += total(
                    load(buffer_floats, start + part, HEIGHT) * load(salt, part, HEIGHT)
                )
            slot = (key_bits[0] ^ key_bits[0] >> 24) & len(table) - 1
            pattern = item(table, slot)
            is_new = pattern < 0 or not _is_same(
                buffer_floats, start, floats, pattern * length, length
            )
            if is_new:
                if used * length == len(floats):
                    return -1
                pattern, used = used, used + 1
                set_item(table, slot, pattern)
            for part in range(0, length, HEIGHT):
                values = load(buffer_floats, start + part, HEIGHT)
                if is_new:
                    store(floats, pattern * length + part, values)
                store(buffer_floats, start + part, fill(values, 0.0))
            set_item(entries, 2 * group + 1, pattern * HEIGHT)
        starts[top // HEIGHT + 1] = count
    return used * HEIGHT
