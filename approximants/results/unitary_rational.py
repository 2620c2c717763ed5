"""`UnitaryRational`, and its partial fractions."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from approximants._core.compiler.machine import padded
from approximants._core.runtime.checks import EPSILON, Array, Floats, check_numbers
from approximants._core.runtime.immutable import ignoring_arguments
from approximants._core.runtime.threads import run_ranges
from approximants.formats.plots import Picture

from .approximant import Approximant
from .curves import plot_points
from .loops import WIDTH, multiply_factors

_TASK = 2**19  # points times terms: a millisecond


def in_blocks(evaluate: Callable[[Array], Array], x: Array, terms: int) -> Array:
    """Apply a function of points padded to a multiple of `WIDTH`, on threads if that pays."""
    values = np.empty_like(x)

    def work(start: int, stop: int) -> None:
        count = stop - start
        values[start:stop] = evaluate(padded(x[start:stop], count + -count % WIDTH))[:count]

    run_ranges(work, len(x), (_TASK // terms // WIDTH + 1) * WIDTH, None)
    return values


class PartialFractions(NamedTuple):
    """``r(z) = constant + sum(residues / (z - poles))``.

    `UnitaryRational.partial_fractions` makes it. It is a named tuple of these five fields.

    Parameters
    ----------
    constant : float
        The value at infinity, which is 1 or -1.
    residues, poles : ndarray
        Complex, and in the order of the poles of the `UnitaryRational`.
    amplification : float
        The largest sum of the terms' absolute values on i[-1, 1]. Rounding errors grow by it.
    error : float
        A bound on the error of this form. It can far exceed that of the product form.

    Attributes
    ----------
    constant, residues, poles, amplification, error
        The fields above.

    Examples
    --------
    >>> from approximants import unitary_exp
    >>> r = unitary_exp(5, tol=1e-8)
    >>> fractions = r.partial_fractions()
    >>> len(fractions.poles) == r.degree, fractions.error > r.error
    (True, True)
    """

    constant: float
    residues: Array
    poles: Array
    amplification: float
    error: float

    def __repr__(self) -> str:
        return f"<PartialFractions of {len(self.poles)} poles, error {self.error:.3e}>"

    def __call__(self, z: ArrayLike) -> Any:
        """Evaluate the sum over the poles.

        Parameters
        ----------
        z : array_like
            Points in the complex plane.

        Returns
        -------
        ndarray or scalar
            Complex, in the shape of `z`.

        Examples
        --------
        >>> import numpy as np
        >>> from approximants import unitary_exp
        >>> r = unitary_exp(5, tol=1e-8)
        >>> fractions = r.partial_fractions()
        >>> bool(abs(fractions(0.5j) - np.exp(2.5j)) <= fractions.error)
        True
        """
        z = check_numbers("z", z)
        values = np.full(z.shape, self.constant, complex)
        for residue, pole in zip(self.residues, self.poles, strict=True):
            values += residue / (z - pole)
        return values[()]


PartialFractions.__module__ = "approximants"


class UnitaryRational(Approximant):
    """``r(z) = prod((conj(poles) + z) / (poles - z))``, close to exp(omega z) on i[-1, 1].

    It has modulus 1 on the whole imaginary axis. `unitary_exp` makes it, and it is immutable.

    Attributes
    ----------
    degree : int
        The number of poles.
    omega : float
        The frequency.
    poles : ndarray
        In the right half-plane, in conjugate pairs, by rising imaginary part.
    error : float
        The largest error of the product form with the stored poles, with the rounding of its
        evaluation in float64.
    lower_bound : float
        No unitary function of this degree has a smaller error. It is 0 at rounding level.
    error_in_uniformity : float
        ``1 - lower_bound / error``: the most that the best approximant can gain, relatively.
    nodes, alternation_points : ndarray or None
        The ``2 * degree + 1`` points x at which r(ix) is exact, and the ``2 * degree + 2`` at which
        its error peaks. They are None if the degree is so high that rounding hides them.

    Examples
    --------
    >>> from approximants import unitary_exp
    >>> r = unitary_exp(5, tol=1e-8)
    >>> r.error <= 1e-8, float(abs(r(30j)).round(12))
    (True, 1.0)
    """

    __module__ = "approximants"
    _kind = "UnitaryRational"

    omega: float
    poles: Array
    error: float
    lower_bound: float = 0.0
    nodes: Floats | None = None
    alternation_points: Floats | None = None

    @ignoring_arguments
    def __init__(self) -> None:
        raise TypeError("a UnitaryRational comes from unitary_exp(omega, tol=...)")

    @classmethod
    def _build(
        cls,
        *,
        omega: float,
        poles: Array,
        error: float,
        lower_bound: float = 0.0,
        nodes: Floats | None = None,
        alternation_points: Floats | None = None,
    ) -> Self:
        """The constructor, for code that has measured `error`."""
        return cls._from_fields(
            omega=omega,
            poles=poles,
            error=error,
            lower_bound=lower_bound,
            nodes=nodes,
            alternation_points=alternation_points,
        )

    @property
    def degree(self) -> int:
        return len(self.poles)

    @property
    def error_in_uniformity(self) -> float:
        return 1 - self.lower_bound / self.error

    def __repr__(self) -> str:
        return (
            f"<UnitaryRational of degree {self.degree} for omega {self.omega:.6g}, "
            f"error {self.error:.3e}>"
        )

    def __call__(self, z: ArrayLike) -> Any:
        """Evaluate the function, as a product over its poles.

        Parameters
        ----------
        z : array_like
            Points in the complex plane.

        Returns
        -------
        ndarray or scalar
            Complex, in the shape of `z`.

        Examples
        --------
        >>> import numpy as np
        >>> from approximants import unitary_exp
        >>> r = unitary_exp(5, tol=1e-8)
        >>> bool(abs(r(0.5j) - np.exp(2.5j)) <= r.error)
        True
        """
        z = check_numbers("z", z).astype(complex, copy=False)

        def evaluate(points: Array) -> Array:
            multiply_factors(self.poles, points, points)
            return points

        return in_blocks(evaluate, z.reshape(-1), self.degree).reshape(z.shape)[()]

    def phase_error(self, x: ArrayLike) -> Any:
        """The angle of ``r(1j * x) / exp(1j * omega * x)``.

        Parameters
        ----------
        x : array_like
            Real points.

        Returns
        -------
        ndarray or scalar
            In radians, in the shape of `x`.

        Examples
        --------
        >>> from approximants import unitary_exp
        >>> r = unitary_exp(5, tol=1e-8)
        >>> bool(abs(r.phase_error([-0.3, 0.9])).max() < 1e-8)
        True
        """
        x = check_numbers("x", x, real=True)
        return np.angle(self(1j * x) * np.exp(-1j * self.omega * x))

    def _picture(self) -> Picture:
        x = plot_points((-1.0, 1.0), peaks := self.alternation_points)
        return Picture(x, self.phase_error(x), "x", "phase error", peaks, self.poles, "poles")

    def partial_fractions(self) -> PartialFractions:
        """Write the function as a sum over its poles.

        The terms can be computed independently, but their sum loses digits that the product keeps.

        Returns
        -------
        PartialFractions
            Its `error` includes that loss.

        Examples
        --------
        >>> from approximants import unitary_exp
        >>> r = unitary_exp(5, tol=1e-8)
        >>> r.partial_fractions().amplification > 100
        True
        """
        poles = self.poles
        gaps = poles - poles[:, None]
        np.fill_diagonal(gaps, -1.0)
        residues = ((poles.conj() + poles[:, None]) / gaps).prod(axis=1)
        x = np.append(np.clip(poles.imag, -1, 1), np.linspace(0, 1, 2 * self.degree + 1))
        amplification = 1 + float(np.abs(residues / (1j * x[:, None] - poles)).sum(axis=1).max())
        rounding = (2 + self.degree**0.5) * EPSILON * amplification
        return PartialFractions(
            (-1.0) ** self.degree, residues, poles, amplification, self.error + rounding
        )
