"""The base of every operator: all conversions between SciPy's conventions and ours."""

from typing import Any

import numpy as np
from scipy.sparse import issparse
from scipy.sparse.linalg import LinearOperator

from approximants._core.compiler.machine import read_only
from approximants._core.runtime.checks import Array, check_numbers
from approximants._core.runtime.memory import check_fits


class Operator(LinearOperator):
    """A `LinearOperator` that is defined by one method, `_product`."""

    def _product(self, columns: Array, transposed: bool) -> Array:
        """A fresh array that holds the matrix, or its plain transpose, times `columns`.

        `columns` is a two-dimensional, C-ordered, read-only array from `_numbers`, with the right
        number of rows. Neither it nor the result is empty.
        """
        raise NotImplementedError

    def _numbers(self, x: Any) -> Array:
        """The operand as `_product` takes it: by default, in float64 or complex128."""
        return check_numbers("the operand", x)

    def _apply(self, x: Any, adjoint: bool, as_vectors: bool) -> Array:
        """The product with columns, (N,) or (..., N, k), or with vectors, (..., N) or (N, 1).

        Those are the shapes of SciPy 1.18 and of earlier releases together.
        """
        x = self._numbers(x.toarray() if issparse(x) else x)
        rows, length = self.shape[:: -1 if adjoint else 1]
        is_last = x.ndim < 2 or (as_vectors and x.shape != (length, 1))
        axis = x.ndim - (1 if is_last else 2)
        if x.ndim == 0 or x.shape[axis] != length:
            raise ValueError(
                f"dimension mismatch: the operand has shape {x.shape}, but this product takes a "
                f"vector of shape ({length},), or with @ columns of shape ({length}, k)"
            )
        x = np.moveaxis(x, axis, 0) if axis else x
        if x.size == 0 or rows == 0:
            result = np.zeros((rows, *x.shape[1:]), np.result_type(self.dtype, x.dtype))
        else:
            size = x.nbytes + x.nbytes // length * rows
            check_fits("the operand and the result", size, "pass fewer columns at a time")
            columns = np.ascontiguousarray(x).reshape(length, -1)
            product = self._conjugate_product if adjoint else self._plain_product
            result = product(columns, adjoint).reshape(rows, *x.shape[1:])
        return np.moveaxis(result, 0, axis) if axis else result

    def _plain_product(self, columns: Array, transposed: bool) -> Array:
        return self._product(read_only(columns), transposed)

    def _conjugate_product(self, columns: Array, transposed: bool) -> Array:
        if self.dtype.kind != "c":
            return self._plain_product(columns, transposed)
        result = self._plain_product(columns.conj(), transposed)
        return np.conjugate(result, out=result)

    def dot(self, x: Any) -> Any:
        """The product ``A @ x``.

        Parameters
        ----------
        x : array_like, sparse array, LinearOperator or scalar
            An array has one of the shapes that `matmat` takes.

        Returns
        -------
        ndarray or LinearOperator
            An operator if `x` is an operator or a scalar.

        Examples
        --------
        >>> from fastops import Toeplitz
        >>> Toeplitz([1, 2]).dot([1, 1]).tolist()
        [3.0, 3.0]
        """
        if isinstance(x, LinearOperator) or np.isscalar(x):
            return super().dot(x)
        return self.matmat(x)

    def matvec(self, x: Any) -> Array:
        """The product with a vector, or with each of a stack of vectors.

        Parameters
        ----------
        x : array_like or sparse array, shape (..., N) or (N, 1)
            Real or complex, whatever the operator's type.

        Returns
        -------
        ndarray
            A new dense array, with M in place of N for an operator of shape (M, N).

        Examples
        --------
        >>> from fastops import Toeplitz
        >>> Toeplitz([1, 2], [1, 3]).matvec([[1, 0], [1, 1]]).tolist()
        [[1.0, 2.0], [4.0, 3.0]]
        """
        return self._apply(x, adjoint=False, as_vectors=True)

    def rmatvec(self, x: Any) -> Array:
        """`matvec` for the adjoint, which is the conjugate transpose.

        Parameters
        ----------
        x : array_like or sparse array, shape (..., M) or (M, 1)
            Real or complex, whatever the operator's type.

        Returns
        -------
        ndarray
            A new dense array, with N in place of M for an operator of shape (M, N).

        Examples
        --------
        >>> from fastops import Toeplitz
        >>> Toeplitz([1, 2], [1, 3]).rmatvec([1, 0]).tolist()
        [1.0, 3.0]
        """
        return self._apply(x, adjoint=True, as_vectors=True)

    def matmat(self, X: Any) -> Array:
        """The product with columns, all in one pass.

        Parameters
        ----------
        X : array_like or sparse array, shape (N,) or (..., N, k)
            Real or complex, whatever the operator's type.

        Returns
        -------
        ndarray
            A new dense array, with M in place of N for an operator of shape (M, N).

        Examples
        --------
        >>> from fastops import Toeplitz
        >>> Toeplitz([1, 2], [1, 3]).matmat([[1, 0], [1, 1]]).tolist()
        [[4.0, 3.0], [3.0, 1.0]]
        """
        return self._apply(X, adjoint=False, as_vectors=False)

    def rmatmat(self, X: Any) -> Array:
        """`matmat` for the adjoint, which is the conjugate transpose.

        Parameters
        ----------
        X : array_like or sparse array, shape (M,) or (..., M, k)
            Real or complex, whatever the operator's type.

        Returns
        -------
        ndarray
            A new dense array, with N in place of M for an operator of shape (M, N).

        Examples
        --------
        >>> from fastops import Toeplitz
        >>> Toeplitz([1, 2], [1, 3]).rmatmat([[1], [0]]).tolist()
        [[1.0], [3.0]]
        """
        return self._apply(X, adjoint=True, as_vectors=False)

    # SciPy's compound operators call these hooks directly.
    _matvec, _rmatvec, _matmat, _rmatmat = matvec, rmatvec, matmat, rmatmat

    def _adjoint(self) -> "Operator":
        return _Transposed(self, conjugate=True)

    def _transpose(self) -> "Operator":
        return _Transposed(self, conjugate=False)


class _Transposed(Operator):
    """The transpose or the adjoint of an operator. It shares the plan."""

    def __init__(self, operator: Operator, conjugate: bool) -> None:
        super().__init__(operator.dtype, operator.shape[::-1])
        self._operator, self._conjugate = operator, conjugate

    def __repr__(self) -> str:
        return f"{self._operator!r}.{'H' if self._conjugate else 'T'}"

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (self._operator, "H" if self._conjugate else "T")

    def _product(self, columns: Array, transposed: bool) -> Array:
        operator = self._operator
        product = operator._conjugate_product if self._conjugate else operator._plain_product
        return product(columns, not transposed)

    def _numbers(self, x: Any) -> Array:
        return self._operator._numbers(x)
