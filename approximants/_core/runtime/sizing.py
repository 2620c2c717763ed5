"""The size of an approximant, which is its number of terms or its degree.

A user gives either the size or `tol`. Here are the check of that choice, the search for the least
size that meets `tol`, and the refusals of a `tol` that is out of reach.
"""

import math
from collections.abc import Iterator
from typing import Generic, NamedTuple, TypeVar

from .checks import AccuracyError, check_count, check_positive, round_up

Result = TypeVar("Result")


class SizeRequest(NamedTuple):
    """Exactly one of these is given. The other is None, or 0 for the size."""

    tol: float | None
    size: int


def check_size(tol: object, size: object, most: int, name: str = "terms") -> SizeRequest:
    if (tol is None) == (size is None):
        raise ValueError(f"give exactly one of tol and {name}")
    if size is None:
        return SizeRequest(check_positive("tol", tol), 0)
    return SizeRequest(None, check_count(name, size, most))


class SizeSearch(Generic[Result]):
    """The search for the least size that meets a tolerance, if the error falls with the size.

    Iterate over it for the sizes to try, and `record` each outcome. The next size is the nearest to
    `estimate` that is still in doubt. So the search walks by single steps, unless the caller
    corrects `estimate`. A caller gives up by leaving the loop.

    >>> from approximants._core.runtime.sizing import SizeSearch
    >>> search = SizeSearch(estimate=4.5, most=100)
    >>> for size in search:
    ...     search.record(f"{size} terms" if 2.0**-size <= 0.01 else None)
    >>> search.best
    '7 terms'
    """

    def __init__(self, estimate: float, most: int, least: int = 1) -> None:
        self.estimate = estimate
        self.missed, self.met = least - 1, most + 1  # missed < the answer <= met
        self.best: Result | None = None  # the result of size `met`

    def __iter__(self) -> Iterator[int]:
        while self.met - self.missed > 1:
            self._size = math.ceil(min(max(self.estimate, self.missed + 1), self.met - 1))
            yield self._size

    def record(self, result: Result | None) -> None:
        """The result of the current size, or None if that misses the tolerance."""
        if result is None:
            self.missed = self._size
        else:
            self.met, self.best = self._size, result


def check_floor(tol: float, floor: float, obstacle: str) -> None:
    floor *= 1 - 1e-8  # A round floor is then quoted as it is, and passes.
    if tol < floor:
        raise AccuracyError(f"tol={tol:g} is below {obstacle}; the least is {round_up(floor):g}")


def beyond_limit(tol: float, where: str, needed: str, most: int, reachable: float) -> AccuracyError:
    return AccuracyError(
        f"tol={tol:g} on {where} takes {needed}, and the limit is {most}; a tol that works is "
        f"{round_up(reachable):g}, or shorten the interval"
    )
