"""`rational_power` and `rational_decay`: the checks, and the search for the least degree."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from approximants._core.runtime.checks import (
    AccuracyError,
    check_positive_interval,
    check_real,
    round_up,
)
from approximants._core.runtime.sizing import (
    SizeRequest,
    SizeSearch,
    beyond_limit,
    check_floor,
    check_size,
)
from approximants.results.rational import Rational

from .targets import HALPHEN, DecayTarget, PowerTarget

MAX_POWER_DEGREE, MAX_DECAY_DEGREE = 100, 32
MAX_ALPHA, MAX_RATIO = 4.0, 1e30
LEAST_POWER_TOL, LEAST_DECAY_TOL = 4e-15, 2e-16
_LIMIT = 1e240
_LOOSEST = 0.1
_UNIFORMITY = 1e-6


def _check_size(tol: float | None, degree: int | None, most: int, floor: float) -> SizeRequest:
    tol, degree = check_size(tol, degree, most, "degree")
    if tol is not None:
        check_floor(tol, floor, "what float64 coefficients can hold")
    return SizeRequest(tol and min(tol, _LOOSEST), degree)


def _least_degree(solve: Callable[[int], Rational], guess: int, most: int, tol: float) -> Rational:
    search: SizeSearch[Rational] = SizeSearch(guess, most)
    for degree in search:
        try:
            error = (r := solve(degree)).error
        except AccuracyError:  # The degree is far too low.
            error = math.inf
        search.record(r if error <= tol else None)
    if search.best is None:
        raise AccuracyError(
            f"tol={tol:g} is out of reach for the degrees up to the limit of {most}; a tol "
            f"that works is {round_up(error):g}"
        )
    return search.best


@functools.lru_cache(maxsize=256)
def power_of_degree(alpha: float, a: float, b: float, degree: int, uniformity: float) -> Rational:
    from .best import solve  # FLINT is imported only where it is needed.

    return solve(PowerTarget(alpha, a, b), degree, uniformity)


@functools.lru_cache(maxsize=64)
def decay_of_degree(degree: int, uniformity: float) -> Rational:
    from .best import solve

    return solve(DecayTarget(), degree, uniformity)


def decay_degree(tol: float) -> int:
    """The least n with 2 * HALPHEN**(n + 1/2) <= tol. The true error is a little below that."""
    return max(math.ceil(math.log(tol / 2) / math.log(HALPHEN) - 0.5), 1)


def _reciprocal(a: float, b: float) -> Rational:
    return Rational._build(
        zeros=np.empty(0),
        poles=np.zeros(1),
        first=1 / a,
        interval=(a, b),
        error=2.0**-53,
        relative=True,
        alpha=1.0,
    )


def rational_power(
    alpha: float, interval: Sequence[float], *, tol: float | None = None, degree: int | None = None
) -> Rational:
    """The best rational function for ``x**-alpha`` in the relative error. Results are memoised.

    Parameters
    ----------
    alpha : float
        The power, from -4 to 4. The only integer allowed is 1, which gives ``1 / x`` at any degree.
    interval : pair of float
        ``(a, b)`` with ``0 < a <= b <= 1e30 * a``.
    tol : float, optional
        The largest relative error allowed. The result has the least degree that meets it.
    degree : int, optional
        The degree of both numerator and denominator, up to 100. Give exactly one of `tol` and
        `degree`.

    Returns
    -------
    Rational
        For ``0 < alpha < 1`` its poles are negative and its residues positive.

    Raises
    ------
    AccuracyError
        If `tol` is below 4e-15 or takes a degree above 100. Also if `degree` is so low that the
        error is nearly as large as the function.

    Examples
    --------
    >>> from approximants import rational_power
    >>> r = rational_power(0.5, (1, 1000), tol=1e-8)
    >>> r.degree, round(float(r(400)), 8)
    (10, 0.05)
    """
    alpha, (a, b) = check_real("alpha", alpha), check_positive_interval(interval)
    tol, degree = _check_size(tol, degree, MAX_POWER_DEGREE, LEAST_POWER_TOL)
    if abs(alpha) > MAX_ALPHA:
        raise ValueError(f"alpha={alpha:g} is outside the limits -{MAX_ALPHA:g} to {MAX_ALPHA:g}")
    if alpha != 1 and abs(alpha - round(alpha)) < 1e-16:
        raise ValueError(
            f"for alpha={alpha:g} the power is rational already, with no simple poles; "
            "use it as it is"
        )
    if b > MAX_RATIO * a or max(-math.log(a), math.log(b)) * (1 + abs(alpha)) > math.log(_LIMIT):
        raise ValueError(
            f"interval=({a:g}, {b:g}) is past the limits of {MAX_RATIO:g} for b / a, and of "
            f"{1 / _LIMIT:g} to {_LIMIT:g} for x**(1 + abs(alpha)); shorten or rescale it"
        )
    if alpha == 1:
        return _reciprocal(a, b)
    solve = functools.partial(power_of_degree, alpha, a, b, uniformity=_UNIFORMITY)
    if tol is None:
        return solve(degree)
    target = PowerTarget(alpha, a, b)
    if (guess := target.degree_for(tol)) > MAX_POWER_DEGREE + 1:
        where, reachable = f"({a:g}, {b:g})", 2 * target.estimate(MAX_POWER_DEGREE)
        raise beyond_limit(tol, where, f"a degree of about {guess}", MAX_POWER_DEGREE, reachable)
    return _least_degree(solve, guess, MAX_POWER_DEGREE, tol)


def rational_decay(*, tol: float | None = None, degree: int | None = None) -> Rational:
    """The best rational function for ``exp(-x)`` on [0, inf). Results are memoised.

    The error falls like ``9.289**-degree``. Cody, Meinardus and Varga (1969) posed the problem, and
    Gonchar and Rakhmanov (1987) proved the rate.

    Parameters
    ----------
    tol : float, optional
        The largest absolute error allowed. The result has the least degree that meets it.
    degree : int, optional
        The degree of both numerator and denominator, up to 32. Give exactly one of `tol` and
        `degree`.

    Returns
    -------
    Rational
        Its poles are in conjugate pairs, with one real pole if the degree is odd.

    Raises
    ------
    AccuracyError
        If `tol` is below 2e-16.

    Examples
    --------
    >>> from approximants import rational_decay
    >>> r = rational_decay(degree=14)
    >>> f"{r.lower_bound:.3e}"
    '1.832e-14'
    """
    tol, degree = _check_size(tol, degree, MAX_DECAY_DEGREE, LEAST_DECAY_TOL)
    solve = functools.partial(decay_of_degree, uniformity=_UNIFORMITY)
    if tol is None:
        return solve(degree)
    return _least_degree(solve, decay_degree(tol), MAX_DECAY_DEGREE, tol)
