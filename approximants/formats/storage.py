"""The fields of an approximant as JSON. docs/approximants/files.md describes the format."""

import hashlib
import json
import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from approximants._core.runtime.checks import Array, Floats

FORMAT, VERSION = "approximants", 1
Result = TypeVar("Result")


def _real(value: Any) -> float:
    if type(value) not in (int, float) and value != "inf":
        raise ValueError(f"{value!r:.30} is not a number")
    return float(value)


def _reals(values: Any) -> Floats:
    return np.array([_real(value) for value in _exactly(list)(values)])


def _numbers(values: Any) -> Array:
    if not isinstance(values, dict):
        return _reals(values)
    return np.column_stack([_reals(values["real"]), _reals(values["imag"])]).view(complex)[:, 0]


def _pair(values: Any) -> tuple[float, float]:
    a, b = _reals(values).tolist()
    return a, b


def _exactly(kind: type) -> Callable[[Any], Any]:
    def read(value: Any) -> Any:
        if type(value) is not kind:
            raise ValueError(f"{value!r:.30} is no {kind.__name__}")
        return value

    return read


_COMMON = {"error": _real, "lower_bound": _real, "alternation_points": _reals}
_TARGET = {"interval": _pair, "relative": _exactly(bool), "_alpha": _real}
_SUM = (
    _COMMON
    | _TARGET
    | {
        "_screening": _real,
        "weight_power": _real,
        "norm": _exactly(str),
        "saturation_ratio": _real,
        "corner": lambda pair: complex(*_pair(pair)),
        "taylor_terms": _exactly(int),
        "interpolation_points": _reals,
        "precise": _exactly(dict),
        "_outline": _reals,
        "polynomial": _reals,
        "origin": _real,
    }
)
# For each kind, the fields that it must have and those that it may. Names lose their underscore.
_KINDS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "ExpSum": ({"weights": _numbers, "exponents": _numbers}, _SUM),
    "GaussianSum": ({"weights": _numbers, "exponents": _numbers}, _SUM),
    "UnitaryRational": (
        {"omega": _real, "error": _real, "poles": _numbers},
        _COMMON | {"nodes": _reals},
    ),
    "Rational": (
        {"interval": _pair, "error": _real, "relative": _exactly(bool), "_first": _real}
        | {"zeros": _numbers, "poles": _numbers},
        _COMMON | _TARGET,
    ),
}


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype.kind == "c":
        return {"real": _plain(value.real), "imag": _plain(value.imag)}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, complex):
        return [value.real, value.imag]
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return "inf" if value == math.inf else value


def _checksum(fields: dict[str, Any]) -> str:
    """Of the content, so that a tool may lay it out anew, or write 1.0 as 1."""
    numbers = json.loads(json.dumps(fields), parse_int=float, parse_float=lambda x: float(x) + 0.0)
    return hashlib.sha256(json.dumps(numbers, sort_keys=True).encode()).hexdigest()[:16]


def to_json(kind: str, field: Callable[[str], Any]) -> str:
    """`field` gives the value for a name. Those that are None are left out."""
    fields: dict[str, Any] = {"format": FORMAT, "version": VERSION, "kind": kind}
    for name in _KINDS[kind][0] | _KINDS[kind][1]:
        if (value := field(name)) is not None:
            fields[name.lstrip("_")] = _plain(value)
    fields["checksum"] = _checksum(fields)
    lines = (f'  "{name}": {json.dumps(value, allow_nan=False)}' for name, value in fields.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _read(fields: dict[str, Any]) -> dict[str, Any]:
    needed, optional = _KINDS[fields["kind"]]
    readers = {name: read for name, read in optional.items() if name.lstrip("_") in fields} | needed
    return {name: read(fields[name.lstrip("_")]) for name, read in readers.items()}


def parse_json(text: str, build: Callable[[str, dict[str, Any]], Result]) -> Result:
    """What `build` makes of the kind and the fields. Its errors count as damage to the file."""
    try:
        fields = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"it is damaged, since it is not valid JSON: {error}") from None
    if not isinstance(fields, dict) or fields.get("format") != FORMAT:
        raise ValueError(f'it was not saved by this library, since its "format" is not "{FORMAT}"')
    version = fields.get("version")
    if isinstance(version, int) and version > VERSION:
        raise ValueError(
            f"it has the format version {version}, which is newer than this release's {VERSION}; "
            "upgrade expsum-fastops"
        )
    try:
        if fields.pop("checksum", None) != _checksum(fields):
            raise ValueError("its checksum does not match; restore it, or compute it again")
        return build(fields["kind"], _read(fields))
    except KeyError as error:
        raise ValueError(f"it is damaged: {error} is missing or unknown") from None
    except (ValueError, TypeError, OverflowError, RecursionError) as error:
        raise ValueError(f"it is damaged or was edited: {error}") from None
