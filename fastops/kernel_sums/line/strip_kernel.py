"""A kernel that is an exponential sum at all distances: its limits, and its error budget."""

from typing import NamedTuple

import numpy as np

from approximants import AccuracyError, ExpSum
from approximants._core.runtime.checks import EPSILON, Array, round_up
from approximants.fitting.hankel.anchored_sum import AnchoredSum
from approximants.results.sums import real_part_terms
from fastops.expansions.derivatives import SumSlope
from fastops.expansions.expansion import FIT_SHARE, ROUNDING, Expansion, Sides
from fastops.kernel_sums.plan import LocalPlan

from .sweeps.line_terms import LineTerms, line_terms
from .sweeps.nodes import Nodes
from .sweeps.strip_sweep import StripBudget, StripSweep

MAX_TERMS = 10_000
_LOG_LARGEST, _LOG_FACTOR, _LOG_UNDERFLOW = 553.0, 620.0, -600.0  # 1e240, 1e269 and 1e-260
_SAMPLES = np.concatenate([np.linspace(0, 1, 33), (np.arange(1, 32) * 0.618034) % 1])


class StripKernel(NamedTuple):
    """A kernel that is ready to be swept over some points, or over any block of them."""

    sides: Sides
    batches: list[tuple[LineTerms, bool]]  # the same terms, from `line_terms`
    span: float  # of all the points
    overhang: float  # the length of the sums, less `span`
    budget: StripBudget
    error_bound: float
    approximant: ExpSum | None
    is_complex: bool

    def plan(self, nodes: Nodes, workers: int | None) -> LocalPlan:
        overhang = self.overhang + (self.span - nodes.span)
        return LocalPlan(
            [(StripSweep(terms, nodes, overhang, self.budget), i) for terms, i in self.batches],
            (nodes.targets.size, nodes.sources.size),
            self.error_bound,
            workers,
            nodes.points,
            lambda: self.approximant,
            self.is_complex,
        )


def from_expansion(expansion: Expansion, span: float, tol: float) -> StripKernel:
    """The sweeps get what the fit leaves of `tol`."""
    rest, unit = (1 - FIT_SHARE) * tol, expansion.peak or expansion.floor
    count = 1 + sum(len(terms.rates) for terms in expansion.sides.values())
    budget = StripBudget(
        rest / 8 / max(expansion.noise / ROUNDING, 1), negligible=rest * unit / (8 * count)
    )
    if expansion.peak is None or expansion.is_steep:
        error = min(budget.error, 2 * EPSILON)
        budget = budget._replace(error=error, own_weight=rest * unit / (64 * EPSILON))
    batches = line_terms(expansion.sides, expansion.diagonal)
    return StripKernel(
        expansion.sides,
        batches,
        span,
        expansion.overhang,
        budget,
        min(expansion.error + rest, tol),
        expansion.approximant,
        expansion.is_complex or any(is_imaginary for _, is_imaginary in batches),
    )


def _fold_origin(kernel: ExpSum, closest: float, farthest: float) -> tuple[Array, Array]:
    """The weights for the origin 0, and the rates, of the terms that count at these distances.

    The states carry exp(-rate * d) without its weight, so each of the two must stay in range.
    """
    damping = kernel.exponents.real
    with np.errstate(all="ignore"):
        log_weights = np.log(np.abs(kernel.weights)) + damping * kernel.origin
        growth = -damping * np.where(damping < 0, farthest, closest)
        log_sizes = np.where(kernel.weights == 0, -np.inf, log_weights + growth)
        counts = ~(log_sizes < max(log_sizes.max(initial=-np.inf) - 60, _LOG_UNDERFLOW))
        rates, half = kernel.exponents[counts], np.exp(kernel.exponents[counts] * kernel.origin / 2)
        weights = kernel.weights[counts] * half * half
        if not (log_sizes[counts] < _LOG_LARGEST).all():
            raise ValueError(
                f"kernel has terms that pass the limit of 1e240 within the distance {farthest:g} "
                "between the points; rescale it, and give its exponents a positive real part"
            )
        if not (np.abs([log_weights[counts], growth[counts]]) < _LOG_FACTOR).all():
            raise ValueError(
                "kernel has a term whose weight at the origin 0, or whose exponential at the "
                "distances between the points, is outside the limits 1e-260 to 1e260; move the "
                "targets towards the sources, and the origin of the kernel by as much"
            )
        if not np.abs(rates).max(initial=0) * max(farthest, 1) < 1e240:
            raise ValueError(
                "kernel has an exponent that passes the limit of 1e240, alone or times the span "
                "of the points; rescale the points, or drop that term"
            )
    return weights, rates


def _peak(weights: Array, rates: Array, closest: float, farthest: float) -> np.float64:
    """Of the sum. A low estimate only adds care."""
    with np.errstate(all="ignore"):
        scales = 1 / np.sort(np.abs(rates))[:: len(rates) // 16 + 1]
        offsets = np.concatenate([(farthest - closest) * _SAMPLES, scales, scales / 4, scales * 4])
        distances = np.minimum(closest + offsets, farthest)
        return np.abs((np.exp(-distances[:, None] * rates) * weights).sum(axis=1)).max()


def _share_tolerance(
    weights: Array,
    rates: Array,
    origin: float,
    closest: float,
    farthest: float,
    peak: np.float64,
    tol: float,
) -> tuple[float, float]:
    """The error that an approximation may add relative to its term, and the bound that results.

    Errors scale with the sizes of the terms, but the promise with the peak of their sum.
    """
    with np.errstate(all="ignore"):
        growth = -rates.real * np.where(rates.real < 0, farthest, closest)
        sizes, moduli = np.abs(weights) * np.exp(growth), np.abs(rates)
        cancellation = max(sizes.sum() / peak, 1.0)
        # Rounding a distance or the origin shifts a term's argument by 1e-16 of itself.
        lifetimes = np.where(
            rates.real > 0, np.minimum(closest + 1 / rates.real, farthest), farthest
        )
        phase = (sizes / peak * moduli * (lifetimes + abs(origin))).sum()
    floor = float(ROUNDING * cancellation + 2 * EPSILON * phase)
    if not floor <= 0.8 * tol:
        cause = ""
        if floor > 2 * ROUNDING:
            is_phase = 2 * EPSILON * phase > ROUNDING * cancellation
            cause = (
                ", since exponent * distance is large" if is_phase else ", since its terms cancel"
            )
        raise AccuracyError(
            f"tol={tol:g} is below the rounding floor of float64 for this kernel{cause}; "
            f"the least is {round_up(floor / 0.8):g}"
        )
    budget = min(tol - floor, tol / 2)
    return float(budget / cancellation / 4), min(floor + budget, tol)


def from_exp_sum(
    listed: ExpSum | SumSlope, facing: tuple[float, float], span: float, tol: float
) -> StripKernel:
    """`facing` is from `facing_ends`: no pair is closer than those two."""
    kernel = listed.terms if isinstance(listed, SumSlope) else listed
    if len(kernel) > MAX_TERMS:
        raise ValueError(f"kernel has {len(kernel)} terms, and the limit is {MAX_TERMS}; split it")
    if span > 1e240:
        raise ValueError(f"the points span {span:g}, and the limit is 1e240; rescale them")
    closest, is_real = abs(facing[1] - facing[0]), kernel._is_real
    weights, rates = _fold_origin(kernel, closest, span)
    if not len(rates) or (isinstance(listed, SumSlope) and not span):
        return StripKernel({}, [], span, 0.0, StripBudget(0.0), 0.0, kernel, not is_real)
    peak, diagonal, parity = _peak(weights, rates, closest, span), weights.sum(), 1
    if isinstance(listed, SumSlope):
        with np.errstate(all="ignore"):
            level = _peak(*_fold_origin(listed.kernel, closest, span), closest, span) / span
        peak, diagonal, parity = np.fmax(peak, level), 0.0, -1
    error, bound = _share_tolerance(weights, rates, kernel.origin, closest, span, peak, tol)
    if is_real and rates.dtype.kind == "c":
        weights, rates = real_part_terms(weights, rates)
    half = np.exp(-rates * (span / 2) * (rates.real < 0))
    terms = AnchoredSum(rates.astype(complex), weights * half * half + 0j, span, is_real)
    sides = {1: terms, -1: terms._replace(weights=parity * terms.weights)}
    budget = StripBudget(error, closest)
    batches = line_terms(sides, diagonal)
    return StripKernel(sides, batches, span, 0.0, budget, bound, kernel, not is_real)
