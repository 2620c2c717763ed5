"""`Rational`, the real best approximant."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from approximants._core.runtime.checks import Array, Floats, check_numbers
from approximants._core.runtime.immutable import ignoring_arguments
from approximants._core.runtime.threads import run_ranges
from approximants.formats.plots import Picture

from .approximant import Approximant
from .curves import plot_points, rational_errors

_BLOCK = 2**13  # points, which stay in cache for all factors


class Rational(Approximant):
    """``r(x) = constant + sum(residues / (x - poles))``, real on the real axis.

    `rational_power` and `rational_decay` make it, and it is immutable. ``r(x)`` is computed as a
    product over the zeros and poles, in which nothing cancels.

    Attributes
    ----------
    degree : int
        The number of poles.
    zeros, poles, residues : ndarray
        By rising size of the zero or pole. They are real, or else complex in conjugate pairs.
    constant : float
        The value at infinity.
    interval : tuple of float
        Where it approximates its target.
    error : float
        The largest error on `interval` of the product with the stored zeros and poles, measured in
        higher precision. Evaluating it in float64 adds about ``6e-16 * sqrt(degree) * r(x)``. For
        the partial fractions, put the sum of their absolute values in place of ``r(x)``.
    relative : bool
        Whether `error` and `lower_bound` are relative to the target.
    lower_bound : float
        The error before rounding: no function of this degree has a smaller one. It is 0 where the
        degree is far higher than float64 can use.
    alternation_points : ndarray or None
        The ``2 * degree + 2`` points at which the error peaks, if there is a lower bound.

    Examples
    --------
    >>> from approximants import rational_power
    >>> r = rational_power(0.5, (1, 100), degree=4)
    >>> fractions = r.constant + sum(r.residues / (4 - r.poles))
    >>> r.degree, bool(abs(fractions / 4**-0.5 - 1) <= r.error)
    (4, True)
    """

    __module__ = "approximants"
    _kind = "Rational"

    zeros: Array
    poles: Array
    interval: tuple[float, float]
    error: float
    relative: bool
    lower_bound: float = 0.0
    alternation_points: Floats | None = None
    _first: float  # the value at the start of the interval, from which the product sets out

    @ignoring_arguments
    def __init__(self) -> None:
        raise TypeError("a Rational comes from rational_power or rational_decay")

    @classmethod
    def _build(
        cls,
        *,
        zeros: Array,
        poles: Array,
        first: float,
        interval: tuple[float, float],
        error: float,
        relative: bool,
        alpha: float | None = None,
        lower_bound: float = 0.0,
        alternation_points: Floats | None = None,
    ) -> Self:
        """The constructor, for code that has measured `error`.

        `first` is the value at the start of the interval. The target is x**-alpha, or exp(-x) if
        `alpha` is None.
        """
        return cls._from_fields(
            zeros=zeros,
            poles=poles,
            _first=first,
            interval=interval,
            error=error,
            relative=relative,
            _alpha=alpha,
            lower_bound=lower_bound,
            alternation_points=alternation_points,
        )

    @property
    def degree(self) -> int:
        return len(self.poles)

    def __repr__(self) -> str:
        (a, b), kind = self.interval, "relative" if self.relative else "absolute"
        where = f"[{a:.6g}, {b:.6g}]"
        return f"<Rational of degree {self.degree} on {where}, {kind} error {self.error:.3e}>"

    def _picture(self) -> Picture:
        x = plot_points(self.interval, peaks := self.alternation_points)
        y = rational_errors(self._alpha, self.zeros, self.poles, self.interval[0], self._first, x)
        label = "relative error" if self.relative else "absolute error"
        return Picture(x, y, "x", label, peaks, self.poles, "poles")

    @property
    def constant(self) -> float:
        if len(self.zeros) < self.degree:
            return 0.0
        start = self.interval[0]
        return self._first * float(((start - self.poles) / (start - self.zeros)).prod().real)

    @property
    def residues(self) -> Array:
        start, poles = self.interval[0], self.poles
        gaps = poles[:, None] - poles
        np.fill_diagonal(gaps, start - poles)
        ratios = (start - poles) / gaps
        if len(self.zeros):
            ratios = ratios * ((poles[:, None] - self.zeros) / (start - self.zeros))
        residues = self._first * ratios.prod(axis=1) * (start - poles)
        if poles.dtype.kind != "c":
            return residues.real
        # Rounding must not spoil the symmetry. The lower of a pair comes first.
        lower = np.flatnonzero(poles.imag < 0)
        residues[lower] = residues[lower + 1].conj()
        return np.where(poles.imag == 0, residues.real, residues)

    def __call__(self, x: ArrayLike) -> Any:
        """Evaluate the function, as a product over its zeros and poles.

        Parameters
        ----------
        x : array_like
            Real or complex points.

        Returns
        -------
        ndarray or scalar
            In the shape of `x`, and real if that is.

        Examples
        --------
        >>> from approximants import rational_power
        >>> rational_power(0.5, (1, 100), tol=1e-8)([4, 25]).round(6).tolist()
        [0.5, 0.2]
        """
        x = check_numbers("x", x)
        flat, start = x.reshape(-1), self.interval[0]
        values = np.empty(len(flat), x.dtype)
        scales = (start - self.poles) / (start - self.zeros if len(self.zeros) else 1)

        def evaluate(first: int, last: int) -> None:
            points = flat[first:last]
            product = np.full(len(points), self._first)
            with np.errstate(all="ignore"):
                for n, (scale, pole) in enumerate(zip(scales, self.poles, strict=True)):
                    top = points - self.zeros[n] if len(self.zeros) else 1
                    product = product * (scale * (top / (points - pole)))
            product = np.where(np.isinf(points), self.constant, product)
            values[first:last] = product if x.dtype.kind == "c" else product.real

        run_ranges(evaluate, len(flat), _BLOCK, None)
        return values.reshape(x.shape)[()]
