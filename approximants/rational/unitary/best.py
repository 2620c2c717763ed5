"""The unitary best approximant of one degree: solve, round the poles, and measure.

A step of the iteration costs O(n**2) at degree n, except in `sawtooth` and `lawson`.
"""

import functools
import math

import numpy as np

from approximants._core.runtime.checks import EPSILON, Array, Floats
from approximants.rational.correction import Ripples, equalise, locate_extrema
from approximants.results.unitary_rational import UnitaryRational

from .frequency import estimate_frequency
from .interpolant import Interpolant, product_curve
from .lawson import lawson_failure, lawson_nodes
from .ripple_theory import starting_nodes
from .sawtooth import level_sawtooth

MAX_DEGREE = 1024
UNIFORMITY = 1e-6
_NEGLIGIBLE = 1e-17  # A smaller error would be lost in the rounding of the poles.
_ENDS = 0.0, 1.0


def evaluation_error(degree: int, omega: float) -> float:
    """What float64 adds in the factors, whose errors are independent, and in omega * x."""
    return EPSILON * (2 + 4 * math.sqrt(degree) + omega / 2)


def _is_sawtooth(degree: int, omega: float) -> bool:
    return omega > (degree - 0.5) * math.pi


def level_nodes(
    degree: int,
    omega: float,
    uniformity: float,
    start: Floats | None = None,
) -> Ripples:
    """The error curve of the best approximant, on [0, 1]."""
    if _is_sawtooth(degree, omega):
        return level_sawtooth(degree, omega, uniformity)[1]

    def level(nodes: Floats) -> Ripples:
        with np.errstate(invalid="ignore"):  # Poor nodes can break the fraction down.
            return equalise(
                lambda nodes: Interpolant(nodes, omega).curve,
                nodes,
                _ENDS,
                uniformity,
            )

    if start is not None and (ripples := level(start)).unevenness <= uniformity:
        return ripples
    return level(starting_nodes(degree, omega))


def _result(poles: Array, omega: float, error: float, ripples: Ripples | None) -> UnitaryRational:
    error = min(error + evaluation_error(len(poles), omega), 2.0)
    if ripples is None:
        return UnitaryRational._build(poles=poles, omega=omega, error=error)
    return UnitaryRational._build(
        poles=poles,
        omega=omega,
        error=error,
        lower_bound=ripples.least * (1 - 1e-12),
        nodes=np.concatenate([-ripples.nodes[::-1], [0], ripples.nodes]),
        alternation_points=np.concatenate([-ripples.peaks[::-1], ripples.peaks]),
    )


def _measure(poles: Array, omega: float, nodes: Floats, accuracy: float) -> float:
    ripples = locate_extrema(product_curve(poles, omega), nodes, _ENDS, accuracy)
    return ripples.largest * (1 + accuracy)


def _round(ripples: Ripples, omega: float, accuracy: float) -> UnitaryRational:
    poles = Interpolant(ripples.nodes, omega).poles(ripples.largest)
    return _result(poles, omega, _measure(poles, omega, ripples.nodes, accuracy), ripples)


@functools.lru_cache(maxsize=256)
def best_of_degree(
    degree: int, omega: float, uniformity: float = UNIFORMITY, start: tuple[float, ...] = ()
) -> UnitaryRational:
    """For 0 <= omega < (degree + 1) pi. `start` may hold the positive nodes to start from."""
    if _is_sawtooth(degree, omega):
        poles, ripples = level_sawtooth(degree, omega, uniformity)
        return _result(poles, omega, ripples.largest * (1 + 1e-12), ripples)
    wider = float(estimate_frequency(degree, _NEGLIGIBLE))
    if omega >= wider:
        ripples = level_nodes(degree, omega, uniformity, np.array(start) if start else None)
        return _round(ripples, omega, uniformity / 10)
    # The approximant for a higher frequency serves on a part of its interval.
    nodes = starting_nodes(degree, wider)
    poles = Interpolant(nodes, wider).poles(_NEGLIGIBLE) * (wider / max(omega, 1e-200))
    return _result(poles, omega, _measure(poles, omega, nodes, 1e-2), None)


@functools.lru_cache(maxsize=16)
def best_by_lawson(degree: int, omega: float) -> UnitaryRational:
    if omega < estimate_frequency(degree, _NEGLIGIBLE):
        return best_of_degree(degree, omega)
    nodes = lawson_nodes(degree, omega)
    accuracy = UNIFORMITY / 10
    ripples = locate_extrema(Interpolant(nodes, omega).curve, nodes, _ENDS, accuracy)
    if ripples.largest - ripples.least > 0.1 * ripples.largest + evaluation_error(degree, omega):
        raise lawson_failure(degree, omega)
    return _round(ripples, omega, accuracy)
