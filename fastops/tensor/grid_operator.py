"""The base of the Hermitian operators whose vectors are the values on a tensor grid."""

import math
from typing import Any

import numpy as np

from approximants._core.runtime.checks import Array, as_array, check_finite
from approximants._core.runtime.memory import check_fits, describe_shape
from fastops._shared.operator import Operator

from .low_rank import LowRank


class GridOperator(Operator):
    _copies: int  # of a full array that a product holds at once, with the operand

    def __init__(self, dtype: Any, grid: tuple[int, ...]) -> None:
        super().__init__(np.dtype(dtype), (math.prod(grid),) * 2)
        self.grid = grid

    def _low_rank(self, tensor: LowRank) -> LowRank:
        """For a tensor of the right shape that is not empty."""
        raise NotImplementedError

    def _numbers(self, x: Any) -> Array:
        x = as_array("the operand", x)
        size = max(self.shape[0], x.size) * (16 if "c" in (x.dtype.kind, self.dtype.kind) else 8)
        what = f"a product with a full array on the grid {describe_shape(self.grid)}"
        check_fits(what, self._copies * size, "pass a LowRank")
        return super()._numbers(x)

    def _solve(self, name: str, values: Any) -> Any:
        if not isinstance(values, LowRank):
            is_pair = isinstance(values, tuple) and len(values) == 2 != self.grid[0]
            if hasattr(values, "weights") or (is_pair and isinstance(values[1], list)):
                raise TypeError(f"{name} is a TensorLy tensor; pass it to LowRank.from_tensorly")
            values = self._numbers(values)
            if values.shape not in (self.grid, self.shape[:1]):
                raise self._mismatch(name, values.shape)
            try:
                return self.matvec(values.reshape(-1)).reshape(values.shape)
            except ValueError:
                check_finite(name, values)  # to name the entry by its place on the grid
                raise
        if values.shape != self.grid:
            raise self._mismatch(name, values.shape)
        return self._low_rank(values._balanced()) if values.rank and all(self.grid) else values

    def _mismatch(self, name: str, shape: tuple[int, ...]) -> ValueError:
        return ValueError(
            f"{name} must have the shape {describe_shape(self.grid)} of the grid, not "
            f"{describe_shape(shape)}"
        )

    def dot(self, x: Any) -> Any:
        """The product ``A @ x``.

        Parameters
        ----------
        x : array_like, LowRank, LinearOperator or scalar
            An array holds flat vectors as its columns, or has the shape of the grid.

        Returns
        -------
        ndarray, LowRank or LinearOperator
            The same kind of object, or an operator for a scalar.

        Examples
        --------
        >>> import numpy as np
        >>> from fastops import KroneckerInverse
        >>> KroneckerInverse([np.eye(2), np.eye(2)]).dot(np.ones((2, 2))).tolist()
        [[0.5, 0.5], [0.5, 0.5]]
        """
        is_tensor = isinstance(x, np.ndarray) and x.shape == self.grid and len(x) != self.shape[0]
        return (
            self._solve("the operand", x) if is_tensor or isinstance(x, LowRank) else super().dot(x)
        )

    def _transpose(self) -> Operator:
        return super()._transpose() if self.dtype.kind == "c" else self

    def _adjoint(self) -> Operator:
        return self
