"""A memory kernel as terms that can be stepped, with the error that they leave."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammainccinv

from approximants import AccuracyError, ExpSum
from approximants._core.arithmetic.gauss import gauss_rule
from approximants._core.runtime.checks import EPSILON, Array, Floats, round_up
from approximants._core.sampling.probes import NO_PROBES, Probes, share_for
from approximants.fitting.function import Problem, checked
from approximants.fitting.hankel.anchored_sum import AnchoredSum, anchors, as_terms
from approximants.minimax.trapezoid import trapezoid_terms
from approximants.results.sums import real_part_terms
from fastops.kernels import _Listed, _PowerLaw

from .differences import is_singular

ROUNDING = 50 * EPSILON  # of the sum of the terms' sizes, however many steps there are
SLACK = 1 + 1e-6  # A time that has been rounded or added up may pass the horizon by this.
MAX_TERMS = 10_000
RATES, INVERSES, SIZES, WEIGHTS = range(4)  # the rows of a table of terms; the first three of rates
_KERNEL_SHARE = 0.7  # of `tol`, for the error of the sum
_DRIFT_SHARE = 0.1  # of `tol`, for the rounding that adds up in terms without compensation
_SLOW = 4.0  # Terms with a lower exponent, times the horizon, give way to a Gauss rule.
_OCTAVES = 330  # below the horizon, over which a kernel is integrated
_FINEST = 96  # octaves below the horizon, where a fit starts at the earliest
_REMEDY = "take that part out, and integrate it against the stored signal"


class MemoryKernel(NamedTuple):
    """K(d) = sum(weights * exp(-rates * d)), or the real part of that if it `is_real`.

    For the power d**-alpha, that holds only beyond the last step h, and a term is not needed if the
    rate before it is above cut / h. Any other kernel has alpha = 0, and the sum holds for all d.
    Pickles of `History` hold the names of these fields.
    """

    weights: Array
    rates: Array  # by rising real part
    is_real: bool
    error: float
    threshold: float  # A term with rate * step below this is summed with compensation.
    alpha: float = 0.0
    cut: float = math.inf
    instant: complex = 0.0  # the weight of a delta function at 0, for what the terms miss there
    min_step: float = 0.0

    def as_sum(self) -> ExpSum:
        is_pair = self.is_real & (self.rates.imag != 0)
        weights = np.where(is_pair, self.weights / 2, self.weights)
        mirrored = (np.append(part, part[is_pair].conj()) for part in (weights, self.rates))
        return ExpSum(*mirrored)

    def in_groups(self, width: int) -> tuple[Array, Floats]:
        """The terms as table[group, row, lane]; and the longest step in which each group counts."""
        count = max(-(-len(self.rates) // width), 1)
        table = np.zeros((4, count * width), np.result_type(self.rates, self.weights))
        table[RATES], table[RATES, : len(self.rates)] = self.rates[-1:].sum(), self.rates
        table[WEIGHTS, : len(self.rates)], table[SIZES] = self.weights, np.abs(table[RATES])
        np.divide(1, table[RATES], out=table[INVERSES], where=np.abs(table[RATES]) > 1e-300)
        limits = np.full(count, math.inf)
        if self.alpha:
            limits[1:] = self.cut / self.rates[width - 1 :: width][: count - 1]
        return np.ascontiguousarray(table.reshape(4, count, width).swapaxes(0, 1)), limits


def check_floor(
    tol: float, floor: float, kernel_share: float = _KERNEL_SHARE, where: str = "here"
) -> None:
    if tol < (least := round_up(floor / (1 - kernel_share - _DRIFT_SHARE))):
        raise AccuracyError(
            f"tol={tol:g} is below the rounding floor {where}; the least is {least:g}"
        )


@functools.lru_cache(maxsize=64)
def _unit_power(alpha: float, shortest: float, error: float) -> tuple[Floats, Floats]:
    weights, rates = trapezoid_terms(alpha, shortest, SLACK, 0.9 * error)
    is_slow = rates < _SLOW
    count = next(
        n for n in range(1, 20) if 3 * weights[is_slow].sum() / math.factorial(2 * n) < error / 10
    )
    slow, masses = gauss_rule(rates[is_slow], weights[is_slow], count)
    return np.append(masses, weights[~is_slow]), np.append(slow, rates[~is_slow])


def expand_power(
    alpha: float, min_step: float, horizon: float, tol: float, floor: float = 0.0
) -> MemoryKernel:
    """For d**-alpha. The trapezoid rule, unlike a best sum, can be cut off for any step."""
    check_floor(tol, floor := floor + ROUNDING)
    error = _KERNEL_SHARE * tol
    weights, rates = _unit_power(alpha, 2.0 ** (math.frexp(min_step / horizon)[1] - 1), error)
    return MemoryKernel(
        weights * horizon**-alpha,
        rates / horizon,
        True,
        error + _DRIFT_SHARE * tol + floor,
        EPSILON / (_DRIFT_SHARE * tol),
        alpha,
        max(float(gammainccinv(alpha, 0.09 * error)), _SLOW),
        min_step=min_step,
    )


def _sorted_terms(
    weights: Array, rates: Array, is_real: bool, horizon: float
) -> tuple[Array, Array]:
    if is_real:
        weights, rates = real_part_terms(weights, rates)
    weights, rates = weights[weights != 0], rates[weights != 0]
    with np.errstate(all="ignore"):
        logs = np.log(np.abs(weights))
        sizes = np.abs(np.append(logs, logs - np.minimum(rates.real, 0) * horizon))
        if not ((sizes < 350).all() and (np.abs(rates) < 1e150).all()):
            raise ValueError(
                "the kernel's terms must have weights from 1e-150 to 1e150 and exponents below "
                "1e150, and must not grow past 1e150; rescale it, or shorten the horizon"
            )
    order = np.argsort(rates.real, kind="stable")
    return weights[order], rates[order]


def _expand_sum(s: ExpSum, horizon: float, tol: float) -> MemoryKernel:
    """The sum as it is. A term errs by about EPSILON * abs(rate) * d, until it has decayed."""
    s._refuse_polynomial("History")
    if len(s) > MAX_TERMS:
        raise ValueError(
            f"kernel has {len(s)} terms, and the limit is {MAX_TERMS}; use reduce_terms"
        )
    with np.errstate(all="ignore"):
        weights = np.where(s.weights != 0, s.weights * np.exp(s.exponents * s.origin) + 1e-310, 0)
        weights, rates = _sorted_terms(weights, s.exponents, s._is_real, horizon)
        lives = np.minimum(horizon, np.where(rates.real > 0, 40 / rates.real, math.inf))
    floor = ROUNDING + 2 * EPSILON * float((np.abs(rates) * (lives + abs(s.origin))).max(initial=0))
    check_floor(tol, floor, 0.0, "for this kernel and horizon")
    return MemoryKernel(
        weights, rates, s._is_real, floor + _DRIFT_SHARE * tol, EPSILON / (_DRIFT_SHARE * tol)
    )


class _NearZero:
    """Integrals from 0 to `ends[n]` = horizon / 2**n, by a Gauss rule on each octave.

    `masses` are those of K, `sizes` those of abs(K), and `moments` those of abs(K) * d / horizon.
    """

    def __init__(self, kernel: Callable[[Floats], Array], horizon: float) -> None:
        x, w = np.polynomial.legendre.leggauss(16)
        self.ends = horizon / 2.0 ** np.arange(_OCTAVES)
        d, w = self.ends[:, None] * (3 + x) / 4, self.ends[:, None] * w / 4
        values = kernel(d.ravel()).reshape(d.shape) * w
        pieces = values.sum(axis=1)
        # What is left follows a power. Two depths show how well.
        ratios = [pieces[n] / pieces[n - 1] if pieces[n - 1] else 0.0 for n in (-1, -30)]
        if not max(map(abs, ratios)) < 0.9995:
            raise ValueError(
                "kernel must have an integral near 0, and so grow more slowly than 1 / d"
            )
        tails = [pieces[-1] * ratio / (1 - ratio) for ratio in ratios]
        self.tail_error = 10 * abs(tails[0] - tails[1])
        self.masses = np.cumsum(pieces[::-1])[::-1] + tails[0]
        self.sizes = np.cumsum(np.abs(values).sum(axis=1)[::-1])[::-1] + abs(tails[0])
        self.moments = np.cumsum((np.abs(values) * (d / horizon)).sum(axis=1)[::-1])[::-1]


def _from_zero(
    terms: AnchoredSum, start: float, unit: float, horizon: float
) -> tuple[Array, Array]:
    with np.errstate(all="ignore"):
        moves = start + anchors(terms.rates, terms.length)
        weights = unit * terms.weights * np.exp(terms.rates * moves)
    weights = np.where((weights == 0) & (terms.weights != 0), 1e-310, weights)
    return _sorted_terms(weights, terms.rates, terms.is_real, horizon)


def _expand_function(
    kernel: Callable[[Any], Any], min_step: float, horizon: float, tol: float, given: ExpSum | None
) -> MemoryKernel:
    """A fit. If the kernel is not smooth at 0, the fit starts far below `min_step`.

    What the terms miss of the integral below that start becomes a delta function at 0.
    """
    check_floor(tol, ROUNDING)
    function = checked("kernel", kernel)
    d = np.union1d(horizon * np.linspace(0, 1, 4097)[1:], horizon * np.geomspace(1e-30, 1, 2000))
    sizes, is_bounded = np.abs(function(d)), not is_singular(kernel, [horizon])
    level = max(0.9 * np.trapezoid(sizes, d) / horizon, is_bounded * sizes.max() / 1000, 1e-100)

    def pose(start: float) -> Problem:
        probes = Probes(start, horizon, share_for(kernel, horizon))
        return Problem(
            lambda d: function(np.maximum(d, 1e-40 * horizon)) / level,
            start,
            horizon,
            lambda d, values: np.maximum(np.abs(values), 1),
            tol,
            rounding=ROUNDING / 4,
            steepest=(30 / start if start else math.inf, 300 / horizon),
            probes=NO_PROBES if isinstance(kernel, _Listed) else probes,
        )

    start, problem = 0.0, pose(0.0) if is_bounded else None
    if problem is None or problem.survey.trouble == 0:
        near = _NearZero(function, horizon)
        step = math.ceil(math.log2(horizon / min_step))
        scale = max(near.moments[min(step, _FINEST)], level * min_step**2 / horizon / 2)
        is_deep = near.moments[:_FINEST] <= tol * scale / 200
        if step >= _FINEST or not is_deep.any():
            raise AccuracyError(
                f"min_step={min_step:g} is too short for a kernel that is singular at 0, with this "
                "horizon and tol; raise one of min_step and tol, or use kernels.power"
            )
        depth = max(int(is_deep.argmax()), step + 1)
        problem = pose(start := float(near.ends[depth]))
    if given is None:
        fit, why = (
            (found := problem.solve(_KERNEL_SHARE * tol)),
            problem.obstacle(found, "the kernel", remedy=_REMEDY),
        )
    else:
        fit = problem.measure(as_terms("approximant", given / level, start, horizon - start))
        why = "approximant does not match the kernel"
    weights, rates = _from_zero(fit.terms, start, level, horizon)
    error, instant = fit.error + _DRIFT_SHARE * tol, 0.0
    if start:
        x = np.where(rates == 0, 1e-300, rates * start)
        parts = weights * start * -np.expm1(-x) / x
        instant = near.masses[depth] - (parts.sum().real if fit.terms.is_real else parts.sum())
        moment = (
            near.moments[depth] + (np.abs(parts) / np.maximum(x.real, 1)).sum() * start / horizon
        )
        noise = near.tail_error + ROUNDING * (near.sizes[depth] + np.abs(parts).sum())
        error += 3 * moment / scale + noise / max(near.sizes[step], level * min_step)
    if not error <= tol:
        is_fitted = fit.error <= _KERNEL_SHARE * tol
        why = "the fit rounds too much near the singularity" if is_fitted else why
        is_known = not is_fitted and fit.error < 0.03
        advice = "raise tol or min_step" if is_fitted or given else "split the kernel"
        advice = f"pass tol={round_up(3 * fit.error):g}" if is_known else advice
        raise AccuracyError(f"tol={tol:g} cannot be reached, because {why}; {advice}")
    threshold = max(4 * fit.noise / ROUNDING, 1) * EPSILON / (_DRIFT_SHARE * tol)
    return MemoryKernel(
        weights,
        rates,
        fit.terms.is_real,
        error,
        threshold,
        instant=instant,
        min_step=min_step * bool(start),
    )


def expand_memory(
    kernel: Any, horizon: float, tol: float, min_step: float | None, given: Any
) -> MemoryKernel:
    """For any kernel that `History` takes. `given` is the caller's approximant."""
    if given is not None and (
        not isinstance(given, ExpSum) or isinstance(kernel, _PowerLaw | ExpSum)
    ):
        raise TypeError("approximant must be an ExpSum, and is only for a kernel that needs a fit")
    if isinstance(kernel, _PowerLaw):
        if kernel.alpha >= 1:
            raise ValueError(
                f"kernel={kernel} has no integral near 0; use power(alpha) with alpha < 1"
            )
        return expand_power(kernel.alpha, min_step or 1e-30 * horizon, horizon, tol)
    if isinstance(kernel, ExpSum):
        return _expand_sum(kernel, horizon, tol)
    if not callable(kernel):
        raise TypeError(
            f"kernel must be kernels.power(alpha), an ExpSum or a function, not {kernel!r:.60}"
        )
    return _expand_function(kernel, min_step or 1e-12 * horizon, horizon, tol, given)
