"""Exponents from equispaced samples: Beylkin and Monzon (2005), section 4.

The Hankel matrix of the samples is symmetric, so its con-eigenpairs are its singular pairs. The
leading ones come from a few FFT products with random vectors. The significant roots of
con-eigenpolynomial M are, to the accuracy of the fit, the eigenvalues of the shift on the M vectors
before it. Finding them that way (ESPRIT) needs no guess at where they lie.
"""

import contextlib
import functools
from collections.abc import Iterator

import numpy as np

from approximants._core.fft import Convolver
from approximants._core.runtime.checks import Array, Floats
from approximants._core.runtime.threads import one_blas_thread

from .anchored_sum import MAX_TERMS
from .qr import orthonormal
from .search import SPARE, Start, significant

_LONG = 50_000  # samples; with fewer, threads only get in each other's way


class _SampleMatrix:
    """Its rows number len(samples) // 2 + 1, and its columns as many or one fewer."""

    def __init__(self, samples: Array) -> None:
        self._rows, self.columns = len(samples) // 2 + 1, len(samples) - len(samples) // 2
        self._convolver, self._dtype = (
            Convolver(samples, self.columns, workers=None if len(samples) > _LONG else 1),
            samples.dtype,
        )
        self._random = np.random.default_rng(0x5EED)

    def _times(self, vectors: Array) -> Array:
        """The matrix or its transpose, whichever fits, times the conjugate."""
        products = self._convolver.apply(np.ascontiguousarray(vectors.T.conj()), True)
        assert products is not None  # The samples have been scaled.
        return products.T

    def leading(self, count: int) -> tuple[Floats, Array, float]:
        """That many singular values and left vectors, and the norm of the rest of the matrix."""
        probes = (self._random.random((count, self._rows)) - 0.5).astype(self._dtype, copy=False)
        span, triangle = orthonormal(self._times(probes.T))
        rest = float(abs(triangle[-1, -1])) * 12**0.5  # The probes have a variance of 1 / 12.
        # Values that fall to rounding level separate at once. Those above noise take more products.
        for _ in range(1 if rest < 1e-9 * abs(triangle[0, 0]) or count == self.columns else 3):
            span, triangle = orthonormal(self._times(span))
        turn, sizes, _ = np.linalg.svd(triangle)
        return sizes, span @ turn, rest


def _shift_rates(overlaps: Array, last: Array, step: float, terms: int) -> Array:
    """From the vectors' products with themselves shifted by a row, and from their last row."""
    last = last[:terms]
    gram = np.eye(len(last)) - np.outer(last.conj(), last)
    nodes = np.linalg.eigvals(np.linalg.lstsq(gram, overlaps[:terms, :terms])[0]).astype(complex)
    rates = -np.log(np.where(nodes == 0, 1e-30, nodes)) / step
    if overlaps.dtype.kind == "c":
        return rates
    # A negative node alternates in sign. As a pair, it is real between the samples too.
    return rates[nodes.imag >= 0]


def uniform_starts(samples: Array, step: float, least: int = 0) -> Iterator[Start]:
    """Starts from more and more vectors, and from enough for `least` terms."""
    if abs(samples[-1]) > abs(samples[0]):  # The shift cannot tell a node that is nearly infinite.
        samples, step = samples[::-1], -step
    matrix = _SampleMatrix(samples)
    count = max(40, least + SPARE)
    while True:
        count = min(count, matrix.columns, MAX_TERMS + SPARE)
        with one_blas_thread() if len(samples) < _LONG else contextlib.nullcontext():
            sizes, vectors, rest = matrix.leading(count)
            overlaps = vectors[:-1].conj().T @ vectors[1:]
        is_exact = sizes[-1] < 1e-14 * sizes[0]
        is_last = is_exact or count in (matrix.columns, MAX_TERMS + SPARE)
        rank = significant(sizes, matrix.columns)
        if len(samples) < 40:  # So few cannot show what is noise.
            rank = max(rank, len(samples) // (2 if len(samples) <= 8 else 4))
        is_noisy = not is_exact and (rank < count - 2 * SPARE or count == matrix.columns)
        # If the rest is spread over very many vectors, no sum within the limit can fit it.
        is_last |= is_noisy and rest > 1.5 * MAX_TERMS**0.5 * sizes[-1]
        rates = functools.partial(_shift_rates, overlaps, vectors[-1].copy(), step)
        del vectors
        sizes = np.append(sizes, 0.0)[: rank + 1]
        yield Start(rates, sizes / matrix.columns**0.75, sizes / (matrix.columns + 1), is_noisy)
        if is_last:
            return
        count *= 2
