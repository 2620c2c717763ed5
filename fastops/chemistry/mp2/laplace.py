"""The opposite-spin energy by a sum for 1/x, at quartic cost.

With 1 / (x + y) = sum(w * exp(-t * x) * exp(-t * y)), the energy is -sum(<G_k, G'_k>) over k. Here
G_k and G'_k are the Gram matrices of the two spins, for the weight sqrt(w[k]) * exp(-t[k] * gap).

The bins of the Gram matrices can be wide. With u = log(x) and v = log(y),

    1 / (x + y) = g(u - v) / sqrt(x * y),    g(d) = sech(d / 2) / 2,

and g is far smoother than the exponentials. The bins interpolate g in u and in v, and the sum for
1/x is needed only at their nodes.
"""

import functools
import math

import numpy as np
from numpy.polynomial import Polynomial

from approximants import ExpSum, best_inverse
from approximants._core.runtime.checks import EPSILON, Floats
from approximants.minimax.remez.problem import PowerProblem
from approximants.minimax.start import estimate_terms
from fastops._shared.reciprocal import Interval
from fastops.chemistry.factors import Factors
from fastops.chemistry.gram.bins import MOST_ROWS, Binning
from fastops.chemistry.gram.gram_loops import TILE_SIZE
from fastops.chemistry.gram.matrices import GramLayout, GramMatrices, inner_products
from fastops.chemistry.progress import Advance

from .costs import binned_cost
from .result import EnergyPart

RANKS = range(2, 9)
_WIDEST = 0.25  # of a bin, in log(gap)
_SUM_SHARE = 0.25  # of the error. Terms are cheap here, and narrow bins are not.


@functools.cache
def _steepness(order: int) -> float:
    """max |g^(order) / g|. That ratio is a polynomial in tanh(d / 2)."""
    tanh, ratio = Polynomial([0, 1]), Polynomial([1])
    for _ in range(order):
        ratio = ((1 - tanh**2) * ratio.deriv() - tanh * ratio) / 2
    extrema = np.clip(ratio.deriv().roots().real, -1, 1)
    return float(np.abs(ratio(np.append(extrema, 1))).max())


def interpolation_error(binning: Binning) -> float:
    """Relative to 1 / (x + y): Lagrange's remainders in u, in v, and in both."""
    rank, width = binning
    if not rank:
        return 0.0
    nodal = 2 * (width / 4) ** rank / math.factorial(rank)
    remainders = 2 * nodal * _steepness(rank) + nodal**2 * _steepness(2 * rank)
    return remainders * math.exp(width)  # g changes by no more within two bins.


def amplification(binning: Binning) -> float:
    """Of relative errors at the nodes, by Lebesgue's constant in u and in v."""
    rank, width = binning
    return (1 + 2 / math.pi * math.log(rank)) ** 2 * math.exp(width) if rank else 1.0


def widest_bins(rank: int, tol: float) -> Binning:
    """About the widest bins of this rank whose `interpolation_error` is within `tol`."""
    width = min(4 * (tol * math.factorial(rank) / (4 * _steepness(rank))) ** (1 / rank), _WIDEST)
    while interpolation_error(Binning(rank, width)) > tol:
        width *= 0.99
    return Binning(rank, width)


def laplace_weights(approximant: ExpSum, gaps: Floats) -> Floats:
    """The `Weights` of the Gram matrices, once the approximant is bound."""
    return np.sqrt(approximant.weights)[:, None] * np.exp(-approximant.exponents[:, None] * gaps)


def choose_approximation(
    spins: list[Factors], interval: Interval, tol: float, memory: float
) -> tuple[ExpSum, float, Binning]:
    """The cheapest sum for 1/x, its error, and the bins, which together stay within `tol`."""

    def terms(error: float) -> int:
        if interval[1] < 1.001 * interval[0]:
            return 2
        return math.ceil(estimate_terms(PowerProblem(*interval, 1.0), -math.log(error)))

    count = terms(_SUM_SHARE * tol / 2)
    layout = GramLayout(spins, count + 1, memory)
    # The cost of the first block of each spin stands for that of all.
    blocks = [s.sorted_gaps(own[0])[1] for s, own in zip(spins, layout.blocks, strict=True)]
    rows = sum(map(len, blocks))
    best, lowest = Binning(), float(terms(tol) * rows)
    for rank in RANKS:
        if rank * rows >= lowest:
            break
        binning = widest_bins(rank, (1 - _SUM_SHARE) * tol)
        bins = sum(len(binning.starts(gaps)) - 1 for gaps in blocks)
        if (cost := binned_cost(rank, rows, bins, count)) < lowest:
            best, lowest = binning, cost
    rest = (tol - interpolation_error(best)) / amplification(best)
    approximant = best_inverse(interval, tol=max(rest, 1e-15), relative=True)
    return approximant, approximant.error or 0.0, best


class LaplaceSum:
    """The plan for one spin or two. `error` is that of `approximant`, and `memory` is in bytes."""

    def __init__(
        self,
        spins: list[Factors],
        approximant: ExpSum,
        error: float,
        binning: Binning,
        memory: float,
        gram: type[GramMatrices],
    ) -> None:
        self.approximant, self._amplification = approximant, amplification(binning)
        self._error = interpolation_error(binning) + self._amplification * error
        weights = functools.partial(laplace_weights, approximant)
        self._matrices = gram(spins, weights, len(approximant), binning, memory)
        self.cost = self._matrices.cost

    def run(self, workers: int | None, advance: Advance) -> tuple[EnergyPart, float]:
        """The energy with the bound on its rounding; and the bound on the approximation's error."""
        matrices, spins = self._matrices, self._matrices.spins
        parts, depth = matrices.reduce(inner_products, workers, advance)
        size, alpha, beta = map(math.fsum, np.vstack(parts).T)
        # An entry passes through the additions in its bin, and those from bin to bin.
        depth += min(MOST_ROWS, max(spin.gaps.size for spin in spins)) + 4 * matrices.products + 24
        share = depth * EPSILON / 2 * math.sqrt(self._amplification * (1 + self._error))
        first_noise, second_noise = (share * spins[i].magnitude() for i in (0, -1))
        rounding = first_noise * (math.sqrt(beta) + second_noise) + second_noise * math.sqrt(alpha)
        rounding += TILE_SIZE * EPSILON / 2 * math.sqrt(alpha) * math.sqrt(beta)
        size = max(size, 0.0)
        return EnergyPart(size, rounding), (size + rounding) * self._error / (1 - self._error)
