"""Times and values from a text file, as people save them.

Nothing that could be data is skipped or guessed at: it gets an error that names its line.
"""

from typing import NamedTuple

import numpy as np

from .columns import choose, choose_values, is_surely_time
from .doubts import check_counts, check_roles, check_top
from .lines import not_two_numbers
from .preamble import Clock, has_time_unit, read_clock
from .sheet import Sheet
from .times import differences, from_counts, from_rows, is_count, is_even, respaced


class Columns(NamedTuple):
    """The numbers keep their digits, in a spelling that `float` reads."""

    rows: list[int]
    times: list[str]
    values: list[str]
    names: tuple[str, str]


def read_columns(
    text: str,
    time: str | None,
    value: str | None,
    decimal: str | None,
    step: float | None = None,
    skip: int = 0,
) -> Columns:
    """With a `step`, or an instrument's increment, the times may be counts, or be absent."""
    sheet = Sheet(text, skip, [key for key in (time, value) if key], decimal)
    clock, source = _clock(sheet, step)
    header, shape, row = sheet.header, sheet.shape, sheet.top.row
    if clock is None and len(shape) == 1:
        raise not_two_numbers(sheet.lines)
    if clock is not None and time is None and not _has_times(sheet):
        n = choose_values(header, shape, value, row)
        (values,) = sheet.numbers([n])
        check_top(sheet, values)
        times = from_rows(sheet.rows, clock.start, clock.increment)
        return Columns(sheet.rows, times, values, (source, sheet.name(n)))
    chosen = choose(header, shape, time, value, row, sheet.has_index, clock is not None)
    times, values = sheet.numbers(chosen)
    if time is None and len(times) > 2 and (value is None or sum(shape) > 2):
        check_top(sheet, values, times)
        check_roles(sheet, times, values, chosen)
    name, is_named = sheet.name(chosen[0]), is_surely_time(header, chosen[0])
    if clock is None:
        if not is_named:
            has_unit = bool(header) and has_time_unit(header[chosen[0]])
            check_counts(sheet, times, name, time is None and not has_unit)
    elif step is not None and not is_count(times):
        times, name = respaced(sheet.rows, times, clock.increment), source
    elif step is not None or _counts_increments(times, clock, is_named):
        times, name = from_counts(times, clock.start, clock.increment), f"{name} times {source}"
    return Columns(sheet.rows, times, values, (name, sheet.name(chosen[1])))


def _clock(sheet: Sheet, step: float | None) -> tuple[Clock | None, str]:
    """In the spelling of `float`, and where it is from."""
    found = read_clock(sheet.above)
    if found is None:
        return None if step is None else Clock(0, "0", repr(step)), "--step"
    (start,), (increment,) = sheet.normalised([found.row], [[found.start], [found.increment]])
    if step is not None:
        return Clock(0, start, repr(step)), "--step"
    if not float(increment) > 0:
        raise ValueError(f"the increment on line {found.row} is not positive; pass --step")
    return Clock(found.row, start, increment), f"the increment on line {found.row}"


def _has_times(sheet: Sheet) -> bool:
    """Whether a column is called a time, or the first holds an index, counts or even numbers."""
    if len(sheet.shape) == 1:
        return False
    if sheet.has_index or any(is_surely_time(sheet.header, n) for n in range(len(sheet.header))):
        return True
    if not sheet.shape[0] or len(sheet.rows) < 2:
        return False
    first = sheet.numbers([0])[0]
    return is_even(first) or (is_count(first) and bool((differences(first) > 0).all()))


def _counts_increments(times: list[str], clock: Clock, is_named: bool) -> bool:
    """Some instruments give both the increment and the times themselves."""
    numbers, increment = np.array(times, float), float(clock.increment)
    gap = np.abs(np.diff(numbers)).min(initial=np.inf)
    if (numbers % 1).any() or (gap == increment and (gap != 1 or numbers[0] == float(clock.start))):
        return False
    if gap != increment and (is_named or gap != 1):
        raise ValueError(
            f"line {clock.row} gives the increment {clock.increment}, but the rows have whole "
            f"numbers {gap:g} apart; pass the time between two rows as --step"
        )
    return True
