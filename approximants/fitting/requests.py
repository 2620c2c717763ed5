"""`fit`, and the checks and refusals that the other fits share with it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from approximants._core.runtime.checks import (
    AccuracyError,
    Array,
    Floats,
    check_flag,
    check_interval,
)
from approximants._core.runtime.sizing import check_size
from approximants.results.exp_sum import ExpSum

from .function import Problem, absolute, checked, within_reach
from .hankel.anchored_sum import LARGEST, MAX_TERMS, Fit
from .survey import Scale


def check_span(interval: Any) -> tuple[float, float]:
    a, b = check_interval(interval)
    if not max(1 / LARGEST, 1e-12 * abs(a)) <= b - a <= LARGEST:
        raise ValueError(
            f"interval=({a}, {b}) must have a length from {1 / LARGEST:g} to {LARGEST:g}, and of "
            "at least 1e-12 times its start; shift or rescale x"
        )
    return a, b


def relative_scale(name: str) -> Scale:
    def scale(x: Floats, values: Array) -> Floats:
        sizes = np.abs(values)
        # On the points of a survey, only a zero or a near miss makes a sharp dip.
        line = np.pad(sizes, 2, "edge") if sizes.ndim == 1 else np.ones(5)
        is_dip = line[2:-2] < np.minimum(line[1:-3], line[3:-1]) * (1 + 1e-9)
        is_dip &= np.minimum(line[:-4], line[4:]) > 1.2 * line[2:-2]
        if sizes.min(initial=1) < 1 / LARGEST or is_dip.any():
            raise AccuracyError(
                f"{name} vanishes on the interval, nearly does, or falls below {1 / LARGEST:g}, "
                "so it has no relative error there; "
                "shorten the interval, or pass relative=False"
            )
        return sizes

    return scale


def refusal(tol: float, found: Fit, why: str) -> AccuracyError:
    return AccuracyError(
        f"tol={tol:g} cannot be reached, because {why}; {found.terms.size} terms reach "
        f"{within_reach(found):g}"
    )


def mirrored(s: ExpSum) -> ExpSum:
    """s(-x). Points are measured from the left, so fine detail at the right end needs this."""
    return ExpSum(s.weights[::-1], -s.exponents[::-1], origin=0.0 - s.origin)


def fit(
    f: Callable[[Any], Any],
    interval: tuple[float, float],
    *,
    tol: float | None = None,
    terms: int | None = None,
    relative: bool = False,
) -> ExpSum:
    """A short sum of complex exponentials for any smooth function.

    The exponents come from the con-eigenvectors of a Hankel matrix, and are then optimised.

    Parameters
    ----------
    f : callable
        A real or complex function, which takes an array or a float. It may oscillate. Near the
        ends of the interval it may vary on scales down to ``1e-30 * (b - a)``.
    interval : pair of float
        A finite ``(a, b)`` with ``a < b``.
    tol : float, optional
        The largest error allowed. It is measured at 10,000 points or more, placed to resolve f.
    terms : int, optional
        The number of terms, up to 300; a conjugate pair counts as two. The result has fewer if
        those reach rounding level. Give exactly one of `tol` and `terms`.
    relative : bool, optional
        Whether the error is relative to ``abs(f)``, which then must not vanish.

    Returns
    -------
    ExpSum
        It has real values if f has. Its `origin` is a, unless its terms grow too fast for that.

    Raises
    ------
    AccuracyError
        If `tol` is not reached; the message says what can be. Also if f has such fine detail at
        both ends that the weights would overflow float64.

    References
    ----------
    G. Beylkin and L. Monzon, "On approximation of functions by exponential sums", Applied and
    Computational Harmonic Analysis 19 (2005), 17-48.

    Examples
    --------
    >>> from approximants import fit
    >>> from scipy.special import j0
    >>> s = fit(j0, (0, 100), tol=1e-6)
    >>> len(s), bool(abs(s(42) - j0(42)) <= s.error <= 1e-6)
    (13, True)
    """
    if not callable(f):
        raise TypeError(f"f must be a function, not {f!r:.60}; for samples, use fit_samples")
    (a, b), (tol, terms) = check_span(interval), check_size(tol, terms, MAX_TERMS)
    scale = relative_scale("f") if (relative := check_flag("relative", relative)) else absolute
    function = checked("f", f)
    level = tol or 1e-12 * (1 if relative else np.abs(function(np.linspace(a, b, 999))).max())
    problem = Problem(function, a, b, scale, level)
    left, right = problem.survey.ends
    start, sign = a, 1
    if right < min(left / 8, (b - a) / 1000) and problem.survey.trouble in (None, b):
        start, sign = -b, -1
        problem = Problem(lambda x: function(-x), -b, -a, scale, level)
    found = problem.solve(tol, terms)
    if tol is not None and not found.error <= tol:
        raise refusal(tol, found, problem.obstacle(found, "f", sign))
    s = found.terms.as_sum(a) if sign > 0 else mirrored(found.terms.as_sum(-b))
    curve = problem.target.outline(found.terms, start, sign)
    return s._with_facts(interval=(a, b), error=found.error, relative=relative, _outline=curve)
