"""What the iteration needs of a sum, in whichever precision it is held.

The iteration itself sees only float64: errors, points, and steps in the logarithms of the
coefficients are all well conditioned. What is not stays behind these interfaces.
"""

from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from approximants._core.runtime.checks import Floats

from .problem import Curve, RemezProblem


class NewtonStep(NamedTuple):
    """The changes of the coefficients' logarithms."""

    log_weights: Floats
    log_exponents: Floats
    level: float  # the size of the alternating errors that it leads to
    exact: Any  # the whole step, in the precision of the sum


class SampledSum(Protocol):
    """A sum's terms at some points."""

    def errors(self, step: NewtonStep | None = None) -> Curve:
        """The weighted error of the sum, or of its tangent along a step."""

    def newton_step(self, expected_level: float) -> NewtonStep:
        """Towards errors of one size and alternating sign: Hackbusch (2019), equation (4.4).

        With one point fewer, as many as there are parameters, it is towards interpolation (4.5).
        The samples are spent afterwards.
        """


class RemezSum(Protocol):
    """A sum with positive coefficients, and any polynomial part."""

    def logs(self) -> tuple[Floats, Floats]:
        """The logarithms of the weights and exponents."""

    def with_logs(self, log_weights: Floats, log_exponents: Floats) -> Self:
        """Other terms in the same precision, with a polynomial part of zeros."""

    def sample(self, problem: RemezProblem, x: Floats) -> SampledSum: ...

    def moved(self, step: NewtonStep, fraction: float) -> Self: ...


def alternating(count: int) -> Floats:
    """1, -1, 1, ..."""
    signs = np.ones(count)
    signs[1::2] = -1
    return signs
