"""From a checked request to its sum, or to the reason why there is none."""

import math
from typing import Any

import mpmath
import numpy as np
from flint import acb, arb

from approximants._core.arithmetic.balls import to_binary
from approximants._core.arithmetic.precision import precision, undisturbed
from approximants._core.runtime.checks import AccuracyError, round_up
from approximants._core.runtime.progress import progress_bar
from approximants.results.exp_sum import ExpSum
from approximants.results.precise import PreciseSum

from .errors import HalfLineNorm, ImaginaryAxisNorm
from .fraction import BallSum
from .parameters import MAX_TERMS, LaplaceRequest
from .quadrature import check_transform
from .search import CornerSearch
from .target import HalfLineFunction, Transform
from .trials import Trial, Trials

_GUARD = 14  # digits of f beyond those of the result


def _prepare(request: LaplaceRequest) -> Trials:
    digits = (request.digits or 16) + _GUARD
    f = None if request.f is None else HalfLineFunction(request.f, digits)
    transform = None if request.transform is None else Transform(request.transform, f)
    if f is not None and transform is not None:
        check_transform(f, transform)
    source = transform or f
    assert source is not None
    taylor = derived = (f or source).derivatives(digits + 30 + (request.terms or 50))
    if request.taylor is not None:
        context = mpmath.mp.clone()
        context.dps = digits + 200
        taylor = [arb(context.convert(value)).mid() for value in request.taylor]
        for n, (given, found) in enumerate(zip(taylor, derived, strict=False)):
            if isinstance(request.taylor[n], float):  # It has been rounded.
                taylor[n] = found
            if not abs(given - found) < 1e-4 * (abs(found) + source.peak / arb(source.scale) ** n):
                raise ValueError(
                    f"taylor[{n}] is {float(given):.6g}, but that derivative at 0 is "
                    f"{float(found):.6g}; list derivatives without factorials, or leave taylor out"
                )
    if f is not None:
        return Trials(source, taylor, HalfLineNorm(f, derived[0], request.norm), request.digits)
    assert transform is not None
    return Trials(
        source, taylor, ImaginaryAxisNorm(transform, derived[0], digits + 15), request.digits
    )


def _in_pairs(terms: BallSum) -> tuple[list[Any], list[Any]]:
    """All weights and exponents, by rising decay."""
    weights, exponents, rates = [], [], terms.floats()[1]
    for n in np.lexsort((rates.imag, rates.real)):
        weight, exponent = terms.weights[n], terms.exponents[n]
        weights += [weight / 2, weight.conjugate() / 2] if rates[n].imag else [acb(weight.real)]
        exponents += [exponent, exponent.conjugate()] if rates[n].imag else [exponent]
    return weights, exponents


def _refusal(request: LaplaceRequest, best: Trial, error: float) -> AccuracyError:
    if best.fault:
        where = "at every corner tried" if request.corner is None else f"at corner={best.corner:g}"
        remedy = "pass f if you can" if request.corner is None else "change it, or leave it out"
        return AccuracyError(f"{where}, {best.fault}; {remedy}, or change the number of terms")
    if best.weight > request.max_weight:
        return AccuracyError(
            f"max_weight={request.max_weight:g} is not met: the least that was found is "
            f"{round_up(best.weight):g}; raise it"
            + ("" if request.corner is None else ", or the corner")
        )
    if math.isinf(error):
        return AccuracyError("the transform falls too slowly to bound the error; pass f too")
    is_rounding = error < 30 * best.weight * 10.0 ** -(request.digits or 16)
    return AccuracyError(
        f"tol={request.tol:g} is out of reach for the limit of {MAX_TERMS} terms; {best.size} "
        f"terms reach {round_up(1.3 * error):g}"
        + (", and more digits= would help" if is_rounding else "")
    )


def _as_sum(request: LaplaceRequest, trials: Trials, trial: Trial) -> ExpSum:
    terms, error = trials.rounded(trial, None)
    weights, exponents = (np.array(part, object).astype(complex) for part in _in_pairs(terms))
    if not exponents.imag.any():
        weights, exponents = weights.real, exponents.real
    precise, curve = None, None
    if request.digits is not None:
        terms, closer = trials.rounded(trial, request.digits)
        parts = _in_pairs(terms)
        real, imaginary = (
            [to_binary([getattr(z, n) for z in p]) for p in parts] for n in ("real", "imag")
        )
        precise = PreciseSum(
            real[0], real[1], (), closer if closer < math.inf else None, request.digits, *imaginary
        )
    if isinstance(trials.norm, HalfLineNorm):
        curve = trials.norm.outline(terms, trial.largest / 10)
    return ExpSum(weights, exponents)._with_facts(
        interval=(0.0, math.inf),
        error=error if math.isfinite(error) else None,
        norm=request.norm if isinstance(request.norm, str) else "custom",
        corner=trial.corner,
        taylor_terms=trial.matched,
        precise=precise,
        _outline=curve,
    )


@undisturbed
def solve(request: LaplaceRequest) -> ExpSum:
    with (
        precision((request.digits or 16) + 100),
        np.errstate(all="ignore"),
        progress_bar(request.progress, "fit_laplace") as report,
    ):
        trials = _prepare(request)
        is_fixed = request.corner is not None and request.taylor is not None
        matched = len(trials.taylor) if is_fixed else None
        search = CornerSearch(trials, request.corner, matched, request.max_weight, report)
        if not search.smallest <= (request.terms or MAX_TERMS):
            raise ValueError(
                f"terms must be at least {search.smallest}"
                + f" to match the {matched} entries of taylor; raise it, or list fewer" * is_fixed
            )
        tol = request.tol or math.inf
        floor = trials.norm.unit * 10.0 ** -(request.digits or 16)
        if tol < floor and isinstance(request.norm, str):
            raise AccuracyError(
                f"tol={tol:g} is below what the coefficients can hold; pass "
                f"digits={math.ceil(math.log10(trials.norm.unit / tol)) + 6}, and use its precise"
            )
        if request.terms:
            best = search.for_terms(request.terms)
        else:
            best = search.for_tol(
                tol, lambda trial: trials.rounded(trial, request.digits)[1] <= tol
            )
        error = math.inf if best.fault else trials.rounded(best, request.digits)[1]
        if best.fault or best.weight > request.max_weight or not error <= tol:
            raise _refusal(request, best, error)
        return _as_sum(request, trials, best)
