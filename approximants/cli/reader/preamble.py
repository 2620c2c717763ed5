"""What the lines above the data say: the names of the columns, and an instrument's time step."""

import itertools
import re
from typing import NamedTuple

from .columns import SETTING, find, named_times
from .lines import COMMENT, DELIMITERS, Line, is_clock, shape_of, split, uncommented
from .numerals import NUMBER_START, is_number

_SEARCHED = 20  # lines, for a header
_TIME_UNIT = re.compile(
    r"(?i)[(\[]?([fpnuµμm]?s(ecs?)?|\w*seconds?|min(ute)?s?|h(ou)?rs?|h|d|days?|years?)\.?[)\]]?"
)
_UNIT = re.compile(r"(?i)|-+|%|[(\[].*[)\]]|a\.? ?u\.?|[kmnuµμ]?[va]|volts?|counts?")
_INCREMENT = re.compile(r"(?i)increment")
_STEP = (
    r"(?i)(?:sampl\w*[ _]?(?:interval|rate|period|freq|time)|time[ _]?(?:step|base|calibration|per)"
    r"|\b(?:delta[ _]?[tx]|dt|interval|step(?=\s*[:=,;(\t])|dwell|[tx][ _]?incr?|fs(?=\s*[:=]))\b"
    r"|(?:\bh|horizontal |time[ _]?)resolution|resolution(?=\W*[\d.]+ ?[fpnuµμm]?s\b)"
    r"|\brate(?=\W*[\d.]+ ?[kmg]?(?:hz|sa?/s)\b)"
    r"|(?:bin|channel|step)[ _]?(?:width|size)|s/(?:ch|bin)|time/\w|[δ∆][tx]|\b(?:dt|dwell)_"
    r"|frame[ _]?(?:rate|time)|data[ _]?pitch|(?:sampling|scan rate)(?=\W*[\d.]+ ?[kmg]?hz\b))"
)
_STEP_BESIDE = re.compile(_STEP + r"\D{0,30}(\d[\d.eE+-]*(?:,\d+)?)")
_STEP_ABOVE = re.compile(_STEP + r"|^(?:step|delta|in[ck]r\w*)(?: ?[(\[].*)?$")
_ONE = re.compile(r"1([.,]0*)?([eE][+-]?0+)?")


class Clock(NamedTuple):
    """An instrument's `Start` and `Increment`, as they are written."""

    row: int
    start: str
    increment: str


def _settings(line: Line, following: Line | None, delimiter: str) -> dict[str, Line]:
    """Each has its number after it, or below it in a line that is no data."""
    names = split(re.sub(r"\s*[:=]\s*", delimiter, uncommented(line.text)), delimiter)
    keys = {key[1].lower(): n for n, key in enumerate(map(SETTING.fullmatch, names)) if key}
    below = split(uncommented(following.text), delimiter) if following else []
    has_numbers = any(map(NUMBER_START.match, names))
    if following and len(below) == len(names) and not has_numbers:
        has_increment = "increment" in keys and is_number(below[keys["increment"]])
        return {key: Line(following.row, below[n]) for key, n in keys.items() if has_increment}
    found = {}
    for key, n in keys.items():
        number, after = [*names, "", ""][n + 1 : n + 3]
        number = re.sub(r"(?<=\d) ?s$", "", number)
        if key == "start" and _TIME_UNIT.fullmatch(re.sub(r"^[\d.+-]+ ?", "", number)):
            found[key] = Line(line.row, number)  # It must not pass for 0.
        # Anything else after it may be a unit, or the digits after a decimal comma.
        if is_number(number) and (after in ("", "s") or SETTING.fullmatch(after)):
            found[key] = Line(line.row, number)
    return found


def read_clock(above: list[Line]) -> Clock | None:
    found: dict[str, Line] = {}
    for line, following in itertools.zip_longest(above, above[1:]):
        if SETTING.search(line.text):
            readings = [_settings(line, following, mark) for mark in DELIMITERS]
            fullest = max(readings, key=len)
            found.update(fullest)
    if "increment" not in found:
        return None
    row, increment = found["increment"]
    if not is_number(start := found["start"].text if "start" in found else "0"):
        raise ValueError(
            f"on line {row}, the start {start!r:.40} is not a number; correct it, or pass "
            f"--skip {row} and --step"
        )
    return Clock(row, start, increment)


def _steps_in(line: Line, following: Line | None, delimiter: str) -> list[str]:
    """The numbers that stand beside a word for a step, or below one."""
    names = split(uncommented(line.text), delimiter)
    below = split(uncommented(following.text), delimiter) if following else []
    pairs = zip(names, below, strict=False) if len(names) > 1 and not any(shape_of(names)) else ()
    cells = [cell for name, cell in pairs if _STEP_ABOVE.search(name) and re.match(r"\.?\d", cell)]
    return _STEP_BESIDE.findall(line.text) + cells


def mention_of_step(above: list[Line], delimiter: str, any_wording: bool) -> Line | None:
    """A line that may give a time step other than 1, in a way that `read_clock` does not read."""
    for line, following in list(itertools.zip_longest(above, above[1:]))[::-1]:
        steps = _steps_in(line, following, delimiter) if any_wording else []
        if _INCREMENT.search(line.text) or not all(map(_ONE.fullmatch, steps)):
            return line
    return None


def has_time_unit(name: str) -> bool:
    """As "seconds" and "Elapsed (ms)" have."""
    return len(name) > 1 and bool(_TIME_UNIT.fullmatch(re.split(r"[ _/]|(?=[(\[])", name)[-1]))


def _names(text: str, delimiter: str, width: int, cells: int = 0) -> list[str]:
    """Those in a line, if they are as many as the columns. Some of a row's `cells` may be empty."""
    text = uncommented(text)
    choices = [split(text, delimiter)]
    if is_clock(choices[0]):
        return []
    if delimiter in " \t":
        choices += [re.split(gap, text.strip()) for gap in (r"\s{2,}|\t", r"\s+(?![(\[/])")]
    for names in choices:
        if names and names[0].endswith(":") and not names[-1].endswith(":"):  # as in "Data: y x"
            names = names[1:]
        has_numbers = any(shape_of(names))
        if len(names) == cells or all(map(SETTING.fullmatch, names[width:])):
            names = names[:width]
        # A line such as "Gain 20" names nothing, but the columns beside a time may be numbered.
        if len(names) == width and (not has_numbers or not names[0] or named_times(names[:1])):
            return names
    return []


def _is_units(names: list[str]) -> bool:
    return any(map(_TIME_UNIT.fullmatch, names)) or all(map(_UNIT.fullmatch, names))


def read_header(
    above: list[Line], delimiter: str, width: int, cells: int, wanted: list[str]
) -> list[str]:
    """The last line of names that fits the columns, or the last that has those that are wanted.

    A row of units, or a comment, may lie between it and the data.
    """
    lines = [(line, _names(line.text, delimiter, width, cells)) for line in above[::-1][:_SEARCHED]]
    headers = [(line, names) for line, names in lines if names]
    if keys := [name for name in wanted if not name.isdecimal()]:
        for _, names in headers:
            if all(find(names, key) for key in keys):
                return names
    if len(headers) < 2:
        return headers[0][1] if headers else []
    (line, names), (upper, others) = headers[:2]
    is_remark = COMMENT.match(line.text) and not COMMENT.match(upper.text) and named_times(others)
    is_units = _is_units(names) and upper.row >= line.row - 2
    return others if (is_units or is_remark) and not named_times(names) else names


def row_names_header(line: Line, data: list[list[str]], top: Line, delimiter: str) -> list[str]:
    """R leaves the row names out of its header. Without quotes, that might be a title, or names
    of the first columns; so one must then name a time whose numbers rise."""
    width = len(data[0])
    names = _names(line.text, delimiter, width - 1) if width > 1 else []
    labels = [fields[0] for fields in data]
    if not names or len(set(labels)) < len(labels) or any(len(row) != width for row in data):
        return []
    if line.text.lstrip().startswith('"') and top.text.lstrip().startswith('"'):
        return ["", *names]
    if len(times := named_times(names)) != 1 or any(
        is_number(x) and not x.isdecimal() for x in labels
    ):
        return []
    try:
        numbers = [float(fields[times[0] + 1].replace(",", ".")) for fields in data]
    except ValueError:
        return []
    is_rising = all(a < b for a, b in itertools.pairwise(numbers))
    is_counted = labels[0] == "1" or line.text[0].isspace() or not is_number(labels[0])
    return ["", *names] if is_rising and is_counted and width > 2 else []
