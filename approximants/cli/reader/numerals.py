"""Numbers as people write them: decimal commas, grouped thousands and Fortran's exponents."""

import math
import re
from collections.abc import Sequence

_NUMBER = re.compile(
    r"[+-]?(?:[0-9][0-9.,' ]*|[.,][0-9]+)(?:[eEdD][+-]?[0-9]+|(?<=[0-9]{4})[+-][0-9]{3})?"
)
NUMBER_START = re.compile(r"[+-]?\.?\d")


def is_number(field: str) -> bool:
    if not _NUMBER.fullmatch(field) or field[-1] == ",":
        return False
    return " " not in field or bool(re.fullmatch(r"[+-]?\d{1,3}( \d{3})+([.,]\d+)?", field))


def decimal_mark(rows: list[int], columns: Sequence[list[str]]) -> str:
    """A mark is a decimal one unless, wherever it occurs, it could group thousands."""
    proofs: dict[str, tuple[int, str]] = {}
    doubts: dict[str, tuple[int, str]] = {}
    for column in columns:
        has_whole = any(re.fullmatch(r"[+-]?[1-9]\d{0,2}", field) for field in column)
        for mark, other in ".,", ",.":
            for row, field in zip(rows, column, strict=True):
                if field.count(mark) != 1 or field.rfind(other) > field.find(mark):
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
    if "," in proofs:
        mark, unsure = ",", doubts.get(".") or proofs.get("?")
    else:
        mark, unsure = ".", doubts.get(",") or (None if "." in proofs else doubts.get("."))
    if unsure:
        raise ValueError(
            f"on line {unsure[0]}, the mark in {unsure[1]!r} may be a decimal one or may group "
            "thousands; pass --decimal point or --decimal comma"
        )
    return mark


def normalise(row: int, field: str, mark: str) -> str:
    text, other = field, "," if mark == "." else "."
    if re.search(r"[' ]|,.*[,.]|\..*[,.]", text) or other in text:
        groups = re.match(rf"[+-]?[1-9]\d{{0,2}}(?:(?!\{mark})[.,' ]\d{{3}})+(?![\d' ])", text)
        text = re.sub("[.,' ]", "", groups[0]) + text[groups.end() :] if groups else "?"
        text = "?" if other in text else text
    text = text.replace(",", ".").lower().replace("d", "e")
    # Fortran drops the E before three digits.
    if len(text) > 8 and text[-4] in "+-" and "e" not in text:
        text = f"{text[:-4]}e{text[-4:]}"
    try:
        if math.isfinite(float(text)):
            return text
    except ValueError:
        pass
    raise ValueError(
        f"on line {row}, {field!r:.40} is no finite number with the decimal mark {mark!r}"
    )
