"""From orbital energies to gaps, and to the quadrature for their denominators."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from approximants import ExpSum, best_inverse
from approximants._core.runtime.checks import Floats, check_points, check_real
from fastops._shared.reciprocal import Interval

MAX_GAPS = 10**8  # for each spin
_LIMIT, _MAX_RATIO = 1e100, 1e15


def find_gaps(occupied: Floats, virtual: Floats, name: Callable[[int, int], str]) -> Floats:
    """virtual[a] - occupied[i] at [i, a]. `name(i, a)` is that gap in the caller's words."""
    if len(occupied) * len(virtual) > MAX_GAPS:
        raise ValueError(
            f"{len(occupied)} occupied and {len(virtual)} virtual orbitals make more pairs than "
            f"the limit of {MAX_GAPS:.0e}; freeze some"
        )
    with np.errstate(over="ignore"):
        gaps = virtual - occupied[:, None]
    if not gaps.size:
        return gaps
    i, a = int(occupied.argmax()), int(virtual.argmin())
    least, most = gaps[i, a], gaps.max()
    if least <= 0 or least < most / _MAX_RATIO:
        raise ValueError(
            f"the gap {name(i, a)} is {virtual[a]:.9g} - ({occupied[i]:.9g}) = {least:.3g}, but "
            f"MP2 needs every gap to be positive, and above {1 / _MAX_RATIO:g} of the largest; "
            "check the occupations, or leave those orbitals out"
        )
    if least < 1 / _LIMIT or most > _LIMIT:
        raise ValueError(
            f"the gaps between occupied and virtual run from {least:.3g} to {most:.3g}, and the "
            f"limits are {1 / _LIMIT:g} to {_LIMIT:g}; rescale the energies"
        )
    return gaps


def _is_pair(values: Any) -> bool:
    """Whether these are the (alpha, beta) arrays of an unrestricted calculation."""
    if not isinstance(values, Sequence) and not getattr(values, "ndim", 0):
        return False
    return len(values) == 2 and all(
        isinstance(part, list | tuple | range) or getattr(part, "ndim", 0) for part in values
    )


def check_orbitals(occupied: Any, virtual: Any) -> list[Floats]:
    """The gaps: one array if the orbitals are restricted, and otherwise one for each spin."""

    def one_spin(below: Any, above: Any, spin: str) -> Floats:
        return find_gaps(
            check_points(f"occupied{spin}", below),
            check_points(f"virtual{spin}", above),
            lambda i, a: f"virtual{spin}[{a}] - occupied{spin}[{i}]",
        )

    if _is_pair(occupied) != _is_pair(virtual):
        raise ValueError(
            "occupied and virtual must both be flat arrays of energies, or both be pairs "
            "(alpha, beta) of them"
        )
    if not _is_pair(occupied):
        return [one_spin(occupied, virtual, "")]
    return [one_spin(occupied[spin], virtual[spin], f"[{spin}]") for spin in (0, 1)]


def denominator_range(gaps: list[Floats]) -> Interval | None:
    """An interval that holds every sum of two gaps, of any spins. None if there are no gaps."""
    present = [spin for spin in gaps if spin.size]
    if not present:
        return None
    return 2 * min(float(g.min()) for g in present), 2 * max(float(g.max()) for g in present)


def quadrature(gaps: list[Floats], tol: float | None, terms: int | None, margin: float) -> ExpSum:
    if (margin := check_real("margin", margin)) < 1:
        raise ValueError(f"margin is a factor, and must be at least 1, not {margin:g}")
    if (interval := denominator_range(gaps)) is None:
        raise ValueError("a quadrature needs at least one occupied and one virtual orbital")
    widened = interval[0] / margin, interval[1] * margin
    return best_inverse(widened, tol=tol, terms=terms, relative=True)


def laplace_quadrature(
    occupied: Any,
    virtual: Any,
    *,
    tol: float | None = None,
    terms: int | None = None,
    margin: float = 1.0,
) -> ExpSum:
    """The points and weights of the best Laplace quadrature for MP2's denominators.

    For every denominator ``D = virtual[a] + virtual[b] - occupied[i] - occupied[j]``, the result
    ``s`` satisfies ``1 / D = sum(s.weights * exp(-s.exponents * D))``. The relative error is at
    most ``s.error``.

    Parameters
    ----------
    occupied, virtual : array_like
        Orbital energies in any order, or pairs (alpha, beta) of them.
    tol : float, optional
        The largest relative error. The result has the fewest points that meet it.
    terms : int, optional
        The number of points. Give this or `tol`.
    margin : float, optional
        Let the gaps shrink and grow by this factor, so that one quadrature serves a whole scan.

    Returns
    -------
    ExpSum
        Its ``exponents`` are the points, in the reciprocal of the energies' unit. It can be passed
        to `fastops.mp2_energy` or `LaplaceMP2` as ``approximant``.

    Examples
    --------
    >>> import numpy as np
    >>> from fastops.chemistry import laplace_quadrature
    >>> s = laplace_quadrature([-20.6, -1.3, -0.5], [0.2, 4.1], tol=1e-6)
    >>> points, weights = s.exponents, s.weights
    >>> len(points), round(float(weights @ np.exp(-points * 2.0)), 5)
    (9, 0.5)
    """
    return quadrature(check_orbitals(occupied, virtual), tol, terms, margin)
