"""Which columns hold the times and the values."""

import re

_TIMES = {"t", "time", "times", "zeit", "temps", "tiempo", "tempo", "delay", "lag", "x"}
VALUES = {"value", "values", "y", "signal"}


def _bare(name: str) -> str:
    """Without its unit."""
    return re.split(r"\s*[(\[/]", name)[0].strip().casefold()


def called(header: list[str], names: set[str]) -> list[int]:
    return [n for n, name in enumerate(header) if re.split("[ _]", _bare(name))[0] in names]


def named_times(header: list[str]) -> list[int]:
    """Past the first column, T may be a temperature, and x is a signal unless another is."""
    return [
        n
        for n in called(header, _TIMES)
        if not n or not re.match(r"[TxX](?![a-zA-Z])", header[n]) or called(header, VALUES)
    ]


def find(header: list[str], key: str) -> list[int]:
    for form in str, str.casefold, _bare:
        if found := [
            n
            for n, name in enumerate(header)
            if form(name) in (key, form is not str and key.casefold())
        ]:
            return found
    return []


def choose(
    header: list[str], shape: tuple[bool, ...], time: str | None, value: str | None, row: int
) -> list[int]:
    listing = ", ".join(map(repr, header)) or f"numbered 1 to {len(shape)}"

    def given(option: str, key: str | None) -> int | None:
        if key is None:
            return None
        found = find(header, key)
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
        named = [n for n in named_times(header) if n in free]
        first = (
            named[0] if len(named) == 1 else free[0] if len(free) == 1 + (second is None) else None
        )
    if second is None and first is not None:
        free = [n for n in free if n != first]
        named = free if len(free) == 1 else [n for n in called(header, VALUES) if n in free]
        second = named[0] if len(named) == 1 else None
    if first is None or second is None or first == second:
        raise ValueError(
            f"line {row} has the columns {listing:.300}; choose two with --time and --value"
            + ", and if commas are decimal marks there, separate the columns otherwise"
            * (not header)
        )
    return [first, second]
