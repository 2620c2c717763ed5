"""Checks of the arguments of `KernelSum` for points in the plane or in space."""

from typing import Any

import numpy as np

from approximants._core.runtime.checks import Floats, check_numbers, check_points, is_chunked
from approximants._core.runtime.memory import check_fits
from fastops.kernel_sums.plan import Kernel
from fastops.kernels import _check_length, _Listed, _Periodic

from .costs import MOST_CELLS

_BYTES = 140  # for each point, while it is sorted
_MOST_RATIO = 128  # of the sides of a periodic box


def check_radial(kernel: Kernel) -> None:
    if isinstance(kernel, _Periodic) or (isinstance(kernel, _Listed) and kernel.parity < 0):
        remedy = (
            "period= makes a sum periodic" if isinstance(kernel, _Periodic) else "power(1) is 1 / r"
        )
        raise ValueError(
            f"kernel {kernel} only makes sense for points on the line; in two and three dimensions "
            f"pass a function of the distance, where {remedy}"
        )


def _check_shape(name: str, points: Any) -> None:
    shape = points.shape
    if len(shape) == 2 and shape[1] in (2, 3):
        if points.dtype.kind == "c":
            raise TypeError(f"{name} must be real, not complex; give each coordinate a column")
        if is_chunked(points):
            raise TypeError(
                f"{name} is a Dask array of shape {shape}, but Dask points must be on the line; "
                f"pass {name}.compute()"
            )
        return
    if len(shape) == 2 and shape[0] in (2, 3) and shape[1] > 3:
        remedy = f"each row is one point, so pass {name}.T"
    elif len(shape) == 2 and shape[1] > 3:
        remedy = f"points in {shape[1]} dimensions are over the limit of 3"
    else:
        remedy = "reshape it"
    raise ValueError(f"{name} must have the shape (n,), (n, 2) or (n, 3), not {shape}; {remedy}")


def check_clouds(given: dict[str, Any], arrays: dict[str, Any]) -> list[Floats]:
    """The sources, and the targets if there are any, as the caller gave them and as arrays."""
    for name, points in arrays.items():
        if points.ndim != 1:
            _check_shape(name, points)
    if len({points.shape[1:] for points in arrays.values()}) > 1:
        y, x = (points.shape for points in arrays.values())
        single = ", and a single point as [point]" * (y == x[1:] or x == y[1:])
        raise ValueError(
            f"sources has the shape {y} and targets {x}; give both the same number of coordinates"
            + single
        )
    size = _BYTES * sum(map(len, arrays.values()))
    check_fits("the tree of these points", size, "pass fewer points")
    return [check_points(name, points, scan=False, is_flat=False) for name, points in given.items()]


def check_period(period: Any, dimensions: int) -> Floats:
    sides = check_numbers("period", period, real=True)
    if sides.shape not in ((), (dimensions,)) or isinstance(period, bool):
        raise ValueError(
            f"period must be the {dimensions} sides of a rectangular box, or one number for all, "
            f"not {period!r:.60}"
        )
    if np.isinf(sides).any():
        raise ValueError(
            "period must be finite on every axis; partly periodic sums are not offered"
        )
    sides = np.array([_check_length("period", side) for side in np.broadcast_to(sides, dimensions)])
    ratios = sides / sides.min()
    if ratios.max() > _MOST_RATIO or ratios.prod() > MOST_CELLS:
        raise ValueError(
            f"period={sides.tolist()} is too long or too flat: in units of its shortest side, the "
            f"limits are {_MOST_RATIO} for a side and {MOST_CELLS} for the volume; repeat the "
            "points along the short side"
        )
    return sides
