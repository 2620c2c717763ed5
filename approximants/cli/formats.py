"""An approximant as text. Every number is written with the digits that bring it back exactly."""

import csv
import io
import itertools
from collections.abc import Sequence
from typing import Any

from approximants.formats.hackbusch import to_hackbusch
from approximants.results.exp_sum import ExpSum

from .code import to_c, to_fortran
from .description import arrays, describe, formula


def _columns(a: Any) -> dict[str, list[str]]:
    """A complex array gives two. A `precise` sum gives all its digits."""
    precise = a.precise.to_fields() if getattr(a, "precise", None) else {}
    columns = {}
    for name, values in arrays(a).items():
        parts = {"real": values.real, "imag": values.imag} if values.dtype.kind == "c" else values
        parts = precise.get(name, parts)
        for part, numbers in parts.items() if isinstance(parts, dict) else [("", parts)]:
            texts = [n if isinstance(n, str) else f"{n:.16e}" for n in numbers]
            columns[f"{name.removesuffix('s')}_{part}".rstrip("_")] = texts
    return columns


def _rows(columns: dict[str, list[str]]) -> list[Sequence[str]]:
    return [list(columns), *itertools.zip_longest(*columns.values(), fillvalue="")]


def _table(a: Any, notes: list[str]) -> str:
    rows = _rows(_columns(a))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        f"{n or 'k':>4}" + "".join(f"{cell:>{w + 2}}" for cell, w in zip(row, widths, strict=True))
        for n, row in enumerate(rows)
    ]
    return "\n".join([*notes, formula(a), *describe(a, True), "", *map(str.rstrip, lines)]) + "\n"


def _csv(a: Any) -> str:
    columns, buffer = _columns(a), io.StringIO()
    for name in "origin", "first":
        if value := getattr(a, name, 0) or getattr(a, f"_{name}", 0):
            columns[name] = [f"{value:.16e}"] * max(map(len, columns.values()))
    csv.writer(buffer, lineterminator="\n").writerows(_rows(columns))
    return buffer.getvalue()


def _hackbusch(a: Any) -> str:
    columns = _columns(a)
    if (
        not isinstance(a, ExpSum)
        or list(columns) != ["weight", "exponent"]
        or a.origin
        or not len(a)
    ):
        raise ValueError(
            "--format hackbusch holds only a plain sum of real exponentials with the origin 0; use "
            "json or csv"
        )
    return to_hackbusch(*columns.values())


def render(a: Any, style: str, name: str, notes: list[str]) -> str:
    """`notes` may hold the user's own text, so they go only into the table."""
    if style == "table":
        return _table(a, notes)
    if style in ("c", "fortran"):
        return (to_c if style == "c" else to_fortran)(a, name)
    if style == "json":
        return a._to_json()
    return _csv(a) if style == "csv" else _hackbusch(a)
