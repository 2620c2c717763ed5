"""A grid in many dimensions often has the same matrix or vector on each axis."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from approximants._core.runtime.threads import run_ranges

T = TypeVar("T")


def map_distinct(
    function: Callable[[int], T], *lists: Sequence[object], workers: int | None = 1
) -> list[T]:
    """`function(n)` for each axis n. Axes with the same objects in all `lists` share one call."""
    seen: dict[tuple[int, ...], int] = {}
    keys = zip(*(map(id, objects) for objects in lists), strict=True)
    firsts = [seen.setdefault(key, n) for n, key in enumerate(keys)]
    distinct, results = list(seen.values()), dict[int, T]()

    def work(start: int, stop: int) -> None:
        results.update((n, function(n)) for n in distinct[start:stop])

    run_ranges(work, len(distinct), len(distinct) if workers == 1 else 1, workers)
    return [results[n] for n in firsts]
