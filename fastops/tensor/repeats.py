"""A grid in many dimensions often has the same matrix or vector on each axis."""

import itertools
from collections.abc import Callable, Hashable, Sequence
from typing import TypeVar

from approximants._core.runtime.threads import run_ranges

T = TypeVar("T")


def map_distinct(
    function: Callable[[int], T], *lists: Sequence[object], workers: int | None = 1
) -> list[T]:
    """`function(n)` for each axis n. Axes with the same objects in all `lists` share one call."""
    firsts: dict[Hashable, int] = {}
    keys = map(id, lists[0]) if len(lists) == 1 else zip(*(map(id, x) for x in lists), strict=True)
    places = list(map(firsts.setdefault, keys, itertools.count()))  # of each axis's first equal
    distinct, results = list(firsts.values()), {}

    def work(start: int, stop: int) -> None:
        for n in distinct[start:stop]:
            results[n] = function(n)

    run_ranges(work, len(distinct), len(distinct) if workers == 1 else 1, workers)
    return [results[n] for n in places]
