"""What all formats say of an approximant. None of it is the user's text."""

from typing import Any

from approximants._core.runtime.checks import Array
from approximants.results.rational import Rational
from approximants.results.unitary_rational import UnitaryRational

_FITTED = {"max": "in the maximum norm", "squares": "by least squares"}


def arrays(a: Any) -> dict[str, Array]:
    if isinstance(a, UnitaryRational):
        return {"poles": a.poles}
    if isinstance(a, Rational):
        return {"poles": a.poles} | ({"zeros": a.zeros} if len(a.zeros) else {})
    terms = {"weights": a.weights, "exponents": a.exponents}
    return terms | ({"polynomial": a.polynomial} if len(a.polynomial) else {})


def _short(number: float) -> str:
    return repr(float(number)).removesuffix(".0")


def _offset(x: str, origin: float) -> str:
    return f"({x} {'+' if origin < 0 else '-'} {_short(abs(origin))})" if origin else x


def formula(a: Any) -> str:
    if isinstance(a, UnitaryRational):
        return f"exp(i {_short(a.omega)} x) ~ product of (conj(pole[k]) + i x) / (pole[k] - i x)"
    x = getattr(a, "_variable", "x")
    target = "exp(-x)" if isinstance(a, Rational) else f"f({x})"
    if a._alpha is not None:
        target = f"1/{x}" if a._alpha == 1 else f"{x}^{_short(-a._alpha)}"
        target = f"exp(-{_short(a._screening)} {x}) " * bool(a._screening) + target
    if isinstance(a, Rational):
        factor = f"({_short(a.interval[0])} - pole[k]) / (x - pole[k])"
        factor += f" * (x - zero[k]) / ({_short(a.interval[0])} - zero[k])" * bool(len(a.zeros))
        return f"{target} ~ {_short(a._first)} * product of {factor}"
    argument = "r^2" if x == "r" else _offset(x, a.origin)
    rest = " + polynomial[k] * x^(k - 1)" * bool(len(a.polynomial))
    return f"{target} ~ sum of weight[k] * exp(-exponent[k] * {argument}){rest}"


def describe(a: Any, is_precise: bool = False) -> list[str]:
    """The size, the interval, the norm and the error: that of the `precise` sum, if it is shown."""
    is_sum, interval = hasattr(a, "weights"), getattr(a, "interval", (-1, 1))
    size = f"{len(a)} term{'s' * (len(a) != 1)}" if is_sum else f"degree {a.degree}"
    lines = [size + ("" if interval is None else " on [{}, {}]".format(*map(_short, interval)))]
    norm = getattr(a, "norm", "max")
    if a._outline is not None and not a.lower_bound and norm in _FITTED:
        lines[0] += f", fitted {_FITTED[norm]}"
    error = (a.precise if is_precise and getattr(a, "precise", None) else a).error
    if error is None:
        return [*lines, "error: not known"]
    kind = "maximum relative" if getattr(a, "relative", False) else "maximum absolute"
    if getattr(a, "weight_power", None):
        kind = f"maximum x^{_short(a.weight_power)}-weighted"
    kind = {"max": kind, "squares": kind, "L1": "L1"}.get(norm, "custom")
    lines.append(f"{kind} error: {error:.6e}")
    if a.lower_bound:
        lines.append(f"none of this size has less than {a.lower_bound:.6e}")
    return lines
