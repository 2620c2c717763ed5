"""The roots of a real FLINT polynomial, to float64. Call it inside `precision`."""

from typing import Any

import numpy as np
from flint import acb, acb_poly, arb_poly

from approximants._core.runtime.checks import Array

_MAX_SWEEPS = 300


def midpoints(polynomial: Any) -> Any:
    return arb_poly([coefficient.mid() for coefficient in polynomial.coeffs()])


def find_roots(polynomial: Any, near: Array | None = None) -> Array:
    """By Aberth's iteration, in exact conjugate pairs and by rising size.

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
    moving = np.arange(len(roots))
    for _ in range(_MAX_SWEEPS):
        points = map(acb, roots[moving].tolist())
        newton = np.array([complex(value(z) / slope(z).mid()) for z in points])
        gaps = roots[moving, None] - roots
        gaps[np.arange(len(moving)), moving] = np.inf
        roots[moving] -= newton / (1 - newton * (1 / gaps).sum(axis=1))
        if not len(moving := moving[np.abs(newton) > 1e-12 * np.abs(roots[moving])]):
            break
    is_real = np.abs(roots.imag) <= 1e-10 * np.abs(roots)
    upper = roots[~is_real & (roots.imag > 0)]
    roots = np.concatenate([roots[is_real].real, *([upper.conj(), upper] if len(upper) else [])])
    return roots[np.lexsort((roots.imag, np.abs(roots)))]
