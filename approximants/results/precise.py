"""A sum whose coefficients have more digits than float64."""

import functools
import math
import re
from dataclasses import dataclass
from typing import Any, Self

import mpmath
import numpy as np

from approximants._core.runtime.checks import check_count, check_real


@functools.lru_cache(maxsize=32)
def _context(digits: int) -> Any:
    """A context of our own leaves mpmath's global precision alone."""
    context = mpmath.mp.clone()
    context.dps = digits + 10
    return context


Binary = tuple[tuple[int, int], ...]  # numbers as (mantissa, exponent of 2)


def _numbers(binary: Binary, imaginary: Binary = ()) -> tuple[Any, ...]:
    reals, imags = ([mpmath.libmp.from_man_exp(*p) for p in part] for part in (binary, imaginary))
    if any(mantissa for mantissa, _ in imaginary):
        return tuple(map(mpmath.mp.make_mpc, zip(reals, imags, strict=True)))
    return tuple(map(mpmath.mp.make_mpf, reals))


@dataclass(frozen=True, repr=False)
class PreciseSum:
    """``sum(weights * exp(-exponents * x))`` and any polynomial part, in mpmath numbers.

    It is the `precise` of an `ExpSum` that was computed with ``digits=``. The constructor is for
    the library's own use.

    Parameters
    ----------
    _weights, _exponents, _polynomial : tuple
        The real parts, as pairs of integers ``(m, e)`` that stand for ``m * 2**e``.
    error : float or None
        Sets the attribute.
    digits : int
        Sets the attribute.
    _imaginary_weights, _imaginary_exponents : tuple, optional
        The imaginary parts, in the same form.

    Attributes
    ----------
    weights, exponents : tuple of mpf or mpc
        They keep all their digits, whatever mpmath's global precision is.
    polynomial : tuple of mpf
        The coefficients of any polynomial part, from the constant up.
    error : float or None
        Measured for these coefficients, in the norm of the `ExpSum` that holds them.
    digits : int
        The number of decimal digits that was asked for.

    Examples
    --------
    >>> from approximants import best_inverse
    >>> precise = best_inverse((1, 10), terms=3, digits=30).precise
    >>> precise.digits, len(precise.weights)
    (30, 3)
    """

    __module__ = "approximants"

    # Integers, because mpmath rounds its numbers to the global precision when it unpickles them.
    _weights: Binary
    _exponents: Binary
    _polynomial: Binary
    error: float | None
    digits: int
    _imaginary_weights: Binary = ()  # Complex terms come in conjugate pairs.
    _imaginary_exponents: Binary = ()

    @property
    def weights(self) -> tuple[Any, ...]:
        return _numbers(self._weights, self._imaginary_weights)

    @property
    def exponents(self) -> tuple[Any, ...]:
        return _numbers(self._exponents, self._imaginary_exponents)

    @property
    def polynomial(self) -> tuple[Any, ...]:
        return _numbers(self._polynomial)

    def __len__(self) -> int:
        return len(self._weights)

    def __call__(self, x: Any) -> Any:
        """Evaluate the sum in full precision, whatever mpmath's global precision is.

        Parameters
        ----------
        x : number or array_like
            Real or complex points. They may be mpmath numbers.

        Returns
        -------
        mpf, mpc or ndarray
            For an array, an array of objects in its shape.

        Examples
        --------
        >>> from approximants import best_inverse
        >>> precise = best_inverse((1, 10), terms=3, digits=30).precise
        >>> bool(abs(precise(2) - 0.5) <= precise.error)
        True
        """
        if np.ndim(x):
            return np.frompyfunc(self, 1, 1)(np.asarray(x, object))
        context = _context(self.digits)
        x = context.convert(x.item() if isinstance(x, np.generic | np.ndarray) else x)
        decays = [context.exp(-x * context.convert(t)) for t in self.exponents]
        powers = [x**n for n in range(len(self.polynomial))]
        value = context.fdot(self.weights + self.polynomial, decays + powers)
        return mpmath.mp.convert(value if x.imag else value.real)

    def __repr__(self) -> str:
        count = f"{len(self)} term{'s' * (len(self) != 1)}"
        error = "" if self.error is None else f", error {self.error:.3e}"
        return f"<sum of {count} in {self.digits} digits{error}>"

    def to_fields(self) -> dict[str, Any]:
        """Write the sum as plain data, as it stands in a saved file.

        Returns
        -------
        dict
            The coefficients are decimal strings. Each gives its number back exactly when it is
            rounded to the entry "bits".

        Examples
        --------
        >>> from approximants import best_inverse
        >>> precise = best_inverse((1, 10), terms=3, digits=30).precise
        >>> sorted(precise.to_fields())
        ['bits', 'digits', 'error', 'exponents', 'polynomial', 'weights']
        """
        reals = {
            "weights": self._weights,
            "exponents": self._exponents,
            "polynomial": self._polynomial,
        }
        imags = {"weights": self._imaginary_weights, "exponents": self._imaginary_exponents}
        numbers = sum([*reals.values(), *imags.values()], ())
        bits = max([53, *(abs(mantissa).bit_length() for mantissa, _ in numbers)])

        def decimals(binary: Binary) -> list[str]:
            digits, form = math.ceil(bits * math.log10(2)) + 2, {"min_fixed": 0, "max_fixed": 0}
            return [mpmath.nstr(x, digits, strip_zeros=False, **form) for x in _numbers(binary)]

        fields: dict[str, Any] = {"digits": self.digits, "bits": bits}
        if self.error is not None and math.isfinite(self.error):
            fields["error"] = float(self.error)
        for name, part in reals.items():
            is_complex = any(mantissa for mantissa, _ in imags.get(name, ()))
            fields[name] = (
                {"real": decimals(part), "imag": decimals(imags[name])}
                if is_complex
                else decimals(part)
            )
        return fields

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> Self:
        """Read a sum from plain data.

        Parameters
        ----------
        fields : dict
            As `to_fields` returns it.

        Returns
        -------
        PreciseSum
            The sum with those coefficients.

        Examples
        --------
        >>> from approximants import PreciseSum, best_inverse
        >>> precise = best_inverse((1, 10), terms=3, digits=30).precise
        >>> PreciseSum.from_fields(precise.to_fields()).weights == precise.weights
        True
        """
        digits, bits = (check_count(name, fields[name], 10_000) for name in ("digits", "bits"))

        def binary(name: str, side: str) -> Binary:
            texts = (
                fields[name][side]
                if isinstance(fields[name], dict)
                else fields[name] * (side == "real")
            )
            if not all(
                re.fullmatch(r"[+-]?[0-9.]{1,4000}(?:[eE][+-]?[0-9]{1,4})?", t) for t in texts
            ):
                raise ValueError(f"the precise {name} must be decimal numbers")
            numbers = (mpmath.libmp.from_str(text, bits, "n") for text in texts)
            return tuple((int(-man if sign else man), int(exp)) for sign, man, exp, _ in numbers)

        weights, exponents = binary("weights", "real"), binary("exponents", "real")
        polynomial = binary("polynomial", "real")
        error = check_real("error", fields["error"]) if "error" in fields else None
        imaginary = binary("weights", "imag"), binary("exponents", "imag")
        return cls(weights, exponents, polynomial, error, digits, *imaginary)
