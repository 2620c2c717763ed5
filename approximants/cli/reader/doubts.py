"""Refusals of a reading that the file itself speaks against."""

import numpy as np

from .columns import VALUES, called, is_only_time, is_surely_time, named_times
from .lines import split
from .preamble import has_time_unit, mention_of_step
from .sheet import Sheet
from .times import differences, is_count, is_even


def check_counts(sheet: Sheet, times: list[str], name: str, any_wording: bool) -> None:
    """Refuse to take counts for times, if the file may say how far apart they are."""
    above = [line for line in sheet.above if split(line.text, sheet.delimiter) != sheet.header]
    above += sheet.above[-1:] if len(sheet.shape) > 2 else []
    line = mention_of_step(sheet.skipped + above, sheet.delimiter, any_wording)
    if line is not None and is_count(times):
        raise ValueError(
            f"{name} may count samples, and {line}, may give their step; pass it as --step, or "
            "--step 1 to keep the counts"
        )


def check_top(sheet: Sheet, values: list[str], times: list[str] | None = None) -> None:
    """Refuse a first row that may be no data."""
    if len(values) < 3:
        return
    changes = differences(values)
    steps = differences(times) if times else np.ones(len(changes))
    first, following = sheet.fields[0], str(len(values) - 1)
    largest = np.abs(changes[1:]).max()
    is_apart = abs(changes[0]) > 10 * largest
    is_against = abs(changes[0]) > largest and (np.sign(changes[0]) * changes[1:4] < 0).all()
    # Where pandas writes this header, it gives every float a decimal point.
    is_alone = not any(map(str.isdecimal, values[1:] + (times or [])[1:]))
    is_numbered = first == list(map(str, range(len(first)))) and not sheet.above
    if first == [following, "2"] and (steps < 0).any() and not is_even(times or values):
        doubt = "count the rows and columns"
    elif first == [following] and (is_apart or not values[1].isdecimal()):
        doubt = "count the rows"
    elif is_numbered and (is_apart or (is_alone and (is_against or not steps[0]))):
        doubt = "number the columns"
    else:
        return
    raise ValueError(
        f"{sheet.top}, may {doubt}; pass --skip {sheet.top.row}, "
        + ("or --time 1 if it is data" if times else "or add a decimal point if it is data")
    )


def _check_unused(sheet: Sheet, times: list[str], chosen: list[int]) -> None:
    """Refuse uneven times with a doubtful name beside an even column, unless that numbers them."""
    if is_only_time(sheet.header, chosen[0]):
        return
    is_rising = bool((differences(times) > 0).all())
    for n in set(np.flatnonzero(sheet.shape).tolist()) - set(chosen):
        try:
            (other,) = sheet.numbers([n])
        except ValueError:  # An unused column may have gaps.
            continue
        has_unit = bool(sheet.header) and has_time_unit(sheet.header[n])
        is_numbering = is_count(other) and not has_unit and (is_rising or sheet.has_index)
        if is_even(other) and not is_numbering:
            raise ValueError(
                f"from line {sheet.top.row} on, the numbers in column {n + 1} look more like times "
                f"than those in column {chosen[0] + 1}; choose with --time"
            )


def check_roles(sheet: Sheet, times: list[str], values: list[str], chosen: list[int]) -> None:
    """Refuse columns that were chosen for the user, if their numbers speak against that."""
    header, row = sheet.header, sheet.top.row
    if sheet.has_index and 0 in chosen and (chosen[1] == 0 or is_even(values)):
        raise ValueError(
            f"from line {row} on, column 1 seems to number the rows, and column "
            f"{max(chosen) + 1} to hold the times; add the values, or pass --time and --value"
        )
    if is_even(times):
        return
    _check_unused(sheet, times, chosen)
    is_named = chosen[0] in named_times(header)
    if is_named and chosen[1] in called(header, VALUES):
        return
    steps, changes = differences(times), differences(values)
    is_rising = bool((steps >= 0).all())
    if is_rising and not steps.all():
        return  # The repeated time is the thing to name.
    # Where spaces part the columns, a title such as "Time series" passes for a header.
    if chosen[0] < chosen[1] and is_surely_time(header, chosen[0]) and sheet.delimiter != " ":
        return
    is_other = is_even(values) or ((changes > 0).all() and (chosen[0] > chosen[1] or not is_rising))
    if is_other and is_named:
        raise ValueError(
            f"{header[chosen[0]]!r:.40} above column {chosen[0] + 1} suggests a time, but so do "
            f"the numbers in column {chosen[1] + 1} from line {row} on; choose with --time"
        )
    is_after_index = bool(chosen[0] and sheet.shape[0] and 0 not in chosen and not is_named)
    if is_other or (is_after_index and not is_rising):
        raise ValueError(
            f"from line {row} on, the numbers in column {chosen[1] + 1 if is_other else 1} look "
            f"more like times than those in column {chosen[0] + 1}; choose with --time"
        )
    is_whole = all(map(str.isdecimal, values)) and all(t.lstrip("-").isdecimal() for t in times)
    if sheet.delimiter == "," and not header and is_whole and not is_rising:
        raise ValueError(
            f"{sheet.top}, may be one number with a decimal comma; pass --decimal "
            "comma and --step, or --time 1 if it is two"
        )
