"""What `KernelSum` asks of a plan, and the plan that is a sum of real matrices."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from approximants import ExpSum
from approximants._core.runtime.checks import Array, Floats, check_finite
from fastops._shared.operator import Operator
from fastops.expansions.differences import Kernel as Kernel

Points = tuple[Any, Any]  # the sources, and the targets or None
OVERFLOW = "the sums overflow float64; scale down the operand, or rescale the points"


class KernelPlan(Operator):
    """The matrix of a kernel. What no product needs is computed only when it is asked for."""

    error_bound: float
    approximant: Callable[[], ExpSum | None]
    points: Callable[[], Points]  # for a pickle
    # Builds the matrix of the gradient. With `gradient_axes` = (d,) its shape is (M * d, N), and
    # row i * d + c is component c at target i. `KernelSum` calls it on first use, and keeps it.
    plan_gradient: Callable[[], Operator]
    gradient_axes: tuple[int, ...] = ()


class RealMatrix(Protocol):
    def product(self, values: Floats, transposed: bool, workers: int | None) -> Floats | None:
        """The product with real columns; None if a value or a sum is not finite."""


def kept_points(y: Floats, x: Floats | None) -> Callable[[], Points]:
    """The `points` of a plan that cannot restore them from its own arrays."""
    points = y.copy(), None if x is None else x.copy()
    return lambda: points


def _check_operand(columns: Array) -> None:
    check_finite("operand", columns[:, 0] if columns.shape[1] == 1 else columns)


class LocalPlan(KernelPlan):
    """The sum of some `parts`. Each is a real matrix, and whether it is to be multiplied by 1j."""

    def __init__(
        self,
        parts: Sequence[tuple[RealMatrix, bool]],
        shape: tuple[int, int],
        error_bound: float,
        workers: int | None,
        points: Callable[[], Points],
        approximant: Callable[[], ExpSum | None] = lambda: None,
        is_complex: bool = False,
    ) -> None:
        super().__init__(np.dtype(complex if is_complex else float), shape)
        self.parts, self.error_bound, self._workers = parts, error_bound, workers
        self.points, self.approximant = points, approximant

    def _product(self, columns: Array, transposed: bool) -> Array:
        values = columns.view(np.float64)  # A complex column is two real ones.
        dtype, result = np.result_type(self.dtype, columns.dtype), None
        for matrix, is_imaginary in self.parts:
            if (sums := matrix.product(values, transposed, self._workers)) is None:
                _check_operand(columns)
                raise ValueError(OVERFLOW)
            part = sums.view(columns.dtype) * 1j if is_imaginary else sums.view(columns.dtype)
            if result is None:
                result = part.astype(dtype, copy=False)
            else:
                result += part
        if result is None:
            _check_operand(columns)
            return np.zeros((self.shape[transposed], columns.shape[1]), dtype)
        return result
