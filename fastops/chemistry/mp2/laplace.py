"""The opposite-spin energy by a sum for 1/x, at quartic cost.

With 1 / (x + y) = sum(w * exp(-t * x) * exp(-t * y)), the energy is minus the sum over k of the
inner products of the two spins' Gram matrices sqrt(w[k]) * B.T @ diag(exp(-t[k] * gap)) @ B.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from approximants import ExpSum, best_inverse
from approximants._core.compiler.machine import aligned_empty
from approximants._core.compiler.simd import TILE_HEIGHT, TILE_WIDTH
from approximants._core.runtime.checks import EPSILON, Array, Floats
from approximants._core.runtime.threads import one_blas_thread, run_ranges
from approximants.minimax.remez.problem import PowerProblem
from approximants.minimax.start import estimate_terms
from fastops._shared.reciprocal import Interval
from fastops.chemistry import gram_loops
from fastops.chemistry.bins import MOST_ROWS, RANKS, Binning
from fastops.chemistry.factors import Factors, too_little_memory
from fastops.chemistry.gram_loops import PANELS, STRIPS, TILE_SIZE

from .pairs import Energy

PLANNING_COST = 3e8  # a few milliseconds, in floating-point operations
_CHUNK_ROWS = 4096  # that are packed at a time; each chunk takes the squares through memory once
_PADDING = 2**23  # bytes by which `aligned_empty` may round up two arrays
_SUM_SHARE = 0.25  # of the error. Terms are cheap here, and wide bins are not.
_MIX_COST = 2.0  # of mixing one product into one matrix, in rows
Advance = Callable[[float], object]


class _Memory:
    """How `memory` bytes are shared out among squares, packed rows and a block of factors."""

    def __init__(self, spins: list[Factors], terms: int, memory: float) -> None:
        self.panels = -(-spins[0].length // TILE_WIDTH)
        firsts = range(0, self.panels, PANELS)
        self.corners = [(left, right) for left in firsts for right in firsts if right >= left]
        square = 8 * len(spins) * terms * PANELS**2 * STRIPS * TILE_SIZE
        row = 8 * (self.panels * TILE_WIDTH + 3 * terms + 8)
        orbital = max(spin.orbital_bytes for spin in spins)
        # One more square covers the threads' scratch, and 64 bytes a row the sorting.
        least = 2 * square + MOST_ROWS * row + orbital + 64 * max(s.gaps.size for s in spins)
        least += _PADDING
        if (room := memory - least) < 0:
            raise too_little_memory(memory, least)
        # Squares that do not fit take further passes over the factors.
        most = 1 + int(room * (0.5 if orbital else 0.75) // square)
        passes = -(-len(self.corners) // most)
        self.squares = -(-len(self.corners) // passes)
        room -= (self.squares - 1) * square
        self.rows = min(MOST_ROWS + int(room * (0.2 if orbital else 0.8) // row), _CHUNK_ROWS)
        room -= (self.rows - MOST_ROWS) * row
        self.blocks = [spin.blocks(orbital + 0.9 * room) for spin in spins]


def _sorted_gaps(spin: Factors, block: range) -> tuple[Array, Floats]:
    gaps = spin.gaps[block.start : block.stop].reshape(-1)
    order = np.argsort(gaps, kind="stable")
    return order, gaps[order]


def _chunks(starts: Array, most_rows: int) -> Iterator[Array]:
    """The starts of runs of whole bins."""
    first = 0
    while first < len(starts) - 1:
        last = int(np.searchsorted(starts, starts[first] + most_rows, "right")) - 1
        yield starts[first : last + 1]
        first = last


def _choose_binning(spins: list[Factors], interval: Interval, tol: float, memory: float) -> Binning:
    def terms(error: float) -> int:
        if interval[1] < 1.001 * interval[0]:
            return 2
        return math.ceil(estimate_terms(PowerProblem(*interval, 1.0), -math.log(error)))

    count = terms(_SUM_SHARE * tol / 2)
    layout = _Memory(spins, count + 1, memory)
    # The cost of the first block of each spin stands for that of all.
    blocks = [_sorted_gaps(s, blocks[0])[1] for s, blocks in zip(spins, layout.blocks, strict=True)]
    rows = sum(map(len, blocks))
    best, lowest = Binning(), float(terms(tol) * rows)
    for rank in RANKS:
        if rank * rows >= lowest:
            break
        binning = Binning.within(rank, (1 - _SUM_SHARE) * tol)
        bins = sum(len(binning.starts(gaps)) - 1 for gaps in blocks)
        if (cost := rank * (rows + _MIX_COST * (count + 4) * bins)) < lowest:
            best, lowest = binning, cost
    return best


class GramSum:
    """The plan for the factors of one spin, or of two. `memory` is in bytes."""

    def __init__(
        self,
        spins: list[Factors],
        approximant: ExpSum,
        error: float,
        binning: Binning,
        memory: float,
    ) -> None:
        self._spins, self.approximant, self.binning = spins, approximant, binning
        self._error = binning.error + binning.amplification * error
        self._memory = _Memory(spins, len(approximant), memory)
        self._rank = binning.rank or len(approximant)
        rows, length = sum(spin.gaps.size for spin in spins), self._memory.panels * TILE_WIDTH
        self.cost = float(self._rank * rows * length * (length + TILE_WIDTH))

    @classmethod
    def within(
        cls, spins: list[Factors], interval: Interval, tol: float, memory: float
    ) -> "GramSum":
        """The cheapest plan whose error, rounding apart, is within `tol` of the energy."""
        binning = _choose_binning(spins, interval, tol, memory)
        rest = (tol - binning.error) / binning.amplification
        approximant = best_inverse(interval, tol=max(rest, 1e-15), relative=True)
        return cls(spins, approximant, approximant.error or 0.0, binning, memory)

    def _workspace(self, spins: int, corners: int, rows: int) -> tuple[Floats, Floats]:
        """The squares, and room for packed rows. An odd number of those uses all cache sets."""
        shape = spins, corners, PANELS, PANELS, STRIPS, len(self.approximant), TILE_SIZE
        packed = self._memory.panels, min(self._memory.rows, rows) | 1, TILE_WIDTH
        return aligned_empty(shape), aligned_empty(packed)

    def _accumulate(self, workers: int | None, advance: Advance) -> tuple[list[Floats], int]:
        """The inner products of all squares, and the most additions from bin to bin."""
        layout, parts, depth = self._memory, [], 0
        rows = max(spin.gaps.size for spin in self._spins)
        squares, packed = self._workspace(len(self._spins), layout.squares, rows)
        for first in range(0, len(layout.corners), layout.squares):
            corners = layout.corners[first : first + layout.squares]
            run_ranges(lambda a, b: squares[:, a:b].fill(0), len(corners), 8, workers)
            for spin, blocks, sums in zip(self._spins, layout.blocks, squares, strict=True):
                bins = sum(
                    self._add_block(spin, block, corners, packed, sums, workers, advance)
                    for block in blocks
                )
                depth = max(depth, bins)
            parts += self._inner_products(corners, squares, workers)
        return parts, depth

    def run(self, workers: int | None, advance: Advance) -> tuple[Energy, float]:
        """The energy with the bound on its rounding; and the bound on the rest of its error."""
        parts, depth = self._accumulate(workers, advance)
        rows = max(spin.gaps.size for spin in self._spins)
        size, alpha, beta = map(math.fsum, zip(*parts, strict=True))
        # An entry passes through the additions in its bin, and those from bin to bin.
        depth += min(MOST_ROWS, rows) + 4 * self._rank + 24
        share = depth * EPSILON / 2 * math.sqrt(self.binning.amplification * (1 + self._error))
        first_noise, second_noise = (share * self._spins[i].magnitude() for i in (0, -1))
        rounding = first_noise * (math.sqrt(beta) + second_noise) + second_noise * math.sqrt(alpha)
        rounding += TILE_SIZE * EPSILON / 2 * math.sqrt(alpha) * math.sqrt(beta)
        size = max(size, 0.0)
        return Energy(size, rounding), (size + rounding) * self._error / (1 - self._error)

    def _add_block(
        self,
        spin: Factors,
        block: range,
        corners: list[tuple[int, int]],
        packed: Floats,
        squares: Floats,
        workers: int | None,
        advance: Advance,
    ) -> int:
        """Add the rows of some occupied orbitals to the squares. Returns their number of bins."""
        rows, (order, gaps) = spin.read(block), _sorted_gaps(spin, block)
        all_starts = self.binning.starts(gaps)
        total = sum(s.gaps.size for s in self._spins) * len(self._memory.corners)

        def add_chunk(starts: Array, order: Array, gaps: Floats) -> None:
            basis, mix = self.binning.weigh(gaps, starts, self.approximant)

            def add(task: int, _: int) -> None:
                strip = aligned_empty((MOST_ROWS, TILE_HEIGHT))
                tiles = aligned_empty((PANELS, self._rank, TILE_SIZE))
                gram_loops.add_square(
                    packed, corners[task], starts, basis, mix, squares[task], strip, tiles
                )
                advance(self.cost * len(order) / total)

            step = 2**18 // spin.length + 1
            run_ranges(
                lambda a, b: gram_loops.pack(rows, order, a, b, packed), len(order), step, workers
            )
            run_ranges(add, len(corners), 1, workers)

        for starts in _chunks(all_starts, self._memory.rows):
            chunk = slice(starts[0], starts[-1])
            add_chunk(starts - starts[0], order[chunk], gaps[chunk])
        return len(all_starts) - 1

    def _inner_products(
        self, corners: list[tuple[int, int]], squares: Floats | list[Floats], workers: int | None
    ) -> list[Floats]:
        """For each square: the product of the two spins, and of each with itself."""
        results = np.empty((len(corners), 3))

        def work(task: int, _: int) -> None:
            (left, right), alpha, beta = corners[task], squares[0][task], squares[-1][task]
            counts = 2 - np.eye(PANELS) * (left == right)  # for the mirror images
            pairs = [(alpha, beta), (alpha, alpha), (beta, beta)][: 2 * len(squares) - 1]
            with np.errstate(under="ignore"):
                results[task] = [(np.vecdot(*p) * counts[..., None, None]).sum() for p in pairs]

        with one_blas_thread():
            run_ranges(work, len(corners), 1, workers)
        return list(results)
