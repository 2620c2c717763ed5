"""The plan for a kernel that is an exponential sum: its limits and its error budget."""

import numpy as np

from approximants import AccuracyError, ExpSum
from approximants._core.runtime.checks import EPSILON, Array, Floats, round_up
from approximants.fitting.hankel.anchored_sum import AnchoredSum

from .sweeps.line_terms import line_terms
from .sweeps.nodes import Nodes
from .sweeps.strip_sweep import Budget, strip_sweeps
from .sweeps.sweep import Sweep

MAX_TERMS = 10_000
# On an even grid, each of the 256 decays in a charge's two strips can be off by EPSILON / 4 in the
# same direction. The rest is for the series, the carry and the sums.
ROUNDINGS = 96
_LOG_LARGEST, _LOG_FACTOR, _LOG_UNDERFLOW = 553.0, 620.0, -600.0  # 1e240, 1e269 and 1e-260
_SAMPLES = np.concatenate([np.linspace(0, 1, 33), (np.arange(1, 32) * 0.618034) % 1])


def gap_between(sources: Floats, targets: Floats) -> float:
    """Between their ranges, and 0 if those overlap."""
    right = float(targets.min()) - float(sources.max())
    return max(right, float(sources.min()) - float(targets.max()), 0.0)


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


def _share_tolerance(
    weights: Array, rates: Array, origin: float, closest: float, farthest: float, tol: float
) -> tuple[float, float]:
    """The error that an approximation may add relative to its term, and the bound that results.

    Errors scale with the sizes of the terms, but the promise with the peak of their sum.
    """
    with np.errstate(all="ignore"):
        growth = -rates.real * np.where(rates.real < 0, farthest, closest)
        sizes, speeds = np.abs(weights) * np.exp(growth), np.abs(rates)
        # A low estimate of the peak only adds care.
        scales = 1 / np.sort(speeds)[:: len(rates) // 16 + 1]
        offsets = np.concatenate([(farthest - closest) * _SAMPLES, scales, scales / 4, scales * 4])
        distances = np.minimum(closest + offsets, farthest)
        peak = np.abs((np.exp(-distances[:, None] * rates) * weights).sum(axis=1)).max()
        cancellation = max(sizes.sum() / peak, 1.0)
        # Rounding a distance or the origin shifts a term's argument by 1e-16 of itself.
        lives = np.where(rates.real > 0, np.minimum(closest + 1 / rates.real, farthest), farthest)
        phase = (sizes / peak * speeds * (lives + abs(origin))).sum()
    floor = float(EPSILON * (ROUNDINGS * cancellation + 2 * phase))
    if not floor <= 0.8 * tol:
        cause = ""
        if floor > 2 * EPSILON * ROUNDINGS:
            is_phase = 2 * phase > ROUNDINGS * cancellation
            cause = (
                ", since exponent * distance is large" if is_phase else ", since its terms cancel"
            )
        raise AccuracyError(
            f"tol={tol:g} is below the rounding floor of float64 for this kernel{cause}; "
            f"the least is {round_up(floor / 0.8):g}"
        )
    budget = min(tol - floor, tol / 2)
    return float(budget / cancellation / 4), min(floor + budget, tol)


def plan_bounded(
    kernel: ExpSum, nodes: Nodes, closest: float, tol: float, span: float = 0.0
) -> tuple[list[tuple[Sweep, bool]], float]:
    """Real sweeps that add up to the kernel, each marked if it is imaginary; their error bound.

    For a block of a larger matrix, `closest` and `span` are those of the whole.
    """
    if len(kernel) > MAX_TERMS:
        raise ValueError(f"kernel has {len(kernel)} terms, and the limit is {MAX_TERMS}; split it")
    length = float(nodes.x[-1]) - float(nodes.x[0])
    farthest = max(length, span)
    if farthest > 1e240:
        raise ValueError(f"the points span {farthest:g}, and the limit is 1e240; rescale them")
    weights, rates = _fold_origin(kernel, closest, farthest)
    if not len(rates):
        return [], 0.0
    error, bound = _share_tolerance(weights, rates, kernel.origin, closest, farthest, tol)
    half = np.exp(-rates * (length / 2) * (rates.real < 0))
    terms = AnchoredSum(rates.astype(complex), weights * half * half + 0j, length, kernel._is_real)
    parts = line_terms([(0, terms), (1, terms)], weights.sum(), 0.0)
    return strip_sweeps(parts, nodes, Budget(error, closest)), bound
