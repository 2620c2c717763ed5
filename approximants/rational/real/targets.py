"""The functions that real best approximants are for, and what theory says of their ripples.

Each has a variable u in which the ripples are spread about evenly over its `ends`.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ellipj, ellipk, ellipkm1

from approximants._core.runtime.checks import Floats

HALPHEN = 1 / 9.28902549192
_DEEPEST = 44.0  # minus the log of an error that is far below rounding
# From scripts/fit_decay_nodes.py. Starting from them halves the solver's time.
_DECAY_BENDS = np.array(
    [
        [-0.052708, 0.000474, 0.022081],
        [0.01449, 0.000574, -0.012082],
        [0.047957, 0.000692, -0.018474],
        [-0.007234, 0.000489, 0.028212],
        [-0.002305, 0.001224, 0.007223],
        [-0.000671, 0.000921, -0.013907],
        [0.000461, 4.7e-05, -0.000536],
        [6.3e-05, 0.001018, 4.5e-05],
    ]
)


class PowerTarget(NamedTuple):
    """x**-alpha on [a, b], solved for x / a = exp(u)."""

    alpha: float
    a: float
    b: float

    @property
    def ends(self) -> tuple[float, float]:
        return 0.0, math.log1p((self.b - self.a) / self.a)

    @property
    def rate(self) -> float:
        """The log of the error falls by this with each node: Zolotarev's rate for the root."""
        ratio = self.a / self.b
        return math.pi * float(ellipk(ratio) / ellipkm1(ratio))

    def estimate(self, degree: int) -> float:
        """The error's limit for high degrees, if -1 < alpha < 1."""
        size = 4 * abs(math.sin(math.pi * self.alpha))
        return size * math.exp(-(2 * degree + 1) * min(self.rate, _DEEPEST))

    def degree_for(self, tol: float) -> int:
        return max(math.ceil(math.log(self.estimate(0) / tol) / (2 * min(self.rate, _DEEPEST))), 1)

    def harder(self, degree: int) -> "PowerTarget":
        """This, or a longer interval if the degree would take the error far below rounding."""
        target = self
        while (2 * degree + 1) * target.rate > _DEEPEST:
            target = target._replace(b=self.a * math.exp(1.1 * max(target.ends[1], 1e-6)))
        return target

    def nodes(self, degree: int) -> Floats:
        """Those of Zolotarev's best approximant to the root. They are symmetric in u."""
        ratio, span = self.a / self.b, self.ends[1]
        phases = (np.arange(degree) + 0.5) * ellipkm1(ratio) / (2 * degree + 1)
        lower = -2 * np.log(ellipj(phases, 1 - ratio)[2])
        return np.concatenate([lower, [span / 2], span - lower[::-1]])

    def points(self, u: Floats) -> Floats:
        return np.exp(u)

    def exact(self, x: Any) -> Any:
        return x**-self.alpha


def _even_nodes(degree: int) -> Floats:
    return (np.arange(2 * degree + 1) + 0.5) * math.pi / (4 * degree + 2)


def decay_basis(degree: int) -> Floats:
    """[node, wave, power]: odd polynomials in u, times powers of 1 / (degree + 1/2)."""
    waves, powers = _DECAY_BENDS.shape
    odd = np.polynomial.chebyshev.chebvander(_even_nodes(degree) * 2 / math.pi, 2 * waves)[:, 1::2]
    return odd[:, :, None] / (degree + 0.5) ** np.arange(powers)


class DecayTarget(NamedTuple):
    """exp(-x) on [0, inf), with x = scale * tan(u)**2."""

    scale: float = 9.0

    @property
    def ends(self) -> tuple[float, float]:
        return 0.0, math.pi / 2

    def harder(self, degree: int) -> "DecayTarget":
        return DecayTarget(0.8 * (degree + 0.5))

    def nodes(self, degree: int) -> Floats:
        bends = (decay_basis(degree) * _DECAY_BENDS).sum(axis=(1, 2))
        return _even_nodes(degree) + bends * (degree > 1)

    def points(self, u: Floats) -> Floats:
        return self.scale * np.tan(u) ** 2

    def exact(self, x: Any) -> Any:
        return (-x).exp()


RealTarget = PowerTarget | DecayTarget
