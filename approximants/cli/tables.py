"""Two columns of numbers from a text file, as people save them.

Nothing that could be data is skipped or guessed at: it gets an error that names its line.
"""

import csv
import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from ..numerics.files import split_lines
from .columns import VALUES, called, choose, find, named_times
from .numerals import decimal_mark, is_number, normalise

_COMMENT = re.compile(r"\s*\"?(?:#(?![A-Z/0]+[!?]?(?:[,;\s\"]|$))|[%!]|//)+")  # but not #N/A
_TRAILING = re.compile(
    r"(?<=[\d.\s\"])(?:\s+|(?<=\d)(?<!/0))(?:#(?![A-Z/0]+[!?]?(?:[,;\s\"]|$))|!|//)[^\"]*$"
)
_PLAIN = {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"}
_PLAIN |= {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}  # full-width forms
_DELIMITERS = ";", "\t", "|", " ", ","
_TWO_NUMBERS, _DATE = r"[+-]?\.?\d[\d.]*[^\d.]+\.?\d", r"\d{1,4}([-/.])\d\d?\1\d{1,4}\b"
_SURVEYED = 400  # lines


class Line(NamedTuple):
    row: int
    text: str


class Columns(NamedTuple):
    """The numbers keep their digits, in a spelling that `float` reads."""

    rows: list[int]
    times: list[str]
    values: list[str]
    names: tuple[str, str]


def _split(text: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        fields = re.findall(r'"[^"]*"|\S+', text) if '"' in text else text.split()
        fields = [field.strip('"') for field in fields]
    elif '"' in text:
        try:
            fields = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            fields = [text]
    else:
        fields = text.split(delimiter)
    fields = [field.strip() for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _shape(fields: list[str]) -> tuple[bool, ...]:
    return tuple(map(is_number, fields))


def _layout(lines: list[Line]) -> tuple[str, tuple[bool, ...]]:
    """The delimiter, and which fields are numbers, that the most lines agree on."""
    sample = lines[:: len(lines) // _SURVEYED + 1]
    found = []
    for rank, delimiter in enumerate(_DELIMITERS):
        shapes = Counter(_shape(_split(line.text, delimiter)) for line in sample)
        count = sum(n for shape, n in shapes.items() if sum(shape) > 1)
        common = max(
            (s for s in shapes if sum(s) > 1), key=lambda s: (shapes[s], sum(s)), default=()
        )
        found.append(
            (
                count > len(sample) / 2 or count / len(sample),
                sum(common) / max(len(common), 1),
                -rank,
                common,
            )
        )
    _, _, rank, shape = max(found)
    if not shape:
        row, text = lines[len(lines) // 2]
        raise ValueError(
            f"line {row}, {text!r:.50}, does not hold two numbers; there must be a column of times "
            "and one of values, without units or dates"
        )
    return _DELIMITERS[-rank], shape


def _header(above: list[Line], delimiter: str, width: int, wanted: list[str]) -> list[str]:
    """The names of the columns. A row of units, or a comment, may lie between them and the data."""
    headers = []
    for _, text in above[::-1][:20]:
        text = _COMMENT.sub("", text, 1) if _COMMENT.match(text) else text
        choices = [_split(text, delimiter)]
        if delimiter in " \t":
            choices += [
                re.split(r"\s{2,}|\t", text.strip()),
                re.split(r"\s+(?![(\[/])", text.strip()),
            ]
        headers += [names for names in choices if len(names) == width and not all(_shape(names))][
            :1
        ]
    keys = [name for name in wanted if not name.isdecimal()]
    fitting = (h for h in headers if all(find(h, key) for key in keys) and (keys or named_times(h)))
    return next(fitting, headers[0] if headers else [])


def read_columns(text: str, time: str | None, value: str | None, decimal: str | None) -> Columns:
    text = text if text.isascii() else text.translate(str.maketrans(_PLAIN))
    filled = [
        Line(*pair) for pair in enumerate(split_lines(text), 1) if pair[1].strip(' \t\f\v,;|"')
    ]
    lines = filled
    if re.search("[#%!]|//", text):
        lines = [
            Line(row, _TRAILING.sub("", line)) for row, line in filled if not _COMMENT.match(line)
        ]
    while lines and not re.search(r"(?i)\d|\b(nan?|inf|null)\b", lines[-1].text):  # a last remark
        lines = lines[:-1]
    if not lines:
        raise ValueError("it holds no numbers; there must be a column of times and one of values")
    delimiter, shape = _layout(lines)
    tables = [_split(line.text, delimiter) for line in lines]
    start = next(n for n, fields in enumerate(tables) if _shape(fields) == shape)
    # Rows just above may be data with a flaw, or with a gap in a column that is not wanted.
    while start and _is_flawed(tables[start - 1], shape, len(lines) - start):
        start -= 1
    above = [line for line in filled[: start + 10**4] if line.row < lines[start].row]
    header = _header(above, delimiter, len(shape), [key for key in (time, value) if key])
    is_tabbed = delimiter == " " and above and "\t" in lines[start].text
    names = _split(above[-1].text, "\t") if is_tabbed and not _COMMENT.match(above[-1].text) else []
    if len(names) > len(shape) and all(names):  # Tabs then mark empty cells, and do not align.
        delimiter, header, shape = "\t", names, (True,) * len(names)
        tables = [_split(line.text, delimiter) for line in lines]
    chosen = choose(header, shape, time, value, lines[start].row)
    for (row, line), fields in zip(lines[start:], tables[start:], strict=True):
        is_short = len(fields) < len(shape) and (delimiter == " " or len(fields) <= max(chosen))
        if is_short or len(fields) > len(shape):
            raise ValueError(
                f"line {row}, {line!r:.50}, has {len(fields)} filled "
                f"column{'s' * (len(fields) != 1)} where the others have {len(shape)}; correct it, "
                "or start it with #"
            )
        for n in chosen:
            if not is_number(fields[n]):
                raise ValueError(
                    f"on line {row}, {fields[n]!r:.40} in column {n + 1} is not a number; correct "
                    "the line, or start it with #"
                )
    rows = [line.row for line in lines[start:]]
    columns = [[fields[n] for fields in tables[start:]] for n in chosen]
    if (
        decimal is None
        and delimiter == ","
        and not any("," in field for part in columns for field in part)
    ):
        decimal = "point"
    mark = decimal_mark(rows, columns) if decimal is None else {"point": ".", "comma": ","}[decimal]
    times, values = (
        [normalise(*pair, mark) for pair in zip(rows, part, strict=True)] for part in columns
    )
    if time is None and value is None:
        _check_roles(lines[start], times, values, header, chosen, delimiter)
    first, second = (repr(header[n]) if header and header[n] else f"column {n + 1}" for n in chosen)
    return Columns(rows, times, values, (first, second))


def _check_roles(
    top: Line,
    times: list[str],
    values: list[str],
    header: list[str],
    chosen: list[int],
    delimiter: str,
) -> None:
    """Refuse columns that were chosen for the user, if their numbers speak against that."""
    steps, changes = (np.diff(list(map(float, column))) for column in (times, values))
    if len(steps) < 2:
        return
    is_even = np.ptp(steps) < 0.5 * np.abs(steps).min()
    is_named = chosen[1] in called(header, VALUES)
    if chosen[0] > chosen[1] and (changes > 0).all() and not (is_even or is_named):
        raise ValueError(
            f"{header[chosen[0]]!r:.40} above column {chosen[0] + 1} suggests a time, but so do "
            f"the numbers in column {chosen[1] + 1}; choose with --time"
        )
    if is_even or (steps >= 0).all():
        return
    if (times[0], values[0]) == (str(len(steps)), "2"):
        raise ValueError(
            f"line {top.row}, {top.text!r:.50}, may count the rows and columns; start it with #, "
            "or pass --time 1 if it is data"
        )
    if (
        delimiter == ","
        and not header
        and all(map(str.isdecimal, values))
        and all(t.lstrip("-").isdecimal() for t in times)
    ):
        raise ValueError(
            f"line {top.row}, {top.text!r:.50}, may be one number with a decimal comma; add a "
            "column of times, or pass --time 1 if it is two"
        )


def _is_flawed(fields: list[str], shape: tuple[bool, ...], following: int) -> bool:
    """Whether a line above the data looks like more of it, and not like a title or a count."""
    if fields == [str(following)] or 0 in named_times(fields[:1]):
        return False
    if re.match(_TWO_NUMBERS, text := " ".join(fields)) and not re.match(_DATE, text):
        return True
    numbers = [a and b for a, b in zip(_shape(fields), shape, strict=False)]
    is_blank = all(
        re.fullmatch(r"(?i)[+-]?(|nan?|inf\w*|n/a|null|none|#.*|-+)", f) or is_number(f)
        for f in fields
    )
    is_title = bool(re.fullmatch(r"[^\W\d][^\d]* \d+", text))  # such as "Run 7"
    return any(numbers) and (is_blank or (len(fields) == len(shape) and not is_title))
