"""The unitary interpolant of exp(i omega x) in mirrored nodes, its poles, and its error curves."""

from collections.abc import Callable

import numpy as np

from approximants._core.compiler.machine import padded, read_only
from approximants._core.runtime.checks import AccuracyError, Array, Floats
from approximants.rational.correction import Curve
from approximants.results.unitary_rational import in_blocks

from . import loops
from .ripple_theory import starting_poles

_MAX_POLE_STEPS = 100


def _tabulate(x: Floats, omega: float) -> Floats:
    target = np.empty((8, len(x)))
    loops.tabulate(x, omega, target)
    return target


def _curve(loop: Callable[..., None], form: Array, omega: float) -> Curve:
    """|r(ix) - exp(i omega x)|, with the sign of the phase error."""

    def evaluate(x: Floats) -> Floats:
        tangents = np.empty(len(x))
        loop(form, x, _tabulate(x, omega), tangents)
        return 2 * np.sin(np.arctan(tangents))

    return lambda x: in_blocks(evaluate, x, len(form))


def product_curve(poles: Array, omega: float) -> Curve:
    return _curve(loops.product_tangents, read_only(poles), omega)


def with_conjugates(upper: Array, degree: int) -> Array:
    """All poles by rising imaginary part, from those on or above the real axis."""
    return np.concatenate([upper[degree % 2 :][::-1].conj(), upper])


class Interpolant:
    """For positive nodes in ascending order, which is the order that loses no digits."""

    def __init__(self, nodes: Floats, omega: float) -> None:
        self._table, self._omega = np.empty((len(nodes), 4)), omega
        whole = padded(nodes, len(nodes) + -len(nodes) % loops.WIDTH)
        loops.inverse_differences(_tabulate(whole, omega), self._table)
        self.curve = _curve(loops.fraction_tangents, self._table, omega)

    def _reciprocals(self, z: Array) -> Array:
        values = np.empty_like(z)
        loops.fraction_reciprocals(self._table, z, values)
        return values

    def poles(self, error: float) -> Array:
        """By Aberth's iteration: Newton's for each zero of 1 / r, less the other factors."""
        degree = len(self._table)
        z = starting_poles(degree, self._omega, error)
        own = np.arange(len(z))
        for _ in range(_MAX_POLE_STEPS):
            beside = z + 1e-8 * z.real
            values = in_blocks(self._reciprocals, np.append(z, beside), degree).reshape(2, -1)
            everyone = with_conjugates(z, degree)
            gaps = z[:, None] - everyone
            gaps[own, own + degree // 2] = np.inf
            others = (1 / gaps - 1 / (z[:, None] + everyone)).sum(axis=1)
            step = values[0] / ((values[1] - values[0]) / (beside - z) - values[0] * others)
            z = z - step
            z = np.abs(z.real) + 1j * np.abs(z.imag)
            z[: degree % 2] = z[: degree % 2].real
            if (np.abs(step) <= 1e-9 * z.real).all():
                return with_conjugates(z[np.argsort(z.imag)], degree)
        raise AccuracyError(
            f"the poles for omega={self._omega:g} at degree {degree} did not converge; "
            "use the default method, or another degree"
        )
