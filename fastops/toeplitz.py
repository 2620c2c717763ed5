"""`Hankel` and `Toeplitz`: products by FFT, with the symbol transformed once."""

from __future__ import annotations

import functools
import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from approximants._core.fft import Convolver
from approximants._core.fft.base import floats
from approximants._core.fft.fftw_plans import EFFORTS, kept_wisdom
from approximants._core.runtime.checks import (
    Array,
    as_array,
    check_choice,
    check_finite,
    check_numbers,
    check_vector,
)
from approximants._core.runtime.threads import check_workers

from ._shared.operator import Operator
from ._shared.scaling import peak_sizes

MAX_LENGTH = 2**30


def _check_edge(name: str, values: ArrayLike) -> Array:
    array = np.atleast_1d(as_array(name, values))
    if array.size > MAX_LENGTH:
        raise ValueError(
            f"{name} has {array.size} entries, and the limit is {MAX_LENGTH}; split it"
        )
    return check_vector(name, array).astype(_precision(array), copy=False)


def _precision(array: Array) -> np.dtype:
    """Single for single-precision floats, and double for all other numbers."""
    is_complex = (
        np.iscomplexobj(array)
        if array.dtype.kind != "O"
        else check_numbers("", array).dtype.kind == "c"
    )
    is_single = array.dtype.kind in "fc" and array.itemsize <= 4 * (1 + is_complex)
    return np.dtype(("fF" if is_single else "dD")[is_complex])


def _apply_in_range(convolver: Convolver, rows: Array, is_reversed: bool) -> Array | None:
    """Rows near either end of the range of floats are moved inwards for the transforms."""
    kind, values = np.finfo(rows.dtype), floats(rows)
    peaks = peak_sizes(values, 1)[:, None]
    is_tiny, is_huge = peaks < kind.tiny / kind.eps, peaks > kind.max / 2.0**64
    shifts = (2 * kind.nmant * is_tiny - 64 * is_huge).astype(np.int32)
    if not shifts.any():
        return convolver.apply(rows, is_reversed)
    with np.errstate(all="ignore"):
        result = convolver.apply(np.ldexp(values, shifts).view(rows.dtype), is_reversed)
        if result is None or not np.isfinite(values := np.ldexp(floats(result), -shifts)).all():
            return None
    return values.view(result.dtype)


class _Structured(Operator):
    """A matrix that is constant along one kind of diagonal. `_symbol` lists those constants."""

    _is_hankel: bool

    def __init__(
        self,
        c: ArrayLike,
        r: ArrayLike | None = None,
        *,
        planning: str = "estimate",
        wisdom: str | os.PathLike[str] | None = None,
        workers: int | None = None,
    ) -> None:
        column = _check_edge("c", c)
        if r is None:
            row = np.zeros_like(column) if self._is_hankel else column.conj()
        else:
            row = _check_edge("r", r)
        self._effort = check_choice("planning", planning, EFFORTS)
        self._workers = check_workers(workers)
        if wisdom is not None and not isinstance(wisdom, str | os.PathLike):
            raise TypeError(f"wisdom must be the name of a file, not {wisdom!r:.60}")
        self._tries_fftw = wisdom is not None or planning != "estimate"
        self._symbol = np.concatenate(
            [column, row[1:]] if self._is_hankel else [row[:0:-1], column]
        )
        super().__init__(self._symbol.dtype, (len(column), len(row)))
        # Such a matrix lifts the roundings of a denormal operand into the ordinary range.
        self._is_large = peak_sizes(floats(self._symbol)) > 2**20
        self._convolvers: dict[np.dtype, Convolver] = {}
        if 0 not in self.shape:
            with kept_wisdom(None if wisdom is None else Path(wisdom).expanduser()):
                self._convolver(self.dtype)

    def _convolver(self, dtype: np.dtype) -> Convolver:
        if dtype not in self._convolvers:
            symbol = self._symbol.astype(dtype, copy=False)
            effort = self._effort if self._tries_fftw else None
            self._convolvers[dtype] = Convolver(symbol, self.shape[1], effort, self._workers)
        return self._convolvers[dtype]

    def _numbers(self, x: Any) -> Array:
        array = as_array("the operand", x)
        if array.dtype in (np.float32, np.complex64) and self.dtype.char in "fF":
            return array if array.flags.aligned else array.copy()
        return super()._numbers(array)

    def _product(self, columns: Array, transposed: bool) -> Array:
        # A real matrix takes a complex column as two real ones.
        values = columns if self.dtype.kind == "c" else columns.view(columns.real.dtype)
        dtype = np.result_type(self.dtype, values.dtype)
        rows = (
            np.array(values.T, dtype, order="C")
            if values.shape[1] > 1 or values.dtype != dtype
            else values.T
        )
        convolver, is_reversed = self._convolver(dtype), self._is_hankel or transposed
        result = None if self._is_large else convolver.apply(rows, is_reversed)
        if result is None and (result := _apply_in_range(convolver, rows, is_reversed)) is None:
            check_finite("operand", columns[:, 0] if columns.shape[1] == 1 else columns)
            raise ValueError(f"the product overflows {dtype}; scale down the operand or the matrix")
        result = result[:, ::-1] if transposed and not self._is_hankel else result
        return np.ascontiguousarray(result.T).view(np.result_type(self.dtype, columns.dtype))

    def matvec(self, x: Any) -> Array:
        # A short product takes microseconds, so the commonest operand skips all conversions.
        if type(x) is np.ndarray and x.shape == self.shape[1:] and x.flags.carray:
            is_plain = x.dtype == self.dtype and not self._is_large
            convolver = self._convolvers.get(x.dtype) if is_plain else None
            if convolver and (result := convolver.apply(x[None], self._is_hankel)) is not None:
                return result[0]
        return super().matvec(x)

    _matvec = matvec

    def dot(self, x: Any) -> Any:
        return self.matvec(x) if type(x) is np.ndarray and x.ndim == 1 else super().dot(x)

    def __matmul__(self, x: Any) -> Any:
        return self.matvec(x) if type(x) is np.ndarray and x.ndim == 1 else super().__matmul__(x)

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds the arguments, not the plan, so that any later release can load it."""
        (rows, columns), symbol = self.shape, self._symbol
        if 0 in self.shape:
            edges = np.zeros(rows, self.dtype), np.zeros(columns, self.dtype)
        elif self._is_hankel:
            edges = symbol[:rows], symbol[rows - 1 :]
        else:
            edges = symbol[columns - 1 :], symbol[columns - 1 :: -1]
        return functools.partial(type(self), planning=self._effort, workers=self._workers), edges

    def __repr__(self) -> str:
        return f"<{self.shape[0]}x{self.shape[1]} {type(self).__name__} of {self.dtype}>"


class Hankel(_Structured):
    """The matrix of `scipy.linalg.hankel` as an operator, with products in O(n log n).

    Parameters
    ----------
    c : array_like, shape (m,)
        The first column.
    r : array_like, shape (n,), optional
        The last row, whose first entry is ignored. By default, zeros.
    planning : {"estimate", "measure", "patient"}, optional
        How hard to search for fast transforms. "estimate" takes our own at once. With "measure"
        FFTW searches for about a second, and with "patient" for about ten. Its transforms are
        used if they beat ours.
    wisdom : str or path, optional
        A file that keeps the results of FFTW's search for later runs.
    workers : int, optional
        The number of threads. The result does not depend on it.

    Attributes
    ----------
    shape : tuple of int
        ``(m, n)``.
    dtype : numpy.dtype
        Real or complex. It is of single precision if `c` and `r` both are, and otherwise double.

    Notes
    -----
    A product is in single precision if the matrix and the operand both are.

    The error of each entry of ``A @ x`` is a few times ``eps * norm(h) * norm(x)``, where ``h``
    holds all of `c` and `r`. An entry that is much smaller than ``norm(h) * norm(x)`` loses digits.

    Examples
    --------
    >>> from fastops import Hankel
    >>> (Hankel([1, 2], [2, 3, 4]) @ [1, 0, 1]).tolist()
    [4.0, 6.0]
    """

    __module__ = "fastops"
    _is_hankel = True


class Toeplitz(_Structured):
    """The matrix of `scipy.linalg.toeplitz` as an operator, with products in O(n log n).

    Parameters
    ----------
    c : array_like, shape (m,)
        The first column.
    r : array_like, shape (n,), optional
        The first row, whose first entry is ignored. By default, the conjugate of `c`.
    planning : {"estimate", "measure", "patient"}, optional
        How hard to search for fast transforms. "estimate" takes our own at once. With "measure"
        FFTW searches for about a second, and with "patient" for about ten. Its transforms are
        used if they beat ours.
    wisdom : str or path, optional
        A file that keeps the results of FFTW's search for later runs.
    workers : int, optional
        The number of threads. The result does not depend on it.

    Attributes
    ----------
    shape : tuple of int
        ``(m, n)``.
    dtype : numpy.dtype
        Real or complex. It is of single precision if `c` and `r` both are, and otherwise double.

    Notes
    -----
    A product is in single precision if the matrix and the operand both are.

    The error of each entry of ``A @ x`` is a few times ``eps * norm(h) * norm(x)``, where ``h``
    holds all of `c` and `r`. An entry that is much smaller than ``norm(h) * norm(x)`` loses digits.

    Examples
    --------
    >>> from fastops import Toeplitz
    >>> (Toeplitz([1, 2], [1, 3, 4]) @ [1, 0, 1]).tolist()
    [5.0, 5.0]
    """

    __module__ = "fastops"
    _is_hankel = False
