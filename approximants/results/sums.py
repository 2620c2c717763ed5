"""What `ExpSum` and `GaussianSum` share: immutable terms, what is known of them, and algebra."""

from __future__ import annotations

import math
import numbers
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypedDict, Unpack

import numpy as np
from numpy.polynomial import polynomial as polynomials
from numpy.typing import ArrayLike

from approximants._core.runtime.checks import Array, Floats, check_numbers, check_vector
from approximants._core.runtime.immutable import frozen
from approximants._core.runtime.threads import run_ranges
from approximants.formats.plots import Picture

from .approximant import Approximant
from .curves import plot_points, power_sum_errors

if TYPE_CHECKING:
    from .precise import PreciseSum

MAX_PRODUCT_TERMS = 10**7
_HUGE = np.finfo(np.float64).max
_BLOCK = 2**16  # exponentials at a time: enough to pay for a thread, few enough to stay in cache


def merge_terms(weights: Array, exponents: Array) -> tuple[Array, Array]:
    """The same sum with distinct exponents in ascending order, and no zero weights."""
    merged, slots = np.unique(exponents, return_inverse=True)
    # Equal exponents add up in an order that conjugation keeps, so a real sum stays exactly real.
    order = np.lexsort((weights.imag * np.sign(exponents.imag), np.abs(weights.imag), weights.real))
    totals = np.zeros(len(merged), weights.dtype)
    np.add.at(totals, slots[order], weights[order])
    return totals[totals != 0], merged[totals != 0]


def real_part_terms(weights: Array, exponents: Array) -> tuple[Array, Array]:
    """The fewest terms whose sum has the same real part for real x: one for a conjugate pair."""
    lower = exponents.imag < 0
    weights = np.where(exponents.imag == 0, weights.real, np.where(lower, weights.conj(), weights))
    weights, exponents = merge_terms(weights, np.where(lower, exponents.conj(), exponents))
    if exponents.imag.any():
        return weights.astype(np.complex128), exponents
    return weights.real.copy(), exponents.real.copy()


class SumFacts(TypedDict, total=False):
    """What may be known of a sum beside its terms. `ExpSum` and `Approximant` describe each."""

    origin: float
    polynomial: Floats
    interval: tuple[float, float] | None
    error: float | None
    relative: bool
    weight_power: float | None
    lower_bound: float | None
    alternation_points: Floats | None
    interpolation_points: Floats | None
    saturation_ratio: float | None
    norm: str
    corner: complex | None
    taylor_terms: int | None
    precise: PreciseSum | None
    _alpha: float | None
    _screening: float
    _outline: Floats | None


class Sum(Approximant):
    """sum(weights * exp(-exponents * y)), where a subclass says what y is.

    The public constructor takes only the terms. Code that has measured a sum builds its result by
    ``ExpSum(weights, exponents)._with_facts(interval=(a, b), error=error)``. Facts that are
    gathered step by step go in a `SumFacts`, which is passed as ``**facts``.
    """

    __array_ufunc__ = None  # so that a NumPy number times a sum is a sum

    _variable: ClassVar[str]
    _power: ClassVar[int]  # of the variable in y

    weights: Array
    exponents: Array
    origin: float = 0.0
    polynomial: Floats = frozen(np.empty(0))
    interval: tuple[float, float] | None = None
    error: float | None = None
    relative: bool = False
    weight_power: float | None = None
    lower_bound: float | None = None
    alternation_points: Floats | None = None
    interpolation_points: Floats | None = None
    saturation_ratio: float | None = None
    norm: str = "max"
    corner: complex | None = None
    taylor_terms: int | None = None
    precise: PreciseSum | None = None
    _is_real: bool

    def __init__(self, weights: ArrayLike, exponents: ArrayLike) -> None:
        w, t = check_vector("weights", weights), check_vector("exponents", exponents)
        if len(w) != len(t):
            raise ValueError(
                f"weights and exponents must have one length, not {len(w)} and {len(t)}"
            )
        is_real = w.dtype == t.dtype == np.float64 or not len(real_part_terms(-1j * w, t)[0])
        self._set_fields(weights=w, exponents=t, _is_real=is_real)

    def _with_facts(self, **facts: Unpack[SumFacts]) -> Self:
        """A new sum with the same terms, and these facts over its own. This one does not change."""
        result = self._from_fields()
        vars(result).update(vars(self))  # The frozen arrays are shared.
        result._set_fields(**facts)
        return result

    def __len__(self) -> int:
        return len(self.weights)

    def __repr__(self) -> str:
        text = f"<{type(self).__name__} of {len(self)} term{'s' * (len(self) != 1)}"
        if len(self.polynomial):
            text += f" and a polynomial of degree {len(self.polynomial) - 1}"
        if self.interval is not None:
            a, b = self.interval
            digits = 6 if b - a > 1e-3 * abs(a) else 15
            text += f" on [{a:.{digits}g}, {b:.{digits}g}]"
        if self.error is not None:
            kind = self._error_kind() if self.norm in ("max", "squares") else self.norm
            text += ", by least squares" * (self.norm == "squares")
            text += f", {kind} error {self.error:.3e}"
        return text + ">"

    def _error_kind(self) -> str:
        return "relative" if self.relative else "weighted" if self.weight_power else "absolute"

    def _picture(self) -> Picture:
        """The error if the target is known or outlined, and otherwise the sum itself."""
        peaks, label = self.alternation_points, f"{self._error_kind()} error"
        if self._outline is not None:
            x, y = np.split(self._outline, [len(self._outline) // 2])
        elif self._alpha is not None and self.interval is not None:
            x = plot_points(self.interval, peaks, len(self))
            y = self._power_errors(self._alpha, x)
        else:
            if self.interval is not None and self.interval[1] < math.inf:
                x = plot_points(self.interval, peaks, len(self))
            else:
                rates = np.abs(self.exponents[self.exponents != 0]) ** (1 / self._power)
                start = self.origin if self.interval is None else self.interval[0]
                x = start + np.linspace(0, 5 / (rates.min() if len(rates) else 1), 2000)
            y, label = (self(x), "value") if self._is_real else (abs(self(x)), "size")
        return Picture(x, y, self._variable, label, peaks, self.exponents, "exponents")

    def _power_errors(self, alpha: float, x: Floats) -> Floats:
        """In double-double if float64's rounding would show. A screened sum never gets so close."""
        exact = x**-alpha * np.exp(-self._screening * x)
        weight = x ** (alpha if self.relative else self.weight_power or 0)
        errors = (exact - self(x)) * weight
        if self._screening or abs(errors).max() > 1e-12 * (exact * weight).max():
            return errors
        terms = self.weights, self.exponents, self.polynomial
        return power_sum_errors(alpha / self._power, *terms, x**self._power) * (exact * weight)

    def _argument(self, x: Array) -> Array:
        raise NotImplementedError

    def _evaluate(self, x: Array, weights: Array, exponents: Array, is_real: bool) -> Array:
        with np.errstate(over="ignore"):
            flat = self._argument(x.reshape(-1))
        if flat.dtype.kind == "f":  # At infinity, a constant term would give 0 * inf.
            flat = np.clip(flat, -_HUGE, _HUGE)
        values = np.empty(len(flat), np.float64 if is_real else np.complex128)

        def evaluate(start: int, stop: int) -> None:
            with np.errstate(over="ignore"):
                arguments = np.multiply.outer(flat[start:stop], -exponents)
            with np.errstate(under="ignore"):
                sums = (np.exp(arguments) * weights).sum(axis=1)
            values[start:stop] = sums.real if is_real else sums

        run_ranges(evaluate, len(flat), _BLOCK // (len(self) + 1) + 1, None)
        return values.reshape(x.shape)

    def __call__(self, x: ArrayLike) -> Any:
        """Evaluate the sum.

        Parameters
        ----------
        x : array_like
            Real or complex points.

        Returns
        -------
        ndarray or scalar
            In the shape of `x`. For real `x` it is real if complex terms come in conjugate pairs.

        Examples
        --------
        >>> from approximants import ExpSum
        >>> ExpSum([2, 1], [0.5, 3])([0, 1]).round(4).tolist()
        [3.0, 1.2628]
        """
        x = check_numbers("x", x)
        values = self._evaluate(
            x, self.weights, self.exponents, self._is_real and x.dtype.kind == "f"
        )
        return (
            values + polynomials.polyval(x, self.polynomial) if len(self.polynomial) else values[()]
        )

    def envelope(self, x: ArrayLike) -> Any:
        """The sum of the terms' absolute values, which bounds ``abs(s(x))``.

        For an oscillating sum it runs along the peaks.

        Parameters
        ----------
        x : array_like
            Real points.

        Returns
        -------
        ndarray or scalar
            In the shape of `x`.

        References
        ----------
        G. Beylkin and L. Monzon, On approximation of functions by exponential sums (2005),
        section 5.

        Examples
        --------
        >>> from approximants import ExpSum
        >>> ExpSum([0.5, 0.5], [3j, -3j]).envelope([0, 1]).tolist()  # of cos(3 x)
        [1.0, 1.0]
        """
        x = check_numbers("x", x, real=True)
        values = self._evaluate(x, np.abs(self.weights), self.exponents.real, True)
        return (
            values + abs(polynomials.polyval(x, self.polynomial))
            if len(self.polynomial)
            else values[()]
        )

    def _derived(self, weights: Array, exponents: Array, **facts: Unpack[SumFacts]) -> Self:
        """A sum with the same origin and interval unless `facts` differ, and an unknown error."""
        if not (np.isfinite(weights).all() and np.isfinite(exponents).all()):
            raise ValueError("the coefficients of the result overflow float64; rescale the sums")
        kept: SumFacts = {"origin": self.origin, "interval": self.interval}
        result = type(self)(weights, exponents)  # A user's subclass may hold more than fields.
        result._set_fields(**kept | facts)
        return result

    def _weights_at(self, origin: float) -> Array | None:
        """The weights for another origin; None if one would overflow or lose digits there."""
        if origin == self.origin:
            return self.weights
        with np.errstate(all="ignore"):
            weights = self.weights * np.exp(self.exponents * (self.origin - origin))
        sizes = np.abs(weights[self.weights != 0])
        return weights if ((sizes > 1e-150) & (sizes < 1e150)).all() else None

    def _align(self, other: Self) -> tuple[Array, Array, SumFacts]:
        """Both sums' weights for one origin; that origin, and the interval that they share."""
        intervals = [s.interval for s in (self, other) if s.interval is not None]
        start = max((a for a, _ in intervals), default=math.inf)
        end = min((b for _, b in intervals), default=-math.inf)
        shared = (start, end) if start <= end else None
        for origin in self.origin, other.origin, *(shared or ())[:1]:
            mine, theirs = self._weights_at(origin), other._weights_at(origin)
            if mine is not None and theirs is not None:
                return mine, theirs, {"origin": origin, "interval": shared}
        raise ValueError(
            f"the origins {self.origin:g} and {other.origin:g} are too far apart for float64 to "
            "hold both sums' weights at one of them; add or multiply their values instead"
        )

    def __add__(self, other: Self | complex) -> Self:
        if isinstance(other, numbers.Number):
            other = self._derived(check_vector("the addend", [other]), np.zeros(1))
        if not isinstance(other, type(self)):
            return NotImplemented
        mine, theirs, facts = self._align(other)
        polynomial = np.zeros(max(len(self.polynomial), len(other.polynomial)))
        for part in self.polynomial, other.polynomial:
            polynomial[: len(part)] += part
        with np.errstate(over="ignore"):
            terms = merge_terms(np.append(mine, theirs), np.append(self.exponents, other.exponents))
        facts["polynomial"] = polynomial
        return self._derived(*terms, **facts)

    __radd__ = __add__

    def __mul__(self, other: Self | complex) -> Self:
        if isinstance(other, numbers.Number) or getattr(other, "shape", None) == ():
            factor = check_vector("the factor", [other])[0]
            if factor.imag:
                self._refuse_polynomial("a complex multiple")
            with np.errstate(all="ignore"):
                return self._derived(
                    factor * self.weights, self.exponents, polynomial=factor.real * self.polynomial
                )
        if not isinstance(other, type(self)):
            return NotImplemented
        for operand in self, other:
            operand._refuse_polynomial("a product")
        if len(self) * len(other) > MAX_PRODUCT_TERMS:
            raise ValueError(
                f"the product would have {len(self) * len(other)} terms, and the limit is "
                f"{MAX_PRODUCT_TERMS}; shorten the factors"
            )
        mine, theirs, facts = self._align(other)
        with np.errstate(all="ignore"):
            weights, exponents = (
                np.outer(mine, theirs),
                np.add.outer(self.exponents, other.exponents),
            )
            weights, exponents = merge_terms(weights.ravel(), exponents.ravel())
        if self._is_real and other._is_real:  # Rounding must not leave an imaginary part.
            weights = np.where(exponents.imag == 0, weights.real, weights)
        return self._derived(weights, exponents, **facts)

    __rmul__ = __mul__

    def __neg__(self) -> Self:
        return self * -1

    def __sub__(self, other: Self | complex) -> Self:
        return (
            self + other * -1 if isinstance(other, type(self) | numbers.Number) else NotImplemented
        )

    def __rsub__(self, other: complex) -> Self:
        return -self + other

    def __truediv__(self, other: complex) -> Self:
        return self * (1 / other) if isinstance(other, numbers.Number) else NotImplemented

    def _refuse_polynomial(self, use: str) -> None:
        if len(self.polynomial):
            raise ValueError(
                f"{use} needs a sum without a polynomial part; "
                "to drop that part, use ExpSum(s.weights, s.exponents)"
            )
