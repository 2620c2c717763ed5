"""Unitary best approximants for omega near its limit (n + 1) pi, where the error is large.

The poles then close in on the axis, and the phase error becomes a sawtooth with a jump at each.
The nodes no longer determine the interpolant well (the paper's case P1), but the poles are as
well conditioned as the error is large. So Newton's method levels the error in the poles.
"""

import math

import numpy as np

from approximants._core.runtime.checks import Array, Floats
from approximants.rational.correction import Ripples, zeros_between

from .interpolant import with_conjugates

_MAX_STEPS = 60


def _phase_errors(poles: Array, omega: float, x: Floats) -> Floats:
    return 2 * np.arctan((x[:, None] - poles.imag) / poles.real).sum(axis=1) - omega * x


def _peaks(poles: Array, omega: float) -> Floats:
    """The error rises at each pole and falls between two. Its last extremum is at the end."""

    def slope(x: Floats) -> Floats:
        return (2 * poles.real / ((x[:, None] - poles.imag) ** 2 + poles.real**2)).sum(1) - omega

    marks = np.repeat(np.append(poles.imag, 2 - poles.imag[-1]), 2)
    marks = ((marks[:-1] + marks[1:]) / 2)[len(poles) - 1 : -1]
    return np.append(zeros_between(slope, marks), 1.0)


def level_sawtooth(degree: int, omega: float, uniformity: float) -> tuple[Array, Ripples]:
    """All the poles, and their error curve."""
    odd = degree % 2
    signs = -((-1.0) ** np.arange(degree, -1, -1))
    # An endless row of poles, 2 pi / omega apart, has an error of 2 exp(-omega * their width).
    level = max(omega - degree * math.pi, 1.3)
    width = max(-math.log(math.sin(level / 2)), 1e-12)
    upper = (width + 1j * math.pi * np.arange(1 - odd, degree, 2)) / omega
    for _ in range(_MAX_STEPS):
        poles = with_conjugates(upper, degree)
        peaks = _peaks(poles, omega)
        phases = _phase_errors(poles, omega, peaks)
        ripples = Ripples(peaks[:0], peaks, 2 * np.sin(np.clip(phases, -np.pi, np.pi) / 2))
        if ripples.unevenness <= uniformity:
            break
        # The unknowns are the logarithms of the widths, the heights, and the level.
        above, below = (1 / (1j * peaks[:, None] - half) for half in (upper, upper.conj()))
        below[:, :odd] = 0
        jacobian = np.column_stack(
            [2 * upper.real * (above + below).imag, 2 * (above - below).real[:, odd:], -signs]
        )
        step = np.linalg.solve(jacobian, -phases)
        widths, heights = step[: len(upper)], np.append(np.zeros(odd), step[len(upper) : -1])
        damping = 1 / max(1, np.abs(widths).max(), np.abs(heights).max() * omega)
        upper = upper.real * np.exp(damping * widths) + 1j * (upper.imag + damping * heights)
    nodes = zeros_between(lambda x: _phase_errors(poles, omega, x), peaks)
    return poles, ripples._replace(nodes=nodes)
