"""Argument checks. Each returns the value in the form that the library works with."""

import math
import numbers
import sys
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Array = NDArray[Any]

EPSILON = 2.0**-52
MAX_TOL = 0.1
MAX_POINTS = 2 * 10**9  # Two such sets together can be indexed in 32 bits.


class AccuracyError(ValueError):
    """The accuracy that was asked for cannot be reached.

    The message gives the reason, and what can be reached. It is a `ValueError`.

    Examples
    --------
    >>> from approximants import AccuracyError, best_inverse
    >>> try:
    ...     best_inverse((1, 100), tol=1e-30)
    ... except AccuracyError as error:
    ...     print("digits" in str(error))
    True
    """

    __module__ = "approximants"


def round_up(value: float) -> float:
    """Two digits, and no less than `value`: a limit quoted in a message must itself work."""
    if not 0 < value < math.inf:
        return value
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / unit * (1 + 1e-9)) * unit:.1e}")


def _scalar(value: object) -> object:
    return value[()] if isinstance(value, np.ndarray) and value.ndim == 0 else value


def check_real(name: str, value: object, *, infinite: bool = False) -> float:
    value = _scalar(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, not {value!r:.60}")
    try:
        number = float(value)
    except OverflowError:
        raise ValueError(f"{name} is too large for float64; rescale it") from None
    if math.isnan(number) or (math.isinf(number) and not infinite):
        raise ValueError(f"{name} must be a finite number, not {number}")
    return number


def check_positive(name: str, value: object) -> float:
    number = check_real(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be positive, not {number:g}")
    return number


def is_chunked(value: object) -> bool:
    """Whether it is a Dask array. Whoever has one has imported Dask."""
    return isinstance(value, getattr(sys.modules.get("dask.array"), "Array", ()))


def check_tol(tol: object) -> float:
    """The tolerance of an operator. One above `MAX_TOL` is treated as that."""
    return min(check_positive("tol", tol), MAX_TOL)


def check_count(name: str, value: object, most: int, least: int = 1) -> int:
    value = _scalar(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {value!r:.60}")
    if not least <= int(value) <= most:
        raise ValueError(f"{name} must be from {least} to the limit of {most}, not {value}")
    return int(value)


def check_flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r:.60}")
    return bool(value)


def check_choice(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(
            f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r:.60}"
        )
    return value


def check_interval(interval: Any) -> tuple[float, float]:
    """A pair a <= b, of which b may be infinite."""
    try:
        start, end = interval
    except (TypeError, ValueError):
        raise ValueError(f"interval must be a pair (a, b), not {interval!r:.60}") from None
    a = check_real("the start of interval", start)
    b = check_real("the end of interval", end, infinite=True)
    if b < a:
        raise ValueError(f"interval=({a}, {b}) is reversed; pass ({b}, {a})")
    return a, b


def check_positive_interval(interval: Any) -> tuple[float, float]:
    a, b = check_interval(interval)
    if a <= 0:
        raise ValueError(f"interval must start above 0, where the function is finite, not at {a:g}")
    return a, b


def _is_masked(values: object) -> bool:
    """In a list of rows too. NumPy itself makes NaN of a masked number in a list."""
    if isinstance(values, list | tuple):
        has_rows = bool(values) and isinstance(values[0], list | tuple | np.ndarray)
        return has_rows and any(map(_is_masked, values))
    return isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values)


def as_array(name: str, values: object) -> Array:
    if _is_masked(values):
        raise ValueError(f"{name} has masked entries; fill or remove them")
    try:
        return np.asarray(values)
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths; pass a regular array") from None


def check_numbers(name: str, values: object, *, real: bool = False) -> Array:
    """An array of float64, or of complex128 if the values are complex. It may be the caller's."""
    array = as_array(name, values)
    if array.dtype.kind == "O" and all(isinstance(v, numbers.Number) for v in array.flat):
        is_complex = any(
            isinstance(v, numbers.Complex) and not isinstance(v, numbers.Real) for v in array.flat
        )
        array = array.astype(np.complex128 if is_complex else np.float64)
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold numbers, not {array.dtype}; convert it to float first")
    if real and array.dtype.kind == "c":
        raise TypeError(f"{name} must be real, not complex")
    array = array.astype(np.complex128 if array.dtype.kind == "c" else np.float64, copy=False)
    return array if array.flags.aligned else array.copy()


def check_finite(name: str, array: Array) -> None:
    finite = np.isfinite(array)
    if not finite.all():
        index = np.unravel_index(np.argmin(finite), array.shape)
        raise ValueError(
            f"{name} must be finite, but {name}[{', '.join(map(str, index))}] is {array[index]}; "
            "remove or replace the NaN and infinite entries"
        )


def check_vector(name: str, values: object, *, real: bool = False, scan: bool = True) -> Array:
    """A flat array, maybe the caller's, of numbers that are finite unless there is no `scan`."""
    array = check_numbers(name, values, real=real)
    if array.ndim != 1:
        raise ValueError(
            f"{name} must be one-dimensional, not of shape {array.shape}; pass a flat array"
        )
    if scan:
        check_finite(name, array)
    return array


def check_points(name: str, values: object, *, scan: bool = True, is_flat: bool = True) -> Floats:
    """Real points that float64 holds exactly, since they may nearly cancel. Each is one row."""
    if isinstance(values, np.ndarray):
        count = values.size if is_flat else len(values)
        if count > MAX_POINTS:
            raise ValueError(f"{name} has {count} points, and the limit is {MAX_POINTS}; split it")
    given = as_array(name, values)
    if is_flat:
        points = check_vector(name, given, real=True, scan=False)
    else:
        points = check_numbers(name, given, real=True)
    if scan or given.dtype != np.float64:
        check_finite(name, points)
    if not isinstance(values, np.ndarray) and 2.0**53 <= np.abs(points).max(initial=0) < math.inf:
        given = np.asarray(values, object)  # A float in a list would round the integers in it.
    if given.dtype != np.float64 and given.itemsize >= 8:  # such as timestamps in nanoseconds
        with np.errstate(invalid="ignore"):
            if (points.astype(given.dtype) != given).any():
                raise ValueError(
                    f"{name} holds numbers that float64 would round, which changes their "
                    "distances; subtract a common offset from all of them, then convert to float"
                )
    return points


def call_on_points(name: str, f: Callable[[Any], Any], x: Floats, *, real: bool = False) -> Array:
    """A user's function at a flat array of points, one by one if it takes only floats."""
    if len(x) == 1:  # NumPy before 2.4 would turn it into a float, with a warning.
        return call_on_points(name, f, x.repeat(2), real=real)[:1]
    try:
        result = f(x.copy())
    except (TypeError, ValueError):  # If that is not the reason, the next call raises again.
        result = None
    # One number may be a constant, or a sum that was meant to run over something else.
    if result is None or np.isscalar(result) or getattr(result, "shape", None) == ():
        result = [f(point) for point in x.tolist()]
    values = check_numbers(f"the result of {name}", result, real=real)
    if values.shape != x.shape:
        raise ValueError(
            f"{name} must return a value for each of {len(x)} points, not the shape {values.shape}"
        )
    return values
