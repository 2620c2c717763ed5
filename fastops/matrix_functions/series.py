"""The Chebyshev coefficients of a function. The recurrence takes them in threes."""

import cmath
import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from approximants._core.runtime.checks import EPSILON, Array
from fastops.matrices.polynomials.chebyshev_loops import bessel

from .functions import MAX_DEGREE, NO_PHASE, Rotation, ScalarFunction

GROWTH = 1.25  # what the last terms may reach, over the norm of the state
_MAX_OMEGA = 1e5  # of one substep
_POWERS = np.array([1, -1j, -1, 1j])


class ChebyshevSeries(NamedTuple):
    """f(x) is about sum(coefficients[k] * T_k((x - centre) / radius))**substeps."""

    coefficients: Array
    radius: float
    degree: int
    error: float
    substeps: int = 1


def cosine_series(function: ScalarFunction, error: float) -> ChebyshevSeries:
    """For a real function, by a cosine transform of its values."""
    width, degree = function.interval[1] - function.interval[0], function.degree(error)
    while True:
        count = scipy.fft.next_fast_len(2 * int(degree) + 16, real=True)
        # Squared sines keep the points' digits at the steep, low end.
        offsets = width * np.sin((np.arange(count, 0, -1) - 0.5) * (np.pi / 2 / count)) ** 2
        series = scipy.fft.dct(function.at_offsets(offsets)) / count
        series[0] /= 2
        # The coefficients have the signs of the derivatives. Summed so, their noise cancels.
        tails = np.abs(np.append(np.cumsum((function.signs(count) * series)[::-1])[::-1], 0))
        noise = min(2 * tails[count // 2 :].max(), EPSILON * (3 + function.steepness / 4))
        kept = 3 * max(-(-int(np.argmax(tails <= max(error, EPSILON, noise))) // 3), 1)
        if kept <= 0.7 * count or degree > MAX_DEGREE:
            break
        degree *= 2
    kept, radius = min(kept, count // 3 * 3), function.radius or 1e200
    tail = 1.01 * float(tails[kept])
    return ChebyshevSeries(series[:kept].astype(complex), radius, kept - 1, tail)


def bessel_series(function: Rotation, error: float) -> ChebyshevSeries:
    """After Tal-Ezer and Kosloff (1984): exp(-i w x) = sum((2 - [k = 0]) (-i)**k J_k(w) T_k(x)).

    Once K > w, the terms after K add up to at most 2 sum(|J_k|, k > K) max(|T_K(x)|, |T_K+1(x)|).
    By the formula of Christoffel and Darboux, that holds for every real x. So the sizes of the
    last two terms verify the result, even if the spectrum reaches beyond its supposed bounds.
    The coefficients end in a 0, which makes the recurrence compute T_K+1.
    """
    centre, duration = function.centre, function.duration
    radius = function.radius or max(EPSILON * abs(centre), NO_PHASE / max(duration, 1.0))
    substeps = max(math.ceil(function.omega / _MAX_OMEGA), 1)
    omega = max(radius * duration / substeps, NO_PHASE**2)
    values = np.empty(int(omega + 14 * omega ** (1 / 3)) + 24)
    bessel(omega, values)
    values *= 2 / (values[0] + 2 * values[2::2].sum())
    values[0] /= 2
    tails = np.cumsum(np.abs(values[::-1]))[::-1]
    count = max(int(np.argmax(tails <= max(error / (GROWTH * substeps), 1e-19))), int(omega) + 2)
    count += (2 - count) % 3
    values[count] = 0
    coefficients = values[: count + 1] * _POWERS[np.arange(count + 1) % 4]
    coefficients = coefficients if function.t > 0 else coefficients.conj()
    coefficients *= cmath.exp(-1j * centre * function.t / substeps)
    tail = GROWTH * substeps * float(tails[count])
    return ChebyshevSeries(coefficients, radius, count - 1, tail, substeps)
