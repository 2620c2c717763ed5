"""The Gram matrices and MP2's pair loop, on factors that are chunked by occupied orbitals."""

import itertools
import math
import operator
from collections.abc import Iterator
from typing import Any

import numpy as np

from approximants._core.runtime.checks import Array, Floats
from fastops.chemistry.factors import Factors
from fastops.chemistry.gram.matrices import GramMatrices, Reduction, T
from fastops.chemistry.mp2.pairs import PairLoop
from fastops.chemistry.progress import Advance

from .tasks import as_chunked, blocks, compute, edges, in_tree, shared, task

RowNorms = tuple[Floats, bool]  # the squared norms of a chunk's rows, and whether it is all zeros


def _idle(work: float) -> None:
    pass


def _row_norms(chunk: Factors) -> RowNorms:
    return chunk._squares, chunk._is_zero


class ChunkedFactors(Factors):
    """A copy that is sent to a worker holds the gaps, and no factors."""

    def __init__(self, name: str, source: Any, gaps: Floats, workers: int | None) -> None:
        super().__init__(name, source := as_chunked(name, source, real=True), gaps, workers)
        self.tasks: list[Any] = []
        self._totals: dict[int, float] = {}
        if not self.is_empty:
            if source.numblocks[1:] != (1, 1):
                source = source.rechunk(("auto", -1, -1))
            cuts = np.unique(edges(source))
            self.ranges = [range(*pair) for pair in itertools.pairwise(cuts.tolist())]
            self.tasks = blocks(source, cuts)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_source": None, "tasks": [], "_squares": None}

    @property
    def orbital_bytes(self) -> int:
        return 0

    def blocks(self, room: float) -> list[range]:
        return self.ranges

    def chunk(self, n: int, values: Array) -> Factors:
        """On a worker: the local factors of chunk n."""
        block = self.ranges[n]
        return Factors(
            self.name, values, self.gaps[block.start : block.stop], self._workers or 1, block.start
        )

    def record(self, n: int, norms: RowNorms) -> None:
        """Keep what a worker saw of chunk n. Each pass computes it anew, and must see the same."""
        (squares, is_zero), block = norms, self.ranges[n]
        total = float(squares.sum())
        if not math.isclose(self._totals.setdefault(n, total), total, rel_tol=1e-6):
            raise ValueError(
                f"the chunk of {self.name} at {block.start} changed between two computations, as "
                "unseeded random numbers do; call persist() on it first"
            )
        self._squares[block.start : block.stop] = squares
        self._is_zero &= is_zero


class ChunkedGram(GramMatrices):
    """In each pass, every chunk gives its own squares, and these are added in a tree."""

    spins: list[ChunkedFactors]  # type: ignore[assignment]

    def _of_chunk(
        self, spin: int, n: int, values: Array, index: int, workers: int
    ) -> tuple[Floats, tuple[int, RowNorms]]:
        chunk, corners = self.spins[spin].chunk(n, values), self._layout.passes[index]
        (squares,), packed = self._workspace(1, len(corners), chunk.gaps.size)
        squares.fill(0)
        whole = range(chunk.occupied)
        bins = self._add_block(chunk, whole, corners, packed, squares, workers, _idle)
        return squares, (bins, _row_norms(chunk))

    def reduce(
        self, reduction: Reduction[T], workers: int | None, advance: Advance
    ) -> tuple[list[T], int]:
        plan, results, depth = shared(self), [], 0
        for index, corners in enumerate(self._layout.passes):
            leaves = [
                [
                    task(ChunkedGram._of_chunk, plan, s, n, values, index, workers or 1)
                    for n, values in enumerate(spin.tasks)
                ]
                for s, spin in enumerate(self.spins)
            ]
            sums = [in_tree(operator.add, [leaf[0] for leaf in own]) for own in leaves]
            reports = [[leaf[1] for leaf in own] for own in leaves]
            result, reports = compute([task(reduction, corners, sums, workers or 1), reports])
            results.append(result)
            for spin, own in zip(self.spins, reports, strict=True):
                for n, (bins, norms) in enumerate(own):
                    spin.record(n, norms)
                    depth = max(depth, bins + len(own).bit_length())
            advance(self.cost / len(self._layout.passes))
        return results, depth


class ChunkedPairs(PairLoop):
    """Pairs of chunks, in rounds. A round touches at most half of the chunks, and `max_memory`."""

    _left: ChunkedFactors
    _right: ChunkedFactors

    def _of_pair(
        self, m: int, n: int, first: Array, second: Array, workers: int
    ) -> tuple[list[list[float]], RowNorms, RowNorms]:
        a = self._left.chunk(m, first)
        b = a if self._left is self._right and m == n else self._right.chunk(n, second)
        rows = a.read(range(a.occupied))
        others = rows if b is a else b.read(range(b.occupied))
        outer, inner = self._left.ranges[m], self._right.ranges[n]
        sums = self._sum_blocks(outer, inner, rows, others, workers, _idle)
        return list(sums), _row_norms(a), _row_norms(b)

    def _tile_sums(self, workers: int | None, advance: Advance) -> Iterator[list[float]]:
        left, right, plan = self._left, self._right, shared(self)
        largest = max(
            8 * len(block) * s.virtual * s.length for s in (left, right) for block in s.ranges
        )
        side = max(
            min(int(self._memory / (2 * largest)), max(len(left.tasks), len(right.tasks)) // 4), 1
        )
        rounds: dict[tuple[int, int], list[tuple[int, int]]] = {}
        for m in range(len(left.tasks)):
            for n in range(m + 1 if left is right else len(right.tasks)):
                rounds.setdefault((m // side, n // side), []).append((m, n))
        share = self.cost / math.fsum(map(len, rounds.values()))
        for pairs in rounds.values():
            tasks = [
                task(ChunkedPairs._of_pair, plan, m, n, left.tasks[m], right.tasks[n], workers or 1)
                for m, n in pairs
            ]
            for (m, n), (sums, left_norms, right_norms) in zip(pairs, compute(tasks), strict=True):
                yield from sums
                left.record(m, left_norms)
                right.record(n, right_norms)
            advance(share * len(pairs))
