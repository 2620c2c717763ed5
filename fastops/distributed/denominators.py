"""`denominator_sum` on chunks. Each gives its range, and then a sum for each term."""

from typing import Any

import numpy as np

from approximants import ExpSum
from approximants._core.runtime.checks import Array, check_numbers, check_points
from fastops._shared.reciprocal import Interval
from fastops.denominators.plan import Denominators, find_extent
from fastops.denominators.sums import OVERFLOW, check_indices, empty_sum

from .tasks import as_chunked, as_points, blocks, check_chunk, compute, edges, shared, task


def _extent(name: str, chunk: Array, start: int) -> Interval:
    check_chunk(name, chunk, start)
    return find_extent(name, check_points(name, chunk, scan=False), 1)


def _sums(
    plan: Denominators,
    index: int,
    energies: Array,
    vector: Array,
    start: int,
    extent: Interval,
    workers: int,
) -> Array:
    """The loops check no bounds, so the chunks must be what the plan was made for."""
    name, levels = f"vectors[{index}]", f"energies[{index}]"
    vector, energies = check_numbers(name, vector), check_numbers(levels, energies, real=True)
    if vector.shape != energies.shape:
        raise ValueError(
            f"the chunks of {name} and {levels} at {start} have the shapes {vector.shape} and "
            f"{energies.shape}; declare the sizes that they really have"
        )
    if find_extent(levels, energies, workers) != extent:
        raise ValueError(
            f"the chunk of {levels} at {start} changed between two computations, as unseeded "
            "random numbers do; call persist() on it first"
        )
    sums = plan.factor(index, energies, vector, workers)
    if not np.isfinite(sums).all():
        check_chunk(name, vector, start)
    return sums


def chunked_sum(
    vectors: list[Any], energies: list[Any], tol: float, given: ExpSum | None, workers: int | None
) -> Any:
    named, levels = check_indices(vectors, energies, as_chunked, as_points)
    values = list(named.values())
    if not all(map(len, values)):
        return empty_sum(named)
    cuts = [np.union1d(edges(v), edges(e)) for v, e in zip(values, levels.values(), strict=True)]
    pieces = [
        list(zip(blocks(e, at), at.tolist(), strict=False))
        for e, at in zip(levels.values(), cuts, strict=True)
    ]
    ends = compute(
        [
            [task(_extent, name, *piece) for piece in own]
            for name, own in zip(levels, pieces, strict=True)
        ]
    )
    ranges = [(float(np.min(own)), float(np.max(own))) for own in ends]
    plan = Denominators(levels, tol, given, workers, ranges)
    sent = shared(plan)
    sums = [
        [
            task(_sums, sent, i, e, v, start, extent, workers or 1)
            for (e, start), v, extent in zip(pieces[i], blocks(values[i], at), ends[i], strict=True)
        ]
        for i, at in enumerate(cuts)
    ]
    with np.errstate(all="ignore"):
        result = plan.contract(np.stack(parts, axis=1).sum(axis=1) for parts in compute(sums))
    if not np.isfinite(result):
        raise ValueError(OVERFLOW)
    return result
