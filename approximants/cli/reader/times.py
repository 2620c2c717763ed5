"""The times of the rows: whether they are even, what a step makes of them, and a window."""

import itertools
import math
from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction

import numpy as np

from approximants._core.runtime.checks import EPSILON, Floats

_COARSEST = 0.35  # of a step: times that are rounded by more cannot show that they are even


def last_digits(times: list[Decimal]) -> Floats:
    """Of the last digit that each time was rounded to. Trailing zeros may have been dropped."""
    places = np.array([[time.adjusted(), time.as_tuple().exponent] for time in times])
    is_zero = np.array([not time for time in times])
    places[is_zero] = -999, 0
    digits = (places[:, 0] - places[:, 1]).max()
    return 10.0 ** np.clip(np.maximum(places[:, 0] - digits, places[~is_zero, 1].min()), -300, 300)


def _simplest(lower: float, upper: float) -> float:
    """The number between them with the fewest digits, as a decimal or as a fraction."""
    middle = (lower + upper) / 2
    scale = Fraction(10) ** math.floor(math.log10(middle))
    for digits in range(1, 18):
        fraction = (Fraction(middle) / scale).limit_denominator(int(10 ** ((digits - 1) / 2)) + 1)
        for guess in float(f"{middle:.{digits}g}"), float(fraction * scale):
            if lower <= guess <= upper:
                return guess
    return middle


def even_grid(offsets: Floats, first: float, units: Floats) -> tuple[float, float] | None:
    """The offset and the step of an even grid that rounds to these times, if there is one."""
    counts = np.arange(len(offsets))
    rough = offsets[-1] / counts[-1]
    # Times that were added up, or held in binary, are off by more than their last digit.
    sizes = np.abs(first + offsets)
    is_single = units.max() < 1e-7 * sizes.max() and np.allclose(
        sizes.astype("f4"), sizes, 0, 0.51 * units
    )
    slack = 0.5001 * units + (2.0**-23 if is_single else 4 * EPSILON * len(offsets) ** 0.75) * sizes
    if np.abs(offsets - rough * counts).max() <= 8 * EPSILON * offsets[-1]:
        return 0.0, _simplest(rough * (1 - 2 * EPSILON), rough * (1 + 2 * EPSILON))
    slack = np.minimum(slack, _COARSEST / 2 * rough)
    # The grid starts at the first time, or else goes through 0.
    for origin, numbers in (0.0, counts), (-first, counts + round(first / rough)):
        with np.errstate(all="ignore"):
            ends = np.sort(
                [(offsets - origin + sign * slack) / numbers for sign in (-1, 1)], axis=0
            )
        if 0 < (lower := ends[0].max()) <= (upper := ends[1].min()):
            step = _simplest(lower, upper)
            return origin + numbers[0] * step, step
    step, start = np.polyfit(counts, offsets, 1)
    is_even = (np.abs(offsets - start - step * counts) <= 1.5 * slack).all()
    return (float(start), float(step)) if is_even else None


def differences(column: list[str]) -> Floats:
    return np.diff(np.array(column, float))


def is_even(column: list[str]) -> bool:
    """Whether the numbers rise or fall by one step, as far as their digits tell."""
    numbers = np.array(column, float)
    steps = np.diff(numbers)
    if not np.ptp(steps) < 0.6 * np.abs(steps).min():
        return False
    miss = np.abs(numbers - np.linspace(numbers[0], numbers[-1], len(numbers))).max()
    return bool(
        miss <= 1e-6 * np.ptp(numbers) or miss <= last_digits(list(map(Decimal, column))).max()
    )


def is_count(column: list[str]) -> bool:
    """Whether the numbers could count samples, of which some may be missing."""
    numbers = np.unique(np.array(column, float))
    return bool(len(numbers) == len(column) and (numbers % 1 == 0).all() and 1 in np.diff(numbers))


def from_counts(counts: Iterable[str | int], start: str, step: str) -> list[str]:
    first, gap = Decimal(start), Decimal(step)
    return [str(first + gap * int(Decimal(count))) for count in counts]


def from_rows(rows: list[int], start: str, step: str) -> list[str]:
    """A line that is left out would shift all later times."""
    least = min(np.diff(rows), default=1)
    for a, b in itertools.pairwise(rows):
        if b - a > least:
            raise ValueError(
                f"line {a + least} has no value, and may stand for a missing sample; remove it, "
                "or add a column of times"
            )
    return from_counts(range(len(rows)), start, step)


def respaced(rows: list[int], column: list[str], step: str) -> list[str]:
    """Even times, however coarsely rounded, at another step or in other units."""
    numbers = np.array(column, float)
    order = np.s_[:: -1 if numbers[-1] < numbers[0] else 1]
    counts, rising, gap = np.arange(len(rows)), numbers[order], float(step)
    own = (rising[-1] - rising[0]) / max(len(rows) - 1, 1) or gap
    power = round(math.log10(gap / own))
    misses = np.abs(rising - rising[0] - own * counts)
    if misses.max() > own / 4:  # That may be rounding, unless the digits can show every step.
        digit = last_digits(list(map(Decimal, column))).max() if numbers.any() else math.inf
        meant = gap / 10.0**power
        slack = 1.001 * digit if abs(math.remainder(meant, digit)) > 1e-6 * meant else 0.0
        misses = np.abs(rising - rising[0] - meant * counts)
        is_off = (misses > max(slack, meant / 4)) | (np.diff(rising, prepend=rising[0]) < 0)
        if is_off.any():
            raise ValueError(
                f"the time on line {rows[order][is_off.argmax()]} is not on an even grid; leave "
                "--step out, or remove the column of times"
            )
    is_decimal = math.isclose(own * 10.0**power, gap, rel_tol=0.2)
    factor = Decimal(10) ** power if is_decimal else Decimal(f"{gap / own:.15g}")
    return from_counts(range(len(rows)), str(Decimal(column[order][0]) * factor), step)[order]


def window(times: list[Decimal], first: float | None, last: float | None) -> list[int]:
    """The places of the times from `first` to `last`. Rounding in binary does not shut one out."""
    if first is None and last is None:
        return list(range(len(times)))
    numbers = np.array(times, float)
    slack = 2 * EPSILON * np.abs(numbers)
    is_inside = numbers + slack >= (-math.inf if first is None else first)
    is_inside &= numbers - slack <= (math.inf if last is None else last)
    if is_inside.sum() < 2:
        raise ValueError(
            f"--from and --to leave {is_inside.sum()} of its rows, whose times run from "
            f"{numbers.min():.15g} to {numbers.max():.15g}; widen the window"
        )
    return list(np.flatnonzero(is_inside))
