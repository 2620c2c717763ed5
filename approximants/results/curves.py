"""The error curves that `plot` draws: where to take them, and how, if float64 would not do."""

import math

import numpy as np

from approximants._core.runtime.checks import Array, Floats

_BETWEEN = 24  # points from one ripple to the next


def plot_points(interval: tuple[float, float], peaks: Floats | None, terms: int = 0) -> Floats:
    """Through all alternation points, and at least a thousand."""
    start, end = interval
    peaks = np.empty(0) if peaks is None else peaks[np.isfinite(peaks)]
    if end == math.inf:
        end = 30 * peaks.max() if len(peaks) else 1e6 * max(start, 1e-3)
    if start > 0:
        base = np.geomspace(start, end, 1000 + _BETWEEN * terms)
    else:
        base = start + (end - start) * np.sin(np.linspace(0, np.pi / 2, 1000)) ** 2
    places = np.arange(_BETWEEN * max(len(peaks) - 1, 0) + 1) / _BETWEEN
    return np.union1d(base, np.interp(places, np.arange(len(peaks)), peaks) if len(peaks) else [])


def power_sum_errors(
    alpha: float, weights: Floats, exponents: Floats, polynomial: Floats, x: Floats
) -> Floats:
    """The error of a real sum relative to x**-alpha, in double-double."""
    from approximants._core.compiler.machine import padded

    from .loops import WIDTH, power_errors  # Numba is imported only where it is needed.

    powers = np.append(np.zeros(len(weights)), np.arange(len(polynomial)))
    rates = np.append(exponents, np.zeros(len(polynomial)))
    terms = np.column_stack([*np.frexp(np.append(weights, polynomial)), powers, rates])
    points = padded(x, len(x) + -len(x) % WIDTH)
    errors = np.empty(len(points))
    power_errors(alpha, terms, points, np.log(points), errors)
    return errors[: len(x)]


def rational_errors(
    alpha: float | None, zeros: Array, poles: Array, start: float, first: float, x: Floats
) -> Floats:
    """The error of a `Rational`, in FLINT: relative to x**-alpha, or else from exp(-x)."""
    from flint import arb  # FLINT is imported only where it is needed.

    from approximants._core.arithmetic.balls import from_roots
    from approximants._core.arithmetic.precision import precision, undisturbed

    @undisturbed
    def measure() -> Floats:
        with precision(70 + 2 * len(poles)):
            top, bottom = from_roots(zeros, 1.0, start), from_roots(poles, 1.0, start)
            pairs = ((p, first * top(p) / bottom(p)) for p in map(arb, x.tolist()))
            if alpha is None:
                return np.array([float((-p).exp() - value) for p, value in pairs])
            return np.array([float(1 - value * p**alpha) for p, value in pairs])

    return measure()
