"""`unitary_exp` and `max_frequency`."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from approximants._core.runtime.checks import (
    AccuracyError,
    check_choice,
    check_count,
    check_positive,
    check_real,
    check_vector,
    round_up,
)
from approximants._core.runtime.sizing import SizeSearch, check_floor, check_size
from approximants.results.unitary_rational import UnitaryRational

from .best import (
    MAX_DEGREE,
    UNIFORMITY,
    best_by_lawson,
    best_of_degree,
    evaluation_error,
    level_nodes,
)
from .frequency import asymptotic_frequency, empirical_frequency, estimate_frequency
from .lawson import MAX_LAWSON_DEGREE

_ESTIMATES = {"asymptotic": asymptotic_frequency, "empirical": empirical_frequency}


def _least_tolerance(degree: int, omega: float) -> float:
    """A bound on the error of a degree so high that only rounding is left."""
    return 2 * evaluation_error(degree, omega)


def _lowest_degree(omega: float) -> int:
    degree = max(int(omega / math.pi), 1)
    return degree + (omega >= (degree + 1) * math.pi)


def _estimate_degree(omega: float, tol: float) -> int:
    """About the least degree that meets `tol`, or `MAX_DEGREE` + 1 if none does."""
    degrees = np.arange(_lowest_degree(omega), min(omega / 3 + 40, MAX_DEGREE + 1), dtype=int)
    is_enough = estimate_frequency(degrees, max(tol, 1e-18)) >= omega
    return int(degrees[is_enough][0]) if is_enough.any() else MAX_DEGREE + 1


def _check_nodes(nodes: ArrayLike) -> tuple[float, ...]:
    x = np.sort(check_vector("nodes", nodes, real=True))
    half = x[len(x) // 2 + 1 :]
    if not (
        len(x) % 2
        and len(half)
        and np.abs(x + x[::-1]).max() <= 1e-6
        and (np.diff(half, prepend=0, append=1) > 0).all()
    ):
        raise ValueError(
            "nodes must be 2 * degree + 1 distinct points in (-1, 1), mirrored about 0; "
            "pass the nodes of another UnitaryRational"
        )
    return tuple(half.tolist())


def _least_degree(
    omega: float, tol: float, most: int, solve: Callable[[int], UnitaryRational]
) -> UnitaryRational:
    if omega >= (most + 1) * math.pi:
        raise AccuracyError(
            f"omega={omega:g} needs a degree above {omega / math.pi - 1:.6g}, and the limit is "
            f"{most}; approximate omega / m, and take the m-th power"
        )
    ample = _estimate_degree(omega, 1e-17)
    floor = _least_tolerance(min(ample, most), omega)
    if tol < floor and ample >= most:  # The limit may bind before the rounding does.
        floor = max(floor, solve(most).error)
    check_floor(tol, floor, f"what float64 can hold for omega={omega:g}")
    guess = min(_estimate_degree(omega, tol), most)
    search: SizeSearch[UnitaryRational]
    search = SizeSearch(guess, min(guess + 9, most), _lowest_degree(omega))
    for degree in search:
        try:
            r = solve(degree)
        except AccuracyError:  # AAA-Lawson fails on large errors.
            if search.best is None:
                raise
            break
        search.record(r if r.error <= tol else None)
    if search.best is None:
        raise AccuracyError(
            f"tol={tol:g} is out of reach for omega={omega:g}: degree {r.degree} gives "
            f"{round_up(r.error):g}, and the limit is {most}; raise tol, or approximate "
            "omega / m and take the m-th power"
        )
    return search.best


def unitary_exp(
    omega: float,
    *,
    tol: float | None = None,
    degree: int | None = None,
    method: str = "interpolation",
    nodes: ArrayLike | None = None,
) -> UnitaryRational:
    """The unitary best rational approximant to ``exp(omega * z)`` for z in i[-1, 1].

    Parameters
    ----------
    omega : float
        The frequency, with ``0 <= omega < (degree + 1) * pi``.
    tol : float, optional
        The largest error allowed. The result has the least degree that meets it.
    degree : int, optional
        The degree, from 1 to 1024. Give exactly one of `tol` and `degree`.
    method : {"interpolation", "aaa-lawson"}, optional
        Interpolation in corrected nodes levels the peaks of the error to six digits. AAA-Lawson
        is slower, levels them to about two digits, and takes degrees up to 256.
    nodes : array_like, optional
        Where the interpolation starts, such as the `nodes` of an earlier result of this `degree`.

    Returns
    -------
    UnitaryRational
        It has modulus 1 on the whole imaginary axis.

    Raises
    ------
    AccuracyError
        If `tol` is below the rounding floor ``2.2e-16 * (4 + 8 * sqrt(degree) + omega)``, or takes
        a degree above the limit. Also if `degree` is too low for an error below 2.

    References
    ----------
    T. Jawecki, "Computing the unitary best approximant to the exponential function" (2025).

    Examples
    --------
    >>> import numpy as np
    >>> from approximants import unitary_exp
    >>> r = unitary_exp(50, tol=1e-10)
    >>> r.degree, bool(abs(r(0.3j) - np.exp(15j)) <= r.error)
    (26, True)
    """
    omega = check_real("omega", omega)
    if omega < 0:
        raise ValueError(f"omega must not be negative; pass {-omega:g}, and evaluate r(-z)")
    is_lawson = check_choice("method", method, ("interpolation", "aaa-lawson")) == "aaa-lawson"
    most = MAX_LAWSON_DEGREE if is_lawson else MAX_DEGREE
    tol, degree = check_size(tol, degree, most, "degree")
    if nodes is not None and (is_lawson or not degree):
        raise ValueError("nodes needs a degree and method='interpolation'; otherwise leave it out")
    start = () if nodes is None else _check_nodes(nodes)

    def solve(degree: int) -> UnitaryRational:
        if is_lawson:
            return best_by_lawson(degree, omega)
        return best_of_degree(degree, omega, UNIFORMITY, start)

    if tol is not None:
        return _least_degree(omega, tol, most, solve)
    if start and len(start) != degree:
        raise ValueError(
            f"degree={degree} needs {2 * degree + 1} nodes, not {2 * len(start) + 1}; "
            "leave them out"
        )
    if omega >= (degree + 1) * math.pi:
        enough = _estimate_degree(omega, 1e-8) if omega < most * math.pi else most + 1
        raise AccuracyError(
            f"at degree={degree}, every approximant for omega={omega:g} has an error of 2; omega "
            f"needs a degree of at least {_lowest_degree(omega):.15g}"
            + (
                f", and {enough} for an error of 1e-8"
                if enough <= most
                else f" (the limit is {most})"
            )
        )
    return solve(degree)


def max_frequency(degree: int, tol: float, *, estimate: str | None = None) -> float:
    """The largest omega at which the unitary best approximant of this degree meets `tol`.

    Parameters
    ----------
    degree : int
        The degree, from 1 to 1024.
    tol : float
        The largest error allowed, below 2.
    estimate : {"asymptotic", "empirical"}, optional
        Return an a priori estimate, which is instant but promises nothing. "asymptotic" holds for
        ``tol < 10**(-2 * (degree - 4) / 3)``. "empirical" is a fit for ``1e-18 <= tol <= 1``.

    Returns
    -------
    float
        Without `estimate`, ``unitary_exp(omega, degree=degree).error`` is at most `tol`. It is
        above ``0.999 * tol``, unless rounding is a fair part of the error.

    Raises
    ------
    AccuracyError
        If `tol` is below the rounding floor of `unitary_exp`.

    Examples
    --------
    >>> from approximants import max_frequency
    >>> round(max_frequency(32, 1e-4), 1)
    84.2
    """
    degree, tol = check_count("degree", degree, MAX_DEGREE), check_positive("tol", tol)
    if tol >= 2:
        raise ValueError(f"tol must be below 2, which any omega meets, not {tol:g}")
    if estimate is not None:
        if check_choice("estimate", estimate, _ESTIMATES) == "empirical" and not 1e-18 <= tol <= 1:
            raise ValueError(f"estimate='empirical' holds for tol from 1e-18 to 1, not {tol:g}")
        return float(_ESTIMATES[estimate](degree, tol))
    floor = _least_tolerance(degree + 1, float(estimate_frequency(degree, max(tol, 1e-12))))
    check_floor(tol, floor, f"what float64 can hold at degree={degree}")
    goal = tol * (1 - 1e-4)
    for _ in range(20):
        omega = _solve_frequency(degree, goal)
        error = best_of_degree(degree, omega, UNIFORMITY, ()).error
        if error <= tol:
            return omega
        goal = max(goal - 1.2 * (error - tol), goal / 8)
    raise AccuracyError(f"tol={tol:g} is lost in rounding; the least is {round_up(error):g}")


def _solve_frequency(degree: int, error: float) -> float:
    """The omega at which the exact best approximant has this error, by the secant method."""
    limit = (degree + 1) * math.pi

    def level(error: float) -> float:
        """A logarithm of the error that does not flatten out as the error nears 2."""
        return math.log(math.tan(math.asin(min(error / 2, 1 - 1e-15)) / 2))

    omega = float(estimate_frequency(degree, error))
    slope = math.log(0.9) / math.log(estimate_frequency(degree, 0.9 * min(error, 1)) / omega)
    previous = None
    for _ in range(40):
        miss = level(level_nodes(degree, omega, 1e-5).largest) - level(error)
        if abs(miss) < 3e-5:
            break
        if previous is not None:
            slope = (miss - previous[1]) / math.log(omega / previous[0])
        previous = omega, miss
        omega = min(omega * math.exp(-miss / slope), limit - (limit - omega) / 8)
    return omega
