"""Matrices that are known only by their products, and what a few random products tell of them."""

import functools
import operator
from collections.abc import Sequence

import numpy as np
from scipy.sparse.linalg import LinearOperator

from approximants._core.runtime.checks import EPSILON, Array, check_finite, check_numbers
from fastops.matrices import costs

from .hermitian import ROUNDED, Hermitian, check_scale, random_states, squared_norms

_NONLINEAR = 1e-3  # relative; more than single precision or an inner solve leaves
_READ_WHOLE = 48  # Up to this size, the skew part is measured on all entries.


class MatrixFree(Hermitian):
    """A `LinearOperator`. It only gets flat vectors of its own dtype, as many take no others.

    That dtype may be None, or real while the products are not. So they decide what `is_complex`.
    """

    def __init__(self, name: str, source: LinearOperator) -> None:
        self.source, self.size, self.name = source, source.shape[0], name
        self.cost = costs.operator_product(self.size)
        self._takes_complex = np.dtype(source.dtype).kind == "c"
        self.is_complex, self._splits = True, False
        x, y = random_states(2, self.size)
        weight = 0.7 + 1j if self._takes_complex else 0.7
        images = np.array([self._vector_product(state) for state in (x, y, x + weight * y, -x)])
        self._check_linearity(images, weight)
        if not self._takes_complex:
            # A real operator that works by FFT leaves imaginary parts of a few roundings.
            noise = 8 * EPSILON * np.abs(images.real).max(initial=0)
            self.is_complex = bool(np.abs(images.imag).max(initial=0) > noise)

    def _check_linearity(self, images: Array, weight: complex) -> None:
        """From the products with x, y, x + weight * y and -x. The last shows any kink at 0.

        An operator may ignore imaginary parts, as -1j times a real one can. It then gets the real
        and the imaginary part of each vector one after the other.
        """
        with np.errstate(all="ignore"):
            misses = [images[2] - images[0] - w * images[1] for w in (weight, weight.real)]
            parts = [images[1], *misses, images[3] + images[0]]
            size, flaw, real_flaw, kink = np.abs(parts).max(axis=1, initial=0).tolist()
        self._splits = not self._takes_complex or real_flaw < _NONLINEAR * size
        if max(real_flaw if self._splits else flaw, kink) > _NONLINEAR * size:
            raise ValueError(
                f"{self.name} is not linear: its product with x + c * y is not that with x plus c "
                "times that with y; take no real part, conjugate or absolute value in its matvec"
            )

    def _vector_product(self, state: Array) -> Array:
        if state.dtype.kind == "c" and self._splits:
            return self._vector_product(state.real) + 1j * self._vector_product(state.imag)
        result = self.source.matvec(state.astype(complex if self._takes_complex else float))
        result = check_numbers(f"{self.name} @ x", result)
        return result.astype(complex) if self.is_complex else result.real.copy()

    def product(self, states: Array) -> Array:
        return np.array([self._vector_product(state) for state in states]).reshape(states.shape)

    @functools.cached_property
    def _overlaps(self) -> tuple[Array, float]:
        """x^H A y for all pairs of some vectors, and the largest norm of A y."""
        if self.size <= _READ_WHOLE:
            x = np.eye(self.size)
        elif self.is_complex:
            x = random_states(4, 2 * self.size).view(complex)
        else:
            x = random_states(4, self.size)
        images = self.product(x)
        for image in images:
            check_finite(f"({self.name} @ x)", image)
        check_scale(self.name, float(np.abs(images).max()))
        overlaps = np.array([(row.conj() * images).sum(axis=1) for row in x])
        return overlaps, float(np.sqrt(squared_norms(images).max()))

    @functools.cached_property
    def _misfit(self) -> float:
        """How far a random product is from what the entries predict, if it is not linear."""
        mixed = random_states(1, 2 * self.size).view(complex)
        return float(np.abs(self.product(mixed) - mixed @ self._overlaps[0].T).max())

    def _measure_skew(self, factor: complex) -> float:
        """That of factor * A, as far as it stands out from the rounding of the products."""
        overlaps, scale = self._overlaps
        gaps = np.abs(factor * overlaps - (factor * overlaps).conj().T)
        if self.size > _READ_WHOLE:
            # x^H A y - (A x)^H y is a random number, about twice the skew part's Frobenius norm.
            return 5 * float(gaps.max()) if gaps.max() > ROUNDED * scale / 10 else 0.0
        skew = float(gaps.sum(axis=1).max()) if gaps.max() > 8 * EPSILON * scale else 0.0
        return skew + 10 * self._misfit * (self._misfit > ROUNDED * scale)

    def probe(self) -> None:
        """Set `skew` and `is_rounded`."""
        if self.size:
            self.skew = self._measure_skew(1)
            self.is_rounded = self.skew <= ROUNDED * self._overlaps[1] / 4

    def times(self, factor: complex) -> Hermitian:
        """factor * A, with its skew part, for a factor of size 1. All factors share one probe."""
        scaled = WeightedSum([self], [factor])
        scaled.name, scaled.skew = self.name, self._measure_skew(factor)
        return scaled


class WeightedSum(Hermitian):
    """sum(weight * part), by the products with the parts."""

    def __init__(self, parts: Sequence[Hermitian], weights: Sequence[complex]) -> None:
        self._terms, self.size = list(zip(weights, parts, strict=True)), parts[0].size
        self.is_complex = any(weight.imag or part.is_complex for weight, part in self._terms)
        self.cost = sum(part.cost for part in parts)
        self.skew = sum(abs(weight) * part.skew for weight, part in self._terms)

    def product(self, states: Array) -> Array:
        terms = (weight * part.product(states) for weight, part in self._terms)
        return functools.reduce(operator.add, terms)
