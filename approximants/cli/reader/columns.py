"""Which columns hold the times and the values."""

import re

_TIMES = {"t", "time", "times", "zeit", "temps", "tiempo", "tempo", "delay", "lag", "x"}
_TIMES |= {"elapsed", "seconds", "secs"}
_DOUBTFUL = re.compile(r"[TxX](?![a-zA-Z])")  # X may count samples, and T may be a temperature.
VALUES = {"value", "values", "y", "signal"}
SETTING = re.compile(r"(?i)(?:[xt][ _]?)?(start|increment)(?: ?[(\[]s[)\]])?:?")


def _bare(name: str) -> str:
    """Without its unit."""
    return re.split(r"\s*[(\[/]", name)[0].strip().casefold()


def called(header: list[str], names: set[str]) -> list[int]:
    return [n for n, name in enumerate(header) if re.split("[ _]", _bare(name))[0] in names]


def is_surely_time(header: list[str], n: int) -> bool:
    return n in called(header, _TIMES) and not _DOUBTFUL.match(header[n])


def named_times(header: list[str]) -> list[int]:
    """A doubtful name counts in the first column, or if another column is called the values."""
    has_values = bool(called(header, VALUES))
    return [
        n for n in called(header, _TIMES) if not n or has_values or not _DOUBTFUL.match(header[n])
    ]


def find(header: list[str], key: str) -> list[int]:
    """The columns of this name: exactly, or else in any case, or else without their units."""
    for form in str, str.casefold, _bare:
        keys = [key] if form is str else [key, key.casefold()]
        if found := [n for n, name in enumerate(header) if form(name) in keys]:
            return found
    return []


def is_only_time(header: list[str], n: int) -> bool:
    """Unlike "Time constant"."""
    return is_surely_time(header, n) and _bare(header[n]) in _TIMES


def is_index(header: list[str], first_column: list[str]) -> bool:
    """Whether the first column numbers the rows of a data frame."""
    is_unnamed = bool(header) and header[0] in ("", "Unnamed: 0")
    return is_unnamed and all(map(str.isdecimal, first_column))


def _listing(header: list[str], width: int) -> str:
    return f"{', '.join(map(repr, header)) or f'numbered 1 to {width}':.300}"


def _given(header: list[str], width: int, option: str, key: str | None) -> int | None:
    if key is None:
        return None
    found = find(header, key)
    if not found and key.isdecimal() and 1 <= int(key) <= width:
        found = [int(key) - 1]
    if len(found) != 1:
        hint = "" if all(name.isascii() for name in header) else ", or --encoding"
        raise ValueError(
            f"{option} {key!r} must match one column, and they are {_listing(header, width)}; "
            f"give its number{hint}"
        )
    return found[0]


def _values_among(header: list[str], free: list[int]) -> int | None:
    named = free if len(free) == 1 else [n for n in called(header, VALUES) if n in free]
    return named[0] if len(named) == 1 else None


def choose_values(header: list[str], shape: tuple[bool, ...], value: str | None, row: int) -> int:
    """In a table that has no times."""
    found = _given(header, len(shape), "--value", value)
    if found is None:
        found = _values_among(header, [n for n, is_number in enumerate(shape) if is_number])
    if found is None:
        raise ValueError(
            f"line {row} has the columns {_listing(header, len(shape))}; choose one with --value"
            + ", or pass --decimal comma if they are one number" * (len(shape) == 2 and not header)
        )
    return found


def choose(
    header: list[str],
    shape: tuple[bool, ...],
    time: str | None,
    value: str | None,
    row: int,
    has_index: bool,
    has_step: bool,
) -> list[int]:
    """With a step, the first column holds the times unless another is called so."""
    first = _given(header, len(shape), "--time", time)
    second = _given(header, len(shape), "--value", value)
    free = [n for n, is_number in enumerate(shape) if is_number and n not in (first, second)]
    if first is None:
        named = [n for n in named_times(header) if n in free]
        if len(free) > 2:  # R calls its row names X when it reads them back.
            named = [n for n in named if is_surely_time(header, n)] or named
        if has_index and not has_step and len(free) > 1 + (second is None):
            free = [n for n in free if n]
        if len(named) == 1:
            first = named[0]
        elif len(free) == 1 + (second is None) or (has_step and 0 in free):
            first = free[0]
    if second is None and first is not None:
        free = [n for n in free if n != first]
        second = _values_among(header, [n for n in free if n or not has_index] or free)
    if first is None or second is None or first == second:
        raise ValueError(
            f"line {row} has the columns {_listing(header, len(shape))}; choose two with --time "
            "and --value"
            + ", and if commas are decimal marks there, separate the columns otherwise"
            * (not header)
        )
    return [first, second]
