"""The base of every operator: all conversions between SciPy's conventions and ours."""

import math
from typing import Any

import numpy as np
from scipy.sparse import issparse
from scipy.sparse.linalg import LinearOperator

from approximants.numerics.checks import Array, check_numbers


class Operator(LinearOperator):
    """A `LinearOperator` that is defined by one method, `_product`."""

    def _product(self, columns: Array, transposed: bool) -> Array:
        """A fresh array that holds the matrix, or its plain transpose, times `columns`.

        `columns` is a two-dimensional, C-ordered, read-only array of float64 or complex128 with
        the right number of rows. Neither it nor the result is empty.
        """
        raise NotImplementedError

    def _apply(self, x: Any, axis: int, adjoint: bool) -> Array:
        """The product along one axis of x, with the other axes as columns."""
        x = np.moveaxis(x, axis, 0) if axis and x.ndim > 1 else x
        x = check_numbers("the operand", x)
        shape = self.shape[adjoint], *x.shape[1:]
        if x.size == 0 or shape[0] == 0:
            result = np.zeros(shape, np.result_type(self.dtype, x.dtype))
        else:
            conjugate = adjoint and self.dtype.kind == "c"
            columns = np.ascontiguousarray(x.conj() if conjugate else x)
            columns = columns.reshape(len(x), math.prod(x.shape[1:])).view()
            columns.flags.writeable = False  # One array type means one compilation.
            result = self._product(columns, adjoint).reshape(shape)
            if conjugate:
                np.conjugate(result, out=result)
        return np.moveaxis(result, 0, axis) if axis and x.ndim > 1 else result

    def _check_operand(self, x: Any, adjoint: bool, axes: tuple[int, ...] | None) -> Array:
        """SciPy's own complaint, "dimension mismatch", names neither shape."""
        array = check_numbers("the operand", x.toarray() if issparse(x) else x)
        length = self.shape[not adjoint]
        axes = axes or ((-2,) if array.ndim > 1 else (-1,))  # as in `numpy.matmul`
        if not any(array.ndim >= -axis and array.shape[axis] == length for axis in axes):
            raise ValueError(
                f"dimension mismatch: the operand has shape {array.shape}, but this product takes "
                f"a vector of shape ({length},) or columns of shape ({length}, k)"
            )
        return array

    def dot(self, x: Any) -> Any:
        if isinstance(x, LinearOperator) or np.isscalar(x):
            return super().dot(x)
        array = self._check_operand(x, False, None)
        return self._apply(array, max(array.ndim - 2, 0), False)

    def matvec(self, x: Any) -> Any:
        return super().matvec(self._check_operand(x, False, (-1, -2)))

    def rmatvec(self, x: Any) -> Any:
        return super().rmatvec(self._check_operand(x, True, (-1, -2)))

    def matmat(self, X: Any) -> Any:
        return super().matmat(self._check_operand(X, False, (-2,)))

    def rmatmat(self, X: Any) -> Any:
        return super().rmatmat(self._check_operand(X, True, (-2,)))

    # Up to SciPy 1.17 a vector comes as (N,) or (N, 1); from 1.18 it comes as (..., N).

    def _matvec(self, x: Array) -> Array:
        return self._apply(x, -1 if x.shape[-1] == self.shape[1] else 0, False)

    def _rmatvec(self, x: Array) -> Array:
        return self._apply(x, -1 if x.shape[-1] == self.shape[0] else 0, True)

    def _matmat(self, X: Array) -> Array:
        return self._apply(X, X.ndim - 2, False)

    def _rmatmat(self, X: Array) -> Array:
        return self._apply(X, X.ndim - 2, True)

    def _adjoint(self) -> "Operator":
        return _Transposed(self, conjugate=True)

    def _transpose(self) -> "Operator":
        return _Transposed(self, conjugate=False)


class _Transposed(Operator):
    """The transpose or the adjoint of an operator. It shares the plan."""

    def __init__(self, operator: Operator, conjugate: bool) -> None:
        super().__init__(operator.dtype, operator.shape[::-1])
        self._operator, self._conjugate = operator, conjugate

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (self._operator, "H" if self._conjugate else "T")

    def _product(self, columns: Array, transposed: bool) -> Array:
        if not (self._conjugate and self.dtype.kind == "c"):
            return self._operator._product(columns, not transposed)
        columns = np.conjugate(columns)
        columns.flags.writeable = False
        return self._operator._product(columns, not transposed).conj()
