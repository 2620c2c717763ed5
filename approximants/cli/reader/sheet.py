"""A data file as rows of fields, with the names of its columns."""

import re

from .columns import is_index
from .lines import COMMENT, SURVEYED, filled_lines, first_of_data, layout, split, without_remarks
from .numerals import decimal_mark, is_number, normalise
from .preamble import read_header, row_names_header

_REMEDY = "correct the line, start it with #, or leave a preamble out with --skip"


class Sheet:
    """The data lines of a file, and what stands above them."""

    def __init__(self, text: str, skip: int, wanted: list[str], decimal: str | None) -> None:
        filled = filled_lines(text)
        self.skipped = [line for line in filled[:skip] if line.row <= skip]
        if not (filled := filled[len(self.skipped) :]) and skip:
            raise ValueError(f"--skip {skip} leaves none of its lines")
        lines = without_remarks(filled, bool(re.search("[#%!]|//", text)))
        self.delimiter, self.shape = layout(lines, decimal == "comma")
        tables = [split(line.text, self.delimiter) for line in lines]
        start = first_of_data(tables, self.shape)
        self.lines, self.fields, self._decimal = lines[start:], tables[start:], decimal
        self.rows, self.top = [line.row for line in self.lines], lines[start]
        self.above = [line for line in filled[: start + 10**4] if line.row < self.top.row]
        self.header = self._header(wanted)
        self.has_index = is_index(self.header, [row[0] for row in self.fields[:SURVEYED] if row])

    def _header(self, wanted: list[str]) -> list[str]:
        if not self.above:
            return []
        last, width = self.above[-1], len(self.shape)
        if self.delimiter == " " and "\t" in self.top.text and not COMMENT.match(last.text):
            names = split(last.text, "\t")
            if len(names) > width and all(names):  # Tabs then mark empty cells, and do not align.
                self.delimiter, self.shape = "\t", (True,) * len(names)
                self.fields = [split(line.text, "\t") for line in self.lines]
                return names
        cells = 0 if self.delimiter == " " else self.top.text.count(self.delimiter) + 1
        if not read_header([last], self.delimiter, width, cells, []) and (
            names := row_names_header(last, self.fields[:SURVEYED], self.top, self.delimiter)
        ):
            return names
        return read_header(self.above, self.delimiter, width, cells, wanted)

    def name(self, n: int) -> str:
        return repr(self.header[n]) if self.header and self.header[n] else f"column {n + 1}"

    def numbers(self, chosen: list[int]) -> list[list[str]]:
        width = len(self.shape)
        for line, fields in zip(self.lines, self.fields, strict=True):
            is_short = len(fields) < width and (self.delimiter == " " or len(fields) <= max(chosen))
            if is_short or len(fields) > width:
                raise ValueError(
                    f"{line}, has {len(fields)} filled "
                    f"column{'s' * (len(fields) != 1)} where the others have {width}; {_REMEDY}"
                )
            for n in chosen:
                if not is_number(fields[n]):
                    raise ValueError(
                        f"on line {line.row}, {fields[n]!r:.40} in column {n + 1} is not a number; "
                        + _REMEDY
                    )
        return self.normalised(self.rows, [[fields[n] for fields in self.fields] for n in chosen])

    def normalised(self, rows: list[int], columns: list[list[str]]) -> list[list[str]]:
        if self._decimal is not None:
            mark = {"point": ".", "comma": ","}[self._decimal]
        elif self.delimiter == "," and not any("," in field for part in columns for field in part):
            mark = "."
        else:
            mark = decimal_mark(rows, columns)
        return [
            [normalise(*pair, mark) for pair in zip(rows, part, strict=True)] for part in columns
        ]
