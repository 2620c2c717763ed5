"""Starting values for the nodes and the poles of a unitary best approximant.

Its phase error ripples like a prolate spheroidal function, whose phase at x is close to
(n + 1/2) pi E(arcsin x | m) / E(m), with the elliptic integral E and a parameter given by
sqrt(m) / E(m) = omega / ((n + 1/2) pi). The zeros move from Chebyshev's at omega = 0 to even
ones, like the paper's blend (4.1). But the errors of their interpolant agree to about a tenth,
where those of the blend spread over 18 decades at degree 1024.
"""

import math

import numpy as np
from scipy.special import ellipe, ellipeinc

from approximants._core.runtime.checks import Array, Floats

_PARAMETERS = np.sin(np.linspace(0, np.pi / 2, 257)) ** 2
_RATIOS = np.sqrt(_PARAMETERS) / ellipe(_PARAMETERS)
_MARCHING_STEPS = 4


def _parameter(degree: int, omega: float) -> float:
    ratio = omega / ((degree + 0.5) * math.pi)
    above = min(max(int(np.searchsorted(_RATIOS, ratio)), 1), len(_RATIOS) - 1)
    finer = np.linspace(_PARAMETERS[above - 1], _PARAMETERS[above], 64)
    return float(np.interp(ratio, np.sqrt(finer) / ellipe(finer), finer))


def _points(half_turns: Array, degree: int, m: float) -> Floats:
    """Where the phase of the ripples reaches these multiples of pi."""
    goals = half_turns / (degree + 0.5) * ellipe(m)
    angles = goals.copy()
    for _ in range(12):  # E is concave, so Newton's method rises to the root from below.
        step = (goals - ellipeinc(angles, m)) / np.sqrt(1 - m * np.sin(angles) ** 2)
        angles += step
        if step.max() < 1e-4 / degree:
            break
    return np.sin(angles)


def starting_nodes(degree: int, omega: float) -> Floats:
    """The positive nodes."""
    return _points(np.arange(1, degree + 1), degree, _parameter(degree, omega))


def starting_poles(degree: int, omega: float, error: float) -> Array:
    """The poles on or above the real axis. There the ripples, continued off the axis, reach 1."""
    m = _parameter(degree, omega)
    x = _points(np.arange(1 - degree % 2, degree, 2), degree, m) + 0j
    step = math.log(2 / error) * ellipe(m) / ((degree + 0.5) * math.pi * _MARCHING_STEPS)

    def slope(x: Array) -> Array:
        return -1j * np.sqrt(1 - x * x) / np.sqrt(1 - m * x * x)

    for _ in range(_MARCHING_STEPS):
        x = x + step * slope(x + step / 2 * slope(x))
    return 1j * x
