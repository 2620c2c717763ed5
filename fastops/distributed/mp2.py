"""`mp2_energy` on factors that are chunked by occupied orbitals."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from approximants._core.runtime.checks import Array, Floats
from fastops.chemistry.factors import Factors
from fastops.chemistry.mp2.laplace import Advance, GramSum
from fastops.chemistry.mp2.pairs import PairLoop

from .tasks import as_chunked, blocks, compute, edges, in_tree, shared, task


def _idle(work: float) -> None:
    pass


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

    def part(self, n: int, values: Array) -> Factors:
        block = self.ranges[n]
        return Factors(
            self.name, values, self.gaps[block.start : block.stop], self._workers or 1, block.start
        )

    def compare(self, n: int, total: float) -> None:
        """Each pass computes a block anew. The sum of its squares must stay what it was."""
        if not math.isclose(self._totals.setdefault(n, total), total, rel_tol=1e-6):
            raise ValueError(
                f"the chunk of {self.name} at {self.ranges[n].start} changed between two "
                "computations, as unseeded random numbers do; call persist() on it first"
            )

    def learn(self, n: int, squares: Floats, is_zero: bool) -> None:
        """What reading a block has shown."""
        self.compare(n, float(squares.sum()))
        self._squares[self.ranges[n].start : self.ranges[n].stop] = squares
        self._is_zero &= is_zero


def _add(first: Floats, second: Floats) -> Floats:
    return first + second


def _first(parts: tuple[Any, ...]) -> Any:
    return parts[0]


def _rest(parts: tuple[Any, ...]) -> Any:
    return parts[1:]


class ChunkedGram(GramSum):
    """Each block gives its k Gram matrices, or as much of them as `max_memory` holds at a time."""

    _spins: list[ChunkedFactors]  # type: ignore[assignment]

    def _of_block(
        self, spin: int, n: int, values: Array, first: int, workers: int
    ) -> tuple[Any, ...]:
        part, corners = (
            self._spins[spin].part(n, values),
            self._memory.corners[first:][: self._memory.squares],
        )
        squares, packed = self._workspace(1, len(corners), part.gaps.size)
        squares.fill(0)
        bins = self._add_block(
            part, range(part.occupied), corners, packed, squares[0], workers, _idle
        )
        return squares[0], bins, part._squares, part._is_zero

    def _products(self, first: int, sums: list[Floats], workers: int) -> list[Floats]:
        return self._inner_products(
            self._memory.corners[first:][: self._memory.squares], sums, workers
        )

    def _accumulate(self, workers: int | None, advance: Advance) -> tuple[list[Floats], int]:
        plan, parts, depth = shared(self), [], 0
        passes = range(0, len(self._memory.corners), self._memory.squares)
        for first in passes:
            leaves = [
                [
                    task(ChunkedGram._of_block, plan, s, n, block, first, workers or 1)
                    for n, block in enumerate(spin.tasks)
                ]
                for s, spin in enumerate(self._spins)
            ]
            sums = [in_tree(_add, [task(_first, leaf) for leaf in own]) for own in leaves]
            products, *facts = compute(
                [task(ChunkedGram._products, plan, first, sums, workers or 1)]
                + [[task(_rest, leaf) for leaf in own] for own in leaves]
            )
            parts += products
            for spin, own in zip(self._spins, facts, strict=True):
                for n, (bins, squares, is_zero) in enumerate(own):
                    spin.learn(n, squares, is_zero)
                    depth = max(depth, bins + len(own).bit_length())
            advance(self.cost / len(passes))
        return parts, depth


class ChunkedPairs(PairLoop):
    """Pairs of blocks, in rounds. A round touches at most half of the blocks, and `max_memory`."""

    _left: ChunkedFactors
    _right: ChunkedFactors

    def _of_pair(
        self, m: int, n: int, first: Array, second: Array, workers: int
    ) -> tuple[Any, ...]:
        a, b = self._left.part(m, first), self._right.part(n, second)
        rows = a.read(range(a.occupied))
        is_same = self._left is self._right and m == n
        others = rows if is_same else b.read(range(b.occupied))
        sums = list(
            self._sum_blocks(
                self._left.ranges[m], self._right.ranges[n], rows, others, workers, _idle
            )
        )
        # Each block is reported on once, by its pair with the first.
        is_like = self._left is self._right
        return (
            sums,
            (float(a._squares.sum()), float((a if is_same else b)._squares.sum())),
            None if n else (a._squares, a._is_zero),
            None if m or is_like else (b._squares, b._is_zero),
        )

    def _tile_sums(self, workers: int | None, advance: Advance) -> Iterator[list[float]]:
        left, right, plan = self._left, self._right, shared(self)
        largest = max(
            8 * len(block) * s.virtual * s.length for s in (left, right) for block in s.ranges
        )
        side = max(
            min(int(self._room / (2 * largest)), max(len(left.tasks), len(right.tasks)) // 4), 1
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
            for (m, n), (sums, totals, own, other) in zip(pairs, compute(tasks), strict=True):
                yield from sums
                left.compare(m, totals[0])
                right.compare(n, totals[1])
                if own:
                    left.learn(m, *own)
                if other:
                    right.learn(n, *other)
            advance(share * len(pairs))
