"""The unitary interpolant of exp(i omega x) in mirrored nodes, its poles, and its error curves."""

from collections.abc import Callable

import numpy as np

from approximants._core.arithmetic.aberth import aberth
from approximants._core.compiler.machine import padded, read_only
from approximants._core.runtime.checks import AccuracyError, Array, Floats
from approximants.rational.correction import Curve
from approximants.results.unitary_rational import in_blocks

from . import loops
from .ripple_theory import starting_poles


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

    def _newton(self, z: Array, poles: Array) -> Array:
        """q / q' for the denominator q, which is 1 / r times prod(z + poles)."""
        beside = z + 1e-8 * z.real
        value, nearby = in_blocks(self._reciprocals, np.append(z, beside), len(poles)).reshape(
            2, -1
        )
        slope = (nearby - value) / (beside - z)
        return value / (slope + value * (1 / (z[:, None] + poles)).sum(axis=1))

    def poles(self, error: float) -> Array:
        """The size of the error tells roughly where they lie."""
        degree = len(self._table)

        def complete(upper: Array) -> Array:
            upper = np.abs(upper.real) + 1j * np.abs(upper.imag)
            upper[: degree % 2] = upper[: degree % 2].real
            return np.append(upper, upper[degree % 2 :].conj())

        start = starting_poles(degree, self._omega, error)
        upper, has_converged = aberth(self._newton, start, lambda z: 1e-9 * z.real, complete)
        if not has_converged:
            raise AccuracyError(
                f"the poles for omega={self._omega:g} at degree {degree} did not converge; "
                "use the default method, or another degree"
            )
        return with_conjugates(upper[np.argsort(upper.imag)], degree)
