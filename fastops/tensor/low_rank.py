"""`LowRank`: a tensor as a sum of outer products."""

from __future__ import annotations

import functools
import numbers
from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from approximants._core.runtime.checks import Array, check_finite, check_numbers, check_vector
from approximants._core.runtime.memory import MAX_AXES, check_fits, describe_shape
from fastops._shared.scaling import VANISHED, normalised, scaled

from .outer_products import Columns, check_overflow, even_shares, expand, inner, multiply, norm
from .repeats import map_distinct


def _check_factor(name: str, factor: Any) -> Array:
    values = check_numbers(name, factor)
    if values.ndim not in (1, 2):
        raise ValueError(
            f"{name} must be a vector, or a matrix with a column for each term, not of shape "
            f"{values.shape}"
        )
    check_fits(f"a copy of {name}", values.nbytes, "use a lower rank, or shorter axes")
    check_finite(name, values)
    return np.array(values[:, None] if values.ndim == 1 else values)


class LowRank:
    """A tensor as a sum of outer products, also known as the CP or canonical format.

    In two dimensions, its entry (i, j) is ``sum(weights * factors[0][i] * factors[1][j])``.

    It is immutable. Tensors of one shape can be added and subtracted, which adds their ranks, and
    multiplied by numbers. Indexing takes integers and slices, or integer arrays, as in NumPy.

    Parameters
    ----------
    factors : list of array_like, each of shape (n, rank)
        One for each axis, real or complex. Vectors give a tensor of rank one. They are copied.
    weights : array_like, shape (rank,), optional
        A factor for each term. The default is all ones.

    Attributes
    ----------
    factors : tuple of ndarray
        One read-only matrix for each axis, with a column for each term.
    weights : ndarray
        One for each term, read-only.
    shape : tuple of int
        The number of points on each axis.
    rank, ndim : int
        The numbers of terms and of axes.
    dtype : numpy.dtype
        The type of the entries, float64 or complex128.

    Examples
    --------
    >>> from fastops import LowRank
    >>> t = LowRank([[1, 2], [1, 10, 100]])
    >>> t.full()
    array([[  1.,  10., 100.],
           [  2.,  20., 200.]])
    >>> round(LowRank([[0.6, 0.8]] * 1000).norm(), 10)
    1.0
    """

    __module__ = "fastops"
    __array_ufunc__ = None  # so that a NumPy number times a tensor is a tensor
    __iter__ = None  # Python would otherwise iterate by indexing.

    _factors: tuple[Array, ...]
    _weights: Array

    def __init__(self, factors: Iterable[ArrayLike], weights: ArrayLike | None = None) -> None:
        if not hasattr(factors, "__len__") or not 1 <= len(parts := list(factors)) <= MAX_AXES:
            raise ValueError(
                f"factors must be a list of 1 to {MAX_AXES} arrays, one for each axis, not "
                f"{factors!r:.60}"
            )
        if len(parts) == 2 and isinstance(parts[1], list | tuple) and hasattr(factors, "weights"):
            raise TypeError("factors is a TensorLy tensor; pass it to LowRank.from_tensorly")
        checked = map_distinct(lambda n: _check_factor(f"factors[{n}]", parts[n]), parts)
        rank = checked[0].shape[1]
        for axis, factor in enumerate(checked):
            if factor.shape[1] != rank:
                raise ValueError(
                    f"factors[{axis}] must have the {rank} columns of factors[0], one for each "
                    f"term, not the shape {factor.shape}"
                )
        scales = np.ones(rank) if weights is None else check_vector("weights", weights).copy()
        if len(scales) != rank:
            raise ValueError(
                f"weights must have one entry for each of {rank} terms, not {len(scales)}"
            )
        self._hold(checked, scales)

    def _hold(self, factors: Iterable[Array], weights: Array) -> Self:
        self._factors, self._weights = tuple(factors), weights
        for array in weights, *self._factors:
            array.flags.writeable = False
        return self

    @classmethod
    def _of(cls, factors: Iterable[Array], weights: Array) -> Self:
        """From checked arrays that nobody else will write to."""
        return object.__new__(cls)._hold(factors, check_overflow(weights, "a weight of the result"))

    def _balanced(self) -> LowRank:
        """The same tensor, with the scale of extreme weights spread evenly over the factors."""
        weights, powers = normalised(self._weights)
        if (np.abs(powers[weights != 0]) < 160).all():
            return self
        units = [normalised(factor, 0) for factor in self._factors]
        totals = np.maximum(powers + sum(more for _, more in units), VANISHED)
        shares = even_shares(totals, self.ndim)
        factors = [scaled(unit, share) for (unit, _), share in zip(units, shares, strict=True)]
        return LowRank._of([check_overflow(factor, "the tensor") for factor in factors], weights)

    def _with_terms(self, weights: Array, factors: Iterable[Array]) -> LowRank:
        """A weighted sum of separable operators times this tensor.

        Column k * rank + r of each factor is the image of its column r under operator k.
        """
        with np.errstate(over="ignore", under="ignore"):
            return LowRank._of(factors, np.outer(weights, self._weights).ravel())

    def __reduce__(self) -> tuple[Any, ...]:
        return LowRank, (self._factors, self._weights)

    @classmethod
    def from_tensorly(cls, tensor: Any) -> Self:
        """Convert a CP tensor of TensorLy.

        Parameters
        ----------
        tensor : tensorly.cp_tensor.CPTensor or tuple
            Any pair ``(weights, factors)``.

        Returns
        -------
        LowRank
            The same tensor, with copies of the arrays.

        Examples
        --------
        >>> from fastops import LowRank
        >>> LowRank.from_tensorly(([2], [[1, 2], [3, 4, 5]]))
        <LowRank of shape (2, 3) and rank 1>
        """
        try:
            weights, factors = tensor
        except (TypeError, ValueError):
            raise TypeError(
                f"tensor must be a pair (weights, factors), not {tensor!r:.60}"
            ) from None
        return cls(factors, weights)

    def to_tensorly(self) -> tuple[Array, list[Array]]:
        """Convert to the pair that TensorLy takes for a CP tensor.

        Returns
        -------
        weights : ndarray
            A copy of the weights.
        factors : list of ndarray
            Copies of the factors.

        Examples
        --------
        >>> from fastops import LowRank
        >>> weights, factors = LowRank([[1, 2], [3, 4, 5]]).to_tensorly()
        >>> weights, [factor.shape for factor in factors]
        (array([1.]), [(2, 1), (3, 1)])
        """
        return self._weights.copy(), [factor.copy() for factor in self._factors]

    @property
    def factors(self) -> tuple[Array, ...]:
        return self._factors

    @property
    def weights(self) -> Array:
        return self._weights

    @functools.cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self._factors))

    @property
    def rank(self) -> int:
        return len(self._weights)

    @property
    def ndim(self) -> int:
        return len(self._factors)

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.result_type(self._weights, *{factor.dtype for factor in self._factors})

    def __repr__(self) -> str:
        return f"<LowRank of shape {describe_shape(self.shape)} and rank {self.rank}>"

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return self.full() if dtype is None else self.full().astype(dtype)

    def full(self) -> Array:
        """All entries. If they cannot fit in memory, this raises `MemoryError` at once.

        Returns
        -------
        ndarray
            A new array in the shape of the tensor.

        Examples
        --------
        >>> from fastops import LowRank
        >>> LowRank([[1, 2], [3, 4]]).full().tolist()
        [[3.0, 4.0], [6.0, 8.0]]
        """
        return expand(self._factors, *normalised(self._weights), self.dtype)

    def __getitem__(self, index: Any) -> Any:
        index = index if isinstance(index, tuple) else (index,)
        slices = {axis for axis, part in enumerate(index) if isinstance(part, slice)}
        fixed = {axis: np.asarray(part) for axis, part in enumerate(index) if axis not in slices}
        is_mixed = slices and any(part.ndim for part in fixed.values())
        if (
            len(index) != self.ndim
            or is_mixed
            or any(p.dtype.kind not in "iu" for p in fixed.values())
        ):
            raise IndexError(
                f"the index must be a tuple with an entry for each of {self.ndim} axes: integers "
                f"and slices, or integers and arrays of them, not {index!r:.60}"
            )
        rows = (normalised(self._factors[axis][part]) for axis, part in fixed.items())
        terms, exponents = multiply(self._weights, rows)
        if slices:
            kept = [self._factors[axis][index[axis]] for axis in sorted(slices)]
            return expand(kept, terms, exponents, self.dtype)
        tops = exponents.max(axis=-1, initial=VANISHED)
        sums = scaled(terms, exponents - tops[..., None]).sum(axis=-1)
        return check_overflow(scaled(sums, tops), "an entry")[()]

    def _check_partner(self, other: object) -> None:
        if not isinstance(other, LowRank):
            raise TypeError(f"other must be a LowRank, not {other!r:.60}")
        if other.shape != self.shape:
            raise ValueError(
                f"other must have the shape {describe_shape(self.shape)}, not "
                f"{describe_shape(other.shape)}"
            )

    @property
    def _columns(self) -> Columns:
        return self._weights[None], *self._factors

    def dot(self, other: LowRank) -> Any:
        """The inner product, which conjugates this tensor.

        Parameters
        ----------
        other : LowRank
            A tensor of the same shape.

        Returns
        -------
        float or complex
            The value of ``vdot(self.full(), other.full())``.

        Examples
        --------
        >>> from fastops import LowRank
        >>> LowRank([[1, 2], [3, 4]]).dot(LowRank([[1, 1], [1, 0]]))
        9.0
        """
        self._check_partner(other)
        product = inner(self._columns, other._columns)
        return check_overflow(scaled(*product), "the inner product").item()

    def norm(self) -> float:
        """The Frobenius norm.

        Returns
        -------
        float
            Its error is a few roundings of the terms' norms, even if the terms cancel.

        Examples
        --------
        >>> from fastops import LowRank
        >>> LowRank([[3, 4], [3, 4]]).norm()
        25.0
        """
        return check_overflow(scaled(*norm(self._columns)), "the norm", "use log_norm").item()

    def log_norm(self) -> float:
        """The natural logarithm of `norm`.

        Returns
        -------
        float
            It stays finite in many dimensions, where the norm leaves the range of float64.

        Examples
        --------
        >>> from fastops import LowRank
        >>> round(LowRank([[6, 8]] * 1000).log_norm(), 3)  # 1000 * log(10)
        2302.585
        """
        return norm(self._columns).log

    def __add__(self, other: LowRank) -> LowRank:
        if not isinstance(other, LowRank):
            return NotImplemented
        self._check_partner(other)
        pairs = zip(self._factors, other._factors, strict=True)
        return LowRank._of(map(np.hstack, pairs), np.append(self._weights, other._weights))

    def __mul__(self, factor: complex) -> LowRank:
        if not isinstance(factor, numbers.Number):
            return NotImplemented
        scale = check_vector("the factor", [factor])
        with np.errstate(all="ignore"):
            is_lost = (np.abs(self._weights[self._weights != 0] * scale) < 1e-300).any()
            tensor = self._balanced() if is_lost else self
            return LowRank._of(tensor._factors, tensor._weights * scale)

    __rmul__ = __mul__

    def __truediv__(self, divisor: complex) -> LowRank:
        return self * (1 / divisor) if isinstance(divisor, numbers.Number) else NotImplemented

    def __neg__(self) -> LowRank:
        return self * -1

    def __sub__(self, other: LowRank) -> LowRank:
        return self + -other if isinstance(other, LowRank) else NotImplemented
