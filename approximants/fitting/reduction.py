"""`reduce_terms`."""

from typing import Any

import numpy as np

from approximants._core.runtime.checks import AccuracyError, check_flag, check_positive, round_up
from approximants.results.exp_sum import ExpSum
from approximants.results.gaussian_sum import GaussianSum

from .function import Problem, absolute
from .hankel.anchored_sum import as_terms
from .hankel.graded import factored
from .requests import check_span, mirrored, relative_scale

MAX_REDUCED_TERMS = 20_000


def reduce_terms(
    s: ExpSum | GaussianSum, interval: tuple[float, float], *, tol: float, relative: bool = False
) -> Any:
    """A shorter sum that agrees with `s` on an interval: Beylkin and Monzon (2005), section 6.

    The new exponents come from the old terms directly, so the exponents may span up to 30 decades.

    Parameters
    ----------
    s : ExpSum or GaussianSum
        A sum of up to 20,000 terms, such as a quadrature rule or a product of sums.
    interval : pair of float
        A finite ``(a, b)`` with ``a < b``.
    tol : float
        The largest difference from `s` allowed.
    relative : bool, optional
        Whether that difference is relative to ``abs(s)``, which then must not vanish.

    Returns
    -------
    ExpSum or GaussianSum
        Its `error` is its difference from `s`, and adds to any error that `s` has. If no shorter
        sum is found, it has the terms of `s`.

    Raises
    ------
    AccuracyError
        If `tol` is below the rounding of `s` itself.

    Examples
    --------
    >>> import numpy as np
    >>> from approximants import ExpSum, reduce_terms
    >>> rule = ExpSum(np.full(500, 1 / 500), np.linspace(1, 9, 500))
    >>> len(reduce_terms(rule, (0, 10), tol=1e-9))
    8
    """
    if not isinstance(s, ExpSum | GaussianSum):
        raise TypeError(
            f"s must be an ExpSum or a GaussianSum, not {s!r:.60}; for a function, use fit"
        )
    s._refuse_polynomial("reduce_terms")
    if len(s) > MAX_REDUCED_TERMS:
        raise ValueError(
            f"s has {len(s)} terms, and the limit is {MAX_REDUCED_TERMS}; reduce it in parts"
        )
    (a, b), tol = check_span(interval), check_positive("tol", tol)
    short = _reduce(s, a, b, tol, relative := check_flag("relative", relative))
    return short._with_facts(interval=(a, b), relative=relative)


def _reduce(s: ExpSum | GaussianSum, a: float, b: float, tol: float, relative: bool) -> Any:
    if isinstance(s, GaussianSum):
        squares = max(a, -b, 0) ** 2, max(-a, b) ** 2
        short = reduce_terms(ExpSum(s.weights, s.exponents), squares, tol=tol, relative=relative)
        weights = short._weights_at(0.0)
        if weights is None:
            raise AccuracyError(
                "the shorter sum has weights beyond float64; start the interval nearer to 0"
            )
        return GaussianSum(weights, short.exponents)._with_facts(error=short.error)
    rates = s.exponents.real
    if -rates.min(initial=0) > max(rates.max(initial=0), 1000 / (b - a)):
        short = reduce_terms(mirrored(s), (-b, -a), tol=tol, relative=relative)
        return mirrored(short)._with_facts(error=short.error)
    terms = as_terms("s", s, a, b - a)
    scale = relative_scale("s") if relative else absolute
    problem = Problem(lambda x: terms.evaluate(x)[0], 0.0, b - a, scale, tol)
    # Moving the origin to a has rounded each term's argument.
    moved = terms._replace(
        weights=terms.weights * (1 + np.abs(terms.rates) * abs(a - s.origin) / 2)
    )
    own = float((moved.evaluate(problem.target.x)[1] / problem.target.scales).max())
    if not own < tol / 2:
        raise AccuracyError(
            f"tol={tol:g} is below the rounding of s; the least is {round_up(2.1 * own):g}"
        )
    found = problem.solve(tol - own, given=factored(terms))
    if found.error <= tol - own and found.terms.size < len(s):
        curve = problem.target.outline(found.terms, a)
        return found.terms.as_sum(a)._with_facts(error=found.error + own, _outline=curve)
    return ExpSum(s.weights, s.exponents, origin=s.origin)._with_facts(error=0.0)
