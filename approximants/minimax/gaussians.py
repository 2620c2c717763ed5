"""`gaussian_sum`: a best exponential sum in x = r**2."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from approximants._core.runtime.checks import check_positive_interval, check_real
from approximants._core.runtime.sizing import SizeRequest, check_size
from approximants.results.gaussian_sum import GaussianSum

from .monotone import solve_function
from .remez.problem import LEAST_NOISE, FunctionProblem, PowerProblem
from .request import check_alpha
from .result import as_sum
from .search import MAX_TERMS, check_range, solve_power, too_many_terms
from .start import estimate_terms

_DECAYED = 46.0  # screening times distance, past which the function is 1e-20 of what it was
_MOST_SCREENED = 60.0


def gaussian_sum(
    alpha: float,
    interval: Sequence[float],
    *,
    tol: float | None = None,
    terms: int | None = None,
    screening: float = 0.0,
) -> GaussianSum:
    """The best sum of Gaussians for ``exp(-screening * r) * r**-alpha``.

    The error is relative to ``r**-alpha``, as in section 7 of the paper. Results are memoised.

    Parameters
    ----------
    alpha : float
        The power, from 0.001 to 20.
    interval : pair of float
        ``(a, b)`` in r, with ``0 < a <= b``. With screening, b may be infinite.
    tol : float, optional
        The largest error allowed. The result has the fewest terms that meet it.
    terms : int, optional
        The number of terms, up to 150. Give exactly one of `tol` and `terms`.
    screening : float, optional
        The inverse of the screening length, from 0 to ``60 / a``.

    Returns
    -------
    GaussianSum
        Its weights and exponents are positive.

    Raises
    ------
    AccuracyError
        If `tol` takes more than 150 terms, or is below the rounding floor. Without screening that
        is ``1e-16 * (1 + max(alpha / 2, 1))``. With it, it is
        ``1e-14 * (1 + screening * a) * exp(-screening * a)``.

    References
    ----------
    G. Beylkin and L. Monzon, "On approximation of functions by exponential sums", Applied and
    Computational Harmonic Analysis 19 (2005), 17-48.

    Examples
    --------
    >>> from approximants import gaussian_sum
    >>> g = gaussian_sum(1, (1e-3, 10), tol=1e-8)
    >>> bool(abs(g(2.0) * 2 - 1) <= 1e-8)
    True
    """
    alpha = check_alpha(alpha)
    a, b = check_positive_interval(interval)
    request, screening = check_size(tol, terms, MAX_TERMS), check_real("screening", screening)
    if not 0 <= screening * a <= _MOST_SCREENED:
        raise ValueError(
            f"screening={screening:g} must be from 0 to the limit of {_MOST_SCREENED:g} / a, "
            "past which the function is negligible on the whole interval"
        )
    if b == math.inf and not screening:
        raise ValueError("without screening, interval must be finite, since the error is relative")
    return _gaussian_sum(alpha, a, b, request, screening)


@functools.lru_cache(maxsize=256)
def _gaussian_sum(
    alpha: float, a: float, b: float, request: SizeRequest, screening: float
) -> GaussianSum:
    end = min(b, a + _DECAYED / screening) if screening else b
    if a < 1e-120 or end > 1e120:
        raise ValueError(
            f"interval=({a:g}, {b:g}) is outside the limits 1e-120 to 1e120; rescale r"
        )
    # Rounded outwards, the squares cover the interval.
    squares = math.nextafter(a * a, 0), math.nextafter(end * end, math.inf)
    power, where = PowerProblem(*squares, alpha / 2), f"({a:g}, {b:g})"
    if a == b and request.size:
        request = SizeRequest(None, 1)
    if screening:
        check_range(power, 0.0)
        # Up to the screening length the function is a power, whose cost is known at once.
        inner = power.with_span(min(power.span, max(-2 * math.log(screening * a), 1e-3)))
        tol = request.tol
        if tol and tol < 1 and estimate_terms(inner, -math.log(tol)) > MAX_TERMS:
            raise too_many_terms(power, tol, where)
        problem = FunctionProblem(
            *squares,
            lambda x: np.exp(-screening * np.sqrt(x)) * x ** (-alpha / 2),
            lambda x: x ** (alpha / 2),
            squares,
            0.0,
            math.exp(-screening * a),
            LEAST_NOISE * (1 + screening * a),
        )
        with np.errstate(all="ignore"):
            s = as_sum(problem, solve_function(problem, request))
    else:
        s = solve_power(power, request, None, where)
    peaks, zeros = (
        None if x is None else np.clip(np.sqrt(x), a, b)
        for x in (s.alternation_points, s.interpolation_points)
    )
    return GaussianSum(s.weights, s.exponents)._with_facts(
        interval=(a, b),
        relative=True,
        error=s.error,
        lower_bound=s.lower_bound,
        alternation_points=peaks,
        interpolation_points=zeros,
        saturation_ratio=s.saturation_ratio and s.saturation_ratio**0.5,
        _alpha=alpha,
        _screening=screening,
    )
