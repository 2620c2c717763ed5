"""Approximants as JSON, and `load`. docs/files.md describes the format."""

import hashlib
import json
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from approximants._core.runtime.checks import Array, Floats
from approximants._core.runtime.files import PathLike, check_path, decode, read_bytes
from approximants.results.approximant import Approximant
from approximants.results.exp_sum import ExpSum
from approximants.results.gaussian_sum import GaussianSum
from approximants.results.rational import Rational
from approximants.results.unitary_rational import UnitaryRational

from .hackbusch import from_hackbusch

FORMAT, VERSION = "approximants", 1
_MOST_BYTES = 2 * 10**9  # for the longest product of sums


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


def _precise(fields: Any) -> Any:
    from approximants.results.precise import PreciseSum

    return PreciseSum.from_fields(fields)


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
        "precise": _precise,
        "_outline": _reals,
        "polynomial": _reals,
        "origin": _real,
    }
)
# For each kind, the fields that it must have and those that it may. Names lose their underscore.
_KINDS: dict[type, tuple[dict[str, Any], dict[str, Any]]] = {
    ExpSum: ({"weights": _numbers, "exponents": _numbers}, _SUM),
    GaussianSum: ({"weights": _numbers, "exponents": _numbers}, _SUM),
    UnitaryRational: (
        {"omega": _real, "error": _real, "poles": _numbers},
        _COMMON | {"nodes": _reals},
    ),
    Rational: (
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
    if hasattr(value, "to_fields"):
        return value.to_fields()
    return "inf" if value == math.inf else value


def _checksum(fields: dict[str, Any]) -> str:
    """Of the content, so that a tool may lay it out anew, or write 1.0 as 1."""
    numbers = json.loads(json.dumps(fields), parse_int=float, parse_float=lambda x: float(x) + 0.0)
    return hashlib.sha256(json.dumps(numbers, sort_keys=True).encode()).hexdigest()[:16]


def to_json(approximant: Approximant) -> str:
    kind = next(kind for kind in _KINDS if isinstance(approximant, kind))
    fields: dict[str, Any] = {"format": FORMAT, "version": VERSION, "kind": kind.__name__}
    for name in _KINDS[kind][0] | _KINDS[kind][1]:
        if (value := getattr(approximant, name)) is not None:
            fields[name.lstrip("_")] = _plain(value)
    fields["checksum"] = _checksum(fields)
    lines = (f'  "{name}": {json.dumps(value, allow_nan=False)}' for name, value in fields.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _build(fields: dict[str, Any]) -> Any:
    kind = {kind.__name__: kind for kind in _KINDS}[fields["kind"]]
    needed, optional = _KINDS[kind]
    readers = {name: read for name, read in optional.items() if name.lstrip("_") in fields} | needed
    facts = {name: read(fields[name.lstrip("_")]) for name, read in readers.items()}
    if kind in (ExpSum, GaussianSum):
        return kind(facts.pop("weights"), facts.pop("exponents"))._describe(**facts)
    return object.__new__(kind)._describe(**facts)


def from_json(text: str) -> Any:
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
        return _build(fields)
    except KeyError as error:
        raise ValueError(f"it is damaged: {error} is missing or unknown") from None
    except (ValueError, TypeError, OverflowError, RecursionError) as error:
        raise ValueError(f"it is damaged or was edited: {error}") from None


def load(path: PathLike) -> Any:
    """An approximant from the JSON that its `save` wrote, or an `ExpSum` from Hackbusch's layout.

    That layout has a number on each line, with the tags ``{omega[1]}``, ... for the weights and
    ``{alpha[1]}``, ... for the exponents. It tells no interval and no error.

    Raises
    ------
    ValueError
        If the file is damaged, or is from a newer release.

    Examples
    --------
    >>> import os, tempfile
    >>> from approximants import best_inverse
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     best_inverse((1, 1000), tol=1e-8).save(path := os.path.join(folder, "inverse.json"))
    ...     load(path)
    <ExpSum of 15 terms on [1, 1000], absolute error 7.555e-09>
    """
    file = check_path(path)
    try:
        text = decode(read_bytes(file, _MOST_BYTES))
        is_json = '"format"' in text or text.lstrip().startswith(('{"', "{\n", "{\r", "["))
        return from_json(text) if is_json else from_hackbusch(text)
    except ValueError as error:
        raise ValueError(f"cannot load {str(file)!r}: {error}") from None
