"""The plan for a kernel that is an exponential sum: its error budget, and its real parts."""

import numpy as np

from approximants import AccuracyError, ExpSum
from approximants.numerics.checks import EPSILON, Array, round_up
from approximants.sums.exp_sum import real_part_terms

from .nodes import Nodes
from .strip_sweep import StripSweep
from .sweep import Sweep

MAX_TERMS = 10_000
_TERMS_AT_ONCE = 128  # keeps the states below 32 bytes a node
# On an even grid, each of the 256 decays in a charge's two strips can be off by EPSILON / 4 in the
# same direction. The rest is for the series, the carry and the sums.
_ROUNDINGS = 96
_SAMPLES = np.concatenate([np.linspace(0, 1, 33), (np.arange(1, 32) * 0.618034) % 1])


def _share_tolerance(
    weights: Array, rates: Array, closest: float, farthest: float, tol: float
) -> tuple[float, float]:
    """The error that an approximation may add relative to its term, and the bound that results.

    Errors scale with the sizes of the terms, but the promise with the peak of their sum.
    """
    with np.errstate(all="ignore"):
        growth = -rates.real * np.where(rates.real < 0, farthest, closest)
        sizes, speeds = np.abs(weights) * np.exp(growth), np.abs(rates)
        if not (sizes.sum() < 1e240 and growth.max() < 550 and speeds.max() * farthest < 1e300):
            raise ValueError(
                f"kernel has terms that pass the limit of 1e240 within the distance {farthest:g} "
                "between the points; rescale it, and give its exponents a positive real part"
            )
        if not sizes.any():
            return tol / 8, 0.0
        # A low estimate of the peak only adds care.
        scales = 1 / np.sort(speeds)[:: len(rates) // 16 + 1]
        offsets = np.concatenate([(farthest - closest) * _SAMPLES, scales, scales / 4, scales * 4])
        distances = np.minimum(closest + offsets, farthest)
        peak = np.abs((np.exp(-distances[:, None] * rates) * weights).sum(axis=1)).max()
        cancellation = max(sizes.sum() / peak, 1.0)
        # Rounding a distance shifts a term's argument by 1e-16 of itself.
        lives = np.where(rates.real > 0, np.minimum(closest + 1 / rates.real, farthest), farthest)
        phase = (sizes / peak * speeds * lives).sum()
    floor = float(EPSILON * (_ROUNDINGS * cancellation + 2 * phase))
    if not floor <= 0.8 * tol:
        cause = ""
        if floor > 2 * EPSILON * _ROUNDINGS:
            is_phase = 2 * phase > _ROUNDINGS * cancellation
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
    kernel: ExpSum, nodes: Nodes, closest: float, tol: float
) -> tuple[list[tuple[Sweep, bool]], float]:
    """Real sweeps that add up to the kernel, each marked if it is imaginary; their error bound."""
    if len(kernel) > MAX_TERMS:
        raise ValueError(f"kernel has {len(kernel)} terms, and the limit is {MAX_TERMS}; split it")
    farthest = float(nodes.x[-1]) - float(nodes.x[0])
    if farthest > 1e240:
        raise ValueError(f"the points span {farthest:g}, and the limit is 1e240; rescale them")
    rates = kernel.exponents[kernel.weights != 0]
    if not len(rates):
        return [], 0.0
    with np.errstate(all="ignore"):
        weights = kernel.weights[kernel.weights != 0] * np.exp(rates * kernel.origin)
    error, bound = _share_tolerance(weights, rates, closest, farthest, tol)
    sweeps: list[tuple[Sweep, bool]] = []
    for is_imaginary in (False,) if kernel._is_real else (False, True):
        part = real_part_terms(-1j * weights if is_imaginary else weights, rates)
        for m in range(0, len(part[0]), _TERMS_AT_ONCE):
            batch = part[0][m : m + _TERMS_AT_ONCE], part[1][m : m + _TERMS_AT_ONCE]
            sweeps.append((StripSweep(*batch, nodes, closest, error), is_imaginary))
    return sweeps, bound
