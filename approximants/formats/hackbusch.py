"""The layout of Hackbusch's coefficient files: tagged weights, and then tagged exponents."""

import math
import re

from approximants._core.runtime.files import split_lines

_TAG = re.compile(r"\{\s*(omega|alpha)\s*\[\s*([0-9]{1,9})\s*\]\s*\}", re.IGNORECASE)
_NUMBER = re.compile(r"[+-]?([0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[edq][+-]?[0-9]{1,4})?", re.IGNORECASE)
_MOST_DIGITS = 1000


def to_hackbusch(weights: list[str], exponents: list[str]) -> str:
    width = max(map(len, weights + exponents), default=0)
    return "".join(
        f"{number:<{width}} {{{tag}[{n}]}}\n"
        for tag, numbers in (("omega", weights), ("alpha", exponents))
        for n, number in enumerate(numbers, 1)
    )


def parse_hackbusch(text: str) -> tuple[list[str], list[str], int]:
    """The weights and the exponents as decimals, and the most digits that any of them has."""
    found: dict[str, dict[int, str]] = {"omega": {}, "alpha": {}}
    digits = 0
    for row, line in enumerate(split_lines(text), 1):
        line = line.strip().replace("\u2212", "-")
        if not line or line[0] in "#!%":
            continue
        if (tag := _TAG.search(line)) is None:
            if found["omega"] or found["alpha"] or _NUMBER.fullmatch(line):
                raise ValueError(f"line {row}, {line!r:.50}, has no tag such as {{omega[1]}}")
            continue  # a title
        field = line[: tag.start()].rstrip(" \t\xa0;,").replace(",", ".")
        number, value = _NUMBER.fullmatch(field), re.sub("[dDqQ]", "e", field)
        if (
            not number
            or len(field) > _MOST_DIGITS
            or line[tag.end() :].strip(" \t;,")[:1] not in "#!"
        ):
            raise ValueError(f"line {row}, {line!r:.50}, must hold one number and then its tag")
        if not math.isfinite(float(value)):
            raise ValueError(f"line {row}, {line!r:.50}, is too large for float64")
        numbers, index = found[tag[1].lower()], int(tag[2])
        if index in numbers:
            raise ValueError(f"line {row} repeats the tag {tag[0]}")
        numbers[index], digits = value, max(digits, len(number[1].replace(".", "").strip("0")))
    count = max([*found["omega"], *found["alpha"]], default=0)
    if not count:
        raise ValueError(
            "it is neither saved JSON nor a list of numbers tagged {omega[1]}, {alpha[1]}, ..."
        )
    for name, numbers in found.items():
        if len(numbers) != count or 0 in numbers:
            missing = next(n for n in range(1, count + 2) if n not in numbers)
            fault = (
                "the tags must count from 1"
                if 0 in numbers
                else f"{{{name}[{missing}]}} is missing"
            )
            raise ValueError(f"it is damaged: {fault}")
    weights, exponents = ([part[n] for n in range(1, count + 1)] for part in found.values())
    return weights, exponents, digits
