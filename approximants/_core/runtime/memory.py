"""The refusal of what would not fit in memory, before it is allocated."""

import contextlib
import functools
import math
import os
import sys

from .cgroups import memory_limit

MAX_AXES = 100_000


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
