"""Bins of rows with nearly equal gaps, which share their work.

Gram matrix k weighs a row by f_k(gap). Within a narrow bin, sqrt(gap) * f_k(gap) is interpolated in
log(gap) at a few Chebyshev nodes. A row then enters one product for each node, however many
matrices there are. The error that this leaves depends on the f_k, so the caller bounds it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from approximants._core.runtime.checks import Array, Floats

MOST_ROWS = 256  # of a bin, whose part of a tile must stay in the caches
Weights = Callable[[Floats], Floats]  # from gaps[..., 1, r] to f_k(gaps) at [..., k, r]


class Binning(NamedTuple):
    """Bins up to `width` wide in log(gap), with `rank` nodes. A rank of 0 is no interpolation."""

    rank: int = 0
    width: float = math.inf

    def starts(self, gaps: Floats) -> Array:
        """Where the bins of sorted gaps start, and last where they end."""
        ends = np.searchsorted(gaps, gaps * math.exp(self.width), "right")
        starts = [0]
        while (start := starts[-1]) < len(gaps):
            starts.append(min(int(ends[start]), start + MOST_ROWS))
        return np.array(starts)

    def weigh(self, gaps: Floats, starts: Array, weights: Weights) -> tuple[Floats, Floats]:
        """`basis` and `mix`, with f_k(gaps[r]) = sum(mix[bin of r, k, :] * basis[:, r]).

        With no interpolation, `basis[k, r]` is f_k(gaps[r]) itself, and `mix` is empty.
        """
        with np.errstate(under="ignore", over="ignore"):
            if not self.rank:
                return weights(gaps[None]), np.empty((0, 0, 0))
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
            return basis, np.sqrt(at) * weights(at)
