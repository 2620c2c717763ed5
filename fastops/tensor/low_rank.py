"""`LowRank`: a tensor as a sum of outer products.

A product of a thousand factors leaves the range of float64 on its way, so every product here keeps
its binary exponent apart.
"""

import contextlib
import functools
import math
import numbers
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from approximants._core.runtime.checks import (
    EPSILON,
    Array,
    check_finite,
    check_numbers,
    check_vector,
)
from approximants._core.runtime.memory import MAX_AXES, check_fits, describe_shape
from approximants._core.runtime.threads import one_blas_thread
from fastops._shared.scaling import VANISHED, normalised, scaled

_CANCELLED = 1e-3  # Below this share of its terms, a squared norm is not left to Gram matrices.
_SMALL_GRAM = 2**24  # operations that are not worth BLAS's threads


class Scaled(NamedTuple):
    """value * 2**exponent."""

    value: Any
    exponent: int

    @property
    def log(self) -> float:
        return math.log(abs(self.value)) + self.exponent * math.log(2) if self.value else -math.inf


def _multiply(first: Array, rest: Iterable[tuple[Array, Any]]) -> tuple[Array, Array]:
    """The products, entry by entry, of arrays that come with binary exponents."""
    product, exponents = normalised(first)
    for values, powers in rest:
        product, more = normalised(product * values)
        exponents = np.maximum(exponents + powers + more, VANISHED)
    return product, exponents


def _aligned(terms: Array, exponents: Array) -> tuple[Array, int]:
    top = int(exponents.max(initial=VANISHED))
    return scaled(terms, exponents - top), top


def _finite(values: Any, what: str, remedy: str = "rescale the weights") -> Any:
    if not np.isfinite(values).all():
        raise ValueError(f"{what} overflows float64; {remedy}")
    return values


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


def _outer_columns(factors: Sequence[Array], weights: Array) -> Array:
    """The outer product of each term's columns, as a column."""
    return functools.reduce(
        lambda left, right: (left[:, None] * right).reshape(len(left) * len(right), len(weights)),
        factors,
        weights[None],
    )


def _essential_rows(columns: Array) -> Array:
    """Fewer rows with the same inner products of the columns, which have like sizes."""
    triangle, order = scipy.linalg.qr(columns, mode="r", pivoting=True, check_finite=False)
    pivots = np.abs(triangle.diagonal())
    return triangle[: np.count_nonzero(pivots >= EPSILON * pivots[0]), np.argsort(order)]


class LowRank:
    """The tensor ``sum(weights[r] * outer(factors[0][:, r], factors[1][:, r], ...))`` over r.

    It is immutable. Tensors of one shape can be added and subtracted, which adds their ranks, and
    multiplied by numbers. Indexing takes integers and slices, or integer arrays, as in NumPy.

    Parameters
    ----------
    factors : list of array_like, each of shape (n, rank)
        One for each axis, real or complex. Vectors give a tensor of rank one. They are copied.
    weights : array_like, shape (rank,), optional
        By default ones.

    Attributes
    ----------
    factors : tuple of ndarray
    weights : ndarray
    shape : tuple of int
    rank, ndim : int
    dtype : dtype

    Examples
    --------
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
        copies: dict[int, Array] = {}
        for axis, part in enumerate(parts):
            if id(part) not in copies:
                copies[id(part)] = _check_factor(f"factors[{axis}]", part)
        checked = [copies[id(part)] for part in parts]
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
        return object.__new__(cls)._hold(factors, _finite(weights, "a weight of the result"))

    def _tamed(self) -> "LowRank":
        """The same tensor with weights that can be multiplied safely: each axis takes a share."""
        weights, powers = normalised(self._weights)
        if (np.abs(powers[weights != 0]) < 160).all():
            return self
        units = [normalised(factor, 0) for factor in self._factors]
        totals = np.maximum(powers + sum(more for _, more in units), VANISHED)
        shares = np.diff(np.arange(self.ndim + 1)[:, None] * totals // self.ndim, axis=0)
        factors = [scaled(unit, share) for (unit, _), share in zip(units, shares, strict=True)]
        return LowRank._of([_finite(factor, "the tensor") for factor in factors], weights)

    def __reduce__(self) -> tuple[Any, ...]:
        return LowRank, (self._factors, self._weights)

    @classmethod
    def from_tensorly(cls, tensor: Any) -> Self:
        """From TensorLy's `CPTensor`, or any pair ``(weights, factors)``."""
        try:
            weights, factors = tensor
        except (TypeError, ValueError):
            raise TypeError(
                f"tensor must be a pair (weights, factors), not {tensor!r:.60}"
            ) from None
        return cls(factors, weights)

    def to_tensorly(self) -> tuple[Array, list[Array]]:
        """Copies, as the pair ``(weights, factors)`` that TensorLy takes for a CP tensor."""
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
        """All entries. If they cannot fit in memory, this raises `MemoryError` at once."""
        return self._expand(self._factors, *normalised(self._weights))

    def _expand(self, factors: Sequence[Array], weights: Array, exponents: Array) -> Array:
        shape = tuple(map(len, factors))
        what = f"a full array of shape {describe_shape(shape)}"
        size = math.prod(shape) * self.dtype.itemsize
        check_fits(what, size, "index the tensor, or use its dot and norm")
        if not size:
            return np.zeros(shape, self.dtype)
        units = [normalised(factor, 0) for factor in factors]
        weights, top = _aligned(weights, exponents + sum(powers for _, powers in units))
        logs = np.cumsum(np.log(shape))
        middle = int(np.argmin(np.maximum(logs, logs[-1] - logs))) + 1
        is_safe = abs(top) < 800  # so that the scale needs no pass of its own
        with np.errstate(under="ignore"):
            weights = scaled(weights, top) if is_safe else weights
            left = _outer_columns([unit for unit, _ in units[:middle]], weights)
            right = _outer_columns([unit for unit, _ in units[middle:]], np.ones(self.rank))
            result = (left @ right.T).reshape(shape)
        return result if is_safe else _finite(scaled(result, top), "an entry")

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
        terms, exponents = _multiply(self._weights, rows)
        if slices:
            kept = [self._factors[axis][index[axis]] for axis in sorted(slices)]
            return self._expand(kept, terms, exponents)
        tops = exponents.max(axis=-1, initial=VANISHED)
        sums = scaled(terms, exponents - tops[..., None]).sum(axis=-1)
        return _finite(scaled(sums, tops), "an entry")[()]

    def _check_partner(self, other: object) -> None:
        if not isinstance(other, LowRank):
            raise TypeError(f"other must be a LowRank, not {other!r:.60}")
        if other.shape != self.shape:
            raise ValueError(
                f"other must have the shape {describe_shape(self.shape)}, not "
                f"{describe_shape(other.shape)}"
            )

    def _overlaps(self, other: "LowRank") -> tuple[Array, int]:
        """The inner products of all pairs of terms, over 2 to the power that comes with them."""
        check_fits("the inner product", 48 * self.rank * other.rank, "use tensors of lower rank")

        def gram(left: Array, right: Array) -> tuple[Array, Array]:
            a, powers = normalised(left, 0)
            b, others = (a, powers) if right is left else normalised(right, 0)
            with np.errstate(under="ignore"):
                return a.conj().T @ b, powers[:, None] + others

        lefts, rights = ((t._weights[None], *t._factors) for t in (self, other))
        is_small = self.rank * other.rank * max(self.shape) < _SMALL_GRAM
        with one_blas_thread() if is_small else contextlib.nullcontext():
            return _aligned(*_multiply(np.ones(1), map(gram, lefts, rights)))

    def _inner(self, other: "LowRank") -> Scaled:
        terms, top = self._overlaps(other)
        return Scaled(terms.sum(), top)

    def dot(self, other: "LowRank") -> Any:
        """The inner product ``vdot(self.full(), other.full())``, which conjugates this tensor."""
        self._check_partner(other)
        return _finite(scaled(*self._inner(other)), "the inner product").item()

    def _norm(self) -> Scaled:
        terms, top = self._overlaps(self)
        if (square := float(terms.sum().real)) >= _CANCELLED * np.abs(terms).sum():
            return Scaled(math.sqrt(square * 2 ** (top % 2)), top // 2)
        # The terms nearly cancel. Orthogonalising axis after axis keeps the digits that are left.
        carry, exponents = normalised(self._weights[None], 0)
        with np.errstate(under="ignore"):
            for factor in self._factors:
                unit, powers = normalised(factor, 0)
                rows = (carry[:, None] * _essential_rows(unit)).reshape(-1, self.rank)
                carry, more = normalised(_essential_rows(rows), 0)
                exponents = np.maximum(exponents + powers + more, VANISHED)
            columns, top = _aligned(carry, exponents)
            return Scaled(float(np.linalg.norm(columns.sum(axis=1))), top)

    def norm(self) -> float:
        """The Frobenius norm. It errs by roundings of the terms' norms, even if they cancel."""
        return _finite(scaled(*self._norm()), "the norm", "use log_norm").item()

    def log_norm(self) -> float:
        """The natural logarithm of `norm`, for many dimensions, where that leaves float64."""
        return self._norm().log

    def __add__(self, other: "LowRank") -> "LowRank":
        if not isinstance(other, LowRank):
            return NotImplemented
        self._check_partner(other)
        pairs = zip(self._factors, other._factors, strict=True)
        return LowRank._of(map(np.hstack, pairs), np.append(self._weights, other._weights))

    def __mul__(self, factor: complex) -> "LowRank":
        if not isinstance(factor, numbers.Number):
            return NotImplemented
        scale = check_vector("the factor", [factor])
        with np.errstate(all="ignore"):
            is_lost = (np.abs(self._weights[self._weights != 0] * scale) < 1e-300).any()
            tensor = self._tamed() if is_lost else self
            return LowRank._of(tensor._factors, tensor._weights * scale)

    __rmul__ = __mul__

    def __truediv__(self, divisor: complex) -> "LowRank":
        return self * (1 / divisor) if isinstance(divisor, numbers.Number) else NotImplemented

    def __neg__(self) -> "LowRank":
        return self * -1

    def __sub__(self, other: "LowRank") -> "LowRank":
        return self + -other if isinstance(other, LowRank) else NotImplemented
