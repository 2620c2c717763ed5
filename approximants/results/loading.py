"""`load`: from the fields in a file to a result."""

import math
from typing import Any

from approximants._core.runtime.files import PathLike, check_path, decode, read_bytes
from approximants.formats.hackbusch import parse_hackbusch
from approximants.formats.storage import parse_json

from .approximant import Approximant
from .exp_sum import ExpSum
from .gaussian_sum import GaussianSum
from .rational import Rational
from .unitary_rational import UnitaryRational

_MOST_BYTES = 2 * 10**9  # for the longest product of sums
_FLOAT_DIGITS = 17


def _build(kind: str, fields: dict[str, Any]) -> Approximant:
    if kind in ("Rational", "UnitaryRational"):
        build = Rational._build if kind == "Rational" else UnitaryRational._build
        return build(**{name.lstrip("_"): value for name, value in fields.items()})
    if "precise" in fields:
        from .precise import PreciseSum  # mpmath is imported only where it is needed.

        fields["precise"] = PreciseSum.from_fields(fields["precise"])
    terms = fields.pop("weights"), fields.pop("exponents")
    return (ExpSum if kind == "ExpSum" else GaussianSum)(*terms)._with_facts(**fields)


def from_json(text: str) -> Approximant:
    return parse_json(text, _build)


def from_hackbusch(text: str) -> Approximant:
    """Digits beyond float64 go to the sum's `precise`."""
    weights, exponents, digits = parse_hackbusch(text)
    fields: dict[str, Any] = {
        "weights": list(map(float, weights)),
        "exponents": list(map(float, exponents)),
    }
    if digits > _FLOAT_DIGITS:
        terms = {"weights": weights, "exponents": exponents, "polynomial": []}
        fields["precise"] = terms | {"digits": digits, "bits": math.ceil(3.33 * digits) + 4}
    return _build("ExpSum", fields)


def load(path: PathLike) -> Any:
    """Read an approximant from the JSON that its `save` wrote, or from Hackbusch's layout.

    That layout has a number on each line, with the tags ``{omega[1]}``, ... for the weights and
    ``{alpha[1]}``, ... for the exponents.

    Parameters
    ----------
    path : str or path
        The file. Its content tells the format, whatever its name is.

    Returns
    -------
    ExpSum, GaussianSum, Rational or UnitaryRational
        What was saved. Hackbusch's layout gives an `ExpSum` with no `interval` and no `error`.

    Raises
    ------
    ValueError
        If the file is damaged, or is from a newer release.

    Examples
    --------
    >>> import os, tempfile
    >>> from approximants import best_inverse, load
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
