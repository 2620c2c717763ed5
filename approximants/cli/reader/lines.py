"""The lines of a data file, their fields, and where the data begin."""

import csv
import re
from collections import Counter
from typing import NamedTuple

from approximants._core.runtime.files import split_lines

from .columns import SETTING, named_times
from .numerals import NUMBER_START, is_number

_HASH = r"#(?![A-Z/0]+[!?]?(?:[,;\s\"]|$))"  # but not a spreadsheet's #N/A
COMMENT = re.compile(rf"\s*\"?(?:{_HASH}|[%!]|//)+")
_TRAILING = re.compile(rf"(?<=[\d.\s\"])(?:\s+|(?<=\d)(?<!/0))(?:{_HASH}|!|//)[^\"]*$")
_PLAIN = {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"}
_PLAIN |= {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}  # full-width forms
DELIMITERS = ";", "\t", "|", " ", ","
_TWO_NUMBERS, _DATE = r"[+-]?\.?\d[\d.]*[^\d.]+\.?\d", r"\d{1,4}([-/.])\d\d?\1\d{1,4}\b"
SURVEYED = 400  # lines, where a sample will do


class Line(NamedTuple):
    row: int
    text: str

    def __str__(self) -> str:
        """As messages cite it."""
        return f"line {self.row}, {self.text!r:.50}"


def filled_lines(text: str) -> list[Line]:
    text = text if text.isascii() else text.translate(str.maketrans(_PLAIN))
    return [Line(*pair) for pair in enumerate(split_lines(text), 1) if pair[1].strip(' \t\f\v,;|"')]


def without_remarks(lines: list[Line], has_comments: bool) -> list[Line]:
    if has_comments:
        lines = [
            Line(row, _TRAILING.sub("", line)) for row, line in lines if not COMMENT.match(line)
        ]
    while lines and not re.search(r"(?i)\d|\b(nan?|inf|null)\b", lines[-1].text):  # a last remark
        lines = lines[:-1]
    if not lines:
        raise ValueError("it holds no numbers; there must be a column of times and one of values")
    return lines


def uncommented(text: str) -> str:
    return text[mark.end() :] if (mark := COMMENT.match(text)) else text


def split(text: str, delimiter: str) -> list[str]:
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


def shape_of(fields: list[str]) -> tuple[bool, ...]:
    return tuple(map(is_number, fields))


def layout(lines: list[Line], has_decimal_commas: bool) -> tuple[str, tuple[bool, ...]]:
    """The delimiter, and which fields are numbers, that the most lines agree on."""
    sample = lines[:: len(lines) // SURVEYED + 1]
    found, lone = [], []
    for rank, delimiter in enumerate(DELIMITERS):
        shapes = Counter(shape_of(split(line.text, delimiter)) for line in sample)
        lone.append(shapes[True,])
        count = sum(n for shape, n in shapes.items() if sum(shape) > 1)
        if delimiter == "," and has_decimal_commas and max(lone) >= count:
            continue
        common = max(
            (s for s in shapes if sum(s) > 1), key=lambda s: (shapes[s], sum(s)), default=()
        )
        share = count > len(sample) / 2 or count / len(sample)
        found.append((share, sum(common) / max(len(common), 1), -rank, count, common))
    _, _, rank, count, shape = max(found)
    if max(lone) > 2 * count:
        return DELIMITERS[lone.index(max(lone))], (True,)
    if not shape:
        raise not_two_numbers(lines)
    return DELIMITERS[-rank], shape


def not_two_numbers(lines: list[Line]) -> ValueError:
    return ValueError(
        f"{lines[len(lines) // 2]}, does not hold two numbers; there must be a column of times and "
        "one of values, without units or dates, or else values alone and --step"
    )


def first_of_data(tables: list[list[str]], shape: tuple[bool, ...]) -> int:
    fitting = (n for n, fields in enumerate(tables) if shape_of(fields) == shape)
    start = next(fitting)
    if start and is_clock(tables[start - 1]):
        start = next(fitting, start)
    # Rows just above may be data with a flaw, or with a gap in a column that is not wanted.
    while start and _is_flawed(tables[start - 1], shape, len(tables) - start):
        if start > 1 and is_clock(tables[start - 2]):
            break
        start -= 1
    # pandas numbers the columns that have no names.
    return start or int(tables[0] == ["", *map(str, range(len(shape) - 1))])


def is_clock(fields: list[str]) -> bool:
    """Whether a line holds just `Start` and `Increment`, so that the next has their numbers."""
    return len(fields) == 2 and all(map(SETTING.fullmatch, fields))


def _is_flawed(fields: list[str], shape: tuple[bool, ...], following: int) -> bool:
    """Whether a line above the data looks like more of it, and not like a title or a count."""
    if fields == [str(following)] or 0 in named_times(fields[:1]):
        return False
    if fields and SETTING.fullmatch(fields[0]):
        return False
    text = " ".join(fields)
    is_numeric = bool(NUMBER_START.match(text)) and not re.match(_DATE, text)
    if is_numeric and re.match(_TWO_NUMBERS, text):
        return True
    numbers = [a and b for a, b in zip(shape_of(fields), shape, strict=False)]
    is_blank = all(
        re.fullmatch(r"(?i)[+-]?(|nan?|inf\w*|n/a|null|none|#.*|-+)", f) or is_number(f)
        for f in fields
    )
    is_title = bool(re.fullmatch(r"[^\W\d][^\d]* \d+", text))  # such as "Run 7"
    if len(shape) == 1:
        return is_blank or is_numeric
    return any(numbers) and (is_blank or (len(fields) == len(shape) and not is_title))
