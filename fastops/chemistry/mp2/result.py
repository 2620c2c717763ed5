"""`MP2Energy`, and the parts that it is added up from."""

from typing import NamedTuple

from approximants import ExpSum, best_inverse
from approximants._core.runtime.checks import round_up
from approximants._core.runtime.immutable import Immutable
from fastops._shared.reciprocal import Interval

SOS_SCALE = 1.3  # Jung, Lochan, Dutoi and Head-Gordon (2004)
SCS_SCALES = 6 / 5, 1 / 3  # Grimme (2003)


class EnergyPart(NamedTuple):
    """The size of a part of the correlation energy, which is negative; a bound on its rounding."""

    size: float = 0.0
    rounding: float = 0.0


class MP2Energy(Immutable):
    """An MP2 correlation energy by its spin parts, as `fastops.mp2_energy` returns it.

    It is immutable. Energies are in the unit of the orbital energies.

    Parameters
    ----------
    opposite_spin : float
        The energy of the pairs of electrons with opposite spins.
    same_spin : float or None
        The energy of the pairs with the same spin, or None if it was skipped.
    error_bound : float
        A bound on the errors of both parts together, with rounding at its worst.
    method : {"laplace", "pairs"}
        The method that gave the opposite-spin energy.
    approximant : ExpSum, optional
        The sum for 1/x that was used.
    interval : (float, float), optional
        The range of the denominators. If no sum was used, one is found for it on demand.
    tol : float, optional
        The tolerance that such a sum is to meet.

    Attributes
    ----------
    opposite_spin, same_spin, error_bound, method
        As above.
    total, sos, scs : float
        The energies of MP2, SOS-MP2 and SCS-MP2. Without `same_spin`, only `sos` is not None.
    approximant : ExpSum or None
        The sum for 1/x that was used. After the pair loop, it is one that would meet ``tol``.

    Examples
    --------
    >>> from fastops import mp2_energy
    >>> energy = mp2_energy([[[0.3, 0.4]]], [-0.5], [0.5])
    >>> energy.opposite_spin, energy.same_spin, energy.sos, energy.method
    (-0.03125, 0.0, -0.040625, 'pairs')
    """

    __module__ = "fastops.chemistry"

    opposite_spin: float
    same_spin: float | None
    error_bound: float
    method: str
    _approximant: ExpSum | None
    _interval: Interval | None
    _tol: float

    def __init__(
        self,
        *,
        opposite_spin: float,
        same_spin: float | None,
        error_bound: float,
        method: str,
        approximant: ExpSum | None = None,
        interval: Interval | None = None,
        tol: float = 1e-6,
    ) -> None:
        self._set_fields(
            opposite_spin=opposite_spin,
            same_spin=same_spin,
            error_bound=error_bound,
            method=method,
            _approximant=approximant,
            _interval=interval,
            _tol=tol,
        )

    @property
    def total(self) -> float | None:
        """The MP2 energy, ``opposite_spin + same_spin``."""
        return None if self.same_spin is None else self.opposite_spin + self.same_spin

    @property
    def sos(self) -> float:
        """The scaled opposite-spin energy, ``1.3 * opposite_spin``."""
        return SOS_SCALE * self.opposite_spin

    @property
    def scs(self) -> float | None:
        """The spin-component-scaled energy, ``1.2 * opposite_spin + same_spin / 3``."""
        if self.same_spin is None:
            return None
        return SCS_SCALES[0] * self.opposite_spin + SCS_SCALES[1] * self.same_spin

    @property
    def approximant(self) -> ExpSum | None:
        if self._approximant is not None or self._interval is None:
            return self._approximant
        return best_inverse(self._interval, tol=self._tol / 2, relative=True)

    def __repr__(self) -> str:
        same = "" if self.same_spin is None else f", same spin {self.same_spin:.12g}"
        return (
            f"<MP2Energy by {self.method}: opposite spin {self.opposite_spin:.12g}{same}, "
            f"error at most {round_up(self.error_bound):g}>"
        )
