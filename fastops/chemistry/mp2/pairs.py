"""The canonical loop over pairs of occupied orbitals. It holds one tile of integrals a thread."""

import itertools
import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from approximants._core.compiler.machine import read_only
from approximants._core.compiler.simd import LANES
from approximants._core.runtime.checks import EPSILON, Floats
from approximants._core.runtime.threads import default_workers, one_blas_thread, run_ranges
from fastops.chemistry.factors import Factors, too_little_memory
from fastops.chemistry.progress import Advance

from . import pair_loops
from .costs import THREADING_COST, pair_cost
from .result import EnergyPart

_TILE_ROWS = 1200  # BLAS is at full speed from about here
_TASKS = 1024  # tiles that are listed at a time


def _choose_run(length: int, tol: float) -> int:
    """How many fitting functions BLAS may sum at once. Shorter runs are slower, but round less.

    The relative bound on rounding is about 2 * sqrt(length) * EPSILON * `chain_length`.
    """
    root, run = math.isqrt(length) + 1, length
    while run > root and (run + length / run) * 3 * root * EPSILON > tol:
        run = max(run // 2, root)
    return run


def chain_length(length: int, tol: float) -> int:
    """The additions that a product passes through on its way into an integral."""
    run = _choose_run(length, tol)
    return run + (length - 1) // run


class PairLoop:
    """The plan for two spins, or for one that is given twice. `memory` is in bytes."""

    def __init__(self, left: Factors, right: Factors, tol: float, memory: float) -> None:
        self._left, self._right, self.cost = left, right, pair_cost(left, right)
        virtual, occupied = max(left.virtual, right.virtual), max(left.occupied, right.occupied)
        self._run = _choose_run(left.length, tol)
        self._chain = chain_length(left.length, tol)
        self._tiles = 1 if self._run == left.length else 2
        self._side = max(1, min(_TILE_ROWS, int(math.sqrt(memory / 128))) // virtual)
        if self.cost > THREADING_COST:
            self._side = min(self._side, -(-occupied // 6))
        self._side = min(self._side, occupied)
        rows, columns = self._side * left.virtual, self._side * right.virtual
        self._tile_size = (rows + LANES) * columns + LANES
        tile = 8 * self._tiles * self._tile_size
        orbitals = left.orbital_bytes + right.orbital_bytes
        if memory < tile + orbitals:  # With this much, several orbitals take a quarter at most.
            single = 8 * self._tiles * (virtual + LANES) ** 2
            raise too_little_memory(memory, max(single + orbitals, 4 / 3 * orbitals))
        tiles = max(tile, min(memory / 4, memory - orbitals)) if orbitals else memory
        self._most_workers, self._memory = int(tiles // tile), memory
        share = (memory - tiles) / (orbitals or 1)
        self._left_blocks = left.blocks(share * left.orbital_bytes)
        self._right_blocks = right.blocks(share * right.orbital_bytes)

    def _tile_sums(self, workers: int | None, advance: Advance) -> Iterator[list[float]]:
        left, right = self._left, self._right
        workers = min(workers or default_workers(), self._most_workers)
        for count, outer in enumerate(self._left_blocks):
            outer_rows = left.read(outer)
            for inner in self._right_blocks[: count + 1 if left is right else None]:
                is_same = left is right and inner == outer
                rows = outer_rows, outer_rows if is_same else right.read(inner)
                yield from self._sum_blocks(outer, inner, *rows, workers, advance)
                del rows
            del outer_rows

    def run(self, workers: int | None, advance: Advance) -> tuple[EnergyPart, EnergyPart]:
        """The opposite-spin energy; and if `left is right`, the same-spin energy of one spin."""
        left, right = self._left, self._right
        sums = [Fraction(0), Fraction(0)]  # exact, however many tiles there are
        for part in self._tile_sums(workers, advance):
            sums = [old + Fraction(new) for old, new in zip(sums, part, strict=True)]
        squares, differences = map(float, sums)
        noise = self._chain * EPSILON / 2 * math.sqrt(left.magnitude() * right.magnitude())
        summing = (0.6 * max(left.virtual, right.virtual) + 24) * EPSILON

        def with_error(size: float) -> EnergyPart:
            return EnergyPart(size, noise * (2 * math.sqrt(size) + noise) + summing * size)

        has_exchange = left is right and min(left.gaps.shape) > 1
        return with_error(squares), with_error(differences) if has_exchange else EnergyPart()

    def _multiply(self, a: Floats, b: Floats, tiles: Floats) -> Floats:
        """a @ b.T, at the start of the flat tile that is returned."""
        total, part = (tiles[n, : len(a) * len(b)].reshape(len(a), len(b)) for n in (0, -1))
        with np.errstate(under="ignore"):
            for start in range(0, a.shape[1], self._run):
                run = slice(start, start + self._run)
                np.matmul(a[:, run], b[:, run].T, out=part if start else total)
                if start:
                    total += part
        return tiles[0]

    def _sum_blocks(
        self,
        outer: range,
        inner: range,
        outer_rows: Floats,
        inner_rows: Floats,
        workers: int,
        advance: Advance,
    ) -> Iterator[list[float]]:
        """The two sums of `pair_loops` between two blocks of orbitals, some tiles at a time."""
        left, right, side = self._left, self._right, self._side
        is_same = left is right and inner == outer
        left_gaps = read_only(left.gaps[outer.start : outer.stop])
        right_gaps = np.ones((len(inner), right.virtual + LANES))
        right_gaps[:, : right.virtual] = right.gaps[inner.start : inner.stop]
        remaining = (
            (i, j)
            for i in range(0, len(outer), side)
            for j in range(0, i + 1 if is_same else len(inner), side)
        )
        results = np.empty((2, _TASKS))
        spare: list[Floats] = []

        def work(task: int, _: int) -> None:
            i, j = corners[task]
            try:
                tiles = spare.pop()
            except IndexError:
                tiles = np.zeros((self._tiles, self._tile_size))
            a = outer_rows[i * left.virtual : (i + side) * left.virtual]
            b = inner_rows[j * right.virtual : (j + side) * right.virtual]
            tile = self._multiply(a, b, tiles)
            gaps = left_gaps[i : i + side], right_gaps[j : j + side]
            is_diagonal = is_same and i == j
            sums = np.zeros((2, len(gaps[0]), len(gaps[1])))
            if left is right:
                pair_loops.sum_like_pairs(tile, *gaps, is_diagonal, sums, np.empty(LANES**2))
                sums[0] *= 2  # for (j, i)
                if is_diagonal:
                    own = np.arange(len(gaps[0]))
                    sums[:, own, own] *= [[0.5], [0.0]]
            else:
                pair_loops.sum_unlike_pairs(tile, *gaps, right.virtual, sums)
            results[:, task] = sums[0].sum(), sums[1].sum()
            spare.append(tiles)
            advance((1.0 if is_diagonal else 2.0) * len(a) * len(b) * left.length)

        while corners := list(itertools.islice(remaining, _TASKS)):
            with one_blas_thread():
                run_ranges(work, len(corners), 1, workers)
            yield [math.fsum(row) for row in results[:, : len(corners)]]
