"""Between FLINT's balls and plain numbers: midpoints, rounding, roots. Use it in `precision`."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from flint import acb, acb_poly, arb, arb_poly

from approximants._core.runtime.checks import Array

from .aberth import aberth
from .precision import precision


def midpoints(polynomial: Any) -> Any:
    return arb_poly([coefficient.mid() for coefficient in polynomial.coeffs()])


def round_to_digits(values: Iterable[Any], digits: int) -> list[Any]:
    """To at least this many digits. FLINT rounds towards zero, so one more is kept."""
    with precision(digits + 1):
        return [(+value).mid() for value in values]


def to_binary(values: Iterable[Any]) -> tuple[tuple[int, int], ...]:
    """Each real midpoint as (mantissa, exponent of 2)."""
    pairs = (value.mid().man_exp() for value in values)
    return tuple((int(mantissa), int(exponent)) for mantissa, exponent in pairs)


def from_roots(roots: Array, unit: float, start: float) -> Any:
    """The polynomial that has exactly the roots ``roots / unit``, and is 1 at `start`."""
    result = arb_poly([1])
    for root in roots[roots.imag >= 0].tolist():
        x, y = arb(root.real) / unit, arb(root.imag) / unit
        result *= arb_poly([x * x + y * y, -2 * x, 1] if root.imag else [-x, 1])
    return result * (1 / result(start))


def find_roots(polynomial: Any, near: Array | None = None) -> Array:
    """The roots of a real polynomial in float64, in exact conjugate pairs and by rising size.

    Without roots that are `near`, the ratios of the coefficients tell their sizes, even over many
    decades. If the iteration fails, there are too few or too many.
    """
    if near is None:
        sizes = np.exp(-np.diff([float(abs(c).log()) for c in polynomial.coeffs()]))
        sizes = np.where(np.isfinite(np.log(sizes)), sizes, 1.0)
        roots = -np.sort(sizes) * np.exp(1j * (0.1 + 0.3 * (-1) ** np.arange(len(sizes))))
    else:  # Exact pairs could never part into two real roots.
        roots = near * np.exp(0.003j + 1e-5 * np.arange(len(near)))
    value, slope = acb_poly(polynomial), acb_poly(polynomial.derivative())

    def newton(z: Array, _: Array) -> Array:
        return np.array([complex(value(p) / slope(p).mid()) for p in map(acb, z.tolist())])

    roots = aberth(newton, roots, lambda z: 1e-12 * np.abs(z))[0]
    is_real = np.abs(roots.imag) <= 1e-10 * np.abs(roots)
    upper = roots[~is_real & (roots.imag > 0)]
    roots = np.concatenate([roots[is_real].real, *([upper.conj(), upper] if len(upper) else [])])
    return roots[np.lexsort((roots.imag, np.abs(roots)))]
