"""A sum whose coefficients have more digits than float64."""

import functools
from dataclasses import dataclass
from typing import Any

import mpmath
import numpy as np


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

    `error` is measured for these coefficients, in the norm of the sum that holds them.
    """

    # Integers, because mpmath rounds its numbers to the global precision when it unpickles them.
    _weights: Binary
    _exponents: Binary
    _polynomial: Binary
    error: float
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
        """The value in full precision, whatever mpmath's is; for a sequence, an array of them."""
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
        return f"<sum of {count} in {self.digits} digits, error {self.error:.3e}>"
