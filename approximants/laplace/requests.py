"""`fit_laplace`."""

import math
import numbers
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from approximants._core.runtime.checks import check_choice, check_count, check_flag, check_positive
from approximants._core.runtime.sizing import check_size
from approximants.results.exp_sum import ExpSum

from .parameters import MAX_DIGITS, MAX_TERMS, LaplaceRequest


def _check_corner(corner: object) -> complex:
    if isinstance(corner, bool) or not isinstance(corner, numbers.Complex):
        raise TypeError(f"corner must be a complex number such as 2 + 30j, not {corner!r:.60}")
    z = complex(corner)
    if not (0 <= z.real < 1e60 and 1e-60 < z.imag < 1e60):
        raise ValueError(f"corner must be A + Bj with A >= 0 and B from 1e-60 to 1e60, not {z}")
    return z


def _check_taylor(taylor: Any) -> list[Any]:
    values = list(taylor) if np.ndim(taylor) == 1 else []
    if not values or not all(isinstance(v, numbers.Real) and v - v == 0 for v in values):
        raise ValueError(
            f"taylor must list finite real numbers f(0), f'(0), ..., not {taylor!r:.60}"
        )
    return [value.item() if isinstance(value, np.generic) else value for value in values]


def fit_laplace(
    f: Callable[[Any], Any] | None = None,
    *,
    transform: Callable[[Any], Any] | None = None,
    taylor: Sequence[Any] | None = None,
    tol: float | None = None,
    terms: int | None = None,
    corner: complex | None = None,
    digits: int | None = None,
    norm: str | Callable[[Any, Any], float] = "max",
    max_weight: float | None = None,
    progress: bool = False,
) -> ExpSum:
    """A sum for a real function on [0, inf), from a Pade approximant of its Laplace transform.

    The approximant interpolates the transform on the two lines from 0 to `corner` and to its
    conjugate. It also matches the first few derivatives of f at 0.

    Parameters
    ----------
    f : callable, optional
        A bounded, integrable function that takes and returns mpmath numbers. It is never called at
        0. Without it, the result's `error` is a bound from the transform, or None if f jumps.
    transform : callable, optional
        The Laplace transform of f, in mpmath numbers. By default it is computed by quadrature.
    taylor : sequence of numbers, optional
        ``f(0), f'(0), ...``, best as integers, fractions or mpmath numbers. By default they are
        computed. With a `corner` all are matched. Without one, the search chooses how many.
    tol : float, optional
        The largest error allowed, in `norm`. With `digits`, it applies to the result's `precise`.
    terms : int, optional
        The number of terms, from 2 to 120; a conjugate pair counts as two. The result has fewer if
        more do no better. Give exactly one of `tol` and `terms`.
    corner : complex, optional
        The end ``A + Bj`` of the upper line of interpolation points. By default it is searched for.
    digits : int, optional
        Also keep the coefficients to this many digits, from 16 to 200, in the result's `precise`.
    norm : {"max", "L1"} or callable, optional
        What is minimised and reported. ``norm(x, errors)`` gets the error curve as two arrays.
    max_weight : float, optional
        The largest absolute value that a weight may have.
    progress : bool, optional
        Whether to show a progress bar.

    Returns
    -------
    ExpSum
        Its values are real and its terms decay. Its `corner` and `taylor_terms` are those used.

    Raises
    ------
    AccuracyError
        If `tol` or `max_weight` is not met, or if the given `corner` leads to a breakdown or to a
        growing term.

    References
    ----------
    A. Kuznetsov and A. Mohammadioroojeh, "Approximating functions on R+ by exponential sums"
    (2025).

    Examples
    --------
    >>> import mpmath
    >>> from approximants import fit_laplace
    >>> s = fit_laplace(lambda x: mpmath.exp(-(x**2)), tol=1e-6)
    >>> len(s), bool(abs(s(1.0) - mpmath.exp(-1)) <= s.error <= 1e-6)
    (7, True)
    """
    for name, given in ("f", f), ("transform", transform):
        if given is not None and not callable(given):
            raise TypeError(f"{name} must be a function of mpmath numbers, not {given!r:.60}")
    if f is None and transform is None:
        raise ValueError("give f, its transform, or both")
    size = check_size(tol, terms, MAX_TERMS)
    if not callable(norm):
        check_choice("norm", norm, ("max", "L1"))
    if f is None and norm != "max":
        raise ValueError("a norm other than 'max' is measured against f; pass f too")
    from .solve import solve  # FLINT and mpmath are imported only where they are needed.

    return solve(
        LaplaceRequest(
            f,
            transform,
            None if taylor is None else _check_taylor(taylor),
            *size,
            None if corner is None else _check_corner(corner),
            None if digits is None else check_count("digits", digits, MAX_DIGITS, 16),
            norm,
            math.inf if max_weight is None else check_positive("max_weight", max_weight),
            check_flag("progress", progress),
        )
    )
