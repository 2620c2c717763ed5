"""Entries, inner products and norms of a sum of outer products, in any number of dimensions.

A product of a thousand factors leaves the range of float64 on its way, so every product here keeps
its binary exponent apart. A tensor is given by its `Columns`.
"""

import contextlib
import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from approximants._core.runtime.checks import EPSILON, Array
from approximants._core.runtime.memory import check_fits, describe_shape
from approximants._core.runtime.threads import one_blas_thread
from fastops._shared.scaling import VANISHED, normalised, scaled

from .costs import THREADED_GRAM

_CANCELLED = 1e-3  # Below this share of its terms, a squared norm is not left to Gram matrices.
Columns = Sequence[Array]  # the weights as one row, and then the factors; a column for each term


class ScaledNumber(NamedTuple):
    """value * 2**exponent."""

    value: Any
    exponent: int

    @property
    def log(self) -> float:
        return math.log(abs(self.value)) + self.exponent * math.log(2) if self.value else -math.inf


def check_overflow(values: Any, what: str, remedy: str = "rescale the weights") -> Any:
    if not np.isfinite(values).all():
        raise ValueError(f"{what} overflows float64; {remedy}")
    return values


def even_shares(exponents: Any, count: int) -> Array:
    """`count` integers for each exponent, which add up to it, along a new first axis."""
    return np.diff(np.multiply.outer(np.arange(count + 1), exponents) // count, axis=0)


def multiply(first: Array, rest: Iterable[tuple[Array, Any]]) -> tuple[Array, Array]:
    """The products, entry by entry, of arrays that come with binary exponents."""
    product, exponents = normalised(first)
    for values, powers in rest:
        product, more = normalised(product * values)
        exponents = np.maximum(exponents + powers + more, VANISHED)
    return product, exponents


def _aligned(terms: Array, exponents: Array) -> tuple[Array, int]:
    """The same numbers with one binary exponent for all."""
    top = int(exponents.max(initial=VANISHED))
    return scaled(terms, exponents - top), top


def _outer_columns(factors: Sequence[Array], weights: Array) -> Array:
    """The outer product of each term's columns, as a column."""
    return functools.reduce(
        lambda left, right: (left[:, None] * right).reshape(len(left) * len(right), len(weights)),
        factors,
        weights[None],
    )


def expand(factors: Sequence[Array], weights: Array, exponents: Array, dtype: Any) -> Array:
    """All entries, for the weights times 2**exponents, as one product of two matrices."""
    shape = tuple(map(len, factors))
    what, size = f"a full array of shape {describe_shape(shape)}", math.prod(shape) * dtype.itemsize
    check_fits(what, size, "index the tensor, or use its dot and norm")
    if not size:
        return np.zeros(shape, dtype)
    units = [normalised(factor, 0) for factor in factors]
    weights, top = _aligned(weights, exponents + sum(powers for _, powers in units))
    logs = np.cumsum(np.log(shape))
    middle = int(np.argmin(np.maximum(logs, logs[-1] - logs))) + 1
    is_safe = abs(top) < 800  # so that the scale needs no pass of its own
    with np.errstate(under="ignore"):
        weights = scaled(weights, top) if is_safe else weights
        left = _outer_columns([unit for unit, _ in units[:middle]], weights)
        right = _outer_columns([unit for unit, _ in units[middle:]], np.ones(len(weights)))
        result = (left @ right.T).reshape(shape)
    return result if is_safe else check_overflow(scaled(result, top), "an entry")


def _overlaps(lefts: Columns, rights: Columns) -> tuple[Array, int]:
    """The inner products of all pairs of terms, and their common binary exponent."""
    pairs = lefts[0].size * rights[0].size
    check_fits("the inner product", 48 * pairs, "use tensors of lower rank")

    def gram(left: Array, right: Array) -> tuple[Array, Array]:
        a, powers = normalised(left, 0)
        b, others = (a, powers) if right is left else normalised(right, 0)
        with np.errstate(under="ignore"):
            return a.conj().T @ b, powers[:, None] + others

    is_small = pairs * max(map(len, lefts)) < THREADED_GRAM
    with one_blas_thread() if is_small else contextlib.nullcontext():
        return _aligned(*multiply(np.ones(1), map(gram, lefts, rights)))


def inner(lefts: Columns, rights: Columns) -> ScaledNumber:
    terms, top = _overlaps(lefts, rights)
    return ScaledNumber(terms.sum(), top)


def _essential_rows(columns: Array) -> Array:
    """Fewer rows with the same inner products of the columns, which have like sizes."""
    triangle, order = scipy.linalg.qr(columns, mode="r", pivoting=True, check_finite=False)
    pivots = np.abs(triangle.diagonal())
    return triangle[: np.count_nonzero(pivots >= EPSILON * pivots[0]), np.argsort(order)]


def norm(tensor: Columns) -> ScaledNumber:
    terms, top = _overlaps(tensor, tensor)
    if (square := float(terms.sum().real)) >= _CANCELLED * np.abs(terms).sum():
        return ScaledNumber(math.sqrt(square * 2 ** (top % 2)), top // 2)
    # The terms nearly cancel. Orthogonalising axis after axis keeps the digits that are left.
    # `TrainSum` does the same without dropping rows, and takes 5 times as long at rank 50.
    carry, exponents = normalised(tensor[0], 0)
    with np.errstate(under="ignore"):
        for factor in tensor[1:]:
            unit, powers = normalised(factor, 0)
            rows = (carry[:, None] * _essential_rows(unit)).reshape(-1, len(terms))
            carry, more = normalised(_essential_rows(rows), 0)
            exponents = np.maximum(exponents + powers + more, VANISHED)
        columns, top = _aligned(carry, exponents)
        return ScaledNumber(float(np.linalg.norm(columns.sum(axis=1))), top)
