"""Loops over points in the caller's order: their bounds, their ties, and their values."""

import math

from approximants._core.compiler.jit import jit
from approximants._core.compiler.simd import item, prefetch, set_item
from approximants._core.runtime.checks import Array, Floats

_AHEAD = 16  # points, whose places in memory are fetched before they are needed


@jit
def find_bounds(points: Floats, start: int, stop: int, bounds: Floats) -> None:
    """For each axis: the least coordinate, the largest, and the least size above 0, or NaN."""
    for axis in range(points.shape[1]):
        low, high, least, poison = math.inf, -math.inf, math.inf, 0.0
        for i in range(start, stop):
            x = item(points, (i, axis))
            low, high, poison = min(low, x), max(high, x), poison + 0 * x
            least = min(least, abs(x) if x else math.inf)
        bounds[0, axis], bounds[1, axis], bounds[2, axis] = low, high, least + poison


@jit
def hash_points(patterns: Array, start: int, stop: int, hashes: Array) -> None:
    """From the bit patterns of the coordinates."""
    for i in range(start, stop):
        key = 0
        for axis in range(patterns.shape[1]):
            bits = item(patterns, (i, axis))
            key ^= bits if bits << 1 else 0  # -0.0 is 0.0
            key = (key ^ key >> 32 & 0xFFFFFFFF) * -0x61C8864680B583EB
        set_item(hashes, i, (key ^ key >> 32 & 0xFFFFFFFF) * -0x61C8864680B583EB)


@jit
def match_points(
    points: Floats, hashes: Array, known: Floats, table: Array, is_adding: bool, matches: Array
) -> int:
    """For each point, the index of its equal in a hash table of the `known` points, or else -1.

    If `is_adding`, the points are the known ones, and each enters the table in place of its equal.
    Returns the number of matches. The table's length is a power of two.
    """
    count, last, indices = 0, len(table) - 1, 1
    while indices < len(known):
        indices = 2 * indices + 1
    for i in range(len(points)):
        prefetch(table, item(hashes, min(i + _AHEAD, len(points) - 1)) >> 30 & last)
        # An entry is an index plus 1. Its other bits hold more of the hash, to spare most looks.
        slot, tag = item(hashes, i) >> 30 & last, item(hashes, i) & 0x7FFFFFFF & ~indices
        match = -1
        while item(table, slot):
            entry = item(table, slot) ^ tag
            if entry <= indices:
                match = entry - 1
                for axis in range(points.shape[1]):
                    if item(points, (i, axis)) != item(known, (entry - 1, axis)):
                        match = -1
                if match >= 0:
                    break
            slot = slot + 1 & last
        if is_adding:
            set_item(table, slot, tag + i + 1)
        set_item(matches, i, match)
        count += match >= 0
    return count


@jit
def collect(
    values: Floats, column: int, order: Array, earlier: Array, start: int, stop: int, out: Floats
) -> None:
    """out[c, k] = values[order[k], column + c], plus those of the points that tie with it."""
    for k in range(start, stop):
        prefetch(values, (item(order, min(k + _AHEAD, stop - 1)), column))
        for c in range(len(out)):
            i = item(order, k)
            total, lost = item(values, (i, column + c)), 0.0
            while len(earlier) and item(earlier, i) >= 0:
                i = item(earlier, i)
                term = item(values, (i, column + c)) - lost
                lost, total = (total + term) - total - term, total + term
            set_item(out, (c, k), total)


@jit
def deliver(
    sums: Floats, order: Array, earlier: Array, start: int, stop: int, out: Floats, column: int
) -> bool:
    """out[order[k], a, column + c] = sums[c, a, k], for ties too. Returns whether all is finite."""
    poison = 0.0
    for k in range(start, stop):
        prefetch(out, (item(order, min(k + _AHEAD, stop - 1)), 0, column))
        i = item(order, k)
        while i >= 0:
            for a in range(sums.shape[1]):
                for c in range(len(sums)):
                    value = item(sums, (c, a, k))
                    set_item(out, (i, a, column + c), value)
                    poison += 0 * value
            i = item(earlier, i) if len(earlier) else -1
    return poison == 0
