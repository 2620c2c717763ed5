"""A priori estimates of the omega at which a degree has a given error: Jawecki (2025), section 3.

All take arrays of degrees and errors.
"""

import numpy as np
from numpy.polynomial.polynomial import polyval2d
from numpy.typing import ArrayLike
from scipy.special import gammaln

from approximants._core.runtime.checks import Array

# Printed by scripts/fit_frequency.py from this library's own approximants.
_FIT = np.array(
    [
        [0.1126838912, 0.7803291095, 0.0766582079, -0.0101981359, 1.14202e-05],
        [-1.1545967706, -0.051765983, -0.1134318295, 0.0467536322, -0.0046900741],
        [0.0696011897, 0.024276643, 0.0487615547, -0.0241424529, 0.0027729647],
        [-0.0096692736, -0.0028695741, -0.0087101933, 0.0045734254, -0.0005612387],
        [0.0004879558, 0.0001100206, 0.0005393677, -0.0002900594, 3.70174e-05],
    ]
)


def asymptotic_frequency(degree: ArrayLike, error: ArrayLike) -> Array:
    """omega_a (3.5), from the leading term of the error as omega tends to 0."""
    n = np.asarray(degree)
    factorials = gammaln(2 * n + 1) + gammaln(2 * n + 2) - 2 * gammaln(n + 1)
    return 2 * np.exp((np.log(error) - np.log(2) + factorials) / (2 * n + 1))


def fit_variables(degree: ArrayLike, error: ArrayLike) -> tuple[Array, ...]:
    return np.broadcast_arrays(np.log(np.add(degree, 1)), np.log(np.log(2.5) - np.log(error)))


def empirical_frequency(degree: ArrayLike, error: ArrayLike) -> Array:
    """omega_e (3.4), fitted for errors from 1e-18 to 1.

    With xi = omega / ((n + 1) pi), the paper takes log(-log xi) as linear in log n. A few more
    powers let one fit serve from degree 1 on.
    """
    size, accuracy = fit_variables(degree, error)
    return np.add(degree, 1) * np.pi * np.exp(-np.exp(polyval2d(size, accuracy, _FIT)))


def estimate_frequency(degree: ArrayLike, error: ArrayLike) -> Array:
    """The better of the two, by the rule of section 5."""
    error = np.minimum(error, 1.0)
    is_asymptotic = np.log10(error) < -2 * (np.maximum(degree, 6) - 4) / 3
    return np.where(
        is_asymptotic, asymptotic_frequency(degree, error), empirical_frequency(degree, error)
    )
