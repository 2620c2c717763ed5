"""`Splitting`: the cutoff of each level of a tree, and its share of `tol`.

Level l has the cutoff h, and M(h) is the kernel mollified within h. The level's *piece* is
M(h / 2) - M(h), which vanishes beyond h. The top level is -1, and its piece is all of M(h / 2).
What a leaf lacks after the pieces above it is the *remainder*, kernel - M(h).
"""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from approximants._core.runtime.checks import Floats
from fastops.kernel_sums.space.tree.grid import Grid, Triple

from .profile import Profile

TOP = -1
FAR_SHARE, NEAR_SHARE = 0.85, 0.02  # of tol. The rest is for a charge's error at its own place.
_STEEPEST = 64.0  # how far a relaxed splitting follows the kernel down, beyond the cutoff


@dataclass(frozen=True)
class Splitting:
    """All that the tables depend on."""

    profile: Profile
    grid: Grid
    tol: float
    depth: int  # The levels down to this one share tol.
    is_relaxed: bool  # whether to leave more of a steep kernel's error to the guard

    def down_to(self, level: int) -> "Splitting":
        """One whose `depth` is enough for this level."""
        return self if level <= self.depth else replace(self, depth=3 * self.depth).down_to(level)

    def cutoff(self, level: int) -> float:
        """Its square has five bits, so that it is an edge in the near field's tables."""
        fraction, exponent = math.frexp(min(filter(None, self.grid.sides)) ** 2)
        return math.ldexp(math.sqrt(math.ldexp(math.floor(32 * fraction), exponent - 5)), -level)

    def in_cutoffs(self, lengths: Triple, factor: float = 1.0) -> Triple:
        """Lengths on level 0, times the factor."""
        x, y, z = (length / self.cutoff(0) * factor for length in lengths)
        return x, y, z

    def images(self, level: int) -> int:
        """How often a box can have the same neighbour."""
        if level not in (0, 1) or not self.grid.is_periodic:
            return 1
        counts = self.grid.shape[3 - self.grid.dimensions :]
        return math.prod(-(-3 // (count << level)) for count in counts)

    @functools.cached_property
    def scales(self) -> Floats:
        """From the top down, the least `Profile.scale` of a pair whose boxes are neighbours."""
        reaches = np.ldexp(2 * math.hypot(*self.grid.sides), -np.arange(self.depth + 1))
        return self.profile.scale(np.minimum(np.append(np.inf, reaches), self.profile.span))

    @functools.cached_property
    def _shares(self) -> Floats:
        """A pair meets the errors of all levels on which its boxes are neighbours."""
        loads = np.cumsum(self.scales) / self.scales
        return FAR_SHARE * self.tol / np.maximum.accumulate(loads[::-1])[::-1]

    def allowed(self, level: int, scale: float = 0.0) -> float:
        """The error for a unit charge that meets tol for any pair, or for one of this `scale`."""
        scale = max(self.scales[level - TOP], scale)
        return float(self._shares[level - TOP] * scale / self.images(level))

    def goal(self, level: int) -> float:
        within = float(self.profile.scale(np.array(self.cutoff(level))))
        return self.allowed(level, self.is_relaxed * within / _STEEPEST)
