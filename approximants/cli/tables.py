"""Two columns of numbers from a text file, as people save them.

Nothing that could be data is skipped or guessed at: it gets an error that names its line.
"""

import csv
import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from ..numerics.files import split_lines

_COMMENT = re.compile(r"\s*\"?(?:#(?![A-Z/0]+[!?]?(?:[,;\s\"]|$))|[%!]|//)+")  # but not #N/A
_TRAILING = re.compile(
    r"(?<=[\d.\s\"])(?:\s+|(?<=\d))(?:#(?![A-Z/0]+[!?]?(?:[,;\s\"]|$))|!|//)[^\"]*$"
)
_NUMBER = re.compile(
    r"[+-]?(?:[0-9][0-9.,' ]*|[.,][0-9]+)(?:[eEdD][+-]?[0-9]+|(?<=[0-9]{4})[+-][0-9]{3})?"
)
_PLAIN = {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"}
_PLAIN |= {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}  # full-width forms
_DELIMITERS = ";", "\t", "|", " ", ","
_SURVEYED = 400  # lines
_TIMES = {"t", "time", "times", "zeit", "temps", "tiempo", "tempo", "delay", "lag", "x"}
_VALUES = {"value", "values", "y", "signal"}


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


def _is_number(field: str) -> bool:
    if not _NUMBER.fullmatch(field) or field[-1] == ",":
        return False
    return " " not in field or bool(re.fullmatch(r"[+-]?\d{1,3}( \d{3})+([.,]\d+)?", field))


def _shape(fields: list[str]) -> tuple[bool, ...]:
    return tuple(map(_is_number, fields))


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
    fitting = (
        h for h in headers if all(_find(h, key) for key in keys) and (keys or _named(h, _TIMES))
    )
    return next(fitting, headers[0] if headers else [])


def _bare(name: str) -> str:
    """Without its unit."""
    return re.split(r"\s*[(\[/]", name)[0].strip().casefold()


def _named(header: list[str], names: set[str]) -> list[int]:
    return [n for n, name in enumerate(header) if re.split("[ _]", _bare(name))[0] in names]


def _find(header: list[str], key: str) -> list[int]:
    for form in str, str.casefold, _bare:
        if found := [
            n
            for n, name in enumerate(header)
            if form(name) in (key, form is not str and key.casefold())
        ]:
            return found
    return []


def _choose(
    header: list[str], shape: tuple[bool, ...], time: str | None, value: str | None, row: int
) -> list[int]:
    listing = ", ".join(map(repr, header)) or f"numbered 1 to {len(shape)}"

    def given(option: str, key: str | None) -> int | None:
        if key is None:
            return None
        found = _find(header, key)
        if not found and key.isdecimal() and 1 <= int(key) <= len(shape):
            found = [int(key) - 1]
        if len(found) != 1:
            hint = "" if all(name.isascii() for name in header) else ", or --encoding"
            raise ValueError(
                f"{option} {key!r} must match one column, and they are {listing:.300}; give its "
                f"number{hint}"
            )
        return found[0]

    first, second = given("--time", time), given("--value", value)
    free = [n for n, is_number in enumerate(shape) if is_number and n not in (first, second)]
    if header and not header[0] and len(free) > (first is None) + (second is None):
        free = [n for n in free if n]  # the index of a data frame
    if first is None:
        named = [n for n in _named(header, _TIMES) if n in free]
        first = (
            named[0] if len(named) == 1 else free[0] if len(free) == 1 + (second is None) else None
        )
    if second is None and first is not None:
        free = [n for n in free if n != first]
        named = free if len(free) == 1 else [n for n in _named(header, _VALUES) if n in free]
        second = named[0] if len(named) == 1 else None
    if first is None or second is None or first == second:
        raise ValueError(
            f"line {row} has the columns {listing:.300}; choose two with --time and --value"
            + ", and if commas are decimal marks there, separate the columns otherwise"
            * (not header)
        )
    return [first, second]


def _decimal_mark(rows: list[int], columns: Sequence[list[str]]) -> str:
    """A mark is a decimal one unless, wherever it occurs, it could group thousands."""
    proofs: dict[str, tuple[int, str]] = {}
    doubts: dict[str, tuple[int, str]] = {}
    for column in columns:
        has_whole = any(re.fullmatch(r"[+-]?\d{3}", field) for field in column)
        for mark, other in ".,", ",.":
            for row, field in zip(rows, column, strict=True):
                if (
                    mark not in field
                    or field.count(mark) > 1
                    or field.rfind(other) > field.find(mark)
                ):
                    continue
                if not re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", field):
                    proofs.setdefault(mark, (row, field))
                    break
                if mark == "," or has_whole:
                    doubts.setdefault(mark, (row, field))
                else:
                    proofs.setdefault("?", (row, field))
    if "." in proofs and "," in proofs:
        (a, first), (b, second) = proofs["."], proofs[","]
        raise ValueError(
            f"line {a} has a decimal point in {first!r:.40}, and line {b} a decimal comma in "
            f"{second!r:.40}; use one of them"
        )
    mark = "," if "," in proofs else "."
    unsure = doubts.get("," if mark == "." else ".") or (proofs.get("?") if mark == "," else None)
    if unsure := unsure or (None if mark in proofs else doubts.get(mark)):
        raise ValueError(
            f"on line {unsure[0]}, the mark in {unsure[1]!r} may be a decimal one or may group "
            "thousands; pass --decimal point or --decimal comma"
        )
    return mark


def _normalise(row: int, field: str, mark: str) -> str:
    text = field
    if re.search(r"[' ]|,.*[,.]|\..*[,.]", text) or ("," if mark == "." else ".") in text:
        groups = re.match(rf"[+-]?[1-9]\d{{0,2}}(?:(?!\{mark})[.,' ]\d{{3}})+(?![\d' ])", text)
        text = re.sub("[.,' ]", "", groups[0]) + text[groups.end() :] if groups else "?"
        text = "?" if ("," if mark == "." else ".") in text else text
    text = text.replace(",", ".").lower().replace("d", "e")
    if (
        len(text) > 8 and text[-4] in "+-" and "e" not in text
    ):  # Fortran drops the E before three digits.
        text = f"{text[:-4]}e{text[-4:]}"
    try:
        if math.isfinite(float(text)):
            return text
    except ValueError:
        pass
    raise ValueError(
        f"on line {row}, {field!r:.40} is no finite number with the decimal mark {mark!r}"
    )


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
    while lines and not re.search(r"\d", lines[-1].text):  # a closing remark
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
    chosen = _choose(header, shape, time, value, lines[start].row)
    for (row, line), fields in zip(lines[start:], tables[start:], strict=True):
        is_short = len(fields) < len(shape) and (delimiter == " " or len(fields) <= max(chosen))
        if is_short or len(fields) > len(shape):
            raise ValueError(
                f"line {row}, {line!r:.50}, has {len(fields)} filled "
                f"column{'s' * (len(fields) != 1)} where the others have {len(shape)}; correct it, "
                "or start it with #"
            )
        for n in chosen:
            if not _is_number(fields[n]):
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
    mark = (
        _decimal_mark(rows, columns) if decimal is None else {"point": ".", "comma": ","}[decimal]
    )
    times, values = (
        [_normalise(*pair, mark) for pair in zip(rows, part, strict=True)] for part in columns
    )
    first, second = (repr(header[n]) if header and header[n] else f"column {n + 1}" for n in chosen)
    return Columns(rows, times, values, (first, second))


def _is_flawed(fields: list[str], shape: tuple[bool, ...], following: int) -> bool:
    """Whether a line above the data looks like more of it, and not like a title or a count of
    rows."""
    if fields == [str(following)]:
        return False
    numbers = [a and b for a, b in zip(_shape(fields), shape, strict=False)]
    is_blank = all(
        re.fullmatch(r"(?i)[+-]?(|nan?|inf\w*|n/a|null|none|#.*|-+)", f) or _is_number(f)
        for f in fields
    )
    is_title = bool(re.fullmatch(r"[^\W\d][^\d]* \d+", " ".join(fields)))  # such as "Run 7"
    return any(numbers) and (is_blank or (len(fields) == len(shape) and not is_title))
