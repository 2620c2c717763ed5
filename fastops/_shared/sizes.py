"""Sizes beyond memory, and numbers beyond float64."""

import contextlib
import functools
import math
import os
import sys
from typing import Any

import numpy as np

from approximants._core.runtime.cgroups import memory_limit
from approximants._core.runtime.checks import Array

MAX_AXES = 100_000
VANISHED = -(2**40)  # the binary exponent of zero


class TooLargeError(MemoryError, ValueError):
    pass


@functools.cache
def _memory() -> int:
    """That of the machine, or of the container or the batch job if it has less."""
    limits = [min(sys.maxsize, 2**46, memory_limit())]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    return int(min(limit for limit in limits if limit > 0))


def check_fits(what: str, nbytes: int, remedy: str) -> None:
    if nbytes > _memory():
        size = f"{nbytes / 1e9:.3g} GB" if nbytes < 10**15 else f"1e{math.log10(nbytes):.0f} bytes"
        raise TooLargeError(
            f"{what} would take {size}, and the memory is {_memory() / 1e9:.3g} GB; {remedy}"
        )


def describe_shape(shape: tuple[int, ...]) -> str:
    if len(shape) <= 6:
        return str(shape)
    return f"({shape[0]}, {shape[1]}, ..., {shape[-1]}) in {len(shape)} dimensions"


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
