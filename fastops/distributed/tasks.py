"""What the graphs share. Their shape depends only on the chunks, and so do the results."""

import functools
import uuid
from collections.abc import Callable, Sequence
from typing import Any

import dask
import dask.array as da
import numpy as np

from approximants._core.runtime.checks import Array, as_array, check_numbers, is_chunked


def as_chunked(name: str, values: Any, *, real: bool = False) -> Any:
    """A Dask array of numbers, with chunks of known sizes."""
    if not is_chunked(values):
        values = as_array(name, values)
        values = check_numbers(name, values) if values.dtype == object else values
        values = da.from_array(values, "auto" if values.size else -1)
    elif isinstance(values._meta, np.ma.MaskedArray):
        values = values.map_blocks(functools.partial(as_array, name), meta=values._meta.data)
    check_numbers(name, np.empty(0, values.dtype), real=real)
    if np.isnan(values.shape).any():
        raise ValueError(f"{name} has chunks of unknown size; call its compute_chunk_sizes() first")
    return values


def as_points(name: str, values: Any) -> Any:
    """Flat and real, with no empty chunk unless it is empty. Later assignments do not reach it."""
    points = as_chunked(name, values, real=True)
    if points.ndim != 1:
        raise ValueError(
            f"{name} must be one-dimensional, not of shape {points.shape}; pass a flat array"
        )
    return points.copy().rechunk((tuple(n for n in points.chunks[0] if n) or (0,),))


def edges(array: Any) -> Array:
    return np.cumsum([0, *array.chunks[0]])


def blocks(array: Any, cuts: Array | None = None) -> list[Any]:
    """The pieces between these edges along the first axis, whole along the others."""
    sizes = array.chunks[0] if cuts is None else tuple(np.diff(cuts).tolist())
    return list(array.rechunk((sizes, *[-1] * (array.ndim - 1))).to_delayed().ravel())


def shared(value: object) -> Any:
    """A plan that is sent once to each worker, and not with each task."""
    return dask.delayed(value, name=f"plan-{uuid.uuid4().hex}", traverse=False)


def task(function: Callable[..., Any], *arguments: Any) -> Any:
    return dask.delayed(function, pure=False)(*arguments)


def compute(tasks: Sequence[Any]) -> list[Any]:
    return list(dask.compute(*tasks))


def in_tree(combine: Callable[[Any, Any], Any], leaves: list[Any]) -> Any:
    if len(leaves) == 1:
        return leaves[0]
    half = len(leaves) // 2
    return task(combine, in_tree(combine, leaves[:half]), in_tree(combine, leaves[half:]))


def check_chunk(name: str, values: Array, start: int) -> None:
    """As `check_finite`, with the place in the whole array."""
    if not (is_finite := np.isfinite(values)).all():
        first, *rest = np.unravel_index(np.argmin(is_finite), values.shape)
        place = ", ".join(map(str, [start + first, *rest]))
        raise ValueError(
            f"{name} must be finite, but {name}[{place}] is {values[first, *rest]}; remove or "
            "replace the NaN and infinite entries"
        )
