"""The matrices B.T @ diag(f_k(gap)) @ B for the factors B of each spin, under a cap on memory.

They are held as *squares*, which `gram_loops` describes. A square's *corner* is its first panel on
the left and on the right. Only the upper triangle of squares is computed. If that does not fit in
memory, it takes several *passes* over the factors, each for some of the corners.
"""

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from approximants._core.compiler.machine import aligned_empty
from approximants._core.compiler.simd import TILE_HEIGHT, TILE_WIDTH
from approximants._core.runtime.checks import Array, Floats
from approximants._core.runtime.threads import one_blas_thread, run_ranges
from fastops.chemistry.factors import Factors, too_little_memory
from fastops.chemistry.progress import Advance

from . import gram_loops
from .bins import MOST_ROWS, Binning, Weights
from .gram_loops import PANELS, STRIPS, TILE_SIZE

_CHUNK_ROWS = 4096  # that are packed at a time; each chunk takes the squares through memory once
_PADDING = 2**23  # bytes by which `aligned_empty` may round up two arrays

T = TypeVar("T")
Corners = list[tuple[int, int]]
Reduction = Callable[[Corners, list[Floats], int | None], T]  # of each spin's squares, on threads


class GramLayout:
    """How `memory` bytes are shared out among squares, packed rows and a block of factors."""

    def __init__(self, spins: list[Factors], count: int, memory: float) -> None:
        self.panels = -(-spins[0].length // TILE_WIDTH)
        firsts = range(0, self.panels, PANELS)
        corners = [(left, right) for left in firsts for right in firsts if right >= left]
        square = 8 * len(spins) * count * PANELS**2 * STRIPS * TILE_SIZE
        row = 8 * (self.panels * TILE_WIDTH + 3 * count + 8)
        orbital = max(spin.orbital_bytes for spin in spins)
        # One more square covers the threads' scratch, and 64 bytes a row the sorting.
        least = 2 * square + MOST_ROWS * row + orbital + 64 * max(s.gaps.size for s in spins)
        least += _PADDING
        if (room := memory - least) < 0:
            raise too_little_memory(memory, least)
        most = 1 + int(room * (0.5 if orbital else 0.75) // square)
        held = -(-len(corners) // -(-len(corners) // most))  # in passes of even sizes
        self.passes = [corners[first : first + held] for first in range(0, len(corners), held)]
        room -= (held - 1) * square
        self.rows = min(MOST_ROWS + int(room * (0.2 if orbital else 0.8) // row), _CHUNK_ROWS)
        room -= (self.rows - MOST_ROWS) * row
        self.blocks = [spin.blocks(orbital + 0.9 * room) for spin in spins]


def _chunks(starts: Array, most_rows: int) -> Iterator[Array]:
    """The starts of runs of whole bins."""
    first = 0
    while first < len(starts) - 1:
        last = int(np.searchsorted(starts, starts[first] + most_rows, "right")) - 1
        yield starts[first : last + 1]
        first = last


class GramMatrices:
    """The plan for `count` matrices of each spin. `memory` is in bytes, and `cost` in flops."""

    def __init__(
        self, spins: list[Factors], weights: Weights, count: int, binning: Binning, memory: float
    ) -> None:
        self.spins, self._weights, self._count, self._binning = spins, weights, count, binning
        self._layout = layout = GramLayout(spins, count, memory)
        self.products = binning.rank or count  # that each row enters
        rows, length = sum(spin.gaps.size for spin in spins), layout.panels * TILE_WIDTH
        self.cost = float(self.products * rows * length * (length + TILE_WIDTH))
        self._row_cost = self.cost / (rows * sum(map(len, layout.passes)))  # for one square

    def reduce(
        self, reduction: Reduction[T], workers: int | None, advance: Advance
    ) -> tuple[list[T], int]:
        """The reduction of the squares of each pass; and the most additions from bin to bin."""
        layout, results, depth = self._layout, [], 0
        rows = max(spin.gaps.size for spin in self.spins)
        squares, packed = self._workspace(len(self.spins), len(layout.passes[0]), rows)
        for corners in layout.passes:
            run_ranges(lambda a, b: squares[:, a:b].fill(0), len(corners), 8, workers)
            for spin, blocks, sums in zip(self.spins, layout.blocks, squares, strict=True):
                bins = sum(
                    self._add_block(spin, block, corners, packed, sums, workers, advance)
                    for block in blocks
                )
                depth = max(depth, bins)
            results.append(reduction(corners, list(squares), workers))
        return results, depth

    def _workspace(self, spins: int, corners: int, rows: int) -> tuple[Floats, Floats]:
        """The squares, and room for packed rows. An odd number of those uses all cache sets."""
        shape = spins, corners, PANELS, PANELS, STRIPS, self._count, TILE_SIZE
        packed = self._layout.panels, min(self._layout.rows, rows) | 1, TILE_WIDTH
        return aligned_empty(shape), aligned_empty(packed)

    def _add_block(
        self,
        spin: Factors,
        block: range,
        corners: Corners,
        packed: Floats,
        squares: Floats,
        workers: int | None,
        advance: Advance,
    ) -> int:
        """Add the rows of some occupied orbitals to the squares. Returns their number of bins."""
        rows, (order, gaps) = spin.read(block), spin.sorted_gaps(block)
        all_starts = self._binning.starts(gaps)

        def add_chunk(starts: Array, order: Array, gaps: Floats) -> None:
            basis, mix = self._binning.weigh(gaps, starts, self._weights)

            def add(task: int, _: int) -> None:
                strip = aligned_empty((MOST_ROWS, TILE_HEIGHT))
                tiles = aligned_empty((PANELS, self.products, TILE_SIZE))
                gram_loops.add_square(
                    packed, corners[task], starts, basis, mix, squares[task], strip, tiles
                )
                advance(self._row_cost * len(order))

            step = 2**18 // spin.length + 1
            run_ranges(
                lambda a, b: gram_loops.pack(rows, order, a, b, packed), len(order), step, workers
            )
            run_ranges(add, len(corners), 1, workers)

        for starts in _chunks(all_starts, self._layout.rows):
            chunk = slice(starts[0], starts[-1])
            add_chunk(starts - starts[0], order[chunk], gaps[chunk])
        return len(all_starts) - 1


def inner_products(corners: Corners, squares: list[Floats], workers: int | None) -> Floats:
    """A `Reduction` to Frobenius products, summed over k.

    Each square has a row: the product of the two spins, and then of each spin with itself.
    """
    results = np.empty((len(corners), 3))

    def work(task: int, _: int) -> None:
        (left, right), alpha, beta = corners[task], squares[0][task], squares[-1][task]
        counts = 2 - np.eye(PANELS) * (left == right)  # for the lower triangle
        pairs = [(alpha, beta), (alpha, alpha), (beta, beta)][: 2 * len(squares) - 1]
        with np.errstate(under="ignore"):
            results[task] = [(np.vecdot(*p) * counts[..., None, None]).sum() for p in pairs]

    with one_blas_thread():
        run_ranges(work, len(corners), 1, workers)
    return results
