"""The fewest terms that meet a tolerance, from the exponents that a Hankel matrix suggests."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from approximants._core.arithmetic.peaks import find_peaks
from approximants._core.runtime.checks import EPSILON, Array, Floats
from approximants._core.runtime.sizing import SizeSearch
from approximants._core.runtime.threads import one_blas_thread

from .anchored_sum import MAX_TERMS, Fit, Target, closest
from .polish import polish, spread_out, with_another_rate

GOLDEN = (math.sqrt(5) - 1) / 2
SPARE = 8  # singular values beyond those that are trusted
_EXCHANGES = 5
_MOST_ENTRIES = 2e7  # of a least-squares problem


class Start(NamedTuple):
    """What the con-eigenpairs of one Hankel matrix say."""

    rates: Callable[[int], Array]  # for a number of terms
    errors: Floats  # about the error of 0, 1, ... terms, up to the most that can be trusted
    bounds: Floats  # lower bounds on those errors
    is_noisy: bool = False  # whether the residual of the most terms is noise


def significant(sizes: Floats, columns: int) -> int:
    """How many singular values stand out from those of noise, which fall slowly until the last."""
    places = np.arange(len(sizes) - (1 if len(sizes) == columns else SPARE))
    later = np.minimum(places + np.maximum(SPARE, places // 4), len(sizes) - 1)
    margins = 2.5 + 2000 * ((later + 1) / columns) ** 6
    stands_out = sizes[places] > margins * np.maximum(sizes[later], EPSILON * sizes[0])
    return int(np.flatnonzero(np.append(True, stands_out))[-1])


def first_rows(target: Target, terms: int) -> Array:
    """Few points that crowd at both ends, as the ripples of the error do."""
    x, count = target.x, len(target.x)
    if count <= 16 * terms + 100:
        return np.arange(count)
    scattered = np.arange(1, 4 * terms + 30) * GOLDEN % 1

    def graded(least: float) -> Floats:
        least = max(least, 1e-35 * x[-1])
        return np.geomspace(least, x[-1], int(16 * math.log(x[-1] / least)) + 2)

    places = np.concatenate(
        [graded(x[1]), x[-1] - graded(max(x[-1] - x[-2], EPSILON * x[-1]))[::3], scattered * x[-1]]
    )
    rows = np.append(np.searchsorted(x, places), (1 - scattered) * count).astype(int)
    return np.unique(np.append(np.clip(rows, 0, count - 1), [0, count - 1]))


def refine(target: Target, rates: Array, goal: float, is_noisy: bool = False) -> Fit:
    """Polish on a few points, and add those at which the result errs more than there."""
    if not len(rates):
        return target.empty_fit()
    count = len(target.x)
    if is_noisy:  # Every sample counts, and the largest error says nothing about the signal.
        rows = np.arange(count - 1, -1, -math.ceil(4 * count * len(rates) / _MOST_ENTRIES))[::-1]
        rows = np.union1d(rows, np.arange(min(count, 1000)))
        return target.measure(polish(target.take(rows), rates, goal, is_levelled=False).terms)
    rows = first_rows(target, 2 * len(rates) if rates.imag.any() else len(rates))
    fits = []
    for _ in range(_EXCHANGES):
        partial = polish(target.take(rows), rates, goal * (0.9 if len(rows) < count else 1))
        fit, misses, noise = target.compare(partial.terms)
        fits.append(fit)
        if fit.error <= max(goal, 1.05 * partial.error) or 0 < goal < 0.95 * partial.error:
            break
        rows = np.union1d(rows, find_peaks(misses + noise)[: 4 * len(rates) + 20])
        rates = partial.terms.rates
    return closest(*fits)


def _fewest(target: Target, start: Start, tol: float) -> Fit:
    """The shortest fit from this start that meets `tol`, or else the closest."""
    most, fits = min(len(start.errors) - 1, MAX_TERMS), []

    def attempt(terms: int) -> Fit:
        return refine(target, start.rates(terms), tol, start.is_noisy and terms == most)

    def needed(level: float) -> int:
        return int(np.append(start.errors[:most] <= level, True).argmax())

    def corrected(fit: Fit, terms: int) -> int:
        """The terms needed, if the start's errors are all off by the factor seen in this fit."""
        return needed(start.errors[terms] * tol / (fit.error or tol))

    if start.bounds[most] > tol and not start.is_noisy:  # Only the level within reach is wanted.
        return attempt(min(most, 40))
    search: SizeSearch[Fit] = SizeSearch(needed(tol), most, 0)
    for terms in search:
        fits.append(fit := attempt(terms))
        search.record(fit if fit.error <= tol else None)
        if search.best is not None:
            if start.bounds[search.met - 1] > tol:
                break
            search.estimate = corrected(search.best, search.met)
        elif len(fits) == 6 or fit.noise > tol:
            break
        else:
            search.estimate = max(corrected(fit, terms) - 1, terms + 1 + len(fits) // 3)
    return search.best or closest(*fits)


def _cancels(target: Target, fit: Fit) -> bool:
    return fit.noise > 4 * target.rounding * target.peak


def _spread(target: Target, fit: Fit, tol: float) -> Fit:
    few = target.take(first_rows(target, fit.terms.size + 40))
    return refine(target, spread_out(few, fit.terms, 2 * tol), tol)


def _extend(target: Target, fit: Fit, tol: float) -> Fit:
    """Add terms one by one, where no start has enough or where they cancel too much."""
    if fit.noise > 0.7 * tol and not _cancels(target, fit):
        return fit
    if fit.noise > tol / 3 and _cancels(target, fit) and fit.terms.size < MAX_TERMS / 3:
        spread = _spread(target, fit, tol)
        fit = spread if spread.error < fit.error and spread.terms.size <= MAX_TERMS else fit
    best, stalls = fit, 0
    # The longer the sum, the more each try costs, and the less one term can do.
    while (
        best.error > tol
        and stalls < (3 if fit.terms.size < 40 else 1)
        and 0 < fit.terms.size < MAX_TERMS - 1
    ):
        few = target.take(first_rows(target, fit.terms.size))
        fit = refine(target, with_another_rate(few, fit.terms.rates), tol)
        stalls = 0 if fit.error < 0.7 * best.error else stalls + 1
        best = closest(best, fit)
    return best


def meet_tolerance(target: Target, starts: Iterable[Start], tol: float) -> Fit:
    """A fit that meets `tol`, or else the closest."""
    best, is_noisy = target.empty_fit(), False
    for start in starts if best.error > tol else ():
        with one_blas_thread(), np.errstate(all="ignore"):
            fit = _fewest(target, start, tol)
            is_noisy |= start.is_noisy
            if tol < fit.error < 3 * fit.noise + 100 * tol and not is_noisy:
                fit = _extend(target, fit, tol)
        best = closest(best, fit)
        if best.error <= tol or best.error < min(3 * best.noise, 1e-12 * target.peak):
            break
    return best


def suggested(target: Target, start: Start, count: int, terms: int) -> Array:
    """Up to `count` rates that make no more than `terms`: a negative node takes a pair."""
    while target.size_of(rates := start.rates(count)) > terms:
        count -= 1
    return rates


def use_terms(target: Target, starts: Iterable[Start], terms: int, is_exact: bool = False) -> Fit:
    """The best fit with this many terms, or with fewer if they already reach rounding level.

    If the target `is_exact`, the error is levelled even where a start takes it for noise.
    """
    fits = []
    for start in starts:
        with one_blas_thread(), np.errstate(all="ignore"):
            is_noisy = start.is_noisy and terms >= len(start.errors) - 1
            count = terms if start.is_noisy else min(terms, len(start.errors) - 1)
            rates = suggested(target, start, count, terms)
            fit = refine(target, rates, 0.0, is_noisy and not is_exact)
            if fit.terms.size < terms and _cancels(target, fit) and fit.noise > fit.error / 5:
                spread = _spread(target, fit, 1e-14 * target.peak)
                fit = spread if spread.terms.size <= terms and spread.error < fit.error else fit
        fits.append(fit)
        if fit.error < 30 * start.errors[min(terms, len(start.errors) - 1)] + 30 * fit.noise:
            break
    return closest(*fits)
