"""Where to look for a feature that is too narrow for the samples that a fit takes."""

import itertools
import math
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from approximants._core.runtime.checks import EPSILON, Array, Floats, call_on_points

from .panels import Function

Grid = Iterator[Floats]  # in blocks, each of which ascends

BLOCK = 2**14  # points, so that a function's temporary arrays stay in the cache
_EVEN, _GRADED, _FINE = 2**20, 2**17, 2**22  # points
_SCALAR_SHARE = 1 / 8
_HOLE = 5e-5  # of the interval, on each side of a point where the function is undefined
_SECONDS = 0.5  # of CPU time in the function
_OFFSET = math.sqrt(2) - 1  # Formulas tend to be 0 / 0 at simple fractions of an interval.


def nan_advice(value: complex) -> str:
    """The end of a refusal of a function's value."""
    advice = ". If that is inf * 0, as in exp(-x) * (x > 0), write np.where(x > 0, np.exp(-x), 0)"
    return advice if np.isnan(value) else ""


def share_for(f: Callable[[Any], Any], x: float) -> float:
    """Of the probes: fewer for a function that must be called for each point. It is finite at x."""
    calls = []

    def counted(points: Any) -> Any:
        calls.append(points)
        return f(points)

    with np.errstate(all="ignore"):
        call_on_points("f", counted, np.full(2, x))
    return _SCALAR_SHARE if len(calls) > 1 or isinstance(f, np.vectorize) else 1.0


def steps(first: float, step: float, count: int) -> Grid:
    """first + step * arange(count). Each block spans all, and halves the gaps of those before."""
    blocks = -(-count // BLOCK)
    base = np.arange(0.0, count, blocks)
    for shift in sorted(range(blocks), key=lambda n: f"{n:032b}"[::-1]):
        yield first + step * (base[: len(range(shift, count, blocks))] + shift)


def _even(a: float, b: float, count: float) -> Grid:
    step = (b - a) / math.ceil(count)
    return steps(a + _OFFSET * step, step, math.ceil(count))


def _graded(end: float, other: float, count: float) -> Grid:
    """At distances from one end that grow by a constant factor."""
    length = abs(other - end)
    nearest = max(EPSILON * abs(end), 1e-7 * min(abs(end), length)) / length if end else 1e-15
    nearest = min(max(nearest, 1e-30), 0.5)
    for logs in _even(math.log(nearest), 0.0, count):
        yield (end + (other - end) * np.exp(logs))[:: 1 if end < other else -1]


def _multiples(a: float, b: float, power: int) -> Grid:
    """Of 10**power, as their decimals would be read."""
    low, high = np.ceil(a / 10.0**power), b / 10.0**power
    for digits in steps(low, 1.0, int(high - low) + 1) if low <= high else ():
        yield digits * 10.0**power if power >= 0 else digits / 10.0**-power


def _round_numbers(a: float, b: float, share: float) -> Grid:
    """People put features at numbers of few digits: five in the top decade, and four below it."""
    if not a < b:
        return
    spared = int(share < 1)  # digits
    top = math.ceil(math.log10(b - a)) - 5 + spared
    # Next to a 0 inside the interval, they would only find where a formula cancels.
    for power in range(top, top - (1 if a < 0 < b else 7), -1):
        reach = math.inf if power == top else 10.0 ** (power + 4 - spared)
        yield from _multiples(max(a, -reach), min(b, reach), power)


def _where_defined(f: Function, x: Floats, depth: int = 14) -> Iterator[tuple[Floats, Array]]:
    """The points and their values, but for a few at which f fails."""
    try:
        values = f(x)
    except (ArithmeticError, ValueError):
        pass
    else:
        yield x, values
        return
    for half in np.array_split(x, 2) if depth and len(x) > 1 else ():
        yield from _where_defined(f, half, depth - 1)


class Probes(NamedTuple):
    """Points from a to b: even, graded towards the ends, round, and those that will be used."""

    a: float
    b: float
    share: float = 1.0  # of the usual numbers of points
    origin: float = 0.0  # what the user adds to a point
    used: Callable[[], list[Grid]] = list
    is_complete: bool = False  # whether no other points than those will be used

    def _around(self, place: float, width: float) -> Grid:
        """As far from a panel of this width as the points reach, if the even ones are too few."""
        length, count = self.b - self.a, _FINE * self.share
        step = min(max(length / count, width / 8), width)
        if 2**-32 * length < step < length / (_EVEN * self.share):
            reach = min(step * count, length)
            first = min(max(place - reach / 2, self.a), self.b - reach)
            yield from _even(first, first + reach, reach / step)

    def _holes(self, f: Function) -> Floats:
        """The roundest numbers inside the interval at which f is undefined, as 0 / 0 is."""
        power = math.floor(math.log10(self.b - self.a)) - 2
        blocks = _multiples(self.a + self.origin, self.b + self.origin, power)
        x = np.concatenate([np.empty(0), *blocks]) - self.origin
        x = x[(self.a < x) & (x < self.b)]
        x[x == 0] = 1e-300  # as the user may have defined the limit at 0 itself
        defined = [part for part, _ in _where_defined(f, x)] if len(x) else []
        return np.setdiff1d(x, np.concatenate([x[:0], *defined]))

    def _sweeps(self, f: Function, width: float, place: float) -> list[Grid]:
        """The grids that cover the interval. The last has the round numbers."""
        a, b, count, holes = self.a, self.b, _GRADED * self.share, self._holes(f)
        grids = [
            _even(a, b, _EVEN * self.share),
            _graded(a, b, count),
            _graded(b, a, count / 4),
            self._around(place, width),
            (x - self.origin for x in _round_numbers(a + self.origin, b + self.origin, self.share)),
        ]
        # Beside 0 / 0, a formula loses digits that its fit need not lose.
        edges = np.add.outer(holes, np.array([-1, 1]) * _HOLE * (b - a)).ravel()
        return [(x[edges.searchsorted(x) % 2 == 0] for x in g) if len(holes) else g for g in grids]

    def samples(
        self, f: Function, width: float = math.inf, place: float = 0.0
    ) -> Iterator[tuple[Floats, Array]]:
        """Blocks of points with their values. The narrowest feature so far has this width.

        The grids take turns, so that each is thinned alike if a costly function runs out of time.
        """
        sweeps = self._sweeps(f, width, place) if self.a < self.b and not self.is_complete else []
        grids, spent = [*self.used(), *sweeps], 0.0
        for turn in itertools.zip_longest(*grids):
            for grid, block in zip(grids, turn, strict=True):
                if block is None or not len(x := _within(block, self.a, self.b)):
                    continue
                start = time.thread_time()
                # A round number may well be a removable singularity, such as that of sin(x) / x.
                found = list(_where_defined(f, x)) if grid in sweeps[-1:] else [(x, f(x))]
                spent += time.thread_time() - start
                yield from found
                if spent > _SECONDS:
                    return


NO_PROBES = Probes(0.0, 0.0)  # for a function that is known to hide nothing


def _within(x: Floats, a: float, b: float) -> Floats:
    return x[np.searchsorted(x, a) : np.searchsorted(x, b, "right")]
