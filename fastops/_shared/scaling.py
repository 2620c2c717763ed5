"""Scaling by powers of two, which is exact, for numbers that would leave the range of float64."""

from typing import Any

import numpy as np

from approximants._core.runtime.checks import Array

VANISHED = -(2**40)  # the binary exponent of zero


def scaled(values: Any, exponents: Any) -> Array:
    """values * 2**exponents, real or complex."""
    exponents = np.minimum(np.maximum(exponents, -5000), 5000).astype(np.int32)
    with np.errstate(over="ignore", under="ignore"):
        if not np.iscomplexobj(values):
            return np.ldexp(values, exponents)
        result = np.array(np.ldexp(values.real, exponents), complex)
        result.imag = np.ldexp(values.imag, exponents)
        return result


def peak_sizes(values: Array, axis: int | None = None) -> Any:
    """The largest absolute values of a real array, without a copy of it."""
    return np.maximum(values.max(axis, initial=0), -values.min(axis, initial=0))


def binary_exponents(sizes: Any) -> Array:
    return np.where(sizes > 0, np.frexp(sizes)[1].astype(np.int64), VANISHED)


def normalised(values: Array, axis: int | tuple[int, ...] = ()) -> tuple[Array, Array]:
    """Values with a peak near 1 along the axis, or each near 1; and the exponents taken out."""
    sizes = (
        np.abs(values)
        if values.dtype.kind == "f"
        else np.maximum(abs(values.real), abs(values.imag))
    )
    exponents = binary_exponents(sizes.max(axis, initial=0, keepdims=True))
    return scaled(values, -exponents), exponents.squeeze(axis)
