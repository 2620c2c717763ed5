"""Rows of nearly equal gaps share their work.

The k Gram matrices weigh row r by exp(-t[k] * gap[r]). On a narrow bin of gaps these k functions
have a rank of two or three, so a row enters that many products and not k.

With u = log x and v = log y, 1 / (x + y) = g(u - v) / sqrt(x y), where g(d) = sech(d / 2) / 2.
That g is far smoother than the exponentials are. It is interpolated in u and v, at Chebyshev nodes
of each bin, and the sum for 1/x is needed only between nodes.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from approximants import ExpSum
from approximants._core.runtime.checks import Array, Floats

MOST_ROWS = 256  # of a bin, whose part of a tile must stay in the caches
RANKS = range(2, 9)
_WIDEST = 0.25


@functools.cache
def _steepness(order: int) -> float:
    """The largest size of this derivative of g, over g. That is a polynomial in tanh(d / 2)."""
    tanh, ratio = Polynomial([0, 1]), Polynomial([1])
    for _ in range(order):
        ratio = ((1 - tanh**2) * ratio.deriv() - tanh * ratio) / 2
    turns = np.clip(ratio.deriv().roots().real, -1, 1)
    return float(np.abs(ratio(np.append(turns, 1))).max())


class Binning(NamedTuple):
    """Bins up to `width` wide in log(gap), with `rank` nodes; or with 0, no interpolation."""

    rank: int = 0
    width: float = math.inf

    @classmethod
    def within(cls, rank: int, tol: float) -> "Binning":
        """About the widest bins of this rank whose `error` is within `tol`."""
        width = 4 * (tol * math.factorial(rank) / (4 * _steepness(rank))) ** (1 / rank)
        binning = cls(rank, min(width, _WIDEST))
        while binning.error > tol:
            binning = cls(rank, 0.99 * binning.width)
        return binning

    @property
    def error(self) -> float:
        """Relative to 1 / (x + y): Lagrange's remainders in u, in v, and in both."""
        if not self.rank:
            return 0.0
        nodal = 2 * (self.width / 4) ** self.rank / math.factorial(self.rank)
        remainders = 2 * nodal * _steepness(self.rank) + nodal**2 * _steepness(2 * self.rank)
        return remainders * math.exp(self.width)  # g changes by no more within two bins.

    @property
    def amplification(self) -> float:
        """Of relative errors at the nodes, by Lebesgue's constant in u and in v."""
        if not self.rank:
            return 1.0
        return (1 + 2 / math.pi * math.log(self.rank)) ** 2 * math.exp(self.width)

    def starts(self, gaps: Floats) -> Array:
        """Where the bins of sorted gaps start, and last where they end."""
        reach = np.searchsorted(gaps, gaps * math.exp(self.width), "right")
        starts = [0]
        while (start := starts[-1]) < len(gaps):
            starts.append(min(int(reach[start]), start + MOST_ROWS))
        return np.array(starts)

    def weigh(self, gaps: Floats, starts: Array, approximant: ExpSum) -> tuple[Floats, Floats]:
        """`basis[m, r]` and `mix[bin, k, m]`, for the sorted gaps of rows r.

        Their product stands for sqrt(w[k]) * exp(-t[k] * gap[r]). With no interpolation, `basis`
        is that itself, and `mix` is empty.
        """
        roots, rates = np.sqrt(approximant.weights)[:, None], approximant.exponents[:, None]
        with np.errstate(under="ignore", over="ignore"):
            if not self.rank:
                return roots * np.exp(-rates * gaps), np.empty((0, 0, 0))
            lows, bins = gaps[starts[:-1]], np.repeat(np.arange(len(starts) - 1), np.diff(starts))
            logs = np.log(gaps / lows[bins])
            widths = logs[starts[1:] - 1]
            places = logs / np.where(widths > 0, widths, 1.0)[bins]
            nodes = (1 - np.cos(np.pi * (np.arange(self.rank) + 0.5) / self.rank)) / 2
            basis = np.tile(1 / np.sqrt(gaps), (self.rank, 1))
            for m, node in enumerate(nodes):
                for other in np.delete(nodes, m):
                    basis[m] *= (places - other) / (node - other)
            at = (lows[:, None] * np.exp(np.outer(widths, nodes)))[:, None, :]
            return basis, roots * np.sqrt(at) * np.exp(-rates * at)
